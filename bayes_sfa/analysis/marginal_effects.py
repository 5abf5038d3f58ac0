"""How the mean and the variance of inefficiency move with each variable that determines them."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.analysis.blocks import Groups, groups_of
from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.cautions import warn_of
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.expressions import Column
from bayes_sfa.formulas.formula import Factor
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.formulas.products import Source, find_products
from bayes_sfa.formulas.variables import Change, Variables, factors_of, is_dummy
from bayes_sfa.graph.determinants import determinants_of, with_changed_data
from bayes_sfa.graph.outline import Outline
from bayes_sfa.graph.predictors import Predictors
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.noted_table import NotedTable

_MOMENTS = ("E[u]", "Var[u]", "rho")
_MOST_VALUES = 10_000_000  # draws times groups
_SLOPE = "slope"
_INFINITE = 1e12  # what a complex step makes of the slope of sqrt(z) at zero is beyond this

type Terms = dict[str, Floats]  # a (rows, terms) matrix for each right-hand side


@dataclass(frozen=True, eq=False)
class _Effect:
    """A slope along `after`, or a jump from `before` to `after`. Both are changes to the observed terms."""

    label: str
    change: str
    after: Terms
    before: Terms | None = None
    rows: np.ndarray | None = None  # those averaged over, if not all


def _is_comparison(factor: Factor) -> bool:
    tree = factor.tree
    return isinstance(tree, ast.Call) and factor.function == "I" and isinstance(tree.args[0], ast.Compare)


class _Determinants:
    """The variables behind the right-hand sides that move the law of u."""

    def __init__(self, design: DesignArrays, matrices: Mapping[str, Matrix]) -> None:
        self.design = design
        self.matrices = matrices
        self.factors = factors_of(self.matrices.values())
        self.variables = variables = Variables(design, self.factors)
        sources = [*map(Source, variables.numeric), *(Source(name, log=True) for name in variables.logged)]
        unlogged = [name for name in variables.numeric if name not in variables.logged]
        variables.products = find_products(variables.numeric, unlogged, sources)
        self.specs = {
            label: spec
            for matrix in self.matrices.values()
            for label, spec in zip(matrix.columns, matrix._specs, strict=True)
        }
        self.categories = {
            column for f in self.factors if f.label in design._codes and (column := self._bare_column(f))
        }

    def effects(self) -> list[_Effect]:
        """One for each variable, or for each level of a category but its base, in the formulas' order."""
        found: dict[str, _Effect] = {}
        seen = {*self.categories, *self.variables.products}
        for factor in self.factors:
            if factor.label in self.design._codes:
                effects = list(self._levels(factor))
            elif _is_comparison(factor):
                effects = list(self._comparison(factor))
            else:
                effects = list(self._only_terms(factor))
                for name in self.variables.named_in(factor.tree):
                    if name in self.variables.numeric and name not in seen:
                        seen.add(name)
                        effects += self._number(name, factor)
            found |= {effect.label: effect for effect in effects}
        return list(found.values())

    def _bare_column(self, factor: Factor) -> str | None:
        """The column, if the factor is ``x`` or ``C(x)``."""
        tree = factor.tree
        node = tree.args[0] if isinstance(tree, ast.Call) and factor.function == "C" else tree
        return self.variables.named_in(node)[0] if isinstance(node, ast.Name) else None

    def _as_in_row(self, name: str, row: int) -> Change:
        """Give every row this row's value of a column, wherever the column enters."""
        values, everywhere = self.variables.data[name], np.full(len(self.design.y), row)
        column: Column = values.iloc[everywhere] if isinstance(values, pd.Series) else values[everywhere]
        codes = {
            factor.label: self.design._codes[factor.label][everywhere]
            for factor in self.factors
            if factor.label in self.design._codes and self.variables.named_in(factor.tree) == [name]
        }
        return Change({name: column}, codes)

    def _moved(self, change: Change) -> Terms:
        return {name: self.variables.values(x, change) - x.values for name, x in self.matrices.items()}

    def _levels(self, factor: Factor) -> Iterator[_Effect]:
        codes, column = self.design._codes[factor.label], self._bare_column(factor)
        names = self.design.evaluator({}).levels(factor)[1]

        def at(level: int) -> Terms:
            if column:
                return self._moved(self._as_in_row(column, int(np.argmax(codes == level))))
            return self._moved(Change(codes={factor.label: np.full_like(codes, level)}))

        base = at(0)
        for level, name in enumerate(names[1:], 1):
            unreduced = f"{factor.label}[{name}]"
            label = unreduced if unreduced in self.specs else f"{factor.label}[T.{name}]"
            yield _Effect(label, f"{names[0]} to {name}", at(level), base)

    def _comparison(self, factor: Factor) -> Iterator[_Effect]:
        """Such as ``I(size > 10)``. Comparisons of the same columns that exclude it are false meanwhile."""
        columns, evaluator = self.variables.named_in(factor.tree), self.design.evaluator({})
        if set(columns) <= self.categories:
            return
        holds, zeros = evaluator.numbers(factor.tree), np.zeros(len(self.design.y))
        if (
            len(columns) == 1
            and (values := self.variables.numbers(columns[0])) is not None
            and is_dummy(values)
        ):
            off, on = (self._as_in_row(columns[0], int(row)) for row in (holds.argmin(), holds.argmax()))
        else:
            excluded = {
                other.label: zeros
                for other in self.factors
                if _is_comparison(other)
                and self.variables.named_in(other.tree) == columns
                and not (holds * evaluator.numbers(other.tree)).any()
            }
            off, on = (Change(factors=excluded | {factor.label: zeros + value}) for value in (0, 1))
        yield _Effect(factor.label, "0 to 1", self._moved(on), self._moved(off))

    def _number(self, name: str, factor: Factor) -> Iterator[_Effect]:
        values = self.variables.numeric[name]
        label = factor.label if isinstance(factor.tree, ast.Name) else name
        if is_dummy(values):
            low, high = (
                self._moved(self._as_in_row(name, int(row))) for row in (values.argmin(), values.argmax())
            )
            yield _Effect(label, f"{values.min():g} to {values.max():g}", high, low)
            return
        step = self.variables.step(name)
        slopes = {key: self.variables.slopes(x, step) for key, x in self.matrices.items()}
        rows = self.variables.users(name)
        for matrix in slopes.values():
            rows &= (values != 0) | (np.abs(matrix).max(axis=1) < _INFINITE)
        if any(matrix.any() for matrix in slopes.values()):
            slopes = {key: matrix * rows[:, None] for key, matrix in slopes.items()}
            change = _SLOPE if rows.all() else f"{_SLOPE}, where {label} is not 0"
            yield _Effect(label, change, slopes, rows=rows)

    def _only_terms(self, factor: Factor) -> Iterator[_Effect]:
        """The slope in a term such as ``log(size)``, which can move alone if no other holds its columns."""
        variables = self.variables
        tied = {*variables.products, *(name for p in variables.products.values() for name in p.sources)}
        columns = {
            label: {name for piece in spec for name in variables.named_in(piece.factor.tree)}
            for label, spec in self.specs.items()
        }
        for label, spec in self.specs.items():
            own = columns[label]
            if (
                spec
                and spec[0].factor.label == factor.label
                and (len(spec) > 1 or not isinstance(factor.tree, ast.Name))
                and all(name in variables.numeric and not is_dummy(variables.numeric[name]) for name in own)
                and not own & tied
                and not any(own & others for term, others in columns.items() if term != label)
            ):
                slopes = {
                    key: np.broadcast_to(np.array(x.columns) == label, x.values.shape).astype(float)
                    for key, x in self.matrices.items()
                }
                yield _Effect(label, _SLOPE, slopes)


