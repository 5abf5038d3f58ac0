"""Partial adjustment, with its Gaussian unit effect integrated out.

    y_it = (1 - λ_t) y_i,t-1 + λ_t frontier_it + θ_t a_i + v_it,    a_i ~ N(mean_i, σ_ω²)

INITIAL is the lag of a spell's first row, and FOLLOWS is 1 where the lag is the row above.
"""

import math

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, Floats, Ints, inline, jit
from bayes_sfa.kernels.special import LOG_SQRT_2PI, logistic

LOG_SIGMA_OMEGA, EFFECT_MEAN, THETA, LOGIT_SPEED, INITIAL, FOLLOWS = range(2, 8)
# With FIXED, σ_ω is the sd of θ_t a_i, averaged over a unit's rows. A wide prior on a_i itself
# would charge every unit log |θ| and shrink θ; this one leaves the least-squares estimate.
INSTANT, FIXED = 1, 2


@inline
def _lag(y: Floats, predictors: Floats, r: int) -> float:
    return y[r - 1] if predictors[FOLLOWS, r] == 1 else predictors[INITIAL, r]


@jit
def speeds(predictors: Floats, options: Floats) -> Floats:
    speed, logit = np.ones(predictors.shape[1]), predictors[LOGIT_SPEED]
    if options[INSTANT] == 0:
        for r in range(len(speed)):
            speed[r] = speed[r - 1] if r and logit[r] == logit[r - 1] else logistic(logit[r])
    return speed


@jit
def effect_variance(predictors: Floats, starts: Ints, options: Floats) -> Floats:
    """The prior variance of each a_i."""
    variance = np.empty(len(starts) - 1)
    for i in range(len(variance)):
        variance[i] = math.exp(2 * predictors[LOG_SIGMA_OMEGA, starts[i]])
        if options[FIXED] == 1:
            variance[i] /= np.mean(predictors[THETA, starts[i] : starts[i + 1]] ** 2)
    return variance


@jit
def condition(y: Floats, predictors: Floats, starts: Ints, options: Floats) -> tuple[Floats, ...]:
    """Each a_i's posterior mean and variance and its prior variance; each row's λ and mean of v."""
    speed, prior = speeds(predictors, options), effect_variance(predictors, starts, options)
    mean, variance, v = np.empty(len(prior)), np.empty(len(prior)), np.empty(len(y))
    precision = math.exp(-2 * predictors[LOG_SIGMA_V, 0])
    for i in range(len(prior)):
        weight, total = 1 / prior[i], predictors[EFFECT_MEAN, starts[i]] / prior[i]
        for r in range(starts[i], starts[i + 1]):
            v[r] = y[r] - (1 - speed[r]) * _lag(y, predictors, r) - speed[r] * predictors[FRONTIER, r]
            weight += predictors[THETA, r] ** 2 * precision
            total += predictors[THETA, r] * v[r] * precision
        mean[i], variance[i] = total / weight, 1 / weight
        for r in range(starts[i], starts[i + 1]):
            v[r] -= predictors[THETA, r] * mean[i]
    return mean, variance, prior, speed, v


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """σ_v is read from the first row; the effect's mean and sd, from each unit's first."""
    mean, variance, prior, speed, v = condition(y, predictors, starts, options)
    log_sigma_v = predictors[LOG_SIGMA_V, 0]
    precision = math.exp(-2 * log_sigma_v)
    for i in range(len(loglik)):
        a, b = starts[i], starts[i + 1]
        gap = mean[i] - predictors[EFFECT_MEAN, a]
        squares = loadings = 0.0
        for r in range(a, b):
            squares += v[r] ** 2
            loadings += predictors[THETA, r] ** 2
        loglik[i] = 0.5 * (math.log(variance[i] / prior[i]) - gap * gap / prior[i] - squares * precision)
        loglik[i] -= (b - a) * (log_sigma_v + LOG_SQRT_2PI)
        if grad.shape[1]:
            d_log_sd = (gap * gap + variance[i]) / prior[i] - 1
            grad[EFFECT_MEAN, a], grad[LOG_SIGMA_OMEGA, a] = gap / prior[i], d_log_sd
            grad[LOG_SIGMA_V, a] = (squares + loadings * variance[i]) * precision - (b - a)
            for r in range(a, b):
                theta, pull = predictors[THETA, r], v[r] * precision
                grad[FRONTIER, r] = pull * speed[r]
                grad[LOGIT_SPEED, r] = (
                    pull * (predictors[FRONTIER, r] - _lag(y, predictors, r)) * speed[r] * (1 - speed[r])
                )
                grad[THETA, r] = pull * mean[i] - theta * variance[i] * precision
                grad[THETA, r] -= options[FIXED] * d_log_sd * theta / loadings


@jit
def propagate(predictors: Floats, options: Floats, shocks: Floats) -> Floats:
    """The y that follows from θ_t a_i + v_it."""
    speed, y = speeds(predictors, options), np.empty(len(shocks))
    for r in range(len(y)):
        y[r] = (1 - speed[r]) * _lag(y, predictors, r) + speed[r] * predictors[FRONTIER, r] + shocks[r]
    return y
