"""What the classes of `sfa.inefficiency` share. Each joins a law to expressions for its parameters."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pytensor.tensor as pt

from bayes_sfa.blocks.arguments import Arguments
from bayes_sfa.blocks.expressions import link
from bayes_sfa.blocks.variables import LawPredictors
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.efficient import Efficient


class Inefficiency(ABC):
    """A law of u with its parameters: one of the classes in `sfa.inefficiency`."""

    def _frontier_and_noise(self, given: Arguments, mu: Any, sigma_v: Any) -> dict[str, Any]:
        return {
            "frontier": given.by_row("mu", mu),
            "log_sigma_v": pt.log(given.by_row("sigma_v", sigma_v, "positive")),
        }

    @abstractmethod
    def _predictors(self, given: Arguments, sign: float) -> LawPredictors:
        """The law, with its predictors other than the frontier and the noise."""


STATIC_BLOCKS: dict[type[StaticLaw], type["StaticInefficiency"]] = {}


class StaticInefficiency(Inefficiency):
    """One whose draws are independent, so that it can describe rows or whole units.

    A subclass names its `_law`, and has a field for each of that law's parameters.
    """

    _law: type[StaticLaw]

    def __init_subclass__(cls) -> None:
        if "_law" in vars(cls):
            STATIC_BLOCKS[cls._law] = cls

    def _law_on(self, sign: float) -> StaticLaw:
        return self._law(sign)

    def _values(self) -> list[Any]:
        """Of the law's parameters."""
        return [getattr(self, parameter.name) for parameter in self._law.parameters]

    def _own_predictors(self, read: Callable[[str, Any, str], Any]) -> dict[str, Any]:
        predictors = {}
        for parameter, value in zip(self._law_on(1.0).parameters, self._values(), strict=True):
            checked = read(parameter.name, value, parameter.support)
            predictors[parameter.predictor] = link(parameter.support, checked)
        return predictors

    def _predictors(self, given: Arguments, sign: float) -> LawPredictors:
        return LawPredictors(self._law_on(sign), self._own_predictors(given.by_row))


@dataclass(frozen=True, eq=False)
class NoInefficiency(StaticInefficiency):
    """What ``inefficiency=None`` stands for."""

    _law = Efficient
