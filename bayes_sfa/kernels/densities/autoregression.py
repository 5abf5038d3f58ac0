"""Gaussian shocks that last, and no inefficiency: ε_it = s_it + v_it, with s_it ~ N(ρ s_i,t-1, σ_shock²).

Kalman's filter gives the likelihood, and the smoothed moments of s give its gradient (Fisher's identity).
ρ and σ_shock are read from the first row.
"""

import math

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, Floats, Ints, inline, jit
from bayes_sfa.kernels.densities.static import noise_score, scale_at
from bayes_sfa.kernels.special import LOG_SQRT_2PI, logistic, softplus

LOG_SIGMA_SHOCK, LOGIT_RHO, PERIOD = range(2, 5)


@inline
def _process(predictors: Floats) -> tuple[float, float, float]:
    """ρ, 1 - ρ, and the variance of a shock."""
    x = predictors[LOGIT_RHO, 0]
    return logistic(x), logistic(-x), math.exp(2 * predictors[LOG_SIGMA_SHOCK, 0])


@inline
def _move(predictors: Floats, first: int, r: int, process: tuple[float, float, float]) -> tuple[float, float]:
    """The slope and the variance of s in row r, given the row before."""
    rho, complement, shock = process
    steps = math.inf if r == first else predictors[PERIOD, r] - predictors[PERIOD, r - 1]
    if steps == 1:
        return rho, shock
    log_slope = -steps * softplus(-predictors[LOGIT_RHO, 0])
    return math.exp(log_slope), -math.expm1(2 * log_slope) * shock / (complement * (1 + rho))


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    process, work, sigma_v = _process(predictors), np.empty((4, len(y))), 0.0
    rho, complement, shock = process
    filtered, filtered_variance, predicted_variance, noise = work[0], work[1], work[2], work[3]
    for i in range(len(loglik)):
        a, b = starts[i], starts[i + 1]
        mean = variance = total = 0.0
        product = 1.0
        for r in range(a, b):
            slope, added = _move(predictors, a, r, process)
            sigma_v = noise[r] = scale_at(predictors, LOG_SIGMA_V, r, sigma_v)
            mean, variance = slope * mean, slope * slope * variance + added
            error, precision = y[r] - predictors[FRONTIER, r] - mean, 1 / (variance + sigma_v**2)
            total, product = total + error * error * precision, product * precision
            if not 1e-100 < product < 1e100:
                total, product = total - math.log(product), 1.0
            predicted_variance[r] = variance
            mean, variance = mean + variance * precision * error, variance * precision * sigma_v**2
            filtered[r], filtered_variance[r] = mean, variance
        loglik[i] = 0.5 * (math.log(product) - total) - (b - a) * LOG_SQRT_2PI
        for r in range(b - 1 if grad.shape[1] else -1, a - 1, -1):  # mean and variance are now smoothed
            noise_score(grad, r, 1.0, noise[r], y[r] - predictors[FRONTIER, r] - mean, variance)
            slope, added = _move(predictors, a, r, process)
            earlier = earlier_variance = covariance = 0.0
            if r > a:
                gain = filtered_variance[r - 1] * slope / predicted_variance[r]
                earlier = filtered[r - 1] + gain * (mean - slope * filtered[r - 1])
                earlier_variance = filtered_variance[r - 1] + gain * gain * (variance - predicted_variance[r])
                covariance = gain * variance
            step, shared = mean - slope * earlier, covariance - slope * earlier_variance
            d_log_sd = (step * step + variance - slope * (covariance + shared)) / added - 1
            grad[LOG_SIGMA_SHOCK, r], grad[LOGIT_RHO, r] = d_log_sd, d_log_sd * rho * rho / (1 + rho)
            if r > a:
                d_slope = (
                    step * earlier + shared - d_log_sd * slope * shock / (complement * (1 + rho))
                ) / added
                grad[LOGIT_RHO, r] += (
                    d_slope * slope * (predictors[PERIOD, r] - predictors[PERIOD, r - 1]) * complement
                )
            mean, variance = earlier, earlier_variance


@jit
def propagate(predictors: Floats, starts: Ints, normals: Floats) -> Floats:
    """The s that follows from one standard normal for each row."""
    process, states = _process(predictors), np.empty(len(normals))
    for i in range(len(starts) - 1):
        state = 0.0
        for r in range(starts[i], starts[i + 1]):
            slope, variance = _move(predictors, starts[i], r, process)
            states[r] = state = slope * state + math.sqrt(variance) * normals[r]
    return states


@jit
def shear(levels: Floats, options: Floats) -> float:
    """Sample the joint size of the noise and the shocks, and their ratio."""
    levels[LOG_SIGMA_V] -= 0.5 * softplus(2 * levels[LOG_SIGMA_SHOCK])
    levels[LOG_SIGMA_SHOCK] += levels[LOG_SIGMA_V]
    return 0.0
