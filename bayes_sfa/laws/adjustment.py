"""Output that adjusts partly, with efficiency measured from the best unit."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.kernels.densities import adjustment
from bayes_sfa.kernels.densities.adjustment import EFFECT_MEAN, FOLLOWS, INITIAL, THETA
from bayes_sfa.laws.base import Law
from bayes_sfa.laws.notation import Notation
from bayes_sfa.laws.parameters import SIGMA_OMEGA, Parameter, PriorRule, normal

_UNIFORM = PriorRule("Beta", {"alpha": 1, "beta": 1})
EFFECT_SD = replace(SIGMA_OMEGA, predictor="log_sigma_omega")
MEAN_EFFECT = Parameter(
    name="effect_mean",
    support="real",
    letter="m",
    meaning="mean of the unit effects",
    noun="mean of the unit effects",
    moves_u=False,
)
LOADING = Parameter(
    name="theta",
    support="real",
    letter="θ",
    meaning="size of the unit effects in this period, where the last period's is 1",
    noun="size of the unit effects",
    default=normal(1.0, mean=1),
    moves_u=False,
    predictor="loading",
)
SPEED = Parameter(
    name="speed",
    support="unit",
    letter="λ",
    meaning="share of the gap to the frontier that is closed in a period",
    noun="speed of adjustment",
    default=_UNIFORM,
    vague=_UNIFORM,
    moves_u=False,
)


@dataclass(frozen=True)
class Adjustment(Law):
    """y_it = (1 - λ_t) y_i,t-1 + λ_t frontier_it + θ_t a_i + v_it, with a Gaussian a_i."""

    instant: bool = False  # λ = 1
    fixed: bool = False

    kernel = adjustment.likelihood
    parameters = (EFFECT_SD, MEAN_EFFECT, LOADING, SPEED)
    relative = True
    one_sided = False
    lasts = True
    predictor_names = (
        "frontier",
        "log_sigma_v",
        "log_sigma_omega",
        "effect_mean",
        "loading",
        "logit_speed",
        "initial",
        "follows",
    )

    @property
    def title(self) -> str:
        return "Relative" if self.instant else "PartialAdjustment"

    @property
    def evolves(self) -> bool:  # type: ignore[override]
        return not self.instant

    def _effect_of(self, unit: str, notation: Notation) -> str:
        loading = "θ_{t} " if LOADING.predictor in notation.varying else ""
        return f"{loading}a_{{{unit}}}"

    def response_equation(self, notation: Notation) -> str:
        speed = notation.symbol(SPEED)
        mean = notation.frontier
        if not self.instant:
            mean = f"(1 − {speed}) y_{{i,t−1}} + {speed} {mean}"
        return f"y_{{it}} = {mean} + {self._effect_of('i', notation)} + v_{{it}}"

    def equations(self, notation: Notation) -> list[str]:
        own = self._effect_of("i", notation)
        other = self._effect_of("j", notation)
        gap = f"max_{{j}} {other} − {own}" if self.sign > 0 else f"{own} − min_{{j}} {other}"
        if self.fixed:
            return [f"u_{{it}} = {gap}"]
        mean = "0" if MEAN_EFFECT.predictor in notation.zero else "m_{i}"
        return [f"u_{{it}} = {gap}", f"a_{{i}} ~ N({mean}, σ_{{ω}}²)"]

    def typical_predictors(self, spread: float) -> dict[str, float]:
        return super().typical_predictors(spread) | {EFFECT_SD.predictor: np.log(0.7 * spread)}

    def options(self) -> Floats:
        return np.array([self.sign, self.instant, self.fixed], dtype=float)

    def _shortfall(self, effects: Floats, predictors: Floats, starts: Ints) -> Floats:
        """max_j θ_t a_j - θ_t a_i, over all units, whether or not they have a row in period t."""
        loading = self.sign * predictors[THETA]
        best = np.where(loading > 0, effects.max(), effects.min())
        return loading * (best - np.repeat(effects, np.diff(starts)))

    def _effects(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        mean, variance = adjustment.condition(y, predictors, starts, self.options())[:2]
        return rng.normal(mean, np.sqrt(variance))

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return self._shortfall(self._effects(rng, y, predictors, starts), predictors, starts)

    def _outputs(self, rng: Generator, effects: Floats, predictors: Floats, starts: Ints) -> Floats:
        shocks = rng.normal(
            predictors[THETA] * np.repeat(effects, np.diff(starts)), np.exp(predictors[LOG_SIGMA_V])
        )
        return adjustment.propagate(predictors, self.options(), shocks)

    def simulate(self, rng: Generator, predictors: Floats, starts: Ints) -> tuple[Floats, Floats]:
        sd = np.sqrt(adjustment.effect_variance(predictors, starts, self.options()))
        effects = rng.normal(predictors[EFFECT_MEAN, starts[:-1]], sd)
        return self._outputs(rng, effects, predictors, starts), self._shortfall(effects, predictors, starts)

    def replicate(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """Each unit keeps its effect, as it does in the models that sample theirs."""
        return self._outputs(rng, self._effects(rng, y, predictors, starts), predictors, starts)

    def residual(self, y: Floats, predictors: Floats) -> Floats:
        speed = adjustment.speeds(predictors, self.options())
        lag = np.where(predictors[FOLLOWS] == 1, np.roll(y, 1), predictors[INITIAL])
        return self.sign * (y - (1 - speed) * lag - speed * predictors[FRONTIER])

    def expected_efficiency(self, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """At the predicted effects, as Schmidt and Sickles compute it."""
        effects = adjustment.condition(y, predictors, starts, self.options())[0]
        return np.exp(-self._shortfall(effects, predictors, starts))

    def persistence(self, predictors: Floats) -> float:
        """At the mean speed."""
        if self.instant:
            return super().persistence(predictors)
        return float(1 - adjustment.speeds(predictors, self.options()).mean())

    def long_run(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> dict[str, Floats]:
        """u / λ, were each unit's last u and λ to hold for ever."""
        if self.instant:
            return super().long_run(rng, y, predictors, starts)
        last, speed = starts[1:] - 1, adjustment.speeds(predictors, self.options())
        shortfall = self.draw(rng, y, predictors, starts)[last] / speed[last]
        return {"long_run_te": np.exp(-shortfall), "shortfall": shortfall}
