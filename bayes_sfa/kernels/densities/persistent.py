"""Inefficiency that a unit keeps: ε_it = v_it - h_it u_i, under any static law for u_i.

A weighted mean of a unit's residuals is sufficient for u_i, so the unit's likelihood is a
Gaussian term times the static law's density of that mean.

The last row of `predictors` is log h. The last option is the address of the static law's kernel.
"""

import math

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, SIGN, Floats, Ints, call_likelihood, jit
from bayes_sfa.kernels.densities.static import scale_at
from bayes_sfa.kernels.special import LOG_SQRT_2PI


@jit
def collapse(y: Floats, predictors: Floats, starts: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """One row for each unit, as the static law takes it: (y, predictors); and each row's h and 1 / σ_v²."""
    units, decay = len(starts) - 1, len(predictors) - 1
    mean, collapsed = np.empty(units), np.empty((decay, units))
    h, precision = np.empty(len(y)), np.empty(len(y))
    sigma_v = h_r = 0.0
    for i in range(units):
        weight = total = 0.0
        for r in range(starts[i], starts[i + 1]):
            sigma_v, h_r = scale_at(predictors, LOG_SIGMA_V, r, sigma_v), scale_at(predictors, decay, r, h_r)
            h[r], precision[r] = h_r, 1 / sigma_v**2
            weight += h_r * h_r * precision[r]
            total += h_r * precision[r] * (y[r] - predictors[FRONTIER, r])
        for k in range(decay):
            collapsed[k, i] = predictors[k, starts[i]]
        mean[i], collapsed[FRONTIER, i], collapsed[LOG_SIGMA_V, i] = (
            total / weight,
            0.0,
            -0.5 * math.log(weight),
        )
    return mean, collapsed, h, precision


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    mean, collapsed, h, precision = collapse(y, predictors, starts)
    units, decay, sign = len(loglik), len(predictors) - 1, options[SIGN]
    inner = np.zeros((decay, units if grad.shape[1] else 0))
    call_likelihood(int(options[-1]), mean, collapsed, np.arange(units + 1), options[:-1], loglik, inner)
    for i in range(units):
        loglik[i] += collapsed[LOG_SIGMA_V, i] + LOG_SQRT_2PI
        u = variance = 0.0
        if grad.shape[1]:  # the static law's score gives the mean and variance of u_i
            noise = math.exp(2 * collapsed[LOG_SIGMA_V, i])
            v = sign * inner[FRONTIER, i] * noise
            u, variance = v - sign * mean[i], (inner[LOG_SIGMA_V, i] + 1) * noise - v * v
            for k in range(LOG_SIGMA_V + 1, decay):
                grad[k, starts[i]] = inner[k, i]
        for r in range(starts[i], starts[i + 1]):
            residual = y[r] - predictors[FRONTIER, r]
            loglik[i] -= 0.5 * precision[r] * (residual - h[r] * mean[i]) ** 2
            loglik[i] -= predictors[LOG_SIGMA_V, r] + LOG_SQRT_2PI
            if grad.shape[1]:
                v = sign * residual + h[r] * u
                grad[FRONTIER, r] = sign * v * precision[r]
                grad[LOG_SIGMA_V, r] = (v * v + h[r] ** 2 * variance) * precision[r] - 1
                grad[decay, r] = -h[r] * (v * u + h[r] * variance) * precision[r]
