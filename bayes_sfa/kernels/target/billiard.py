"""Hamiltonian Monte Carlo that bounces off the walls of a region (Neal 2011, section 5.1).

NUTS would take each wall for a divergence. Here the straight drift of a leapfrog step is reflected where it
meets one, which keeps volume and is reversible, so the draws are exact and cost no further gradients. The
walls restrict coefficients that are linear in the position: `through` @ (position, 1), the last being 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.random import Generator

from bayes_sfa.kernels.compiled import Floats, Floats2, Ints, call_by_address, helper, intrinsic, jit
from bayes_sfa.kernels.target.layers import add_multiple, dot

ACCEPTANCE, DIVERGING, STEPS, ENERGY, LOG_DENSITY = range(5)  # the statistics of a draw
_MOST_BOUNCES, _MOST_STEPS = 500, 128
_SHORTEST, _LONGEST = 0.7, 2.7  # of a trajectory, in sds
_DIVERGENT = 1000.0  # an error in the energy


class Walls(NamedTuple):
    """See `bayes_sfa.formulas.regularity`. A curved wall is the condition at one point."""

    flat: Floats2  # (coefficient, wall)
    slopes: Floats2  # the elasticities of all curved walls, one below another
    starts: Ints  # where each one's start,
    second_starts: Ints  # and where its second derivatives do,
    second: Floats2  # among these
    turn: float  # +1 for convexity
    quasi: int


class Density(NamedTuple):
    """The two functions of `callbacks`; or, without, a standard normal at `normal` @ (z, 1)."""

    log_density: int
    expand: int
    record: int
    normal: Floats2


@intrinsic
def _call(_: Any, at: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    """Either callback, with its pointers as addresses."""
    return call_by_address(types.int64(*[types.int64] * 5))


@helper
def _log_density(density: Density, position: Floats, gradient: Floats, result: Floats) -> float:
    size = len(position)
    if density.log_density:
        at = position.ctypes.data, gradient.ctypes.data, result.ctypes.data
        failed = _call(density.log_density, size, at[0], at[1], at[2], density.record)
        return -math.inf if failed else result[0]
    total = 0.0
    for j in range(size):
        gradient[j] = 0.0
    for row in density.normal:
        z = dot(position, row) + row[size]
        add_multiple(gradient, -z, row)
        total -= 0.5 * z * z
    return total


@helper
def _pivot(walls: Walls, wall: int, beta: Floats, work: Floats2) -> float:
    """The last pivot of a curved wall's matrix, or the first that is not positive."""
    first, second = walls.starts[wall], walls.second_starts[wall]
    size = walls.starts[wall + 1] - first
    s, sums, last, total, whole = work[-1], work[-2], size - 1, 0.0, 0.0
    for i in range(size):
        s[i], sums[i] = dot(beta, walls.slopes[first + i]), 0.0
        total += s[i]
        for j in range(i + 1):
            work[i, j] = dot(beta, walls.second[second + i * size + j]) - s[i] * (i == j)
            sums[i] += work[i, j]
            sums[j] += work[i, j] * (i != j)
            whole += work[i, j] * (1 + (i != j))
    for i in range(last):
        for j in range(i + 1):
            entry = work[i, j] + s[i] * s[j]
            if walls.quasi:
                across = s[j] * sums[i] + s[i] * sums[j]
                entry = total**2 * work[i, j] - total * across + s[i] * s[j] * whole
            work[i, j] = walls.turn * entry
    for k in range(last - 1):
        if not work[k, k] > 0:
            return work[k, k]
        for i in range(k + 1, last):
            for j in range(k + 1, i + 1):
                work[i, j] -= work[i, k] * work[j, k] / work[k, k]
    return work[last - 1, last - 1]


@helper
def _along(beta: Floats, velocity: Floats, time: float, into: Floats) -> None:
    for j in range(len(beta)):
        into[j] = beta[j] + time * velocity[j]


@helper
def _first_curved(walls: Walls, beta: Floats, velocity: Floats, time: float, normal: Floats) -> float:
    """When a curved wall is met, with its normal; or `time`, if the way ends inside them all."""
    work, end, met = np.empty((len(beta) + 2, len(beta))), np.empty(len(beta)), -1
    _along(beta, velocity, time, end)
    for wall in range(len(walls.second_starts)):
        if not _pivot(walls, wall, end, work) > 0:
            inside, met = 0.0, wall
            for _ in range(44):
                middle = (inside + time) / 2
                _along(beta, velocity, middle, end)
                inside, time = (middle, time) if _pivot(walls, wall, end, work) > 0 else (inside, middle)
            time = inside
            _along(beta, velocity, time, end)
    for j in range(len(beta) - 1 if met >= 0 else 0):
        end[j] += 1e-7
        normal[j] = _pivot(walls, met, end, work)
        end[j] -= 2e-7
        normal[j] -= _pivot(walls, met, end, work)
        end[j] += 1e-7
    return time


