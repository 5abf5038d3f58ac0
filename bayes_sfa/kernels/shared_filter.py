"""The quick filter: every unit uses one lattice and one table of transition densities.

It needs a constant σ_v and drift, and consecutive periods. Each observation touches only the
nodes within `reach` standard deviations of it, so a step multiplies a small block of the table.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.kernels import lanes
from bayes_sfa.kernels.compiled import Floats, Ints, inline, jit
from bayes_sfa.kernels.lanes import WIDTH, load, store, total
from bayes_sfa.kernels.lattice import (
    STEP,
    Lattice,
    Process,
    band,
    make_lattice,
    nodes,
    position_of_state,
    state_range,
)
from bayes_sfa.kernels.special import LOG_SQRT_2PI

TABLE_REACH = 8.5
EDGE_WEIGHT = 3e-7  # more than this on a window's last node means that the window is too narrow
_MAX_NODES = 512
_PEAK = math.exp(-LOG_SQRT_2PI)


class Table(NamedTuple):
    lattice: Lattice
    first: float  # the position of node 0
    size: int  # 0 when a table would cost more than it saves
    shift: float  # the mean of the first `state`
    state: Floats  # q less its stationary mean
    u: Floats
    weight: Floats
    forward: Floats  # [k, j]: the density of node j given node k
    backward: Floats  # its transpose
    filtered: Floats  # work space, [period, node]
    emission: Floats
    limits: Floats
    window: Ints


@jit
def make_table(
    process: Process,
    mean: float,
    first_mean: float,
    sigma_v: float,
    residual: Floats,
    longest: int,
    smooth: bool,
) -> Table:
    """Tabulate the nodes that these residuals can reach."""
    lattice = make_lattice(process, sigma_v, STEP)
    limits = np.empty((2, longest + WIDTH))
    lowest, highest = state_range(process, mean, first_mean, TABLE_REACH)
    store(limits, 0, band(lattice, lanes.full(residual.max()), TABLE_REACH * sigma_v)[0])
    first = np.floor(max(limits[0, 0], position_of_state(lattice, lowest)))
    store(limits, 0, band(lattice, lanes.full(residual.min()), TABLE_REACH * sigma_v)[1])
    count = min(limits[0, 0], position_of_state(lattice, highest)) - first + 2
    size = int(count) if 1 < count < min(_MAX_NODES, 25 * math.sqrt(len(residual))) else 0

    padded = (size + WIDTH - 1) // WIDTH * WIDTH + 2 * WIDTH
    state, u, weight = np.empty(padded), np.empty(padded), np.empty(padded)
    for j in range(0, padded, WIDTH):
        q_j, u_j, weight_j = nodes(lattice, lanes.count_from(first + j))
        store(state, j, q_j - mean)
        store(u, j, u_j)
        store(weight, j, weight_j)
    forward, backward = np.empty((padded, padded)), np.empty((padded * smooth, padded))
    scale, peak = -0.5 / process.sigma_u**2, _PEAK / process.sigma_u
    for k in range(size):
        for j in range(0, padded, WIDTH):
            shock = load(state, j) - process.rho * state[k]
            store(forward, k * padded + j, peak * lanes.exp(scale * shock * shock))
            if smooth:
                shock = state[k] - process.rho * load(state, j)
                store(backward, k * padded + j, peak * lanes.exp(scale * shock * shock))
    work, window = np.empty((2, longest, padded)), np.empty((longest, 2), np.int64)
    return Table(
        lattice,
        first,
        size,
        first_mean - mean,
        state,
        u,
        weight,
        forward,
        backward,
        work[0],
        work[1],
        limits,
        window,
    )


@inline
def _place_windows(table: Table, residual: Floats, width: float, lowest: float, highest: float) -> bool:
    limits, window = table.limits, table.window
    for t in range(0, len(residual), WIDTH):
        low, high = band(table.lattice, load(residual, t), width)
        store(limits, t, low)
        store(limits, limits.shape[1] + t, high)
    for t in range(len(residual)):
        low_t = max(max(limits[0, t], lowest) - table.first + 0.5, 0.0)
        high_t = min(min(limits[1, t], highest) - table.first + 1.5, table.size)
        if not low_t + 1 < high_t:
            return False
        window[t, 0], window[t, 1] = int(low_t), int(high_t)
    return True


@inline
def filter_shared(
    table: Table,
    process: Process,
    sigma_v: float,
    residual: Floats,
    reach: float,
    lowest: float,
    highest: float,
) -> tuple[float, float]:
    """One unit's log-likelihood, and the surprise that says whether `reach` was enough.

    `lowest` and `highest` bound the positions of the state. `residual` must be followed by padding.
    """
    if not _place_windows(table, residual, reach * sigma_v, lowest, highest):
        return -math.inf, math.inf
    forward, filtered, emission, window = table.forward, table.filtered, table.emission, table.window
    state, u, weight, stride = table.state, table.u, table.weight, len(table.state)
    scale, loglik, product, last_fit, worst_fit = -0.5 / sigma_v**2, 0.0, 1.0, 1.0, 1.0
    inverse_mass, negligible = 1.0, math.exp(-0.5 * reach**2)
    for t in range(len(residual)):
        low, high = window[t, 0], window[t, 1]
        least = max(residual[t], 0.0) ** 2
        masses, areas = lanes.full(0.0), lanes.full(0.0)
        for j in range(low, high, WIDTH):
            v = load(u, j) + residual[t]
            seen = lanes.exp(scale * (v * v - least)) * load(weight, j)
            if t == 0:
                z = (load(state, j) - table.shift) / process.first_sd
                predicted = _PEAK / process.first_sd * lanes.exp(-0.5 * z * z)
            else:
                predicted, odd = lanes.full(0.0), lanes.full(0.0)  # two sums keep the multiplier busy
                before = filtered[t - 1]
                k, end = window[t - 1, 0], window[t - 1, 1]
                while k + 1 < end:
                    predicted += before[np.uint64(k)] * load(forward, k * stride + j)
                    odd += before[np.uint64(k + 1)] * load(forward, (k + 1) * stride + j)
                    k += 2
                if k < end:
                    odd += before[np.uint64(k)] * load(forward, k * stride + j)
                predicted += odd
            areas += seen
            seen *= inverse_mass
            store(emission, t * stride + j, seen)
            store(filtered, t * stride + j, seen * predicted)
            masses += seen * predicted
        store(filtered, t * stride + j + WIDTH, lanes.full(0.0))  # a trimmed window may be read up to here
        store(emission, t * stride + j + WIDTH, lanes.full(0.0))
        mass = total(masses)
        top = low + (high - low + WIDTH - 1) // WIDTH * WIDTH - 1
        edge = max(filtered[t, low], filtered[t, min(high, top)])
        if not (1e-30 < mass < 1e30 and edge < EDGE_WEIGHT * mass):
            return -math.inf, math.inf
        inverse_mass, before = 1 / mass, filtered[t]
        while before[np.uint64(low)] < negligible * mass:
            low += 1
        while before[np.uint64(high - 1)] < negligible * mass:
            high -= 1
        window[t, 0], window[t, 1] = low, high
        fit = mass / min(1.0, total(areas) * _PEAK / (process.sigma_u if t else process.first_sd))
        worst_fit, last_fit = min(worst_fit, fit * last_fit), fit
        loglik += scale * least
        product *= mass / sigma_v
        if not 1e-200 < product < 1e200:
            loglik, product = loglik + math.log(product), 1.0
    return loglik + math.log(product) - len(residual) * LOG_SQRT_2PI, -math.log(worst_fit)


@inline
def smooth_shared(table: Table, process: Process, residual: Floats, moments: Floats) -> None:
    """After `filter_shared`, the smoothed moments that `dynamic.score` needs. Overwrites the work space."""
    backward, filtered, emission, window = table.backward, table.filtered, table.emission, table.window
    state, u, stride, rho = table.state, table.u, len(table.state), process.rho
    last, later_mean, later_square = len(residual) - 1, 0.0, 0.0
    for t in range(last, -1, -1):
        zero = lanes.full(0.0)
        masses, v1, v2, q1, q2, cross = zero, zero, zero, zero, zero, zero
        for k in range(window[t, 0], window[t, 1], WIDTH):
            future, future_state = lanes.full(1.0), zero
            if t < last:
                future, after, after_state = zero, emission[t + 1], filtered[t + 1]
                for j in range(window[t + 1, 0], window[t + 1, 1]):
                    density = load(backward, j * stride + k)
                    future += after[np.uint64(j)] * density
                    future_state += after_state[np.uint64(j)] * density
            past, q, v = load(filtered, t * stride + k), load(state, k), load(u, k) + residual[t]
            message = load(emission, t * stride + k) * future
            store(emission, t * stride + k, message)
            store(filtered, t * stride + k, message * q)
            smoothed = past * future
            masses += smoothed
            v1 += smoothed * v
            v2 += smoothed * v * v
            q1 += smoothed * q
            q2 += smoothed * q * q
            cross += past * future_state * q
        unit = 1 / total(masses)
        mean, square, product = total(q1) * unit, total(q2) * unit, total(cross) * unit
        moments[t, 0], moments[t, 1] = total(v1) * unit, total(v2) * unit
        if t < last:
            moments[t + 1, 2] = later_mean - rho * mean
            moments[t + 1, 3] = product - rho * square
            moments[t + 1, 4] = later_square - 2 * rho * product + rho * rho * square
        later_mean, later_square = mean, square
    moments[0, 2], moments[0, 3] = later_mean - table.shift, 0.0
    moments[0, 4] = later_square - table.shift * (2 * later_mean - table.shift)
