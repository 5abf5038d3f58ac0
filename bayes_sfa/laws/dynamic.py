"""Efficiency that follows an autoregression."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import LOG_SIGMA_U, Floats, Ints
from bayes_sfa.kernels.filters import dynamic
from bayes_sfa.laws.base import Law
from bayes_sfa.laws.notation import Notation
from bayes_sfa.laws.parameters import VAGUE_INEFFICIENCY, Parameter, PriorRule, log_normal, normal

TYPICAL_RHO, TYPICAL_SIGMA_U = 0.7, 0.45  # where the search for a mode starts
# The trapezoid rule for a standard normal. Unlike Gauss-Hermite it copes with a wide stationary law.
_NODES = np.linspace(-7, 7, 113)
_WEIGHTS = np.exp(-0.5 * _NODES**2) / np.exp(-0.5 * _NODES**2).sum()

SIGMA_U_MEDIAN = 0.35  # of its default prior

SIGMA_U = Parameter(
    name="sigma_u",
    support="positive",
    letter="σ",
    subscript="u",
    meaning="sd of each period's shock to the state",
    noun="scale of inefficiency",
    default=log_normal(SIGMA_U_MEDIAN, 1.0),
    vague=VAGUE_INEFFICIENCY,
)
RHO = Parameter(
    name="rho",
    support="unit",
    letter="ρ",
    meaning="share of a shock to the state that is left a period later",
    noun="persistence of shocks",
    default=PriorRule("Beta", {"alpha": 2, "beta": 2}),
    vague=PriorRule("Beta", {"alpha": 4, "beta": 2}),
)
DELTA = Parameter(
    name="delta", support="real", letter="δ", meaning="drift of the state", noun="long run", predictor="drift"
)
LONG_RUN_TE = Parameter(
    name="long_run_te",
    support="unit",
    meaning="median efficiency in the long run",
    noun="long run",
    predictor="logit_long_run",
)
INITIAL_SHIFT = Parameter(
    name="initial_shift",
    support="real",
    meaning="how far the first state's mean lies from the long run's",
    noun="first state",
    default=normal(1.0),
    moves_u=False,
    predictor="first_shift",
)
INITIAL_SD_RATIO = Parameter(
    name="initial_sd_ratio",
    support="positive",
    meaning="sd of the first state, over that of the long run",
    noun="first state",
    default=log_normal(1.0, 0.7),
    vague=log_normal(1.0, 3.0, widens=False),
    moves_u=False,
    predictor="log_first_ratio",
)


@dataclass(frozen=True)
class Dynamic(Law):
    """s_it ~ N(δ + ρ s_i,t-1, σ_u²), with s = logit(TE) or log(-log TE)."""

    loglog: bool = False
    level: int = dynamic.BY_DELTA
    free_start: bool = False  # whether the first state has a mean and a scale of its own

    kernel = dynamic.likelihood
    shear = dynamic.shear
    parameters: ClassVar[tuple[Parameter, ...]] = (
        SIGMA_U,
        DELTA,
        LONG_RUN_TE,
        RHO,
        INITIAL_SHIFT,
        INITIAL_SD_RATIO,
    )
    guessed = ("unseen_drift",)
    cost = 16
    evolves = True
    lasts = True
    rival = 'sfa.models.dynamic(inefficiency="none")'
    title = "Dynamic"
    predictor_names = (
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

    def equations(self, notation: Notation) -> list[str]:
        state = "log u_{it}" if self.loglog else "logit exp(−u_{it})"
        by_unit = replace(notation, index="i", by_period=frozenset())
        rho = by_unit.symbol(RHO)
        drift = "δ_{i}" if RHO.predictor in notation.varying else "δ"
        if DELTA.predictor in notation.varying:
            drift = notation.symbol(DELTA)
        step = f"s_{{it}} ~ N({drift} + {rho} s_{{i,t−1}}, {by_unit.symbol(SIGMA_U)}²)"
        return [f"s_{{it}} = {state}", step]

    def options(self) -> Floats:
        return np.array([self.sign, self.loglog, self.level, self.free_start], dtype=float)

    def typical_predictors(self, spread: float) -> dict[str, float]:
        u = float(np.clip(1.5 * spread, 0.03, 1.5))
        state = np.log(u) if self.loglog else logit(np.exp(-u))
        level = {
            dynamic.BY_DELTA: {"drift": (1 - TYPICAL_RHO) * state},
            dynamic.BY_MEAN: {"drift": state},
            dynamic.BY_LONG_RUN: {"logit_long_run": logit(np.exp(-u))},
        }[self.level]
        shape = {"log_sigma_u": np.log(TYPICAL_SIGMA_U), "logit_rho": logit(TYPICAL_RHO)}
        return super().typical_predictors(spread) | shape | level

    def _u(self, q: Floats) -> Floats:
        return np.exp(np.minimum(q, 600)) if self.loglog else np.logaddexp(0, q)

    def _draw_states(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return dynamic.draw_states(rng, y, predictors, starts, self.options())

    def _states(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        states = self._draw_states(rng, y, predictors, starts)
        if np.isnan(states).any():
            raise ModelError(
                "Some draws put a residual hundreds of standard deviations from the frontier, so their "
                "efficiencies cannot be drawn. Were the draws made with this model, and after warm-up?"
            )
        return states

    def _means(self, predictors: Floats) -> Floats:
        return dynamic.stationary_means(np.ascontiguousarray(predictors), self.options())

    def _stationary_u(self, predictors: Floats, means: Floats) -> tuple[Floats, Ints]:
        """u at the quadrature nodes for each distinct stationary law, and which one each of `means` has."""
        sds = np.exp(predictors[LOG_SIGMA_U]) / np.sqrt(1 - expit(predictors[dynamic.LOGIT_RHO]) ** 2)
        distinct, which = np.unique(means + 1j * sds, return_inverse=True)  # pairs, as complex numbers
        return self._u(distinct.real[:, None] + distinct.imag[:, None] * _NODES), which

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return self._u(self._states(rng, y, predictors, starts))

    def simulate(self, rng: Generator, predictors: Floats, starts: Ints) -> tuple[Floats, Floats]:
        return self.add_noise(
            rng, predictors, self._u(dynamic.simulate_states(rng, predictors, starts, self.options()))
        )

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        """Those of the stationary law at each row's drift."""
        u, which = self._stationary_u(predictors, self._means(predictors))
        mean = u @ _WEIGHTS
        return mean[which], ((u - mean[:, None]) ** 2 @ _WEIGHTS)[which]

    def persistence(self, predictors: Floats) -> float:
        """Its mean over the rows."""
        return float(expit(predictors[dynamic.LOGIT_RHO]).mean())

    def persistence_by_unit(self, predictors: Floats, starts: Ints) -> Floats:
        return expit(predictors[dynamic.LOGIT_RHO, starts[:-1]])

    def _unit_means(self, predictors: Floats, starts: Ints) -> Floats:
        means = self._means(predictors)
        return means[0] + np.add.reduceat(means - means[0], starts[:-1]) / np.diff(starts)

    def long_run(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> dict[str, Floats]:
        """The median and the mean of the stationary law, at each unit's mean drift."""
        means = self._unit_means(predictors, starts)
        u, which = self._stationary_u(predictors[:, starts[:-1]], means)
        return {"long_run_te": np.exp(-self._u(means)), "stationary_mean": (np.exp(-u) @ _WEIGHTS)[which]}

    def forecast(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints, horizon: int) -> Floats:
        """With a drift, each unit's covariates are held at their means."""
        path, means = (
            [self._states(rng, y, predictors, starts)[starts[1:] - 1]],
            self._unit_means(predictors, starts),
        )
        rho = self.persistence_by_unit(predictors, starts)
        sigma_u = np.exp(predictors[LOG_SIGMA_U, starts[:-1]])
        for _ in range(horizon):
            path.append(rng.normal(means + rho * (path[-1] - means), sigma_u))
        return self._u(np.column_stack(path))
