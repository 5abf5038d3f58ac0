"""The quick filter, which keeps probabilities as they are and so cannot follow a gross outlier.

A row takes a window of the table's nodes or, if its σ_v does not suit them, nodes of its own: only eight if
its state is all but observed. Between two windows of the table, one period apart, a move multiplies a block
of its transitions. A drift c only tilts that block, since exp(-(x_j - ρ x_k - c)² / 2σ²) is the table's entry
times a factor in j and a factor in k. Any other move is computed as it is needed.
"""

import math
from typing import Any

import numpy as np

from bayes_sfa.kernels.compiled import Floats, inline
from bayes_sfa.kernels.filters import lanes
from bayes_sfa.kernels.filters.lanes import WIDTH, element, load, rough_exp, store, total
from bayes_sfa.kernels.filters.lattice import (
    EDGE_WEIGHT,
    Process,
    Series,
    band,
    few_nodes,
    is_all_but_observed,
    make_lattice,
    move,
    nodes,
    position_of_state,
)
from bayes_sfa.kernels.filters.table import MOST_NODES, TABLE_REACH, Table
from bayes_sfa.kernels.special import LOG_SQRT_2PI

QUICK_REACH = 15.0
# A row's plan: which row of the table's arrays has its nodes, its window of them, and how it was reached.
_NODES, _LOW, _HIGH, _MOVE = range(4)
_COMPUTED, _TABLED, _TILTED = range(3)
_SHORT = 4 * WIDTH  # a move from a longer window looks only at the nodes within reach
_MOST_DRIFT, _MOST_TILT = 6.0, 200.0  # in sds of a shock, and in the log
_PEAK = math.exp(-LOG_SQRT_2PI)


@inline
def _table_window(table: Table, t: int, low_x: float, high_x: float) -> tuple[int, int]:
    low = int(max(table.limits[0, t] - table.first + 0.5, 0.0))
    high = int(max(min(table.limits[1, t] - table.first + 1.5, table.size), 0.0))
    base = (len(table.state) - 1) * table.state.shape[1]
    while low + 1 < high and element(table.state, base + low + 1) < low_x:
        low += 1
    while low + 1 < high and element(table.state, base + high - 2) > high_x:
        high -= 1
    return low, high


@inline
def _own_nodes(
    table: Table, lattice: Any, t: int, low: float, high: float, low_x: float, high_x: float, shift: float
) -> int:
    """Write the nodes between two positions and two states, if they are not too many. Returns how many."""
    if high - low > 2 * WIDTH - 2:
        low = max(low, position_of_state(lattice, table.centre + low_x))
        high = min(high, position_of_state(lattice, table.centre + high_x))
    if not 0 < high - low < MOST_NODES - 3:
        return 0 if high <= low else MOST_NODES + 1
    first = np.floor(low + shift) - shift
    count, base = int(high - first) + 2, t * table.state.shape[1]
    for j in range(0, count, WIDTH):
        q, u, weight = nodes(lattice, lanes.count_from(first + j))
        store(table.state, base + j, q - table.centre)
        store(table.u, base + j, u)
        store(table.weight, base + j, weight)
    return count


@inline
def _tabled_sum(densities: Floats, j: int, weights: Floats, base: int, k: int, end: int) -> Any:
    """Σ_k weights[k] densities[k, j:j + WIDTH]. Two sums keep the multiplier busy."""
    even, odd, stride = lanes.full(0.0), lanes.full(0.0), densities.shape[1]
    while k + 1 < end:
        even += element(weights, base + k) * load(densities, k * stride + j)
        odd += element(weights, base + k + 1) * load(densities, (k + 1) * stride + j)
        k += 2
    if k < end:
        odd += element(weights, base + k) * load(densities, k * stride + j)
    return even + odd


