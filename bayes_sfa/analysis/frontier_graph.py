"""The slopes of a frontier that is not X @ β, found by moving its data and seeing what follows."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.blocks.design import source_of
from bayes_sfa.blocks.expressions import reached
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.variables import Change, Variables, factors_of
from bayes_sfa.graph.evaluation import at_each_draw, draws_of
from bayes_sfa.graph.model import FrontierGraph
from bayes_sfa.graph.moved_data import FRONTIER_TERMS, moved_matrices, with_moved_data
from bayes_sfa.kernels.compiled import Floats, Ints

_MOST_VALUES = 8_000_000  # draws times rows, in one array
_STEP, _WIDE_STEP = 1e-5, 1e-3  # in a log, for first and for second derivatives


def _refuse_unknown_data(graph: FrontierGraph, frontier: Any) -> None:
    if graph.subject is None or graph.replaced_data:
        raise ModelError(
            "The frontier's slopes need a model that is written with sfa.Frontier, on its design's own data."
        )
    for part in ancestors([frontier], graph.free):
        if graph.is_own_column(part):
            raise ModelError(
                f"The frontier is not its design's X @ beta, and it holds {part.name or 'an array'}, which "
                "would not move with the inputs. Compute that inside the model, from design.X or "
                'design["column"], with pytensor.tensor.'
            )
    of_further_data = [part for variable in graph.other_observations for part in variable.owner.inputs]
    if shared := set(reached([frontier], graph.free)) & set(reached(of_further_data, graph.free)):
        raise ModelError(
            f"The frontier shares {min(v.name for v in shared)} with another equation, so part of it may be "
            "noise, which has no slopes. Give that part to sfa.Frontier as noise_mean=."
        )


class FrontierOfGraph:
    """Each method gives (draw, row) values, for the draws at `pairs`."""

    def __init__(self, draws: Draws, pairs: list[tuple[int, int]] | None = None) -> None:
        self.graph = draws.outline.graph_for("A frontier that is not X @ beta")
        self.design = design = draws.outline.design
        self._frontier = self.graph.frontiers[draws.class_position()]
        _refuse_unknown_data(self.graph, self._frontier)
        self.pairs = pairs or draws.pairs(int(np.clip(_MOST_VALUES // len(design.y), 200, 4000)))
        chain, draw = np.array(self.pairs).T
        values = draws_of(self.graph.free, draws.posterior)
        self._values = {variable: array[chain, draw][None] for variable, array in values.items()}
        self._matrices = {FRONTIER_TERMS: design.x, **design.covariates}
        self.variables = Variables(design, factors_of(self._matrices.values()))

    def _at(self, nodes: Mapping[Any, np.ndarray], count: int | None = None) -> Floats:
        moved = with_moved_data(self.graph, [self._frontier], nodes, hold_unit_means=True)
        values = {variable: array[:, :count] for variable, array in self._values.items()}
        found = at_each_draw(self.graph, moved, values)[0][0]
        return np.broadcast_to(found.reshape(len(found), -1), (len(found), len(self.design.y)))

    @cached_property
    def fitted(self) -> Floats:
        return self._at({})

    def _nodes(self, terms: Mapping[str, Floats], columns: Mapping[str, Any]) -> dict[Any, np.ndarray]:
        """After these changes to the matrices, and with these values of some columns."""
        nodes = moved_matrices(self.graph, terms)
        for node in self.graph.data:
            if (source := source_of(node)) and source.kind == "column" and source.key in columns:
                nodes[node] = np.asarray(columns[source.key], float)
        return nodes

    def _changed(self, change: Change) -> dict[Any, np.ndarray]:
        terms = {key: self.variables.values(x, change) - x.values for key, x in self._matrices.items()}
        return self._nodes(terms, change.columns)

    def _refuse_spillovers(self, nodes: Mapping[Any, np.ndarray]) -> None:
        """All rows move at once, which gives each one's own slope only if no row looks at another."""
        is_moved = np.random.default_rng(0).random(len(self.design.y)) < 0.5
        some = {
            node: np.where(is_moved, values.T, self.graph.data[node].T).T for node, values in nodes.items()
        }
        if not np.allclose(self._at(some, 2)[:, ~is_moved], self._at({}, 2)[:, ~is_moved], 1e-12, 1e-12):
            raise ModelError(
                "The frontier in one row depends on the inputs of others, so it has no one elasticity. Add "
                "the effects that you need to the model with pm.Deterministic."
            )

    def slope(self, name: str, in_log: bool) -> Floats:
        """In a column of the data, or in its log. Dummies and comparisons are held fixed."""
        variables = self.variables
        step = variables.step(name, in_log=in_log)
        terms = {key: variables.slopes(x, step) for key, x in self._matrices.items()}
        values = variables.numbers(name)
        assert values is not None

        def nodes(size: float) -> dict[Any, np.ndarray]:
            column = values + size * (values if in_log else 1.0)
            return self._nodes({key: size * slopes for key, slopes in terms.items()}, {name: column})

        self._refuse_spillovers(nodes(_WIDE_STEP))
        return (self._at(nodes(_STEP)) - self._at(nodes(-_STEP))) / (2 * _STEP)

    def shifted(self, shifts: Mapping[str, Floats | float]) -> Floats:
        """With these added to the logs of some of a technology's columns."""
        assert self.design.technology is not None
        columns = {}
        for name, shift in shifts.items():
            values = self.variables.data[self.design._spellings[name]]
            is_log = name in self.design.technology.logged
            columns[self.design._spellings[name]] = values + shift if is_log else values * np.exp(shift)
        return self._at(self._changed(Change(columns)))

    def derivative(self, names: list[str], origin: Mapping[str, Floats]) -> Floats:
        """In the logs of one or two of a technology's columns, after they are `shifted` by `origin`."""
        step = _STEP if len(names) == 1 else _WIDE_STEP

        def difference(left: list[str], at: dict[str, Any]) -> Floats:
            if not left:
                return self.shifted(at)
            name, *rest = left
            above, below = (difference(rest, at | {name: at.get(name, 0.0) + size}) for size in (step, -step))
            return (above - below) / (2 * step)

        return difference(names, dict(origin))

    def at_time_of(self, rows: Ints, times: set[str]) -> Floats:
        """With each row's period, and its columns in `times`, replaced by those of these `rows`."""
        variables = self.variables
        columns = {
            name: values.iloc[rows] if isinstance(values, pd.Series) else values[rows]
            for name, values in variables.data.items()
            if name in times
        }
        codes = {
            factor.label: self.design._codes[factor.label][rows]
            for factor in variables.factors
            if factor.label in self.design._codes and set(variables.named_in(factor.tree)) <= times
        }
        nodes = moved_matrices(
            self.graph,
            {
                key: variables.values(x, Change(columns, codes)) - x.values
                for key, x in self._matrices.items()
            },
        )
        for node, values in self.graph.data.items():
            kind, key = source_of(node) or (None, None)
            if kind == "period" or (kind in ("column", "codes") and key in times):
                nodes[node] = values[rows]
        return self._at(nodes)
