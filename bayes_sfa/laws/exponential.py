"""Exponential inefficiency."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels import static
from bayes_sfa.kernels.compiled import LOG_SIGMA_U, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.laws.base import StaticLaw


@dataclass(frozen=True)
class Exponential(StaticLaw):
    """u ~ Exp(mean σ_u)."""

    name = "exponential"
    kernel = static.exponential
    shear = static.shear_scaled

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        sigma_v, sigma_u = np.exp(inputs[LOG_SIGMA_V]), np.exp(inputs[LOG_SIGMA_U])
        return static.draw_positive(rng, -self.residual(y, inputs) - sigma_v**2 / sigma_u, sigma_v)

    def draw_prior(self, rng: Generator, inputs: Floats) -> Floats:
        return np.exp(inputs[LOG_SIGMA_U]) * rng.standard_exponential(inputs.shape[1])

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        return np.exp(inputs[LOG_SIGMA_U]), np.exp(2 * inputs[LOG_SIGMA_U])

    def quantile(self, p: Floats, inputs: Floats) -> Floats:
        return -np.exp(inputs[LOG_SIGMA_U]) * np.log1p(-p)
