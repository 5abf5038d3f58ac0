"""From a formula and a panel to the arrays that a model is built on."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.data.expressions import Column, Evaluator, logged_names
from bayes_sfa.data.formula import Factor, Term, names_in, parse_formula, parse_side
from bayes_sfa.data.matrix import Matrix, check_rank
from bayes_sfa.data.names import find_column, name_rows
from bayes_sfa.data.panel import Panel, check_missing
from bayes_sfa.data.rows import Rows
from bayes_sfa.data.terms import compute, label_of, plan
from bayes_sfa.errors import DataError, FormulaError

_FORMULA = "The formula"
_STEP = 1e-30  # A complex step subtracts nothing, so it can be far below rounding error.


@dataclass(frozen=True, eq=False)
class Design:
    """The response and the matrices of a model, with rows sorted by unit and period.

    Attributes
    ----------
    formula, response : str
        The formula as given, and the label of its left-hand side.
    y : ndarray
        The response.
    x : Matrix
        The frontier's terms.
    sides : dict of str to Matrix
        The further right-hand sides, by option.
    rows : Rows
        The unit and period of each row.
    dropped : int
        How many of the panel's rows were left out for missing values.
    columns_used : tuple of str
        The data columns that any of the formulas names.
    """

    formula: str
    response: str
    y: np.ndarray
    x: Matrix
    sides: dict[str, Matrix]
    rows: Rows
    dropped: int
    columns_used: tuple[str, ...]
    # What the frontier was computed from, by the formula's own spelling of each column.
    _spellings: dict[str, str] = field(repr=False)
    _columns: dict[str, Column] = field(repr=False)
    _codes: dict[str, np.ndarray] = field(repr=False)
    _constants: dict[str, Any] = field(repr=False)
    _response: Factor = field(repr=False)

    def take(self, mask: np.ndarray) -> "Design":
        """The rows where ``mask`` is true, with the same columns, centring and ``dropped``."""
        mask = np.asarray(mask)
        if mask.dtype != bool or mask.shape != self.y.shape or not mask.any():
            raise DataError(f"The mask must be {len(self.y):,} booleans, of which at least one is true.")
        return replace(
            self,
            y=self.y[mask],
            x=replace(self.x, values=self.x.values[mask]),
            sides={option: replace(m, values=m.values[mask]) for option, m in self.sides.items()},
            rows=self.rows.take(mask),
            _columns={name: column[mask] for name, column in self._columns.items()},
            _codes={label: codes[mask] for label, codes in self._codes.items()},
        )

    def without(self, columns: Sequence[int]) -> "Design":
        """The same rows, without these columns of the frontier."""
        keep = [j for j in range(len(self.x.columns)) if j not in columns]
        recipes = tuple(self.x._recipes[j] for j in keep)
        intercept = recipes.index(()) if () in recipes else None
        return replace(
            self, x=Matrix(self.x.values[:, keep], tuple(map(label_of, recipes)), intercept, recipes)
        )

    def log_derivatives(self) -> dict[str, np.ndarray]:
        """∂x / ∂ log(column), of shape (rows, terms), for each column that the frontier takes a log of.

        Every term that holds the column contributes. Centring constants, dummies and comparisons are held
        fixed.
        """
        recipes = self.x._recipes
        logged = [name for recipe in recipes for piece in recipe for name in logged_names(piece.factor)]
        return {
            column: compute(recipes, self._codes, evaluator, imaginary=True) / _STEP
            for column, evaluator in self._stepped(logged)
        }

    def response_derivatives(self) -> dict[str, np.ndarray]:
        """∂ response / ∂ log(column) in each row, for each column that the response names."""
        tree = self._response.tree
        return {column: step.numbers(tree).imag / _STEP for column, step in self._stepped(names_in(tree))}

    def _stepped(self, names: Iterable[str]) -> Iterator[tuple[str, Evaluator]]:
        """Each numeric column among `names`, and an evaluator in which its log has taken a complex step."""
        for column in dict.fromkeys(self._spellings[name] for name in names):
            stepped = {
                name: values * (1 + _STEP * 1j)
                for name, values in self._columns.items()
                if self._spellings[name] == column and isinstance(values, np.ndarray)
            }
            if stepped:
                evaluator = Evaluator(
                    self._columns | stepped, self.rows.index, _FORMULA, dict(self._constants)
                )
                yield column, evaluator


def build_design(
    formula: str, panel: Panel, sides: Mapping[str, str] | None = None, *, missing: str | None = None
) -> Design:
    """Check the formulas, and compute their matrices on one set of rows.

    Parameters
    ----------
    formula : str
        The frontier, such as ``"log(q) ~ translog(K, L) + t"``.
    panel : Panel
        The data.
    sides : mapping of str to str, optional
        Further right-hand sides, by the name of the option that gave them.
    missing : {"error", "drop"}, optional
        Overrides the panel's setting.

    Returns
    -------
    Design
    """
    if not isinstance(panel, Panel):
        raise DataError(
            f"The data must be a Panel, not a {type(panel).__name__}. Make one with "
            "Panel(frame, unit=..., time=...) or read_panel(path, unit=..., time=...)."
        )
    missing = panel.missing if missing is None else check_missing(missing)
    response, frontier = parse_formula(formula)
    further = {option: parse_side(side, option) for option, side in (sides or {}).items()}
    available = list(panel._frame.columns)
    spellings: dict[str, str] = {}
    for where, terms in [(_FORMULA, ((response,), *frontier)), *further.items()]:
        for name in (name for term in terms for factor in term for name in names_in(factor.tree)):
            if name not in spellings:
                spellings[name] = find_column(name, available, where, FormulaError)
    used = tuple(dict.fromkeys(spellings.values()))
    data, rows = _complete_rows(panel, used, missing)
    columns = {name: data[column] for name, column in spellings.items()}

    left = Evaluator(columns, rows.index, f"The response {response.label}")
    y = np.array(left.numbers(response.tree))
    evaluator = Evaluator(columns, rows.index, _FORMULA)
    x, codes = _matrix(frontier, evaluator)
    if np.ptp(y) <= 1e-14 * np.abs(y).max():
        raise DataError(
            f"The response {response.label} is constant ({y[0]:g} in every row). Is it the right column?"
        )
    return Design(
        formula=formula,
        response=response.label,
        y=y,
        x=x,
        sides={
            option: _matrix(t, Evaluator(columns, rows.index, option))[0] for option, t in further.items()
        },
        rows=rows,
        dropped=len(panel._frame) - len(y),
        columns_used=used,
        _spellings=spellings,
        _columns=columns,
        _codes=codes,
        _constants=left.constants | evaluator.constants,
        _response=response,
    )


def _complete_rows(panel: Panel, used: Sequence[str], missing: str) -> tuple[dict[str, Column], Rows]:
    """The used columns in sorted order, on the rows that have them all."""
    rows = panel._rows
    data: dict[str, Column] = {}
    for name in used:
        column = panel._frame[name]
        if column.dtype.kind in "biuf":
            data[name] = column.to_numpy(dtype=np.float64, na_value=np.nan)[panel._order]
            if name == panel.time:
                data[name] = _time_values(panel, data[name])
        else:
            data[name] = column.take(panel._order).reset_index(drop=True)
    absent = {name: where for name, column in data.items() if (where := np.asarray(pd.isna(column))).any()}
    if absent:
        keep = ~np.any(list(absent.values()), axis=0)
        if missing == "error" or not keep.any():
            found = "; ".join(
                f"{name!r} is missing in {name_rows(rows.index, at)}" for name, at in absent.items()
            )
            remedy = 'Fill them in, or give the panel missing="drop" to leave those rows out as gaps.'
            raise DataError(
                f"{found}. {remedy if keep.any() else 'No row is complete, so use other columns.'}"
            )
        data, rows = {name: column[keep] for name, column in data.items()}, rows.take(keep)
    for name, values in data.items():
        if isinstance(values, np.ndarray) and (infinite := np.isinf(values)).any():
            raise DataError(
                f"{name!r} is infinite in {name_rows(rows.index, infinite)}. Correct those cells, or make "
                'them missing and give the panel missing="drop".'
            )
    return data, rows


def _time_values(panel: Panel, values: np.ndarray) -> Column:
    """A numeric time column as a formula may use it. In a trend, 99, 0 and 202012, 202101 are not jumps."""
    reading = panel._periods.reading if panel._periods else ""
    if reading.startswith("two-digit"):
        return values + np.where(values >= panel._rows.periods.iloc[0], 1900, 2000)
    if reading in ("half-years", "quarters", "months", "dates"):
        return pd.Series(values.astype(np.int64))
    return values


def _matrix(terms: Sequence[Term], evaluator: Evaluator) -> tuple[Matrix, dict[str, np.ndarray]]:
    recipes, codes = plan(terms, evaluator)
    matrix = Matrix(
        values=compute(recipes, codes, evaluator),
        columns=tuple(map(label_of, recipes)),
        intercept=recipes.index(()) if () in recipes else None,
        _recipes=tuple(recipes),
    )
    check_rank(matrix, evaluator.where)
    return matrix, codes
