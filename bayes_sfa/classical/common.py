"""Checks and small pieces of algebra that the panel estimators share."""

import importlib
from collections.abc import Sequence
from numbers import Integral
from types import ModuleType

import numpy as np
import pandas as pd

from bayes_sfa.data.names import count, quoted
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.rows import Rows
from bayes_sfa.errors import DataError, FormulaError, ModelError
from bayes_sfa.formulas.design import DesignArrays, build_design
from bayes_sfa.formulas.matrix import Matrix, check_rank
from bayes_sfa.formulas.technology import Technology


def optional(module: str) -> ModuleType:
    """Import a library of the ``classical`` extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This estimator needs {module}, which could not be imported ({error}). "
            'Install it with: pip install "bayes-sfa[classical]"'
        ) from error


def check_whole(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def check_flags(**flags: object) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise ModelError(f"{name} must be True or False; got {value!r}.")


def panel_design(
    formula: str | Technology, panel: Panel, sides: dict[str, str] | None = None
) -> DesignArrays:
    """The design, provided that it has several units and some of them have several rows."""
    design = build_design(formula, panel, sides)
    units = len(design.rows.units)
    if units < 2 or units == len(design.y):
        raise DataError(
            f"This estimator needs several units seen in several periods; got {count(len(design.y), 'row')} "
            f"of {count(units, 'unit')}. Give the panel both unit= and time=."
        )
    return design


def slopes_of(matrix: Matrix) -> tuple[np.ndarray, list[str]]:
    """The columns other than the intercept, and their labels."""
    keep = [j for j in range(len(matrix.columns)) if j != matrix.intercept]
    return matrix.values[:, keep], [matrix.columns[j] for j in keep]


def varies_within(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """For each column, whether it differs by more than rounding between two rows of one group."""
    _, first, code = np.unique(group, return_index=True, return_inverse=True)
    return np.abs(values - values[first[code]]).max(axis=0) > 1e-12 * np.abs(values).max(axis=0)


def check_columns(values: np.ndarray, terms: Sequence[str], where: str) -> None:
    """Refuse columns that are collinear, or that leave no degree of freedom."""
    if len(values) <= len(terms):
        raise DataError(
            f"{where} has {count(len(terms), 'term')} and only {count(len(values), 'row')}. Use fewer terms."
        )
    check_rank(Matrix(values, tuple(terms), None, ()), where)


def check_varying(x: np.ndarray, terms: Sequence[str], rows: Rows) -> None:
    """Refuse regressors that are constant within every unit."""
    if not (varies := varies_within(x, rows.unit)).all():
        raise FormulaError(
            f"{quoted(np.array(terms)[~varies])} never changes within a unit, so it cannot be told from the "
            "unit effects. Remove it from the formula; three_stage_fevd takes such terms as invariant=."
        )


def check_within(x: np.ndarray, terms: Sequence[str], design: DesignArrays) -> None:
    """Refuse a regression on ``x`` that unit dummies would leave unidentified, or without residuals."""
    rows = design.rows
    if not terms:
        raise FormulaError("The formula has no regressor that changes within a unit. Add one.")
    check_varying(x, terms, rows)
    if len(x) <= len(rows.units) + len(terms):
        raise DataError(
            f"{count(len(x), 'row')} cannot give {count(len(rows.units), 'unit effect')} and "
            f"{count(len(terms), 'slope')}. Use more periods or fewer terms."
        )
    if not varies_within(design.y[:, None], rows.unit)[0]:
        raise DataError(
            f"The response {design.response} never changes within a unit. Is it the right column?"
        )
    columns = rows.within(np.column_stack([x, design.y]))
    check_rank(Matrix(columns, (*terms, design.response), None, ()), "The formula, within units,")


def least_squares(y: np.ndarray, x: np.ndarray, absorbed: int = 0) -> tuple[np.ndarray, np.ndarray, int]:
    """Coefficients, their classical covariance, and the degrees of freedom less ``absorbed``."""
    q, r = np.linalg.qr(x)
    inverse, fitted, dof = np.linalg.inv(r), q.T @ y, len(y) - x.shape[1] - absorbed
    return inverse @ fitted, inverse @ inverse.T * np.sum((y - q @ fitted) ** 2) / dof, dof


def lagged_by(values: np.ndarray, rows: Rows, lag: int) -> np.ndarray:
    """The same unit's values ``lag`` periods earlier; NaN if it has no row then."""
    key = rows.unit * (rows.period.max() + 1) + rows.period
    at = np.searchsorted(key, key - lag)
    found = (key[at] == key - lag) & (rows.period >= lag)
    return np.where(found.reshape(-1, *[1] * (values.ndim - 1)), values[at], np.nan)


def relative_efficiency(effects: np.ndarray, sign: float) -> np.ndarray:
    """Schmidt and Sickles's efficiency against the best row of each column."""
    return np.exp(sign * effects - np.max(sign * effects, axis=0))


def unit_results(effects: np.ndarray, units: pd.Index, sign: float) -> dict:
    """The ``effects`` and ``efficiency`` of a result in which each unit has one."""
    return {
        "effects": pd.Series(effects, units, name="effect"),
        "efficiency": pd.Series(relative_efficiency(effects, sign), units, name="efficiency"),
    }


def effects_beside_periods(residuals: np.ndarray, theta: np.ndarray, rows: Rows) -> np.ndarray:
    """The ω_i, up to a constant, in the least-squares fit of residual_it = c_t + θ_t ω_i."""
    period = rows.period - rows.period.min()
    loading = theta[period]
    columns = np.column_stack([residuals, period[:, None] == np.arange(len(theta))])
    on_loading = rows.unit_means(loading[:, None] * columns) / rows.unit_means(loading**2)[:, None]
    left = columns - loading[:, None] * on_loading[rows.unit]
    constants = np.linalg.lstsq(left[:, 1:], left[:, 0], rcond=1e-10)[0]
    return on_loading[:, 0] - on_loading[:, 1:] @ constants
