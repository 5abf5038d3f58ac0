"""Output that adjusts partly, with efficiency measured from the best unit."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels import adjustment
from bayes_sfa.kernels.adjustment import EFFECT_MEAN, FOLLOWS, INITIAL, THETA
from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.laws.base import Law


@dataclass(frozen=True)
class Adjustment(Law):
    """y_it = (1 - λ_t) y_i,t-1 + λ_t frontier_it + θ_t a_i + v_it, with a Gaussian a_i."""

    instant: bool = False  # λ = 1
    fixed: bool = False

    kernel = adjustment.likelihood
    relative = True
    one_sided = False
    input_names = (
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

    def options(self) -> Floats:
        return np.array([self.sign, self.instant, self.fixed], dtype=float)

    def _shortfall(self, effects: Floats, inputs: Floats, starts: Ints) -> Floats:
        """max_j θ_t a_j - θ_t a_i, over all units, whether or not they have a row in period t."""
        loading = self.sign * inputs[THETA]
        best = np.where(loading > 0, effects.max(), effects.min())
        return loading * (best - np.repeat(effects, np.diff(starts)))

    def _effects(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        mean, variance = adjustment.condition(y, inputs, starts, self.options())[:2]
        return rng.normal(mean, np.sqrt(variance))

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return self._shortfall(self._effects(rng, y, inputs, starts), inputs, starts)

    def _outputs(self, rng: Generator, effects: Floats, inputs: Floats, starts: Ints) -> Floats:
        shocks = rng.normal(inputs[THETA] * np.repeat(effects, np.diff(starts)), np.exp(inputs[LOG_SIGMA_V]))
        return adjustment.propagate(inputs, self.options(), shocks)

    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        sd = np.sqrt(adjustment.effect_variance(inputs, starts, self.options()))
        effects = rng.normal(inputs[EFFECT_MEAN, starts[:-1]], sd)
        return self._outputs(rng, effects, inputs, starts), self._shortfall(effects, inputs, starts)

    def replicate(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """Each unit keeps its effect, as it does in the models that sample theirs."""
        return self._outputs(rng, self._effects(rng, y, inputs, starts), inputs, starts)

    def residual(self, y: Floats, inputs: Floats) -> Floats:
        speed = adjustment.speeds(inputs, self.options())
        lag = np.where(inputs[FOLLOWS] == 1, np.roll(y, 1), inputs[INITIAL])
        return self.sign * (y - (1 - speed) * lag - speed * inputs[FRONTIER])

    def expected_efficiency(self, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """At the predicted effects, as Schmidt and Sickles compute it."""
        effects = adjustment.condition(y, inputs, starts, self.options())[0]
        return np.exp(-self._shortfall(effects, inputs, starts))

    def persistence(self, inputs: Floats) -> float:
        """At the mean speed."""
        if self.instant:
            return super().persistence(inputs)
        return float(1 - adjustment.speeds(inputs, self.options()).mean())

    def long_run(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> dict[str, Floats]:
        """u / λ, were each unit's last u and λ to hold for ever."""
        if self.instant:
            return super().long_run(rng, y, inputs, starts)
        last, speed = starts[1:] - 1, adjustment.speeds(inputs, self.options())
        shortfall = self.draw(rng, y, inputs, starts)[last] / speed[last]
        return {"long_run_te": np.exp(-shortfall), "shortfall": shortfall}
