"""Inefficiency that the model samples itself."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, SIGN, Floats, Ints, jit
from bayes_sfa.kernels.densities.static import noise_score
from bayes_sfa.kernels.special import LOG_SQRT_2PI
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.parameters import Parameter

_U = 2  # a further row of `predictors`
U = Parameter(name="u", support="real", letter="u", meaning="inefficiency", noun="inefficiency")


@jit
def _likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    """Given u, only the noise is left."""
    for i in range(len(loglik)):
        loglik[i] = 0.0
        for r in range(starts[i], starts[i + 1]):
            sigma_v = math.exp(predictors[LOG_SIGMA_V, r])
            v = options[SIGN] * (y[r] - predictors[FRONTIER, r]) + predictors[_U, r]
            loglik[i] -= 0.5 * (v / sigma_v) ** 2 + predictors[LOG_SIGMA_V, r] + LOG_SQRT_2PI
            if grad.shape[1]:
                noise_score(grad, r, options[SIGN], sigma_v, v, 0.0)
                grad[_U, r] = -v / sigma_v**2


@dataclass(frozen=True)
class Latent(StaticLaw):
    """u is a predictor, and its law is among the model's priors."""

    parameters = (U,)
    distribution = "the law that the author wrote"
    kernel = _likelihood
    is_sampled = True

    def typical_predictors(self, spread: float) -> dict[str, float]:
        return {"log_sigma_v": np.log(0.7 * spread), "u": spread}

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        if (least := predictors[_U].min()) < 0:
            raise ModelError(
                f"Latent's u falls to {least:.2g}, so efficiency would exceed 1. Make it positive: give it a "
                "prior such as HalfNormal, or take pm.math.exp of it."
            )
        return predictors[_U].copy()

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        return predictors[_U].copy()

    def skewed_part(self, residual: Floats, starts: Ints) -> None:
        """Its law need not be skewed."""

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Given the draw."""
        return predictors[_U].copy(), np.zeros(predictors.shape[1])
