"""The careful filter: each observation has nodes of its own, and weights are kept in logs.

It is ten times slower than the quick one, but takes gross outliers and a ρ that is all but 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import Floats, Ints, helper, inline
from bayes_sfa.kernels.filters import lanes
from bayes_sfa.kernels.filters.lanes import WIDTH, load, store, total
from bayes_sfa.kernels.filters.lattice import (
    EDGE_WEIGHT,
    Process,
    Series,
    band,
    make_lattice,
    move,
    nodes,
    position_of_state,
    state_range,
)
from bayes_sfa.kernels.special import LOG_SQRT_2PI, log_cdf

_NEVER = -1e300


class Pass(NamedTuple):
    """A forward pass. Period t owns nodes ``offset[t]:offset[t + 1]``, a multiple of WIDTH."""

    loglik: float
    surprise: float
    offset: Ints
    q: Floats
    u: Floats
    log_filtered: Floats  # the likelihood of rows 0 to t, and of the node
    log_predicted: Floats


@inline
def _sources(q: Floats, start: int, end: int, slope: float, low: float, high: float) -> tuple[int, int]:
    """The nodes in start:end with slope * q between low and high; short rows are kept whole."""
    if end - start <= 4 * WIDTH or slope < 1e-8:
        return start, end
    row = q[start:end]
    return start + int(np.searchsorted(row, low / slope)), start + int(np.searchsorted(row, high / slope))


@helper
def filter_local(
    process: Process, series: Series, reach: float, step: float, shift: Floats, floor: float, most: int
) -> Pass:
    """Filter one unit forwards.

    `shift` moves each period's nodes by a fraction of a step. The first state's density is faded
    out around `floor`, if that is finite. A period that needs over `most` nodes gives a NaN surprise.
    """
    periods = len(series.residual)
    offset, first, limits = np.zeros(periods + 1, np.int64), np.empty(periods), np.empty(2 * WIDTH)
    lowest, highest = state_range(process, series.mean.min(), series.mean.max(), reach)
    low_q = high_q = 0.0
    for t in range(periods):
        lattice = make_lattice(process, series.sigma_v[t], step)
        intercept, slope, variance = move(process, series, t)
        spread = reach * math.sqrt(variance)
        low_q, high_q = intercept + slope * low_q - spread, intercept + slope * high_q + spread
        if t == 0:
            low_q = max(low_q, floor - 7 * process.sigma_u)
        low_band, high_band = band(lattice, lanes.full(series.residual[t]), reach * series.sigma_v[t])
        store(limits, 0, low_band)
        store(limits, WIDTH, high_band)
        low = max(limits[0], position_of_state(lattice, max(low_q, lowest)))
        high = min(limits[WIDTH], position_of_state(lattice, min(high_q, highest)))
        if not 0 < high - low < most:
            return Pass(-math.inf, math.inf if high <= low else math.nan, offset, first, first, first, first)
        first[t] = np.floor(low) - shift[t]
        offset[t + 1] = offset[t] + (int(high - first[t]) // WIDTH + 1) * WIDTH
        store(limits, 0, nodes(lattice, low + (high - low) * lanes.count_from(0))[0])
        low_q, high_q = limits[0], limits[1]

    work = np.empty((4, offset[-1]))
    q, u, log_filtered, log_predicted = work[0], work[1], work[2], work[3]
    loglik = constant = last_surprise = worst = 0.0
    for t in range(periods):
        sigma_v, residual = series.sigma_v[t], series.residual[t]
        lattice = make_lattice(process, sigma_v, step)
        intercept, slope, variance = move(process, series, t)
        scale, log_peak = -0.5 / variance, -0.5 * math.log(variance) - LOG_SQRT_2PI
        spread, least = reach * math.sqrt(variance), max(residual, 0.0) ** 2
        start, end, areas = offset[t], offset[t + 1], lanes.full(0.0)
        for j in range(start, end, WIDTH):
            q_j, u_j, weight = nodes(lattice, lanes.count_from(first[t] + (j - start)))
            store(q, j, q_j)
            store(u, j, u_j)
            centred = q_j - intercept
            if t == 0:
                predicted = scale * centred * centred
            else:
                low, high = q[j] - intercept - spread, q[j + WIDTH - 1] - intercept + spread
                sources = _sources(q, offset[t - 1], start, slope, low, high)
                largest, sums = lanes.full(_NEVER), lanes.full(1e-300)
                for k in range(*sources):
                    shock = centred - slope * q[k]
                    largest = lanes.maximum(largest, scale * shock * shock + log_filtered[k])
                for k in range(*sources):
                    shock = centred - slope * q[k]
                    sums += lanes.exp(scale * shock * shock + log_filtered[k] - largest)
                predicted = largest + lanes.log(sums)
            v = u_j + residual
            seen = -0.5 / sigma_v**2 * (v * v - least) + lanes.log(weight)
            areas += lanes.exp(seen)
            store(log_predicted, j, predicted)
            store(log_filtered, j, predicted + log_peak + seen)
        if t == 0 and floor > -math.inf:
            for j in range(start, end):
                log_filtered[j] += log_cdf((q[j] - floor) / process.sigma_u)[0]
        peak, masses = log_filtered[start:end].max(), lanes.full(0.0)
        for j in range(start, end, WIDTH):
            masses += lanes.exp(load(log_filtered, j) - peak)
        through = peak + math.log(total(masses))
        surprise = loglik - through + min(0.0, math.log(total(areas) + 1e-300) + log_peak)
        if max(log_filtered[start], log_filtered[end - 1]) - through > math.log(EDGE_WEIGHT):
            surprise = math.inf
        loglik, worst, last_surprise = through, max(worst, surprise + last_surprise), surprise
        constant -= 0.5 * least / sigma_v**2 + math.log(sigma_v) + LOG_SQRT_2PI
    return Pass(loglik + constant, worst, offset, q, u, log_filtered, log_predicted)


@helper
def smooth_local(process: Process, series: Series, reach: float, forward: Pass, moments: Floats) -> None:
    """The smoothed moments that `dynamic.score` needs."""
    offset, q, log_filtered = forward.offset, forward.q, forward.log_filtered
    periods = len(series.residual)
    smoothed = np.zeros(offset[-1])
    final = log_filtered[offset[-2] :]
    peak = final.max()
    for j in range(offset[-2], offset[-1], WIDTH):
        store(smoothed, j, lanes.exp(load(log_filtered, j) - peak))
    for t in range(periods - 1, -1, -1):
        intercept, slope, variance = move(process, series, t)
        scale, spread = -0.5 / variance, reach * math.sqrt(variance)
        zero = lanes.full(0.0)
        masses, v1, v2, shocks, products, squares = zero, zero, zero, zero, zero, zero
        for j in range(offset[t], offset[t + 1], WIDTH):
            weight, centred = load(smoothed, j), load(q, j) - intercept
            v = load(forward.u, j) + series.residual[t]
            masses += weight
            v1 += weight * v
            v2 += weight * v * v
            if t == 0:
                shocks += weight * centred
                squares += weight * centred * centred
                continue
            low, high = q[j] - intercept - spread, q[j + WIDTH - 1] - intercept + spread
            predicted = load(forward.log_predicted, j)
            for k in range(*_sources(q, offset[t - 1], offset[t], slope, low, high)):
                shock = centred - slope * q[k]
                joint = weight * lanes.exp(scale * shock * shock + log_filtered[k] - predicted)
                smoothed[k] += total(joint)
                shocks += joint * shock
                products += joint * shock * (q[k] - series.mean[t])
                squares += joint * shock * shock
        unit = 1 / total(masses)
        moments[t, 0], moments[t, 1] = total(v1) * unit, total(v2) * unit
        moments[t, 2], moments[t, 3] = total(shocks) * unit, total(products) * unit
        moments[t, 4] = total(squares) * unit


@helper
def sample_local(rng: Any, process: Process, series: Series, forward: Pass, states: Floats) -> None:
    """Draw a path of q backwards."""
    offset, q = forward.offset, forward.q
    odds = np.empty(offset[-1])
    for t in range(len(states) - 1, -1, -1):
        start, end = offset[t], offset[t + 1]
        target, slope, scale = 0.0, 0.0, 0.0
        if t + 1 < len(states):
            intercept, slope, variance = move(process, series, t + 1)
            target, scale = states[t + 1] - intercept, -0.5 / variance
        for k in range(start, end, WIDTH):
            shock = target - slope * load(q, k)
            store(odds, k, load(forward.log_filtered, k) + scale * shock * shock)
        peak = odds[start:end].max()
        for k in range(start, end, WIDTH):
            store(odds, k, lanes.exp(load(odds, k) - peak))
        left, k = rng.random() * odds[start:end].sum(), start
        while k < end - 1 and left >= odds[k]:
            left, k = left - odds[k], k + 1
        states[t] = q[k]
