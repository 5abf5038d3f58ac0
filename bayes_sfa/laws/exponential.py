"""Exponential inefficiency."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels.compiled import LOG_SIGMA_U, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.kernels.densities import static
from bayes_sfa.laws.base import StaticLaw


@dataclass(frozen=True)
class Exponential(StaticLaw):
    """u ~ Exp(mean σ_u)."""

    name = "exponential"
    distribution = "Exponential(mean {sigma_u})"
    kernel = static.exponential
    shear = static.shear_scaled

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        sigma_v, sigma_u = np.exp(predictors[LOG_SIGMA_V]), np.exp(predictors[LOG_SIGMA_U])
        return static.draw_positive(rng, -self.residual(y, predictors) - sigma_v**2 / sigma_u, sigma_v)

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        return np.exp(predictors[LOG_SIGMA_U]) * rng.standard_exponential(predictors.shape[1])

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        return np.exp(predictors[LOG_SIGMA_U]), np.exp(2 * predictors[LOG_SIGMA_U])

    def quantile(self, p: Floats, predictors: Floats) -> Floats:
        return -np.exp(predictors[LOG_SIGMA_U]) * np.log1p(-p)
