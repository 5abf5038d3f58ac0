"""Latent classes, each with a frontier of its own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import log_softmax, softmax

from bayes_sfa.kernels.compiled import FRONTIER, Floats, Ints
from bayes_sfa.kernels.densities import classes
from bayes_sfa.laws.base import Law, StaticLaw
from bayes_sfa.laws.notation import Notation
from bayes_sfa.laws.parameters import Parameter


def in_class(name: str, label: int) -> str:
    """What an input or a parameter is called in one class. Labels start from 1."""
    return f"{name}_{label}"


@dataclass(frozen=True)
class Classes(Law):
    """The predictors are those of `base` for each class in turn, and then each class's log odds."""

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
    def predictor_names(self) -> tuple[str, ...]:
        own = (name for names in self.by_class_names for name in names)
        return (*own, *(in_class("log_odds", label) for label in self.labels))

    @property
    def by_class_names(self) -> list[tuple[str, ...]]:
        return [tuple(in_class(name, label) for name in self.base.predictor_names) for label in self.labels]

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        return tuple(
            replace(
                parameter,
                name=in_class(parameter.name, label),
                predictor=in_class(parameter.predictor, label),
                meaning=f"{parameter.meaning}, in class {label}",
            )
            for label in self.labels
            for parameter in (self.base.noise, *self.base.parameters)
        )

    def response_equation(self, notation: Notation) -> str:
        return super().response_equation(replace(notation, frontier=notation.frontier.replace("β", "β_{c}")))

    def equations(self, notation: Notation) -> list[str]:
        return self.base.equations(replace(notation, latent_class="c"))

    def noise_equations(self, notation: Notation) -> list[str]:
        noise = self.base.noise_equations(replace(notation, latent_class="c"))
        return [*noise, "P(class c) ∝ exp(z_{i}′γ_{c})"]

    @property
    def one_sided(self) -> bool:  # type: ignore[override]
        return self.base.one_sided

    def options(self) -> Floats:
        return np.array([*self.base.as_options(), self.count])

    def shear_kernel(self) -> Any:
        return classes.shear if self.base.shear_kernel() else None

    def typical_predictors(self, spread: float) -> dict[str, float]:
        own = self.base.typical_predictors(spread)
        return {in_class(name, label): value for label in self.labels for name, value in own.items()}

    def by_class(self, predictors: Floats) -> Floats:
        """As (class, input of `base`, row)."""
        return predictors[: -self.count].reshape(self.count, -1, predictors.shape[1])

    def shares(self, predictors: Floats) -> Floats:
        """(class, row) probabilities, before y is seen."""
        return softmax(predictors[-self.count :], axis=0)

    def probabilities(self, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        loglik = [self.base.evaluate(y, own, starts)[0] for own in self.by_class(predictors)]
        return softmax(log_softmax(predictors[-self.count :, starts[:-1]], axis=0) + loglik, axis=0)

    def of_drawn_classes(self, rng: Generator, chances: Floats, predictors: Floats, starts: Ints) -> Floats:
        """The predictors of `base`, with each unit in a class drawn by its (class, unit) `chances`."""
        drawn = (rng.random(chances.shape[1]) > chances.cumsum(axis=0)[:-1]).sum(axis=0)
        by_row = np.repeat(drawn, np.diff(starts))
        return np.ascontiguousarray(self.by_class(predictors)[by_row, :, np.arange(len(by_row))].T)

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        own = self.of_drawn_classes(rng, self.probabilities(y, predictors, starts), predictors, starts)
        return self.base.draw(rng, y, own, starts)

    def simulate(self, rng: Generator, predictors: Floats, starts: Ints) -> tuple[Floats, Floats]:
        own = self.of_drawn_classes(rng, self.shares(predictors)[:, starts[:-1]], predictors, starts)
        return self.base.simulate(rng, own, starts)

    def replicate(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """Each unit keeps its class."""
        own = self.of_drawn_classes(rng, self.probabilities(y, predictors, starts), predictors, starts)
        return self.base.simulate(rng, own, starts)[0]

    def residual(self, y: Floats, predictors: Floats) -> Floats:
        """From the frontiers' mean."""
        return self.sign * (
            y - (self.shares(predictors) * self.by_class(predictors)[:, FRONTIER]).sum(axis=0)
        )

    def averaged(
        self, of_class: Callable[[Floats], Floats], y: Floats, predictors: Floats, starts: Ints
    ) -> Floats:
        """A figure for each row, over its unit's classes given y."""
        chances = np.repeat(self.probabilities(y, predictors, starts), np.diff(starts), axis=1)
        return (chances * np.nan_to_num([of_class(own) for own in self.by_class(predictors)])).sum(axis=0)

    def expected_efficiency(self, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return self.averaged(lambda own: self.base.expected_efficiency(y, own, starts), y, predictors, starts)

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        means, variances = np.array([self.base.moments(own) for own in self.by_class(predictors)]).swapaxes(
            0, 1
        )
        shares = self.shares(predictors)
        mean = (shares * means).sum(axis=0)
        return mean, (shares * (variances + (means - mean) ** 2)).sum(axis=0)