@inline
def filter_quickly(
    table: Table, process: Process, series: Series, reach: float, step: float, shift: Floats
) -> tuple[float, float]:
    """One unit's log-likelihood, and the surprise that says whether `reach` was enough.

    The surprise is NaN if a row needs too many nodes. `shift` moves each row's own nodes by a fraction of a
    step. The series' residuals and sds must be followed by padding.
    """
    state, filtered, emission, plan, limits = (
        table.state,
        table.filtered,
        table.emission,
        table.plan,
        table.limits,
    )
    periods, stride, shared_row = len(series.residual), state.shape[1], len(state) - 1
    may_share = table.size > 0 and reach <= TABLE_REACH
    for t in range(0, periods * may_share, WIDTH):
        low_band, high_band = band(table.lattice, load(series.residual, t), reach * load(series.sigma_v, t))
        store(limits, t, low_band)
        store(limits, limits.shape[1] + t, high_band)
    loglik, product, last_fit, worst_fit, inverse_mass = 0.0, 1.0, 1.0, 1.0, 1.0
    negligible, widest = math.exp(-0.5 * reach**2), reach * max(process.sd, process.first_sd)
    mean = low_x = high_x = 0.0
    before = before_low = before_high = 0  # where the last row's nodes start, and its window
    for t in range(periods):
        sigma_v, residual = series.sigma_v[t], series.residual[t]
        _, slope, variance = move(process, series, t)
        intercept = (series.mean[t] - table.centre) * (1 - slope)
        sd, mean = math.sqrt(variance), intercept + slope * mean
        spread, inverse_sd, middle, half_width = (
            reach * sd,
            1 / sd,
            0.5 * (low_x + high_x),
            0.5 * (high_x - low_x),
        )
        low_x = max(intercept + slope * low_x - spread, mean - widest)
        high_x = min(intercept + slope * high_x + spread, mean + widest)
        kind, row, edge_weight = _COMPUTED, t, EDGE_WEIGHT
        if may_share and table.least_sigma_v <= sigma_v <= table.most_sigma_v:
            row = shared_row
            low, high = _table_window(table, t, low_x, high_x)
            if t and plan[t - 1, _NODES] == row and series.period[t] - series.period[t - 1] == 1:
                if intercept == 0:
                    kind = _TABLED
                elif abs(intercept) < min(
                    _MOST_DRIFT * sd, _MOST_TILT * variance / (half_width + spread + 8 * sd)
                ):
                    kind = _TILTED
        elif table.integrating and is_all_but_observed(process, residual, sigma_v, reach):
            low, high, edge_weight = 0, WIDTH, 1.0
            q, u, weight = few_nodes(process.loglog, residual, sigma_v)
            store(state, t * stride, q - table.centre)
            store(table.u, t * stride, u)
            store(table.weight, t * stride, weight)
        else:
            lattice = make_lattice(process, sigma_v, step)
            low_band, high_band = band(lattice, lanes.full(residual), reach * sigma_v)
            low = 0
            high = _own_nodes(
                table, lattice, t, lanes.first(low_band), lanes.first(high_band), low_x, high_x, shift[t]
            )
            if high > MOST_NODES:
                return -math.inf, math.nan
        if low + 1 >= high:
            return -math.inf, math.inf

        base, here, last = row * stride, t * stride, (t - 1) * stride
        pull = intercept * inverse_sd**2
        if kind == _TILTED:  # the tilted weights go to the spare row
            last = shared_row * stride
            for k in range(before_low, before_high, WIDTH):
                tilt = rough_exp(pull * slope * (middle - load(state, before + k)))
                store(table.tilt, (t - 1) * stride + k, tilt)
                store(filtered, last + k, tilt * load(filtered, (t - 1) * stride + k))
        scale, least = -0.5 / sigma_v**2, max(residual, 0.0) ** 2
        masses, areas = lanes.full(0.0), lanes.full(0.0)
        is_long = before_high - before_low > _SHORT
        start, end = before_low, before_low if is_long else before_high
        for j in range(low, high, WIDTH):
            x, v = load(state, base + j), load(table.u, base + j) + residual
            seen = rough_exp(scale * (v * v - least)) * load(table.weight, base + j)
            areas += seen
            if is_long:
                lowest = element(state, base + j) - intercept - spread
                highest = element(state, base + j + WIDTH - 1) - intercept + spread
                while end < before_high and slope * element(state, before + end) < highest:
                    end += 1
                while start < end and slope * element(state, before + start) < lowest:
                    start += 1
            if t == 0:
                z = (x - intercept) * inverse_sd
                predicted = rough_exp(-0.5 * z * z)
            elif kind == _COMPUTED:
                predicted, target = lanes.full(0.0), (x - intercept) * (inverse_sd * math.sqrt(0.5))
                for k in range(start, end):
                    z = target - (slope * inverse_sd * math.sqrt(0.5)) * element(state, before + k)
                    predicted += element(filtered, last + k) * rough_exp(0.0 - z * z)
            else:
                predicted = _tabled_sum(table.forward, j, filtered, last, start, end)
                if kind == _TILTED:
                    seen *= rough_exp(pull * (x - (slope * middle + 0.5 * intercept)))
            seen *= inverse_mass
            store(emission, here + j, seen)
            store(filtered, here + j, seen * predicted)
            masses += seen * predicted
        top = j + WIDTH
        store(filtered, here + top, lanes.full(0.0))  # a trimmed window may be read up to here
        store(emission, here + top, lanes.full(0.0))
        if row == t:
            store(state, here + top, lanes.full(element(state, here + top - 1)))
            store(table.u, here + top, lanes.full(0.0))
        mass = total(masses)
        edge = max(element(filtered, here + low), element(filtered, here + min(high, top - 1)))
        if not (1e-70 < mass < 1e30 and edge < edge_weight * mass):
            return -math.inf, math.inf
        inverse_mass = 1 / mass
        while element(filtered, here + low) < negligible * mass:
            low += 1
        while element(filtered, here + high - 1) < negligible * mass:
            high -= 1
        plan[t, _NODES], plan[t, _LOW], plan[t, _HIGH], plan[t, _MOVE] = row, low, high, kind
        before, before_low, before_high = base, low, high
        low_x, high_x = element(state, base + low), element(state, base + high - 1)
        peak = _PEAK * inverse_sd
        fit = mass * peak / min(1.0, total(areas) * peak)
        worst_fit, last_fit = min(worst_fit, fit * last_fit), fit
        loglik += scale * least
        product *= mass * peak / sigma_v
        if not 1e-200 < product < 1e200:
            loglik, product = loglik + math.log(product), 1.0
    return loglik + math.log(product) - periods * LOG_SQRT_2PI, -math.log(worst_fit)


