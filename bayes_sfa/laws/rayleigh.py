"""Rayleigh inefficiency, under which no unit is fully efficient."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_U, LOG_SIGMA_V, SIGN, Floats, Ints, jit
from bayes_sfa.kernels.densities.static import noise_score, shear_scaled
from bayes_sfa.kernels.special import log_cdf, log_mills
from bayes_sfa.laws.base import StaticLaw


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """Given ε, u / sd has a density proportional to x φ(x - z), so its moments are ratios of N⁺(z, 1)'s."""
    for i in range(len(loglik)):
        loglik[i] = 0.0
        for r in range(starts[i], starts[i + 1]):
            sigma_v, sigma_u = math.exp(predictors[LOG_SIGMA_V, r]), math.exp(predictors[LOG_SIGMA_U, r])
            e, sigma = options[SIGN] * (y[r] - predictors[FRONTIER, r]), math.hypot(sigma_v, sigma_u)
            sd, z = sigma_u * sigma_v / sigma, -e * sigma_u / (sigma_v * sigma)
            first = log_mills(z)[1]
            loglik[i] += log_cdf(z)[0] + math.log(first * sigma_v / sigma**2) - 0.5 * (e / sigma) ** 2
            if grad.shape[1]:
                mean = 1 / first + z
                square = z * mean + 2
                noise_score(grad, r, options[SIGN], sigma_v, e + sd * mean, sd**2 * (square - mean**2))
                grad[LOG_SIGMA_U, r] = (sd / sigma_u) ** 2 * square - 2


def _tilted_normal(rng: Generator, z: Floats) -> Floats:
    """Draws with density proportional to x φ(x - z), by rejection from a gamma or, for z > 0, a normal."""
    draws, waiting = np.empty(len(z)), np.arange(len(z))
    while len(waiting):
        at = z[waiting]
        rate, mode = (np.sqrt(at**2 + 8) - at) / 2, (np.sqrt(at**2 + 4) + np.abs(at)) / 2
        x = np.where(at > 0, rng.normal(mode), rng.gamma(2, 1 / np.maximum(rate, 1)))
        chance = np.where(at > 0, x / mode * np.exp(1 - x / mode), np.exp(-0.5 * (x - at - rate) ** 2))
        draws[waiting], waiting = x, waiting[rng.random(len(at)) >= chance]
    return draws


@dataclass(frozen=True)
class Rayleigh(StaticLaw):
    """u has the density u exp(-u² / 2σ_u²) / σ_u²."""

    name = "rayleigh"
    distribution = "Rayleigh({sigma_u})"
    kernel = likelihood
    shear = shear_scaled

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        sigma_v, sigma_u = np.exp(predictors[LOG_SIGMA_V]), np.exp(predictors[LOG_SIGMA_U])
        sd = sigma_u * sigma_v / np.hypot(sigma_u, sigma_v)
        return sd * _tilted_normal(rng, -self.residual(y, predictors) * sd / sigma_v**2)

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        return rng.rayleigh(np.exp(predictors[LOG_SIGMA_U]))

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        sigma_u = np.exp(predictors[LOG_SIGMA_U])
        return sigma_u * np.sqrt(np.pi / 2), sigma_u**2 * (2 - np.pi / 2)

    def quantile(self, p: Floats, predictors: Floats) -> Floats:
        return np.exp(predictors[LOG_SIGMA_U]) * np.sqrt(-2 * np.log1p(-p))
