"""Posterior draws as plain arrays, and how every table summarises them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from arviz_base import rcParams
from numpy.random import Generator

from bayes_sfa.errors import ModelError
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.specification.structure import Structure


@dataclass(frozen=True, eq=False)
class Draws:
    structure: Structure
    theta: Floats  # (chain, draw, parameter)
    levels: Floats  # (chain, draw, unit); no units without unit effects
    seed: int

    @cached_property
    def likelihood(self) -> Likelihood:
        """Accurate to about 0.01 in the total log-likelihood, which is below any Monte Carlo error here."""
        likelihood = Likelihood(
            self.structure, tolerance=min(1e-4, 0.01 / len(self.structure.design.rows.units))
        )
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
        """``function(rng, inputs of the rows' law)`` for up to `most` draws. `stream` separates the seeds."""
        likelihood = Likelihood(self.structure)
        return in_parallel(
            lambda at: function(self.rng(stream, *at), likelihood.inputs(self.theta[at], self.levels[at])),
            self.pairs(most),
        )

    def persistent_u(self, at: tuple[int, int]) -> Floats:
        """The inefficiency within each unit's level, for one draw."""
        if (tier := self.structure.units) is None:
            return np.zeros(len(self.structure.design.rows.units))
        inputs = self.likelihood.unit_inputs(self.theta[at])
        return tier.law.draw(self.rng(1, *at), self.levels[at], inputs, tier.starts)

    def values(self, name: str) -> Floats:
        """A parameter in the user's units, with chains joined."""
        return self.structure.values(self.theta.reshape(-1, self.theta.shape[-1]))[name][1]


def interval_mass(ci_prob: float | None) -> float:
    mass = rcParams["stats.ci_prob"] if ci_prob is None else ci_prob
    if isinstance(mass, bool) or not isinstance(mass, float | int) or not 0 < mass < 1:
        raise ModelError(f"ci_prob must be between 0 and 1, such as 0.95; got {mass!r}.")
    return float(mass)


def summarise(values: Floats, index: pd.Index | list[str], ci_prob: float | None) -> pd.DataFrame:
    """The mean, sd and equal-tailed interval of each column of (draw, column) values."""
    values, tail = values.reshape(len(values), -1), (1 - interval_mass(ci_prob)) / 2
    lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
    columns = {"mean": values.mean(axis=0), "sd": values.std(axis=0, ddof=1), "lower": lower, "upper": upper}
    return pd.DataFrame(columns, index=index)
