"""Half-normal and truncated-normal inefficiency."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import log_ndtr, ndtri_exp

from bayes_sfa.kernels.compiled import LOG_SIGMA_U, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.kernels.densities import static
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.parameters import SIGMA_U, Parameter, normal

MU_U = Parameter(
    name="mu_u",
    support="real",
    letter="μ",
    subscript="u",
    meaning="location of inefficiency, before it is cut at zero",
    noun="location of inefficiency",
    default=normal(1.5),
    in_units_of_u=True,
)


@dataclass(frozen=True)
class HalfNormal(StaticLaw):
    """u ~ N⁺(0, σ_u²)."""

    name = "halfnormal"
    distribution = "N⁺(0, {sigma_u}²)"
    kernel = static.half_normal
    shear = static.shear_scaled

    def location(self, predictors: Floats) -> Floats:
        return np.zeros(predictors.shape[1])

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        var_v, var_u = np.exp(2 * predictors[LOG_SIGMA_V]), np.exp(2 * predictors[LOG_SIGMA_U])
        mean = (self.location(predictors) * var_v - self.residual(y, predictors) * var_u) / (var_u + var_v)
        return static.draw_positive(rng, mean, np.sqrt(var_u * var_v / (var_u + var_v)))

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        return static.draw_positive(rng, self.location(predictors), np.exp(predictors[LOG_SIGMA_U]))

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        return static.positive_moments(self.location(predictors), np.exp(predictors[LOG_SIGMA_U]))

    def quantile(self, p: Floats, predictors: Floats) -> Floats:
        mu, sigma = self.location(predictors), np.exp(predictors[LOG_SIGMA_U])
        return np.maximum(mu - sigma * ndtri_exp(np.log1p(-p) + log_ndtr(mu / sigma)), 0.0)


@dataclass(frozen=True)
class TruncatedNormal(HalfNormal):
    """u ~ N⁺(μ_u, σ_u²)."""

    name = "truncnormal"
    distribution = "N⁺({mu_u}, {sigma_u}²)"
    parameters = (SIGMA_U, MU_U)
    kernel = static.truncated_normal
    shear = static.shear_truncated

    def location(self, predictors: Floats) -> Floats:
        return predictors[static.MU_U].copy()
