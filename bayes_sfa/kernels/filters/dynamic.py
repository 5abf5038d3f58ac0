"""The dynamic frontier's likelihood, its gradient and its states.

A pass looks `reach` standard deviations around each observation and each prediction. Its
*surprise* is about z²/2 for the two neighbouring rows that fit worst, and the mass that it
misses is about Φ(-sqrt(reach² - z²)). A unit that surprises is filtered again with a longer reach.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import (
    FRONTIER,
    LOG_SIGMA_U,
    LOG_SIGMA_V,
    SIGN,
    Floats,
    Ints,
    helper,
    inline,
    jit,
)
from bayes_sfa.kernels.filters.lanes import WIDTH
from bayes_sfa.kernels.filters.lattice import STEP, Process, Series, move
from bayes_sfa.kernels.filters.local_filter import Pass, filter_local, sample_local, smooth_local
from bayes_sfa.kernels.filters.quick_filter import QUICK_REACH, filter_quickly, sample_quickly, smooth_quickly
from bayes_sfa.kernels.filters.table import REACH, TABLE_REACH, Table, make_table
from bayes_sfa.kernels.special import LOG_SQRT_2PI, log_cdf, logistic, softplus

DRIFT, LOGIT_LONG_RUN, LOGIT_RHO, PERIOD = range(3, 7)  # further rows of `predictors`
# UNSEEN_DRIFT is what the drift was in the periods missed just before a row, less that row's own. A unit's
# first state is then shifted by FIRST_SHIFT, and its sd is exp(LOG_FIRST_RATIO) times the stationary one.
UNSEEN_DRIFT, FIRST_SHIFT, LOG_FIRST_RATIO = range(7, 10)
LOGLOG, LEVEL, FREE_START = range(1, 4)  # further options
# LEVEL says how the stationary mean of s is given, which follows what the prior is on:
# as DRIFT / (1 - ρ), as the state of LOGIT_LONG_RUN, or as DRIFT itself.
BY_DELTA, BY_LONG_RUN, BY_MEAN = range(3)

_MAX_REACH = 400.0
_MARGIN = 11.0  # nats between a pass's surprise and reach² / 2
_MAX_NODES = 4096  # for one row; a point that needs more is given no likelihood


@inline
def process_of(predictors: Floats, options: Floats, r: int) -> Process:
    """That of the unit whose first row is r."""
    x = predictors[LOGIT_RHO, r]
    sigma_u = math.exp(predictors[LOG_SIGMA_U, r])
    rho = logistic(x)
    sd = sigma_u / math.sqrt(logistic(-x) * (1 + rho))
    first_sd = sd * math.exp(predictors[LOG_FIRST_RATIO, r])
    return Process(options[LOGLOG] == 1, rho, -softplus(-x), sigma_u, sd, first_sd)


@inline
def end_of_run(predictors: Floats, starts: Ints, first: int) -> int:
    """The next unit whose process is not that of unit `first`. Those before it can share a table."""
    a = starts[first]
    for i in range(first + 1, len(starts) - 1):
        for k in (LOGIT_RHO, LOG_SIGMA_U, LOG_FIRST_RATIO):
            if predictors[k, starts[i]] != predictors[k, a]:
                return i
    return len(starts) - 1


@inline
def _turn(options: Floats) -> float:
    """The change in q for a unit of s."""
    return 1.0 if options[LOGLOG] == 1 else -1.0


@inline
def _anchor(logit_long_run: float, options: Floats) -> tuple[float, float]:
    """The q of long-run efficiency, and its derivative."""
    if options[LEVEL] != BY_LONG_RUN:
        return 0.0, 0.0
    if options[LOGLOG] == 0:
        return -logit_long_run, -1.0
    u = softplus(-logit_long_run)
    return math.log(u), -logistic(-logit_long_run) / u


@inline
def _per_drift(predictors: Floats, options: Floats, r: int) -> float:
    """The change in the stationary mean of q for a unit of DRIFT."""
    return _turn(options) * (1 + math.exp(predictors[LOGIT_RHO, r]) if options[LEVEL] == BY_DELTA else 1.0)


@inline
def _unseen_share(process: Process, period: Floats, first: int, r: int) -> tuple[float, float]:
    """How much of the pull on row r's state came in periods that were missed, and its slope in logit ρ.

    Over k steps it is (ρ - ρ^k) / (1 - ρ^k). Before a unit's first row, k is infinite.
    """
    complement = -math.expm1(process.log_rho)
    if r == first:
        return process.rho, process.rho * complement
    steps = period[r] - period[r - 1]
    pull = -math.expm1(steps * process.log_rho)
    seen = complement / pull
    return 1 - seen, seen * (process.rho - steps * (1 - pull) * seen)


@jit
def stationary_means(predictors: Floats, options: Floats) -> Floats:
    """Where q would settle, were each row's drift to last."""
    means = np.empty(predictors.shape[1])
    anchor = _anchor(predictors[LOGIT_LONG_RUN, 0], options)[0]
    per_drift = 0.0
    for r in range(len(means)):
        if r == 0 or predictors[LOGIT_RHO, r] != predictors[LOGIT_RHO, r - 1]:
            per_drift = _per_drift(predictors, options, r)
        means[r] = anchor + per_drift * predictors[DRIFT, r]
    return means


