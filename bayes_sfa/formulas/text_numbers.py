"""Numbers that are stored as text. They stay text in the panel, and a formula converts those it needs."""

import ast
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_sfa.data.files.notation import unambiguous_numbers
from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.formula import Factor, function_of, is_text, names_in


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
    numbers = unambiguous_numbers(pa.array(column, pa.string()))
    return column if numbers is None else pd.Series(numbers, column.index)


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
