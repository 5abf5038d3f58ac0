"""The dynamic frontier's rival, which has memory but no inefficiency."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from bayes_sfa.kernels import autoregression
from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.laws.base import Law
from bayes_sfa.laws.dynamic import TYPICAL_RHO


@dataclass(frozen=True)
class LastingShocks(Law):
    """u = 0, and y has a stationary s_it ~ N(ρ s_i,t-1, σ_shock²) beside its noise."""

    kernel = autoregression.likelihood
    shear = autoregression.shear
    sheared = 3
    one_sided = False
    title = "LastingShocks"
    input_names = ("frontier", "log_sigma_v", "log_sigma_shock", "logit_rho", "period")

    def typical_inputs(self, spread: float) -> dict[str, float]:
        own = {"log_sigma_shock": np.log(0.6 * spread), "logit_rho": logit(TYPICAL_RHO)}
        return super().typical_inputs(spread) | own

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return np.zeros(len(y))

    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        y, u = self.add_noise(rng, inputs, np.zeros(inputs.shape[1]))
        return y + autoregression.propagate(inputs, starts, rng.standard_normal(len(y))), u

    def expected_efficiency(self, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return np.ones(len(y))

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        return np.zeros(inputs.shape[1]), np.zeros(inputs.shape[1])

    def persistence(self, inputs: Floats) -> float:
        return float(expit(inputs[autoregression.LOGIT_RHO, 0]))
