"""Latent classes, each with a frontier of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import log_softmax, softmax

from bayes_sfa.kernels import classes
from bayes_sfa.kernels.compiled import FRONTIER, Floats, Ints
from bayes_sfa.laws.base import Law, StaticLaw


def in_class(name: str, label: int) -> str:
    """What an input or a parameter is called in one class. Labels start from 1."""
    return f"{name}_{label}"


@dataclass(frozen=True)
class Classes(Law):
    """The inputs are those of `base` for each class in turn, and then each class's log odds."""

    base: StaticLaw = field(kw_only=True)
    count: int = field(kw_only=True)

    kernel = classes.likelihood

    @property
    def title(self) -> str:
        return f"{self.base.title}Classes"

    @property
    def labels(self) -> range:
        return range(1, self.count + 1)

    @property
    def input_names(self) -> tuple[str, ...]:
        own = (in_class(name, label) for label in self.labels for name in self.base.input_names)
        return (*own, *(in_class("log_odds", label) for label in self.labels))

    @property
    def sheared(self) -> int:  # type: ignore[override]
        return self.count * len(self.base.input_names)

    @property
    def one_sided(self) -> bool:  # type: ignore[override]
        return self.base.one_sided

    def options(self) -> Floats:
        return np.array([*self.base.as_options(), self.count])

    def shear_kernel(self) -> Any:
        return classes.shear if self.base.shear_kernel() else None

    def typical_inputs(self, spread: float) -> dict[str, float]:
        own = self.base.typical_inputs(spread)
        return {in_class(name, label): value for label in self.labels for name, value in own.items()}

    def by_class(self, inputs: Floats) -> Floats:
        """As (class, input of `base`, row)."""
        return inputs[: -self.count].reshape(self.count, -1, inputs.shape[1])

    def shares(self, inputs: Floats) -> Floats:
        """(class, row) probabilities, before y is seen."""
        return softmax(inputs[-self.count :], axis=0)

    def probabilities(self, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        loglik = [self.base.evaluate(y, own, starts)[0] for own in self.by_class(inputs)]
        return softmax(log_softmax(inputs[-self.count :, starts[:-1]], axis=0) + loglik, axis=0)

    def of_drawn_classes(self, rng: Generator, chances: Floats, inputs: Floats, starts: Ints) -> Floats:
        """The inputs of `base`, with each unit in a class drawn by its (class, unit) `chances`."""
        drawn = (rng.random(chances.shape[1]) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
        by_row = np.repeat(drawn, np.diff(starts))
        return np.ascontiguousarray(self.by_class(inputs)[by_row, :, np.arange(len(by_row))].T)

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        own = self.of_drawn_classes(rng, self.probabilities(y, inputs, starts), inputs, starts)
        return self.base.draw(rng, y, own, starts)

    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        own = self.of_drawn_classes(rng, self.shares(inputs)[:, starts[:-1]], inputs, starts)
        return self.base.simulate(rng, own, starts)

    def replicate(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """Each unit keeps its class."""
        own = self.of_drawn_classes(rng, self.probabilities(y, inputs, starts), inputs, starts)
        return self.base.simulate(rng, own, starts)[0]

    def residual(self, y: Floats, inputs: Floats) -> Floats:
        """From the frontiers' mean."""
        return self.sign * (y - (self.shares(inputs) * self.by_class(inputs)[:, FRONTIER]).sum(axis=0))

    def averaged(
        self, of_class: Callable[[Floats], Floats], y: Floats, inputs: Floats, starts: Ints
    ) -> Floats:
        """A figure for each row, over its unit's classes given y."""
        chances = np.repeat(self.probabilities(y, inputs, starts), np.diff(starts), axis=1)
        return (chances * np.nan_to_num([of_class(own) for own in self.by_class(inputs)])).sum(axis=0)

    def expected_efficiency(self, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return self.averaged(lambda own: self.base.expected_efficiency(y, own, starts), y, inputs, starts)

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        means, variances = np.array([self.base.moments(own) for own in self.by_class(inputs)]).swapaxes(0, 1)
        shares = self.shares(inputs)
        mean = (shares * means).sum(axis=0)
        return mean, (shares * (variances + (means - mean) ** 2)).sum(axis=0)