@helper
def all_rows(y: Floats, predictors: Floats, starts: Ints, options: Floats) -> Series:
    """Every row, as one Series that is followed by padding."""
    rows = len(y)
    residual = np.zeros(rows + WIDTH)[:rows]
    sigma_v = np.ones(rows + WIDTH)[:rows]
    mean = stationary_means(predictors, options)
    log_sigma_v = predictors[LOG_SIGMA_V]
    first_sigma_v = math.exp(log_sigma_v[0])
    for i in range(len(starts) - 1):
        a = starts[i]
        for r in range(a, starts[i + 1]):
            residual[r] = options[SIGN] * (y[r] - predictors[FRONTIER, r])
            sigma_v[r] = first_sigma_v if log_sigma_v[r] == log_sigma_v[0] else math.exp(log_sigma_v[r])
            if predictors[UNSEEN_DRIFT, r]:
                share = _unseen_share(process_of(predictors, options, a), predictors[PERIOD], a, r)[0]
                mean[r] += _per_drift(predictors, options, a) * predictors[UNSEEN_DRIFT, r] * share
        mean[a] += _turn(options) * predictors[FIRST_SHIFT, a]
    return Series(residual, sigma_v, mean, predictors[PERIOD])


@helper
def unit_rows(rows: Series, a: int, b: int) -> Series:
    return Series(rows.residual[a:b], rows.sigma_v[a:b], rows.mean[a:b], rows.period[a:b])


@inline
def _longer(reach: float, surprise: float) -> float:
    return min(math.sqrt(2 * (surprise + _MARGIN)) + 0.3, 1.35 * reach if reach < 10 else 2 * reach)


@inline
def _step(reach: float) -> float:
    """A state that is pushed hard against u = 0 has a sharper posterior."""
    return STEP if reach <= TABLE_REACH else 0.6 * STEP


@inline
def _quick_unit(table: Table, process: Process, series: Series, shift: Floats) -> tuple[float, float]:
    """One unit's log-likelihood by the quick filter, or NaN if it gave up; and the reach that it came to."""
    reach = REACH
    while reach <= QUICK_REACH:
        loglik, surprise = filter_quickly(table, process, series, reach, _step(reach), shift)
        if math.isnan(surprise):
            break
        if surprise + _MARGIN <= 0.5 * reach**2:
            return loglik, reach
        reach = _longer(reach, surprise)
    return math.nan, reach


@helper
def _floor(process: Process, series: Series, reach: float) -> float:
    """A first state below which u stays negligible to the end, or -inf if the prior does not go there.

    Paths from below it are summed in closed form, which bounds the number of nodes as ρ → 1.
    """
    if series.mean[0] - reach * process.first_sd > -15:
        return -math.inf
    pull = ((np.abs(series.residual) + series.sigma_v) / series.sigma_v**2).sum()
    span, mean = series.period[-1] - series.period[0], series.mean.max()
    safe = math.log(1e-8 / max(pull, 1.0)) - 7 * process.sigma_u * math.sqrt(span)
    floor = (
        min(safe, mean + (safe - mean) * math.exp(min(-span * process.log_rho, 50.0))) - 7 * process.sigma_u
    )
    return floor if floor - 7 * process.sigma_u > series.mean[0] - reach * process.first_sd else -math.inf