@inline
def smooth_quickly(table: Table, process: Process, series: Series, reach: float, moments: Floats) -> None:
    """After `filter_quickly`, the smoothed moments that `dynamic.score` needs. Overwrites the work space."""
    state, filtered, emission, plan = table.state, table.filtered, table.emission, table.plan
    last, stride, width = len(series.residual) - 1, state.shape[1], table.backward.shape[1]
    later_mean = later_square = intercept = slope = sd = 0.0
    kind = after = after_low = after_high = 0
    for t in range(last, -1, -1):
        base, here, later = plan[t, _NODES] * stride, t * stride, (t + 1) * stride
        zero = lanes.full(0.0)
        masses, v1, v2, x1, x2, cross = zero, zero, zero, zero, zero, zero
        is_long = after_high - after_low > _SHORT
        start, end = after_low, after_low if is_long else after_high
        for k in range(plan[t, _LOW], plan[t, _HIGH], WIDTH):
            x, v = load(state, base + k), load(table.u, base + k) + series.residual[t]
            if is_long:
                lowest = intercept + slope * element(state, base + k) - reach * sd
                highest = intercept + slope * element(state, base + k + WIDTH - 1) + reach * sd
                while end < after_high and element(state, after + end) < highest:
                    end += 1
                while start < end and element(state, after + start) < lowest:
                    start += 1
            future, future_state = zero, zero
            if t == last:
                future = lanes.full(1.0)
            elif kind == _COMPUTED:
                unit = math.sqrt(0.5) / sd
                source = (intercept + slope * x) * unit
                for j in range(start, end):
                    z = source - unit * element(state, after + j)
                    density = rough_exp(0.0 - z * z)
                    future += element(emission, later + j) * density
                    future_state += element(filtered, later + j) * density
            else:
                for j in range(start, end):
                    density = load(table.backward, j * width + k)
                    future += element(emission, later + j) * density
                    future_state += element(filtered, later + j) * density
                if kind == _TILTED:
                    future *= load(table.tilt, here + k)
                    future_state *= load(table.tilt, here + k)
            past, message = load(filtered, here + k), load(emission, here + k) * future
            store(emission, here + k, message)
            store(filtered, here + k, message * x)
            smoothed = past * future
            masses += smoothed
            v1 += smoothed * v
            v2 += smoothed * v * v
            x1 += smoothed * x
            x2 += smoothed * x * x
            cross += past * future_state * x
        unit = 1 / total(masses)
        mean, square = total(x1) * unit, total(x2) * unit
        moments[t, 0], moments[t, 1] = total(v1) * unit, total(v2) * unit
        if t < last:
            product, shock = total(cross) * unit, later_mean - slope * mean - intercept
            moments[t + 1, 2] = shock
            moments[t + 1, 3] = (
                product - slope * square - intercept * mean - (series.mean[t + 1] - table.centre) * shock
            )
            moments[t + 1, 4] = (
                later_square - slope * (2 * product - slope * square) - intercept * (2 * shock + intercept)
            )
        _, slope, variance = move(process, series, t)
        intercept, sd = (series.mean[t] - table.centre) * (1 - slope), math.sqrt(variance)
        kind, after, after_low, after_high = plan[t, _MOVE], base, plan[t, _LOW], plan[t, _HIGH]
        later_mean, later_square = mean, square
    moments[0, 2], moments[0, 3] = later_mean - intercept, 0.0
    moments[0, 4] = later_square - intercept * (2 * later_mean - intercept)


@inline
def sample_quickly(uniforms: Floats, table: Table, process: Process, series: Series, states: Floats) -> None:
    """After `filter_quickly`, draw a path of q backwards."""
    odds, stride, target, slope, scale = table.emission, table.state.shape[1], 0.0, 0.0, 0.0
    for t in range(len(states) - 1, -1, -1):
        row, low, high = table.plan[t, _NODES], table.plan[t, _LOW], table.plan[t, _HIGH]
        for k in range(low, high, WIDTH):
            shock = target - slope * (load(table.state, row * stride + k) + table.centre)
            store(odds, k, load(table.filtered, t * stride + k) * rough_exp(scale * shock * shock))
        left = 0.0
        for k in range(low, high):
            left += element(odds, k)
        left, k = left * uniforms[t], low
        while k < high - 1 and left >= element(odds, k):
            left, k = left - element(odds, k), k + 1
        states[t] = table.state[row, k] + table.centre
        intercept, slope, variance = move(process, series, t)
        target, scale = states[t] - intercept, -0.5 / variance
