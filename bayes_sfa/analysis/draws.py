"""Posterior draws as plain arrays, and how every table summarises them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_base import rcParams
from numpy.random import Generator
from scipy.special import expit

from bayes_sfa.errors import ModelError
from bayes_sfa.graph.outline import Outline
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.laws.adjustment import SPEED


@dataclass(frozen=True, eq=False)
class Draws:
    outline: Outline
    theta: Floats  # (chain, draw, parameter)
    intercepts: Floats  # (chain, draw, unit); no units without unit effects
    posterior: xr.Dataset  # every named variable, those that ``pm.do`` has fixed among them
    seed: int
    label: int | None = None  # the latent class whose frontier is meant

    @cached_property
    def likelihood(self) -> Likelihood:
        """Accurate to about 0.01 in the total log-likelihood, which is below any Monte Carlo error here."""
        likelihood = Likelihood(self.outline, tolerance=min(1e-4, 0.01 / len(self.outline.design.rows.units)))
        likelihood.focus(self.theta[0, -1])
        return likelihood

    def kept(self, most: int) -> Ints:
        """Evenly spaced positions within each chain, at most `most` over all chains."""
        chains, draws = self.theta.shape[:2]
        return np.arange(0, draws, -(-draws // max(most // chains, 1)))

    def pairs(self, most: int) -> list[tuple[int, int]]:
        return [(chain, int(draw)) for chain in range(len(self.theta)) for draw in self.kept(most)]

    def rng(self, *key: int) -> Generator:
        return np.random.default_rng([self.seed, *key])

    def each[R](self, function: Callable[[Generator, Floats], R], most: int, stream: int) -> list[R]:
        """``function(rng, the rows' predictors)`` for up to `most` draws. `stream` separates the seeds."""
        likelihood = Likelihood(self.outline)
        return in_parallel(
            lambda at: function(
                self.rng(stream, *at), likelihood.predictors(self.theta[at], self.intercepts[at])
            ),
            self.pairs(most),
        )

    def persistent_u(self, at: tuple[int, int]) -> Floats:
        """The inefficiency within each unit's intercept, for one draw."""
        if (tier := self.outline.units) is None:
            return np.zeros(len(self.outline.design.rows.units))
        predictors = self.likelihood.unit_predictors(self.theta[at])
        return tier.law.draw(self.rng(1, *at), self.intercepts[at], predictors, tier.starts)

    @cached_property
    def mean_predictors(self) -> Floats:
        """The predictors of the rows' law, without the intercepts, at their posterior mean."""
        return self.outline.predictors.mean_rows(np.concatenate(self.theta))

    @cached_property
    def expected_u(self) -> tuple[Floats, Floats] | None:
        """Each row's mean and variance under its law; None if the law does not say, or they are infinite."""
        law = self.outline.rows.law
        mean, variance = law.moments(self.mean_predictors)
        return None if law.is_sampled or not np.isfinite(variance).all() else (mean, variance)

    @cached_property
    def by_unit(self) -> dict[int, Floats]:
        """Each unit's log-likelihood in the draws that have been asked for, by their number."""
        return {}

    @cached_property
    def memo(self) -> dict[str, Any]:
        """Work that a caution and a table share."""
        return {}

    def values(self, name: str) -> Floats:
        """A parameter in the user's units, with chains joined."""
        values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def class_position(self) -> int:
        """Which of the model's frontiers is meant."""
        if self.outline.rows.law.labels and self.label is None:
            raise ModelError(
                "Each latent class has a frontier of its own, so this needs one class. Elasticities and "
                "regularity take latent_class=. Otherwise fit its units alone, as "
                "fit.class_probabilities() sorts them."
            )
        return (self.label or 1) - 1

    def slopes(self) -> Floats:
        """β, as (draw, term)."""
        position = self.class_position()
        if not self.outline.slopes:
            raise ModelError(
                "This model's frontier is not its design's X @ beta, so it has no one slope for each term. "
                "See fit.elasticities()."
            )
        return self.values(self.outline.slopes[position])

    def speeds(self) -> Floats | None:
        """The speed of adjustment, as (draw,) or (draw, period); None if output adjusts at once."""
        law = self.outline.rows.law
        if not (law.relative and law.evolves):
            return None
        k = law.predictor_names.index(SPEED.predictor)
        thetas = np.concatenate(self.theta)
        _, firsts, period = np.unique(self.outline.design.rows.period, return_index=True, return_inverse=True)
        predictors = self.outline.predictors
        example = predictors.row_predictors(thetas[0])[k]
        if np.allclose(example, example[firsts][period], rtol=0, atol=1e-12):  # one row speaks for its period
            predictors = predictors.on_rows(firsts)
            period = period[firsts]
        speeds = (expit(predictors.row_predictors(theta)[k]) for theta in thetas)
        means = np.array([np.bincount(period, speed) for speed in speeds]) / np.bincount(period)
        return means[:, 0] if np.ptp(means, axis=1).max() < 1e-12 else means


def interval_mass(ci_prob: float | None) -> float:
    mass = rcParams["stats.ci_prob"] if ci_prob is None else ci_prob
    if isinstance(mass, bool) or not isinstance(mass, float | int) or not 0 < mass < 1:
        raise ModelError(f"ci_prob must be between 0 and 1, such as 0.95; got {mass!r}.")
    return float(mass)


def summarise(
    values: Floats, index: pd.Index | list[str], ci_prob: float | None, median: bool = False
) -> pd.DataFrame:
    """The mean, sd and equal-tailed interval of each column of (draw, column) values."""
    values, tail = values.reshape(len(values), -1), (1 - interval_mass(ci_prob)) / 2
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    if median:
        columns["median"] = np.median(values, axis=0)
    return pd.DataFrame(columns, index=index)
