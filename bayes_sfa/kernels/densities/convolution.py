"""The density of ε = v - u for any law of u with a scale and a shape, by quadrature in x = log(u / σ_u).

A law gives ``log_density(x, exp(x), shape)``: the log density of x up to a constant, which is found by the
same quadrature, and its derivatives in x and in log(shape). The first may be NaN, and is then a difference.

The trapezoid rule is centred on the integrand's mode, and halves its step until its even and odd nodes agree.
Its nodes spread out to the left, where a gamma of small shape has a tail hundreds of units long.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayes_sfa.kernels.compiled import (
    FRONTIER,
    LOG_SIGMA_U,
    LOG_SIGMA_V,
    SIGN,
    Floats,
    Ints,
    call_by_address,
    helper,
    inline,
    intrinsic,
    jit,
)
from bayes_sfa.kernels.special import LOG_SQRT_2PI

LOG_SHAPE = 3  # a further row of `predictors`
# Further options, after the sign and the mean and variance of u. MOMENTS starts two polynomials: see `shear`.
VARIANCE, DENSITY_AT, TYPICAL_LOG_SHAPE, MOMENTS = range(2, 6)
DENSITY = types.UniTuple(types.float64, 3)(types.float64, types.float64, types.float64)
DEGREE, SHAPE_RANGE = 10, 3.0

_STEP, _WIDEST_STEP = 0.55, 0.25  # in sds of the mode, and in x
_EVEN_NODES, _SPREADING = 12.0, 4.0  # left of the mode; after which the step grows e-fold in so many nodes
_DIFFERENCE = 1e-6  # in x, for a law that gives no slope
_NEGLIGIBLE, _AGREEMENT, _MOST_NODES = 1e-10, 3e-4, 20_000


@intrinsic
def _call_density(_: Any, at: Any, x: Any, z: Any, shape: Any) -> Any:
    return call_by_address(DENSITY)


class Row(NamedTuple):
    """v / σ_v = residual + ratio z, where z = u / σ_u lies between `lower` and `lower + width`."""

    density: int
    shape: float
    residual: float
    ratio: float
    lower: float
    width: float
    centre: float  # an x near the law's own mode


class Integral(NamedTuple):
    log_value: float
    noise: float  # the mean of v / σ_v,
    noise_square: float  # of its square,
    d_x: float  # and of the two derivatives of the log density
    d_shape: float
    drawn: float  # u / σ_u
    pace: float  # the share of the first step that was fine enough
    node_count: int


@inline
def in_range(x: float, lower: float, width: float) -> tuple[float, float]:
    """z and dz / dx. If z has no bound but zero, both are exp(x)."""
    growth = math.exp(x)
    if width == math.inf:
        return lower + growth, growth
    share = 1 / (1 + growth / width)
    return lower + growth * share, growth * share * share


@helper
def _integrand(row: Row, x: float) -> tuple[float, float]:
    """Its log, and the slope of that."""
    z, dz = in_range(x, row.lower, row.width)
    value, slope, _ = _call_density(row.density, x, z, row.shape)
    if math.isnan(slope):
        beside = x + _DIFFERENCE
        slope = _call_density(row.density, beside, in_range(beside, row.lower, row.width)[0], row.shape)[0]
        slope = (slope - value) / _DIFFERENCE
    v = row.residual + row.ratio * z
    return value - 0.5 * v * v, slope - v * row.ratio * dz


@helper
def mode(row: Row, x: float, step: float) -> tuple[float, float, float]:
    """The mode that is uphill of x, the sd there, and the log integrand."""
    slope = _integrand(row, x)[1]
    other, other_slope, step = x, slope, math.copysign(step, slope)
    for _ in range(60):
        other, other_slope = x + step, _integrand(row, x + step)[1]
        if not other_slope * step > 0:
            break
        x, slope, step = other, other_slope, 2 * step
    for _ in range(80):
        if abs((slope - other_slope) * (other - x)) < 1 and abs(other - x) < 1:
            break
        middle = 0.5 * (x + other)
        middle_slope = _integrand(row, middle)[1]
        if middle_slope * step > 0:
            x, slope = middle, middle_slope
        else:
            other, other_slope = middle, middle_slope
    curvature = (slope - other_slope) / (other - x)
    x += slope / curvature
    return x, 1 / math.sqrt(curvature), _integrand(row, x)[0]


@inline
def _modes(row: Row) -> tuple[float, float, float, float]:
    """The lowest and highest modes that matter, the least sd, and the peak. The law's own may be one."""
    distance = max(-row.residual, 1.0)
    x, sd, peak = mode(row, math.log(distance / max(row.ratio, 1e-3 * distance)), 1 / distance)
    low = high = x
    alone = Row(row.density, row.shape, 0.0, 0.0, row.lower, row.width, row.centre)
    if not _integrand(alone, x)[0] >= _integrand(alone, row.centre)[0] - 5:
        other, other_sd, other_peak = mode(row, row.centre, 0.5)
        if other_peak > peak + 25 or math.isnan(peak):
            return other, other, other_sd, other_peak
        if other_peak > peak - 25:
            low, high, sd, peak = min(x, other), max(x, other), min(sd, other_sd), max(peak, other_peak)
    return low, high, sd, peak


