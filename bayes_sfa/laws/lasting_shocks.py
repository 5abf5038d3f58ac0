"""The dynamic frontier's rival, which has memory but no inefficiency."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.kernels.densities import autoregression
from bayes_sfa.laws.base import Law
from bayes_sfa.laws.dynamic import RHO, TYPICAL_RHO
from bayes_sfa.laws.notation import Notation
from bayes_sfa.laws.parameters import VAGUE_NOISE, Parameter

SIGMA_SHOCK = Parameter(
    name="sigma_shock",
    support="positive",
    letter="σ",
    subscript="e",
    meaning="sd of each period's lasting shock",
    noun="lasting shocks",
    vague=VAGUE_NOISE,
    moves_u=False,
)
SHOCK_RHO = replace(RHO, meaning="share of a shock that is left a period later", moves_u=False)


@dataclass(frozen=True)
class LastingShocks(Law):
    """u = 0, and y has a stationary s_it ~ N(ρ s_i,t-1, σ_shock²) beside its noise."""

    kernel = autoregression.likelihood
    shear = autoregression.shear
    parameters = (SIGMA_SHOCK, SHOCK_RHO)
    one_sided = False
    lasts = True
    title = "LastingShocks"
    predictor_names = ("frontier", "log_sigma_v", "log_sigma_shock", "logit_rho", "period")

    def response_equation(self, notation: Notation) -> str:
        return f"y_{{it}} = {notation.frontier}{notation.effect} + e_{{it}} + v_{{it}}"

    def noise_equations(self, notation: Notation) -> list[str]:
        return ["e_{it} ~ N(ρ e_{i,t−1}, σ_{e}²)", *super().noise_equations(notation)]

    def typical_predictors(self, spread: float) -> dict[str, float]:
        own = {"log_sigma_shock": np.log(0.6 * spread), "logit_rho": logit(TYPICAL_RHO)}
        return super().typical_predictors(spread) | own

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return np.zeros(len(y))

    def simulate(self, rng: Generator, predictors: Floats, starts: Ints) -> tuple[Floats, Floats]:
        y, u = self.add_noise(rng, predictors, np.zeros(predictors.shape[1]))
        return y + autoregression.propagate(predictors, starts, rng.standard_normal(len(y))), u

    def expected_efficiency(self, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return np.ones(len(y))

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        return np.zeros(predictors.shape[1]), np.zeros(predictors.shape[1])

    def persistence(self, predictors: Floats) -> float:
        return float(expit(predictors[autoregression.LOGIT_RHO, 0]))