def _step(slopes: Terms, matrices: Mapping[str, Matrix]) -> float:
    """One that moves no term by more than 1e-5 of its range."""
    ranges = {name: np.ptp(matrix.values, axis=0) for name, matrix in matrices.items()}
    speeds = [
        np.abs(slopes[name]).max(axis=0) / np.where(span > 0, span, 1.0) for name, span in ranges.items()
    ]
    return 1e-5 / float(np.concatenate(speeds).max())


def _moments(outline: Outline, predictors: Predictors, theta: Floats) -> Floats:
    """Each row's E[u], Var[u] and ρ. u is the sum of its independent parts."""
    law = outline.rows.law
    unit = outline.design.rows.unit
    by_row = predictors.row_predictors(theta)
    moments = np.array(law.moments(by_row))
    if outline.units and outline.units.law.one_sided:
        moments += np.array(outline.units.law.moments(predictors.unit_predictors(theta)))[:, unit]
    rho = law.persistence_by_unit(by_row, outline.rows.starts)[unit] if law.evolves else np.zeros(len(unit))
    return np.vstack([np.where(np.isinf(moments), np.nan, moments), rho])


def _summary(values: Floats, groups: Groups, ci_prob: float | None) -> pd.DataFrame:
    table = summarise(values, groups.labels, ci_prob)
    return table.assign(p_positive=np.where(table["mean"].isna(), np.nan, (values > 0).mean(axis=0)))


def marginal_effects(draws: Draws, by: str, ci_prob: float | None) -> pd.DataFrame:
    """Each variable's effect on each moment, averaged over each group. Slopes are central differences."""
    outline = draws.outline
    graph = outline.graph_for("The table of marginal effects")
    groups = groups_of(outline.design, by)
    matrices = determinants_of(graph)
    if not (effects := _Determinants(outline.design, matrices).effects()):
        raise ModelError(
            "Inefficiency has no determinants in this model. Give it sigma_u=, mu_u=, sigma_persistent=, "
            "drift= or rho=."
        )
    most = int(np.clip(_MOST_VALUES // len(groups.labels), 100, 1000))
    thetas = [draws.theta[at] for at in draws.pairs(most)]

    def moments(changes: Terms, size: float, rows: np.ndarray | None) -> Floats:
        """As (moment, draw, group)."""
        predictors = with_changed_data(graph, {name: size * change for name, change in changes.items()})
        return np.stack(
            [groups.means(_moments(outline, predictors, theta), rows) for theta in thetas], axis=1
        )

    def average(effect: _Effect) -> Floats:
        if effect.before is not None:
            return moments(effect.after, 1.0, None) - moments(effect.before, 1.0, None)
        step = _step(effect.after, matrices)
        difference = moments(effect.after, step, effect.rows) - moments(effect.after, -step, effect.rows)
        return difference / (2 * step)

    tables: dict[str, dict[str, pd.DataFrame]] = {moment: {} for moment in _MOMENTS}
    for effect in effects:
        for moment, values in zip(_MOMENTS, average(effect), strict=True):
            if np.isnan(values).any(axis=0).all():
                warn_of([f"{moment} may be infinite under this law, so it has no marginal effects."])
            if moment != "rho" or np.nan_to_num(values).any():
                tables[moment][effect.label] = _summary(values, groups, ci_prob)
    keyed = {(moment, label): table for moment, own in tables.items() for label, table in own.items()}
    numbers = pd.concat(keyed, names=["moment", "term"])
    labels = [effect.label for effect in effects]
    return NotedTable.of(
        numbers.droplevel(2) if by == "sample" else numbers,
        level="term",
        change={effect.label: effect.change for effect in effects},
        timing=dict.fromkeys(labels, "permanent" if outline.rows.law.evolves else "immediate"),
    )
