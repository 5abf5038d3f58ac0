"""Efficiency that follows an autoregression."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from bayes_sfa.errors import ModelError
from bayes_sfa.kernels import dynamic
from bayes_sfa.kernels.compiled import LOG_SIGMA_U, Floats, Ints
from bayes_sfa.laws.base import Law

TYPICAL_RHO, TYPICAL_SIGMA_U = 0.7, 0.45  # where the search for a mode starts
# The trapezoid rule for a standard normal. Unlike Gauss-Hermite it copes with a wide stationary law.
_NODES = np.linspace(-7, 7, 113)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()


@dataclass(frozen=True)
class Dynamic(Law):
    """s_it ~ N(δ + ρ s_i,t-1, σ_u²), with s = logit(TE) or log(-log TE)."""

    loglog: bool = False
    level: int = dynamic.BY_DELTA
    free_start: bool = False  # whether the first state has a mean and a scale of its own

    kernel = dynamic.likelihood
    shear = dynamic.shear
    cost = 16
    evolves = True
    title = "Dynamic"
    input_names = (
        "frontier",
        "log_sigma_v",
        "log_sigma_u",
        "drift",
        "logit_long_run",
        "logit_rho",
        "period",
        "unseen_drift",
        "first_shift",
        "log_first_ratio",
    )

    @property
    def assumes_equilibrium(self) -> bool:  # type: ignore[override]
        return not self.free_start

    def options(self) -> Floats:
        return np.array([self.sign, self.loglog, self.level, self.free_start], dtype=float)

    def typical_inputs(self, spread: float) -> dict[str, float]:
        u = float(np.clip(1.5 * spread, 0.03, 1.5))
        state = np.log(u) if self.loglog else logit(np.exp(-u))
        level = {
            dynamic.BY_DELTA: {"drift": (1 - TYPICAL_RHO) * state},
            dynamic.BY_MEAN: {"drift": state},
            dynamic.BY_LONG_RUN: {"logit_long_run": logit(np.exp(-u))},
        }[self.level]
        shape = {"log_sigma_u": np.log(TYPICAL_SIGMA_U), "logit_rho": logit(TYPICAL_RHO)}
        return super().typical_inputs(spread) | shape | level

    def _u(self, q: Floats) -> Floats:
        return np.exp(np.minimum(q, 600)) if self.loglog else np.logaddexp(0, q)

    def _draw_states(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return dynamic.draw_states(rng, y, inputs, starts, self.options())

    def _states(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        states = self._draw_states(rng, y, inputs, starts)
        if np.isnan(states).any():
            raise ModelError(
                "Some draws put a residual hundreds of standard deviations from the frontier, so their "
                "efficiencies cannot be drawn. Were the draws made with this model, and after warm-up?"
            )
        return states

    def _means(self, inputs: Floats) -> Floats:
        return dynamic.stationary_means(inputs, self.options())

    def _stationary_u(self, inputs: Floats, means: Floats) -> tuple[Floats, Ints]:
        """u at the quadrature nodes for each distinct stationary mean, and which one each of `means` is."""
        sd = np.exp(inputs[LOG_SIGMA_U, 0]) / np.sqrt(1 - self.persistence(inputs) ** 2)
        distinct, which = np.unique(means, return_inverse=True)
        return self._u(distinct[:, None] + sd * _NODES), which

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return self._u(self._states(rng, y, inputs, starts))

    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        return self.add_noise(
            rng, inputs, self._u(dynamic.simulate_states(rng, inputs, starts, self.options()))
        )

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Those of the stationary law at each row's drift."""
        u, which = self._stationary_u(inputs, self._means(inputs))
        mean = u @ _WEIGHTS
        return mean[which], ((u - mean[:, None]) ** 2 @ _WEIGHTS)[which]

    def persistence(self, inputs: Floats) -> float:
        return float(expit(inputs[dynamic.LOGIT_RHO, 0]))

    def _unit_means(self, inputs: Floats, starts: Ints) -> Floats:
        means = self._means(inputs)
        return means[0] + np.add.reduceat(means - means[0], starts[:-1]) / np.diff(starts)

    def long_run(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> dict[str, Floats]:
        """The median and the mean of the stationary law, at each unit's mean drift."""
        means = self._unit_means(inputs, starts)
        u, which = self._stationary_u(inputs, means)
        return {"long_run_te": np.exp(-self._u(means)), "stationary_mean": (np.exp(-u) @ _WEIGHTS)[which]}

    def forecast(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints, horizon: int) -> Floats:
        """With a drift, each unit's covariates are held at their means."""
        path, means = [self._states(rng, y, inputs, starts)[starts[1:] - 1]], self._unit_means(inputs, starts)
        rho, sigma_u = self.persistence(inputs), np.exp(inputs[LOG_SIGMA_U, 0])
        for _ in range(horizon):
            path.append(rng.normal(means + rho * (path[-1] - means), sigma_u))
        return self._u(np.column_stack(path))
