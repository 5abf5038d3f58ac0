"""Computing the factors of a formula from the columns, by interpreting their checked syntax trees."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.data import limits
from bayes_sfa.data.names import count, lookalikes, name_rows, quoted, show, sorted_codes
from bayes_sfa.errors import DataError, FormulaError
from bayes_sfa.formulas.formula import Factor, function_of, is_text
from bayes_sfa.formulas.text_numbers import looks_numeric, spoilt_numbers

_APPLY: dict[Any, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": lambda x: x * np.sign(x.real),  # Unlike np.abs, this carries a complex step's derivative.
    "I": lambda x: x,
}
LOGARITHMS = ("log", "log2", "log10", "translog")
_CLASSES = 20  # at most, among labels that begin with a number,
_REPEATS = 3  # and the least number of rows that they have on average
RESPONSE = "The response"
FILLED = "filled"  # Only a technology calls it: a column with its zeros at the others' geometric mean.

type Column = np.ndarray | pd.Series  # An array for numbers, and a Series for anything else.


def _for_a_response(text: str, only_zeros: bool) -> str:
    """A response needs its log, so the advice for a term would not do."""
    if only_zeros:
        return (
            "A frontier in logs describes only positive values. Remove those rows, and read the results as "
            "those of the rows that are left."
        )
    return (
        "If they are losses, keep them with Bos and Koetter's (2011) indicator: write the response as "
        f"log(I({text} > 0) * ({text}) + I({text} <= 0)), and add the term "
        f"log(I({text} < 0) * abs({text}) + I({text} >= 0)). Otherwise correct or remove those rows."
    )


@dataclass
class Evaluator:
    """Evaluates expressions on sorted, complete rows.

    Numbers may be complex, which gives exact derivatives by the complex-step method. The means and
    standard deviations of ``center``, ``scale`` and ``translog`` go into ``constants`` when first met, and
    are held fixed from then on.
    """

    columns: Mapping[str, Column]
    index: pd.Index
    where: str
    constants: dict[str, Any] = field(default_factory=dict)
    literal: bool = False  # For the panel of an old saved fit, which keeps the dummies that it had.
    cautions: list[str] = field(default_factory=list)

    def numbers(self, node: ast.expr) -> np.ndarray:
        """The finite value of a numeric expression in every row."""
        with np.errstate(all="ignore"):
            values = np.broadcast_to(self._compute(node), len(self.index))
        if not (finite := np.isfinite(values)).all():
            raise DataError(
                f"{self.where}: {ast.unparse(node)} is infinite or undefined in "
                f"{name_rows(self.index, ~finite)}. Look there for a division by zero, an overflow, or a "
                "root of a negative number."
            )
        return values

    def centred_log(self, node: ast.expr) -> np.ndarray:
        """The log of an argument of ``translog``, divided by its geometric mean."""
        if isinstance(node, ast.Call) and function_of(node) == "exp":  # such as a year, which would overflow
            logs = self.numbers(node.args[0])
        else:
            logs = np.log(self._positive(node, "translog"))
        return logs - self.constants.setdefault(f"translog({ast.unparse(node)})", logs.mean())

    def is_categorical(self, factor: Factor) -> bool:
        """Whether the factor is ``C(...)``, or a column of text or categories."""
        return factor.function == "C" or (
            isinstance(factor.tree, ast.Name) and isinstance(self.columns[factor.label], pd.Series)
        )

    def levels(self, factor: Factor) -> tuple[np.ndarray, list[str]]:
        """Each row's level of a categorical factor, and the names of the levels that occur."""
        node = factor.tree.args[0] if isinstance(factor.tree, ast.Call) else factor.tree
        column = self.columns[node.id.strip("`")] if isinstance(node, ast.Name) else None
        if not isinstance(column, pd.Series):
            column = pd.Series(self.numbers(node).real)
        elif factor.function is None:
            self._refuse_doubtful_categories(factor.label, column)
        codes, levels = sorted_codes(column)
        fractional = levels.dtype.kind == "f" and bool((levels != np.round(levels)).any())
        most = limits.FRACTIONAL_LEVELS if fractional else limits.LEVELS
        if len(levels) > most:
            raise FormulaError(
                f"{self.where}: {factor.label} would make a dummy for each of {len(levels):,} different "
                "values, and the limit is "
                f"{most:,}{' for values that are not whole numbers' if fractional else ''}. If the column "
                "is continuous, use it as a number; otherwise group its values."
            )
        if levels.dtype.kind == "f" and not fractional:
            return codes, [f"{level:.0f}" for level in levels]
        return codes, [str(level) for level in levels]

    def _compute(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(name):
                return self._numeric_column(name.strip("`"))
            case ast.BinOp(left, op, right):
                return _APPLY[type(op)](self.numbers(left), self.numbers(right))
            case ast.UnaryOp(sign, operand):
                return _APPLY[type(sign)](self.numbers(operand))
            case ast.Compare(left, ops, others):
                pairs = zip([left, *others], ops, others, strict=False)
                return np.all([self._compare(*pair) for pair in pairs], axis=0).astype(np.float64)
            case ast.Call(ast.Name("center" | "scale" as function), [argument]):
                values = self.numbers(argument)
                if (key := ast.unparse(node)) not in self.constants:
                    varies = function == "scale" and values.min() < values.max()
                    centre = values[0] + (values - values[0]).mean()
                    self.constants[key] = (centre, values.std(ddof=1) if varies else 1.0)
                return (values - self.constants[key][0]) / self.constants[key][1]
            case ast.Call(ast.Name(function), [argument]) if function == FILLED:
                values = self.numbers(argument)
                if (key := ast.unparse(node)) not in self.constants:
                    self.constants[key] = np.exp(np.log(values[values > 0]).mean())
                return np.where(values.real == 0, self.constants[key], values)
            case ast.Call(ast.Name(function), [argument]) if function in LOGARITHMS:
                return _APPLY[function](self._positive(argument, function))
            case ast.Call(ast.Name(function), [argument]):
                return _APPLY[function](self.numbers(argument))
        raise FormulaError(f"{self.where} cannot compute {ast.unparse(node)}.")

    def _positive(self, node: ast.expr, function: str) -> np.ndarray:
        values = self.numbers(node)
        if (bad := values.real <= 0).any():
            text, zero = ast.unparse(node), values.real[bad] == 0
            kind = "zero" if zero.all() else "zero or negative" if zero.any() else "negative"
            remedy = f"Correct or remove those rows, or use {text} without a log."
            if self.where.startswith(RESPONSE):
                remedy = _for_a_response(text, only_zeros=bool(zero.all()))
            elif zero.all() and not bad.all():
                filled, dummy = f"{text} + I({text} == 0)", f"I({text} == 0)"
                terms = f"{function}({filled}{', ...' if function == 'translog' else ''}) + {dummy}"
                remedy = (
                    f"If they truly use none, keep them with Battese's (1997) dummy: write {terms}. If the "
                    "zeros stand for missing values, make them missing."
                )
            raise DataError(
                f"{self.where}: {function}({text}) needs positive values, but {text} is {kind} in "
                f"{name_rows(self.index, bad)}. {remedy}"
            )
        return values

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr) -> np.ndarray:
        if is_text(left):
            left, right = right, left
        if not (isinstance(right, ast.Constant) and isinstance(right.value, str)):
            return _APPLY[type(op)](self.numbers(left).real, self.numbers(right).real)
        column = self.columns[left.id.strip("`")] if isinstance(left, ast.Name) else None
        if not isinstance(column, pd.Series) or not isinstance(op, ast.Eq | ast.NotEq):
            raise FormulaError(
                f"{self.where} compares {ast.unparse(left)} with the text {right.value!r}. Text can only be "
                "compared with a text column, by == or !=."
            )
        text = column.astype("str")
        equal = (text == right.value).to_numpy()
        if self.constants.setdefault(f"{ast.unparse(left)} == {right.value!r}", equal.any()):
            return equal if isinstance(op, ast.Eq) else ~equal
        raise FormulaError(
            f"{self.where}: {ast.unparse(left)} is never {right.value!r}. Its values are "
            f"{quoted(sorted_codes(text)[1], 20)}."
        )

    def _numeric_column(self, name: str) -> np.ndarray:
        column = self.columns[name]
        if not isinstance(column, pd.Series):
            return column
        if isinstance(column.dtype, pd.CategoricalDtype):
            if column.cat.categories.dtype.kind in "biuf":
                return column.to_numpy(dtype=np.float64)
            column = column.astype("str")
        self._refuse_disguised_numbers(name, column)
        raise DataError(
            f"{self.where} needs numbers in {name!r}, but it holds text, such as {show(column.iloc[0])}. "
            "Text can only be a categorical term on the right-hand side, or be compared with == or !=."
        )

    def _refuse_doubtful_categories(self, name: str, column: pd.Series) -> None:
        """A column becomes dummies without ``C()`` only if it plainly holds categories."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            # R and Stata make a factor of a numeric column that has one stray word.
            labels = pd.Series(column.unique()).astype("str")
            if len(labels) > 20 and not labels.str.isdigit().all():
                self._refuse_disguised_numbers(name, column.astype("str"))
            return
        if _repeats_a_few_amounts(column) and not self.literal:
            self.cautions.append(
                f"{name!r} holds {quoted(column.unique(), 3)}, which are taken as classes with a dummy each. "
                f"If they are classes, write C({name}); if they are amounts, leave only the number in each."
            )
        else:
            self._refuse_disguised_numbers(name, column)
        if alike := lookalikes(pd.Index(column.unique())):
            raise DataError(
                f"{self.where}: {name!r} holds {quoted(alike)}, which may be one category typed in two ways. "
                f"Correct it or, if they are different, write C({name})."
            )

    def _refuse_disguised_numbers(self, name: str, column: pd.Series) -> None:
        """Dates, and numbers that are held as text, must not turn into dummies unasked."""
        if not isinstance(column.dtype, pd.StringDtype):
            raise DataError(
                f"{self.where}: {name!r} holds dates or periods, which are not numbers. For a trend, "
                f"add a numeric column; for a dummy for each value, write C({name})."
            )
        numeric = looks_numeric(column)
        if numeric.all():
            raise DataError(
                f"{self.where}: {name!r} holds numbers as text, such as {show(column.iloc[0])}. Convert it "
                f"with pandas.to_numeric or read_panel's decimal= or, if they are codes, write C({name})."
            )
        if 2 * numeric.sum() >= len(numeric) or column[numeric].nunique() > 3 * column[~numeric].nunique():
            raise DataError(
                f"{self.where}: {name!r} holds {count(numeric.sum(), 'number')}, but also "
                f"{quoted(column[~numeric].unique())} in {name_rows(self.index, ~numeric)}. Correct those "
                "cells and convert the column with pandas.to_numeric or, if its values are codes, write "
                f"C({name})."
            )
        if not self.literal and (spoilt := spoilt_numbers(column)).any():
            raise DataError(
                f"{self.where}: {name!r} seems to hold numbers, but has {quoted(column[spoilt].unique(), 3)} "
                f"in {name_rows(self.index, spoilt, 3)}. Leave only the number in each cell, and give "
                f"read_panel na= for a marker of missing values or, if they are classes, write C({name})."
            )


def _repeats_a_few_amounts(column: pd.Series) -> bool:
    """Whether the labels are such as 20kV or 3 stars, and so few that they may well be classes."""
    if not isinstance(column.dtype, pd.StringDtype) or column.nunique() > min(
        _CLASSES, len(column) / _REPEATS
    ):
        return False
    return bool(spoilt_numbers(column).all() and not looks_numeric(column).any())


def logarithms_in(tree: ast.expr) -> list[ast.expr]:
    """Everything that the expression takes a log of."""
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
    return [
        argument for call in calls if function_of(call) in (*LOGARITHMS, "log1p") for argument in call.args
    ]
