"""What the analysis knows of any frontier model, whoever wrote it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from bayes_sfa.data.description import headline
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.laws.base import Law


@dataclass(frozen=True)
class Choice:
    """The prior that a parameter was given."""

    prior: Any
    origin: str  # "default", "vague" or "user"
    text: str
    stated: tuple[int, ...] = ()  # the elements that the user gave by term, leaving the others as they were


@dataclass(frozen=True, eq=False, kw_only=True)
class Process:
    """A law, and where each unit starts among its values: that of the rows, or that of the units' levels."""

    law: Law
    starts: Ints


class InputSource(Protocol):
    """Gives the inputs of the two laws for one draw of θ, each as (input, value)."""

    def row_inputs(self, theta: Floats) -> Floats: ...

    def unit_inputs(self, theta: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Outline(ABC):
    title: str
    design: DesignArrays
    coords: dict[str, pd.Index]
    rows: Process
    units: Process | None
    fixed_effects: Choice | None  # the wide prior of effects that are not pooled
    notes: tuple[str, ...]
    cautions: tuple[str, ...]  # what was warned of when the model was made
    sampled_by_unit: tuple[str, ...] = ()  # variables that belong to units, and cannot be integrated out

    @property
    @abstractmethod
    def size(self) -> int:
        """How many parameters there are, unit effects aside."""

    @property
    def heading(self) -> list[str]:
        formula = [self.design.formula] if self.design.labelled else []
        return [self.title, *formula, headline(self.design.rows), *self.notes]


@dataclass(frozen=True, eq=False, kw_only=True)
class OpenOutline(Outline):
    """A model whose inputs may be any function of θ."""

    source: InputSource
    parameter_count: int
    effect: str | None = None  # the variable that is the unit effect
    slopes: str | None = None  # the variable β, if the frontier is the design's X @ β

    @property
    def size(self) -> int:
        return self.parameter_count
