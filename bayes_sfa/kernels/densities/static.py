"""Composed errors ε = v - u whose rows are independent.

Under each one-sided law here, u given ε is a truncated normal, and its first two moments give
the gradient (Fisher's identity).
"""

import math
from typing import Any

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_U, LOG_SIGMA_V, SIGN, Floats, Ints, inline, jit
from bayes_sfa.kernels.special import LOG_SQRT_2PI, log_cdf, log_mills, logistic, positive_normal

MU_U = 3  # a further row of `predictors`
_BEND, _BEND_RATE, _BEND_CENTRE = 2.8, 1.3, 2.4  # how log(sd(u) / σ_v) rises with μ / sd(y), at a given skew
_LINEAR_LOCATION = 10.0  # in sds of y: beyond this, μ is sampled on a log scale


@inline
def scale_at(predictors: Floats, row: int, r: int, previous: float) -> float:
    """exp(predictors[row, r]), reusing the previous row's when it is the same."""
    return previous if r and predictors[row, r] == predictors[row, r - 1] else math.exp(predictors[row, r])


@inline
def noise_score(grad: Floats, r: int, sign: float, sigma_v: float, mean: float, variance: float) -> None:
    """The gradient for the frontier and σ_v, from the mean and variance of v given the data."""
    grad[FRONTIER, r] = sign * mean / sigma_v**2
    grad[LOG_SIGMA_V, r] = (mean * mean + variance) / sigma_v**2 - 1


