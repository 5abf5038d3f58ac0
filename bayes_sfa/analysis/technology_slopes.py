"""A technology's elasticities and second derivatives in each draw: from β, or else from the model's graph."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.analysis.frontier_graph import FrontierOfGraph
from bayes_sfa.formulas.derivatives import Derivatives
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.formula import names_in
from bayes_sfa.formulas.regularity import with_one
from bayes_sfa.formulas.time_terms import tells_the_time
from bayes_sfa.kernels.compiled import Floats, Ints


def _time_columns(design: DesignArrays) -> set[str]:
    """The trend, the time column, and any copy of it."""
    assert design.technology is not None
    times = {design.panel.time, design._spellings.get(design.technology.trend or "")}
    for name, column in design._columns.items():
        if tells_the_time(np.asarray(column), design.rows):
            times.add(design._spellings[name])
    return {name for name in times if name}


class TechnologySlopes(ABC):
    """Each is turned so that it is positive in a regular technology, and is given as (draw, point)."""

    derivatives: Derivatives

    @abstractmethod
    def elasticity(self, name: str, points: Ints) -> Floats: ...

    @abstractmethod
    def second(self, first: str, other: str, points: Ints) -> Floats:
        """In the logs of two columns of one kind."""

    @abstractmethod
    def shift_since_last_row(self, rows: Ints) -> Floats:
        """How far time alone has moved the frontier, averaged over each row and the one before."""


class _OfBeta(TechnologySlopes):
    def __init__(self, draws: Draws, pairs: list[tuple[int, int]] | None, at: str) -> None:
        slopes = draws.slopes()
        if pairs:
            slopes = slopes.reshape(*draws.theta.shape[:2], -1)[*np.array(pairs).T]
        self._beta = with_one(slopes)
        self._design = draws.outline.design
        self._terms = list(draws.outline.coords["term"])
        self.derivatives = Derivatives(self._design, self._terms, at)

    def elasticity(self, name: str, points: Ints) -> Floats:
        return self._beta @ self.derivatives.elasticity(name, points).T

    def second(self, first: str, other: str, points: Ints) -> Floats:
        return self._beta @ self.derivatives.second([first, other])[0, 1][:, None]

    def shift_since_last_row(self, rows: Ints) -> Floats:
        design = self._design
        derivatives = self.derivatives
        times = _time_columns(design)
        moved = np.zeros((len(rows), len(self._terms) + 1))
        for k, term in enumerate(self._terms):  # the controls that hold the time
            j = design.x.columns.index(term)
            factors = (piece.factor for piece in design.x._specs[j])
            used = {design._spellings[name] for factor in factors for name in names_in(factor.tree)}
            if term not in derivatives.technology._monomials and used & times:
                moved[:, k] = design.x.values[rows, j] - design.x.values[rows - 1, j]
        if trend := derivatives.technology.trend:
            slope = (derivatives.elasticity(trend, rows) + derivatives.elasticity(trend, rows - 1)) / 2
            moved += slope * (derivatives.logs[rows, -1] - derivatives.logs[rows - 1, -1])[:, None]
        return self._beta @ moved.T


class _OfGraph(TechnologySlopes):
    """At the means, every row takes the columns' geometric means, and their derivatives are averaged."""

    def __init__(self, draws: Draws, pairs: list[tuple[int, int]] | None, at: str) -> None:
        design = draws.outline.design
        self._frontier = FrontierOfGraph(draws, pairs)
        self.derivatives = Derivatives(design, [], at)
        self._origin: dict[str, Floats] = {}
        for name in self.derivatives.names if at == "means" else ():
            logs = design.log_of(name)
            self._origin[name] = np.nan_to_num(np.nanmean(logs) - logs)
        self._found: dict[tuple[str, ...], Floats] = {}

    def _derivative(self, *names: str) -> Floats:
        if names not in self._found:
            frontier = self._frontier
            if len(names) == 1 and not self._origin:
                is_log = names[0] in self.derivatives.technology.logged
                values = frontier.slope(frontier.design._spellings[names[0]], in_log=not is_log)
            else:
                values = frontier.derivative(list(names), self._origin)
            if self._origin:
                uses_all = np.all([np.isfinite(frontier.design.log_of(name)) for name in names], axis=0)
                values = values[:, uses_all].mean(axis=1, keepdims=True)
            self._found[names] = self.derivatives.turn(names[0]) * values
        return self._found[names]

    def elasticity(self, name: str, points: Ints) -> Floats:
        of_homogeneity = self.derivatives.elasticity(name, points)[:, -1]
        return self._derivative(name)[:, points] * self.derivatives.used[name][points] + of_homogeneity

    def second(self, first: str, other: str, points: Ints) -> Floats:
        return self._derivative(*sorted([first, other]))[:, points]

    def shift_since_last_row(self, rows: Ints) -> Floats:
        if () not in self._found:
            frontier = self._frontier
            times = _time_columns(frontier.design)
            every = np.arange(len(frontier.design.y))
            at_own_inputs = frontier.fitted - frontier.at_time_of(np.roll(every, 1), times)
            at_last_inputs = frontier.at_time_of(np.roll(every, -1), times) - frontier.fitted
            self._found[()] = (at_own_inputs + np.roll(at_last_inputs, 1, axis=1)) / 2
        return self._found[()][:, rows]


def technology_slopes(
    draws: Draws, pairs: Sequence[tuple[int, int]] | None = None, *, at: str = "rows", with_time: bool = False
) -> TechnologySlopes:
    """At the ``"rows"`` or the ``"means"``.

    A further term that is free of the inputs may still hold the time.
    """
    outline = draws.outline
    is_of_beta = outline.is_of_formula if with_time else bool(outline.slopes)
    return (_OfBeta if is_of_beta else _OfGraph)(draws, list(pairs) if pairs else None, at)