@helper
def integrate(row: Row, shift: float, uniform: float, pace: float, nodes: Floats) -> Integral:
    """`shift` moves the nodes by a fraction of a step. A `uniform` that is not negative picks one.

    A draw keeps its `pace`: one that depended on the shift would favour some shifts. Each node's x,
    weight, z and log integrand go to `nodes`, as far as it has room.
    """
    low, high, sd, peak = _modes(row)
    step = min(_STEP * sd, _WIDEST_STEP)
    onset = (high - low) / step + _EVEN_NODES
    while math.isfinite(peak) and onset < pace * _MOST_NODES:
        mass = alternating = noise = noise_square = d_x = d_shape = drawn = 0.0
        left = uniform
        count = 0
        for direction in range(-1, 2, 2):
            j = (shift - 0.5 + 0.5 * direction) * pace
            spread, growth = math.exp(-(j + onset) / _SPREADING), math.exp(-direction * pace / _SPREADING)
            parity = float(direction)
            for _ in range(_MOST_NODES):
                x = high + step * (j - _SPREADING * spread)
                z = in_range(x, row.lower, row.width)[0]
                value, slope, shape_slope = _call_density(row.density, x, z, row.shape)
                v = row.residual + row.ratio * z
                weight = math.exp(value - 0.5 * v * v - peak) * (1 + spread)
                if weight > 0:
                    mass, alternating = mass + weight, alternating + parity * weight
                    noise, noise_square = noise + weight * v, noise_square + weight * v * v
                    d_x, d_shape = d_x + weight * slope, d_shape + weight * shape_slope
                    if count < len(nodes):
                        nodes[count, 0] = x
                        nodes[count, 1] = weight
                        nodes[count, 2] = z
                        nodes[count, 3] = value - 0.5 * v * v
                    count += 1
                    if left >= 0:  # each node replaces the pick with its share of the mass so far
                        share = weight / mass
                        drawn, left = (
                            (z, left / share) if left < share else (drawn, (left - share) / (1 - share))
                        )
                if not weight > _NEGLIGIBLE * mass and not low - sd < x < high + sd:
                    break
                j, spread, parity = j + direction * pace, spread * growth, -parity
        if abs(alternating) < _AGREEMENT * mass or (uniform >= 0 and mass > 0):
            log_value = peak + math.log(mass * step * pace)
            return Integral(
                log_value, noise / mass, noise_square / mass, d_x / mass, d_shape / mass, drawn, pace, count
            )
        pace /= 2
    return Integral(-math.inf, 0.0, 0.0, 0.0, 0.0, math.nan, pace, 0)


@inline
def _row(y: Floats, predictors: Floats, options: Floats, r: int) -> Row:
    residual = options[SIGN] * (y[r] - predictors[FRONTIER, r]) * math.exp(-predictors[LOG_SIGMA_V, r])
    ratio = math.exp(predictors[LOG_SIGMA_U, r] - predictors[LOG_SIGMA_V, r])
    shape = math.exp(predictors[LOG_SHAPE, r])
    return Row(int(options[DENSITY_AT]), shape, residual, ratio, 0.0, math.inf, 0.0)


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    constant = d_constant = 0.0
    no_nodes = np.empty((0, 4))
    for i in range(len(loglik)):
        loglik[i] = 0.0
        for r in range(starts[i], starts[i + 1]):
            row = _row(y, predictors, options, r)
            if r == 0 or predictors[LOG_SHAPE, r] != predictors[LOG_SHAPE, r - 1]:
                alone = integrate(
                    Row(row.density, row.shape, 0.0, 0.0, 0.0, math.inf, 0.0), 0.5, -1.0, 1.0, no_nodes
                )
                constant, d_constant = alone.log_value, alone.d_shape
            found = integrate(row, 0.5, -1.0, 1.0, no_nodes)
            value = found.log_value - constant - predictors[LOG_SIGMA_V, r] - LOG_SQRT_2PI
            loglik[i] += value if math.isfinite(value) else -math.inf
            if grad.shape[1]:
                grad[FRONTIER, r] = options[SIGN] * found.noise * math.exp(-predictors[LOG_SIGMA_V, r])
                grad[LOG_SIGMA_V, r], grad[LOG_SIGMA_U, r] = found.noise_square - 1, -found.d_x
                grad[LOG_SHAPE, r] = found.d_shape - d_constant


@jit
def draw(y: Floats, predictors: Floats, options: Floats, uniforms: Floats) -> Floats:
    """Each row's u. One of its two `uniforms` shifts the nodes, so that draws are continuous."""
    u = np.empty(len(y))
    no_nodes = np.empty((0, 4))
    for r in range(len(y)):
        row = _row(y, predictors, options, r)
        pace = integrate(row, 0.5, -1.0, 1.0, no_nodes).pace
        drawn = integrate(row, uniforms[r, 0], uniforms[r, 1], pace, no_nodes).drawn
        u[r] = math.exp(predictors[LOG_SIGMA_U, r]) * drawn
    return u


@jit
def shear(levels: Floats, options: Floats) -> float:
    """Sample the mean and the sd of y, and sd(u) / σ_v.

    The log mean and the log sd of u / σ_u are polynomials in tanh((log shape - typical) / SHAPE_RANGE).
    """
    x, log_mean, log_sd = math.tanh((levels[LOG_SHAPE] - options[TYPICAL_LOG_SHAPE]) / SHAPE_RANGE), 0.0, 0.0
    for n in range(DEGREE + 1):
        log_mean, log_sd = log_mean * x + options[MOMENTS + n], log_sd * x + options[MOMENTS + DEGREE + 1 + n]
    if options[VARIANCE]:
        levels[LOG_SIGMA_V] -= 0.5 * math.log1p(math.exp(2 * levels[LOG_SIGMA_U]))
    levels[LOG_SIGMA_U] += levels[LOG_SIGMA_V] - log_sd
    levels[FRONTIER] += options[SIGN] * math.exp(levels[LOG_SIGMA_U] + log_mean)
    return 0.0