@helper
def _local_unit(process: Process, series: Series, reach: float, moments: Floats, smooth: bool) -> float:
    """One unit's log-likelihood by the careful filter."""
    periods = len(series.residual)
    shift = np.zeros(periods)
    while True:
        floor = _floor(process, series, reach)
        forward = filter_local(process, series, reach, _step(reach), shift, floor, _MAX_NODES)
        loglik, surprise = forward.loglik, forward.surprise
        if math.isnan(surprise) or reach > _MAX_REACH:
            return -math.inf
        spread = math.hypot(process.first_sd, process.sigma_u)
        z, ratio = (floor - series.mean[0]) / spread, 0.0
        if floor > -math.inf:
            below, ratio = log_cdf(z)
            shortfall = 0.0
            for t in range(periods):
                below -= 0.5 * (series.residual[t] / series.sigma_v[t]) ** 2
                below -= math.log(series.sigma_v[t]) + LOG_SQRT_2PI
                shortfall += 0.5 * (min(series.residual[t], 0.0) / series.sigma_v[t]) ** 2
            loglik = np.logaddexp(loglik, below)
            surprise = min(surprise, shortfall - log_cdf(z)[0])
        if surprise + _MARGIN <= 0.5 * reach**2:
            break
        reach = _longer(reach, surprise)
    if smooth:
        share = math.exp(forward.loglik - loglik)
        moments[:periods] = 0.0
        if share > 1e-14:
            smooth_local(process, series, reach, forward, moments)
        if floor > -math.inf:
            for t in range(periods):
                variance = move(process, series, t)[2]
                tilt = ratio * variance / spread if t == 0 else 0.0
                flat = (
                    series.residual[t],
                    series.residual[t] ** 2,
                    -tilt,
                    0.0,
                    variance * (1 - tilt * z / spread),
                )
                for m in range(5):
                    moments[t, m] = share * moments[t, m] + (1 - share) * flat[m]
    return loglik


class Chain(NamedTuple):
    """The derivatives that lead from the Series back to the predictors."""

    sign: float
    turn: float
    d_anchor: float
    per_drift: float
    mean_elasticity: float  # d log |per_drift| / d logit ρ


@inline
def chain_of(process: Process, predictors: Floats, options: Floats, r: int) -> Chain:
    d_anchor = _anchor(predictors[LOGIT_LONG_RUN, 0], options)[1]
    mean_elasticity = process.rho if options[LEVEL] == BY_DELTA else 0.0
    per_drift = _per_drift(predictors, options, r)
    return Chain(options[SIGN], _turn(options), d_anchor, per_drift, mean_elasticity)


@inline
def is_usable(process: Process, rows: Series) -> bool:
    """Whether all is finite, and no sd is all but zero."""
    everything, least = process.sd + process.first_sd, min(process.sigma_u, process.first_sd)
    for r in range(len(rows.residual)):
        everything += rows.residual[r] + rows.mean[r] + rows.sigma_v[r]
        least = min(least, rows.sigma_v[r])
    return math.isfinite(everything) and least > 1e-12


@inline
def score(
    process: Process, series: Series, moments: Floats, chain: Chain, predictors: Floats, grad: Floats, a: int
) -> None:
    """Fisher's identity: the gradient is the smoothed mean of the complete-data gradient.

    With η_t the shock to q_t, ``moments[t]`` is the mean of v, v², η, η (q_t-1 - its target) and η².
    """
    rho, complement = process.rho, -math.expm1(process.log_rho)
    d_target = d_logit_rho = d_log_sigma_u = 0.0
    for t in range(len(series.residual)):
        precision = 1 / series.sigma_v[t] ** 2
        grad[FRONTIER, a + t] = chain.sign * moments[t, 0] * precision
        grad[LOG_SIGMA_V, a + t] = moments[t, 1] * precision - 1
        _, slope, variance = move(process, series, t)
        inverse = 1 / variance
        d_mean, d_log_sd = moments[t, 2] * (1 - slope) * inverse, moments[t, 4] * inverse - 1
        d_drift, drift = d_mean * chain.per_drift, predictors[DRIFT, a + t]
        grad[DRIFT, a + t] = d_drift
        if t == 0 or series.period[t] - series.period[t - 1] > 1:
            share, d_share = _unseen_share(process, series.period, 0, t)
            grad[UNSEEN_DRIFT, a + t] = d_drift * share
            drift += share * predictors[UNSEEN_DRIFT, a + t]
            d_logit_rho += d_drift * d_share * predictors[UNSEEN_DRIFT, a + t]
        d_target += d_mean
        d_log_sigma_u += d_log_sd
        d_logit_rho += d_drift * drift * chain.mean_elasticity + d_log_sd * rho * rho / (1 + rho)
        if t == 0:
            grad[FIRST_SHIFT, a], grad[LOG_FIRST_RATIO, a] = d_mean * chain.turn, d_log_sd
        else:
            d_slope = moments[t, 3] * inverse - d_log_sd * slope * process.sd**2 * inverse
            d_logit_rho += d_slope * slope * (series.period[t] - series.period[t - 1]) * complement
    grad[LOGIT_LONG_RUN, a] = d_target * chain.d_anchor
    grad[LOGIT_RHO, a], grad[LOG_SIGMA_U, a] = d_logit_rho, d_log_sigma_u


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """Each unit's log-likelihood with its states integrated out.

    ρ, σ_u and the first state's sd are read from each unit's first row, and the long run from the very first.
    """
    smooth = grad.shape[1] > 0
    rows = all_rows(y, predictors, starts, options)
    last = 0
    while last < len(loglik):
        first = last
        last = end_of_run(predictors, starts, first)
        process = process_of(predictors, options, starts[first])
        run = unit_rows(rows, starts[first], starts[last])
        if not is_usable(process, run):
            loglik[:] = -math.inf
            return
        table = make_table(process, run, starts[first : last + 1] - starts[first], True, smooth)
        chain = chain_of(process, predictors, options, starts[first])
        moments = np.empty((len(table.plan), 5))
        no_shift = np.zeros(len(table.plan))
        for i in range(first, last):
            a = starts[i]
            series = unit_rows(rows, a, starts[i + 1])
            loglik[i], reach = _quick_unit(table, process, series, no_shift)
            if math.isnan(loglik[i]):
                loglik[i] = _local_unit(process, series, reach, moments, smooth)
            elif smooth:
                smooth_quickly(table, process, series, reach, moments)
            if smooth and loglik[i] > -math.inf:
                score(process, series, moments, chain, predictors, grad, a)


