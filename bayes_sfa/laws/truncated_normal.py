"""Half-normal and truncated-normal inefficiency."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtri_exp

from bayes_sfa.kernels import static
from bayes_sfa.kernels.compiled import LOG_SIGMA_U, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.laws.base import StaticLaw


@dataclass(frozen=True)
class HalfNormal(StaticLaw):
    """u ~ N⁺(0, σ_u²)."""

    name = "halfnormal"
    kernel = static.half_normal
    shear = static.shear_scaled

    def location(self, inputs: Floats) -> Floats:
        return np.zeros(inputs.shape[1])

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        var_v, var_u = np.exp(2 * inputs[LOG_SIGMA_V]), np.exp(2 * inputs[LOG_SIGMA_U])
        mean = (self.location(inputs) * var_v - self.residual(y, inputs) * var_u) / (var_u + var_v)
        return static.draw_positive(rng, mean, np.sqrt(var_u * var_v / (var_u + var_v)))

    def draw_prior(self, rng: Generator, inputs: Floats) -> Floats:
        return static.draw_positive(rng, self.location(inputs), np.exp(inputs[LOG_SIGMA_U]))

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        return static.positive_moments(self.location(inputs), np.exp(inputs[LOG_SIGMA_U]))

    def quantile(self, p: Floats, inputs: Floats) -> Floats:
        mu, sigma = self.location(inputs), np.exp(inputs[LOG_SIGMA_U])
        return np.maximum(mu - sigma * ndtri_exp(np.log1p(-p) + log_ndtr(mu / sigma)), 0.0)


@dataclass(frozen=True)
class TruncatedNormal(HalfNormal):
    """u ~ N⁺(μ_u, σ_u²)."""

    name = "truncnormal"
    parameters = ("sigma_u", "mu_u")
    kernel = static.truncated_normal
    shear = static.shear_truncated

    def location(self, inputs: Floats) -> Floats:
        return inputs[static.MU_U].copy()