@jit
def normal(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """u = 0."""
    sigma_v = 0.0
    for i in range(len(loglik)):
        total = 0.0
        for r in range(starts[i], starts[i + 1]):
            sigma_v, v = scale_at(predictors, LOG_SIGMA_V, r, sigma_v), y[r] - predictors[FRONTIER, r]
            total -= 0.5 * (v / sigma_v) ** 2 + predictors[LOG_SIGMA_V, r] + LOG_SQRT_2PI
            if grad.shape[1]:
                noise_score(grad, r, 1.0, sigma_v, v, 0.0)
        loglik[i] = total


@inline
def _normal_family(
    y: Floats, predictors: Floats, starts: Ints, sign: float, loglik: Floats, grad: Floats, shifted: bool
) -> None:
    sigma_v = sigma_u = sigma = log_sigma = 0.0
    last_z0, log_mass, ratio0 = 0.0, math.log(0.5), math.sqrt(2 / math.pi)
    for i in range(len(loglik)):
        total = 0.0
        for r in range(starts[i], starts[i + 1]):
            before = sigma_v, sigma_u
            sigma_v, sigma_u = (
                scale_at(predictors, LOG_SIGMA_V, r, sigma_v),
                scale_at(predictors, LOG_SIGMA_U, r, sigma_u),
            )
            if (sigma_v, sigma_u) != before:
                sigma = math.sqrt(sigma_v**2 + sigma_u**2)
                log_sigma = math.log(sigma)
            mu, e = predictors[MU_U, r] if shifted else 0.0, sign * (y[r] - predictors[FRONTIER, r])
            z0 = mu / sigma_u
            if z0 != last_z0:
                last_z0, (log_mass, ratio0) = z0, log_cdf(z0)
            z = (z0 * sigma_v - e * sigma_u / sigma_v) / sigma
            value, ratio = log_cdf(z)
            total += value - log_mass - 0.5 * ((e + mu) / sigma) ** 2 - log_sigma - LOG_SQRT_2PI
            if grad.shape[1]:
                sd = sigma_u * sigma_v / sigma
                mean, variance = sd * (z + ratio), sd * sd * (1 - ratio * (z + ratio))
                noise_score(grad, r, sign, sigma_v, e + mean, variance)
                grad[LOG_SIGMA_U, r] = ((mean - mu) ** 2 + variance) / sigma_u**2 - 1 + ratio0 * z0
                if shifted:
                    grad[MU_U, r] = ((mean - mu) / sigma_u - ratio0) / sigma_u
        loglik[i] = total


@jit
def half_normal(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """u ~ N⁺(0, σ_u²)."""
    _normal_family(y, predictors, starts, options[SIGN], loglik, grad, False)


@jit
def truncated_normal(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """u ~ N⁺(μ, σ_u²)."""
    _normal_family(y, predictors, starts, options[SIGN], loglik, grad, True)


@jit
def exponential(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """u ~ Exp(mean σ_u)."""
    sigma_v = sigma_u = 0.0
    for i in range(len(loglik)):
        total = 0.0
        for r in range(starts[i], starts[i + 1]):
            sigma_v, sigma_u = (
                scale_at(predictors, LOG_SIGMA_V, r, sigma_v),
                scale_at(predictors, LOG_SIGMA_U, r, sigma_u),
            )
            e = options[SIGN] * (y[r] - predictors[FRONTIER, r])
            z = -e / sigma_v - sigma_v / sigma_u
            if z > 0:  # each form avoids a difference of large terms on its own side
                value, ratio = log_cdf(z)
                value, mean = value + e / sigma_u + 0.5 * (sigma_v / sigma_u) ** 2, z + ratio
            else:
                value, mean = log_mills(z)
                value -= 0.5 * (e / sigma_v) ** 2 + LOG_SQRT_2PI
            total += value - predictors[LOG_SIGMA_U, r]
            if grad.shape[1]:
                variance = sigma_v**2 * (1 - mean * (mean - z))
                noise_score(grad, r, options[SIGN], sigma_v, e + sigma_v * mean, variance)
                grad[LOG_SIGMA_U, r] = sigma_v * mean / sigma_u - 1
        loglik[i] = total


@jit
def draw_positive(rng: Any, mean: Floats, sd: Floats) -> Floats:
    """Draws of N⁺(mean, sd²)."""
    draws = np.empty(len(mean))
    for r in range(len(mean)):
        draws[r] = positive_normal(rng, mean[r], sd[r]) if math.isfinite(mean[r] / sd[r]) else math.nan
    return draws


@jit
def positive_moments(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of N⁺(mean, sd²)."""
    first, second = np.empty(len(mean)), np.empty(len(mean))
    for r in range(len(mean)):
        z = mean[r] / sd[r]
        standard = log_mills(z)[1]
        first[r], second[r] = sd[r] * standard, sd[r] ** 2 * (1 - standard * (standard - z))
    return first, second


@jit
def shear_scaled(levels: Floats, options: Floats) -> float:
    """Sample the mean and the sd of y, and σ_u / σ_v, of which the data fix the first two best.

    options[1] and options[2] are the mean and the variance of u when σ_u = 1.
    """
    levels[LOG_SIGMA_V] -= 0.5 * math.log1p(options[2] * math.exp(2 * levels[LOG_SIGMA_U]))
    levels[LOG_SIGMA_U] += levels[LOG_SIGMA_V]
    levels[FRONTIER] += options[SIGN] * options[1] * math.exp(levels[LOG_SIGMA_U])
    return 0.0


@inline
def _standard_truncated(a: float) -> tuple[float, float, float]:
    """The mean and the variance of N⁺(a, 1), and the slope of its log sd in a."""
    if a < -100:  # where the differences below lose their digits
        small = 1 / a**2
        return -(1 - 2 * small) / a, small * (1 - small * (6 - 50 * small)), -(1 - 6 * small) / a
    mean = log_mills(a)[1] if a < 30 else a
    variance = 1 - mean * (mean - a)
    return mean, variance, 0.5 * (mean - (2 * mean - a) * variance) / variance


@jit
def shear_truncated(levels: Floats, options: Floats) -> float:
    """Sample the mean and the sd of y, sd(u) / σ_v, and μ / sd(y).

    The data fix the first two whatever μ is. A larger μ makes u more like a normal, so that the same skew
    needs more of it: the third is measured from that bend. σ_u is found from sd(u) by Newton's method.
    If options[2] is zero, σ_v takes the place of the sd of y.
    """
    log_total, stretch = levels[LOG_SIGMA_V], levels[MU_U] / _LINEAR_LOCATION
    if options[2]:
        levels[LOG_SIGMA_U] += _BEND * logistic(_BEND_RATE * (levels[MU_U] - _BEND_CENTRE))
        levels[LOG_SIGMA_V] -= 0.5 * math.log1p(math.exp(2 * levels[LOG_SIGMA_U]))
    log_sd = levels[LOG_SIGMA_U] + levels[LOG_SIGMA_V]
    mu = _LINEAR_LOCATION * math.sinh(stretch) * math.exp(log_total)
    log_sigma = log_sd + 0.5 * math.log1p(max(-mu, 0.0) * math.exp(-log_sd))
    for _ in range(6):
        a = mu * math.exp(-log_sigma)
        mean, variance, slope = _standard_truncated(a)
        log_sigma -= (log_sigma + 0.5 * math.log(variance) - log_sd) / (1 - a * slope)
    levels[LOG_SIGMA_U], levels[MU_U] = log_sigma, mu
    levels[FRONTIER] += options[SIGN] * math.exp(log_sigma) * mean
    return log_total + math.log(math.cosh(stretch) / (1 - a * slope))