@jit
def draw_states(rng: Any, y: Floats, predictors: Floats, starts: Ints, options: Floats) -> Floats:
    """One draw of q given the data. Each row's nodes are shifted at random, so draws are continuous."""
    states = np.full(len(y), np.nan)
    rows = all_rows(y, predictors, starts, options)
    shift = rng.random(len(y))
    uniforms = rng.random(len(y))
    table = make_table(process_of(predictors, options, 0), rows, starts, False, False)  # only its work space
    for i in range(len(starts) - 1):
        a, b = starts[i], starts[i + 1]
        process = process_of(predictors, options, a)
        series = unit_rows(rows, a, b)
        loglik, reach = _quick_unit(table, process, series, shift[a:b])
        if not math.isnan(loglik):
            sample_quickly(uniforms[a:b], table, process, series, states[a:b])
            continue
        while reach <= _MAX_REACH:
            forward: Pass = filter_local(process, series, reach, _step(reach), shift[a:b], -math.inf, 10**6)
            if forward.surprise + _MARGIN <= 0.5 * reach**2:
                sample_local(rng, process, series, forward, states[a:b])
                break
            reach = _longer(reach, math.inf if math.isnan(forward.surprise) else forward.surprise)
    return states


@jit
def simulate_states(rng: Any, predictors: Floats, starts: Ints, options: Floats) -> Floats:
    """One draw of q, before y is seen."""
    states = np.empty(predictors.shape[1])
    rows = all_rows(predictors[FRONTIER], predictors, starts, options)
    for i in range(len(starts) - 1):
        process = process_of(predictors, options, starts[i])
        series = unit_rows(rows, starts[i], starts[i + 1])
        q = 0.0
        for t in range(len(series.residual)):
            intercept, slope, variance = move(process, series, t)
            states[starts[i] + t] = q = intercept + slope * q + math.sqrt(variance) * rng.standard_normal()
    return states


@jit
def shear(levels: Floats, options: Floats) -> float:
    """Straighten the ridge along which the intercept, δ and σ_u trade off.

    The sampler's coordinates are the mean of y, the stationary mean of s, and roughly the joint size
    of v and the shocks to u, and their ratio. The data fix the mean and the size whatever the rest.
    """
    rho, complement = logistic(levels[LOGIT_RHO]), logistic(-levels[LOGIT_RHO])
    log_jacobian = 0.0
    if options[LEVEL] == BY_LONG_RUN:
        q = _anchor(levels[LOGIT_LONG_RUN], options)[0]
    else:
        q = levels[DRIFT] if options[LOGLOG] == 1 else -levels[DRIFT]
    if options[FREE_START] == 1:  # the typical row lies about halfway from the first state to the long run
        q += 0.5 * _turn(options) * levels[FIRST_SHIFT]
    if options[LEVEL] == BY_DELTA:
        levels[DRIFT] *= complement
        log_jacobian = math.log(complement)
    levels[LOG_SIGMA_V] -= 0.5 * softplus(2 * levels[LOG_SIGMA_U])
    levels[LOG_SIGMA_U] += levels[LOG_SIGMA_V]
    levels[LOG_SIGMA_U] += -q if options[LOGLOG] == 1 else softplus(-q)
    variance = math.exp(2 * levels[LOG_SIGMA_U]) / (complement * (1 + rho))
    if options[LOGLOG] == 1:
        mean_u = math.exp(q) * math.sqrt(1 + variance)
    else:
        widening = math.sqrt(1 + math.pi / 8 * variance)
        mean_u = widening * softplus(q / widening)
    levels[FRONTIER] += options[SIGN] * mean_u
    return log_jacobian
