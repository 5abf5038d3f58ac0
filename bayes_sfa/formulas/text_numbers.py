"""Numbers that are stored as text. They stay text in the panel, and a formula converts those it needs."""

import ast
import re
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_sfa.data.files.notation import (
    AMOUNT,
    NUMERIC,
    contradicts,
    has_leading_zeros,
    study,
    without_notation,
)
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError
from bayes_sfa.formulas.formula import Factor, function_of, is_text, names_in

# What tables print where a number is nil, unknown or withheld.
_FILLER = re.compile(r"[\W_]+|x+|n\.?[ /]?[acdr]\.?|nil|none|zero|missing|unknown|\(\w{1,2}\)|#.+", re.I)
_MEASURE = re.compile(
    r"(?:[<>≤≥~≈]=?|ca?\.|approx\.?)? ?(?P<before>[A-Z]{0,2}[$€£¥₹₱]|USD|EUR|GBP|CHF|JPY|CNY|INR|R[sp]\.?)? ?"
    rf"{NUMERIC}(?P<after>(?!(?:st|nd|rd|th)\b)(?:[^\W\d_]|[%‰°$€£¥*(])[^\d]{{0,15}}(?:(?<=[mt])[23])?)?"
)


def looks_numeric(text: pd.Series) -> np.ndarray:
    """Which cells are numbers in some country's notation, perhaps with a sign of their unit."""
    return text.str.fullmatch(f"(?:{AMOUNT})").to_numpy(dtype=bool, na_value=False)


def spoilt_numbers(text: pd.Series) -> np.ndarray:
    """In a column of measurements, the cells that keep it from being numeric, such as ``12 ha`` or a dash.

    In a column of names or classes, such as ``2a`` and ``3b`` or ``1 North`` and ``2 South``, there are none.
    """
    sizes = text.value_counts()
    words = [label for label in sizes.index if not _FILLER.fullmatch(label)]
    measures = {label: found for label in words if (found := _MEASURE.fullmatch(label))}
    units = [(found["before"] or "") + (found["after"] or "") for found in measures.values()]
    classes = len({unit for unit in units if len(unit) == 1 and unit.isalpha()}) > 1
    shared = len(set(units)) < len(units) or set(units) == {""}
    if classes or not shared or 2 * sizes[list(measures)].sum() < sizes[words].sum():
        return np.zeros(len(text), dtype=bool)
    return ~text.str.fullmatch(NUMERIC).to_numpy(dtype=bool, na_value=True)


def _operands(node: ast.AST) -> list[str]:
    """The columns in an expression, but for those that are made dummies of or compared with text."""
    match node:
        case ast.Call(args=[ast.Name()]) if function_of(node) == "C":
            return []
        case ast.Compare(left, _, others) if any(map(is_text, [left, *others])):
            return []
        case ast.Name():
            return list(names_in(node))
        case ast.Call(args=arguments):
            return [name for argument in arguments for name in _operands(argument)]
    return [name for child in ast.iter_child_nodes(node) for name in _operands(child)]


def as_numbers(column: pd.Series) -> pd.Series:
    """A column of text as numbers, if each cell can be read in only one way. Any other is unchanged."""
    if not isinstance(column.dtype, pd.StringDtype):
        return column
    text = pa.array(column, pa.string())
    try:
        notation = study(text, known=0, decimal=None, cell=str, name=str(column.name))
    except DataError:  # The formula's own error names the rows by their labels.
        return column
    if notation is None or has_leading_zeros(text, notation):
        return column
    if notation.doubtful is not None and (notation.plain is None or contradicts(text, ".", customary=True)):
        return column
    numbers = without_notation(text, notation.decimal or ".").cast(pa.float64())
    return pd.Series(numbers.to_numpy(zero_copy_only=False), column.index)


def numeric_columns(
    panel: Panel, factors: Iterable[Factor], spellings: Mapping[str, str], quantities: Iterable[str]
) -> tuple[set[str], list[str]]:
    """The columns that must be numbers, and a caution for each that could hold codes.

    The `quantities` must be, and so must a column that is computed with. One that stands alone as a term is
    taken for numbers only if a file stored it as text, as programs that export data often do.
    """
    needed = {spellings[name] for name in quantities}
    alone = set()
    for factor in factors:
        columns = {spellings[name] for name in _operands(factor.tree)}
        if isinstance(factor.tree, ast.Name):
            alone |= columns
        else:
            needed |= columns
    stored_as_text = (alone - needed) & panel._stored_as_text
    cautions = []
    for name in sorted(stored_as_text):
        values = as_numbers(panel._frame[name]).dropna()
        if values.dtype.kind == "f" and (values == np.round(values)).all() and values.nunique() > 2:
            cautions.append(
                f"{name!r} holds whole numbers that were stored as text, and is given one slope. If they are "
                f"codes, write C({name}); if they are amounts, write I({name})."
            )
    return needed | stored_as_text, cautions