@helper
def _drift(walls: Walls, through: Floats2, position: Floats, momentum: Floats, left: float) -> int:
    """Move for a time. Returns how many curved walls were met, or -1 if the walls were too many."""
    count, size = through.shape[0], through.shape[1] - 1
    z, p, curved = position[:size], momentum[:size], 0
    beta, velocity, normal, away = np.empty(count), np.empty(count), np.zeros(count), np.empty(size)
    room, closing = np.zeros(walls.flat.shape[1]), np.empty(walls.flat.shape[1])
    for j in range(count):
        beta[j] = dot(z, through[j]) + through[j, size]
        add_multiple(room, beta[j], walls.flat[j])
    add_multiple(position[size:], left, momentum[size:])
    for _ in range(_MOST_BOUNCES):
        for wall in range(len(room)):
            closing[wall] = 0.0
        for j in range(count):
            velocity[j] = dot(p, through[j])
            add_multiple(closing, -velocity[j], walls.flat[j])
        time, met = left, -1
        for wall in range(len(room)):
            if room[wall] < time * closing[wall] and closing[wall] > 0:
                time, met = max(room[wall], 0.0) / closing[wall], wall
        for j in range(count if met >= 0 else 0):
            normal[j] = walls.flat[j, met]
        if len(walls.second_starts):
            sooner = _first_curved(walls, beta, velocity, time, normal)
            curved, time = curved + (sooner < time), sooner
        add_multiple(z, time, p)
        if time == left:
            return curved
        add_multiple(beta, time, velocity)
        add_multiple(room, -time, closing)
        for k in range(size):
            away[k] = 0.0
        for j in range(count):
            add_multiple(away, normal[j], through[j])
        add_multiple(p, -2 * dot(p, away) / dot(away, away), away)
        left -= time
    return -1


@helper
def _moved(walls: Walls, through: Floats2, position: Floats, momentum: Floats, step: float) -> bool:
    """Drift. A region that is not convex may let a drift back go another way, and then this one fails."""
    before = position.copy()
    curved = _drift(walls, through, position, momentum, step)
    if curved <= 0:
        return curved == 0
    back, reverse = position.copy(), np.zeros(len(momentum))
    add_multiple(reverse, -1.0, momentum)
    returned = _drift(walls, through, back, reverse, step) >= 0
    add_multiple(back, -1.0, before)
    return returned and dot(back, back) < 1e-8


@jit
def run_chain(
    rng: Generator,
    density: Density,
    walls: Walls,
    through: Floats2,
    position: Floats,
    step: float,
    target_accept: float,
    values: Floats2,
    stats: Floats2,
) -> float:
    """Fill `values` and `stats`, and leave the last position in `position`.

    If `target_accept` is not zero the step is tuned. It is returned.
    """
    size, result, tuned = len(position), np.empty(1), 0.0
    slope, momentum = np.empty(size), np.empty(size)
    value = _log_density(density, position, slope, result)
    for draw in range(len(values)):
        for j in range(size):
            momentum[j] = rng.standard_normal()
        energy, own = 0.5 * dot(momentum, momentum) - value, step * (0.7 + 0.6 * rng.random())
        steps = int(min((_SHORTEST + (_LONGEST - _SHORTEST) * rng.random()) / own + 1, _MOST_STEPS))
        point, gradient, found, error, stuck = position.copy(), slope.copy(), value, 0.0, False
        for _ in range(steps):
            add_multiple(momentum, own / 2, gradient)
            stuck = not _moved(walls, through, point, momentum, own)
            if stuck:
                break
            found = _log_density(density, point, gradient, result)
            add_multiple(momentum, own / 2, gradient)
            error = 0.5 * dot(momentum, momentum) - found - energy
            if not error < _DIVERGENT:
                break
        acceptance = math.exp(min(-error, 0.0)) if error < _DIVERGENT and not stuck else 0.0
        if rng.random() < acceptance:
            value, energy = found, energy + error
            for j in range(size):
                position[j], slope[j] = point[j], gradient[j]
        if density.expand:
            row = values[draw]
            _call(density.expand, size, len(row), position.ctypes.data, row.ctypes.data, density.record)
        else:
            for j in range(size):
                values[draw, j] = position[j]
        own_stats = stats[draw]
        own_stats[ACCEPTANCE], own_stats[DIVERGING] = acceptance, not error < _DIVERGENT
        own_stats[STEPS], own_stats[ENERGY], own_stats[LOG_DENSITY] = steps, energy, value
        if target_accept:
            gain = 0.4 / (1 - target_accept) ** 0.75 / (1 + draw / 8) ** 0.6
            step = min(step * math.exp(max(gain * (acceptance - target_accept), -1.0)), 1.0)
            tuned += math.log(step) * (draw >= len(values) // 2)
    return math.exp(tuned / (len(values) - len(values) // 2)) if target_accept else step
