"""Finding a technology's columns in a panel, and checking that they can play their parts."""

import ast
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_sfa.data.names import find_column, name_rows
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, FormulaError, ModelError
from bayes_sfa.formulas.expressions import Column, Evaluator
from bayes_sfa.formulas.formula import Term, names_in
from bayes_sfa.formulas.technology import Technology

TECHNOLOGY = "The technology"  # as an error names it
_LARGEST_LOG = 50.0  # of 5e21


def refuse_imposed(technology: Technology | None) -> None:
    if technology and technology.impose:
        raise ModelError("impose= truncates a prior, so it needs sfa.fit. Leave it out here.")


def technology_columns(technology: Technology, available: list[str]) -> dict[str, str]:
    names = [*technology._quantities, *filter(None, [technology.trend])]
    spellings = {name: find_column(name, available, TECHNOLOGY, FormulaError) for name in names}
    if len(set(spellings.values())) < len(names):
        raise FormulaError(f"{TECHNOLOGY} spells one column in two ways. A column can play only one part.")
    return spellings


def check_controls(
    technology: Technology, controls: Sequence[Term], spellings: dict[str, str], available: list[str]
) -> None:
    """Add their columns to `spellings`."""
    quantities = {spellings[name] for name in technology._quantities}
    for name in (name for term in controls for factor in term for name in names_in(factor.tree)):
        spellings[name] = find_column(name, available, "controls", FormulaError)
        if spellings[name] in quantities:
            raise FormulaError(
                f"controls: {name!r} is part of the technology, whose elasticities and homogeneity would not "
                "allow for this term. Leave it out, or write the frontier as a formula."
            )


def count_periods(
    technology: Technology,
    panel: Panel,
    spellings: Mapping[str, str],
    columns: dict[str, Column],
    period: np.ndarray,
) -> None:
    """A trend in a time column that is not a number counts the periods."""
    trend = technology.trend
    if trend and spellings[trend] == panel.time and isinstance(columns[trend], pd.Series):
        columns[trend] = period.astype(float)


def check_quantities(technology: Technology, evaluator: Evaluator) -> None:
    """Each column on its own, since the ratio of two negative numbers would pass."""
    for name in (name for name in technology._quantities if name in evaluator.columns):
        values, where = evaluator.numbers(ast.Name(name)), evaluator.where
        if name in technology.logged:
            if (largest := np.abs(values).max()) > _LARGEST_LOG:
                raise DataError(
                    f"{where}: {name!r} reaches {largest:.4g}, so it is not a log already. Name in logged= "
                    "only the columns that are."
                )
        elif (values < 0).any():
            raise DataError(
                f"{where}: a log is needed of {name!r}, which is negative in "
                f"{name_rows(evaluator.index, values < 0)}. Correct those rows or, if the column is a log "
                "already, name it in logged=."
            )
        elif name not in technology.zeros and not values.all():
            may = name in technology._scaled and not technology.constant_returns
            dummy = (
                f"If those are true zeros, fit with Battese's (1997) dummy: zeros={name!r}. " if may else ""
            )
            raise DataError(
                f"{where}: a log is needed of {name!r}, which is zero in "
                f"{name_rows(evaluator.index, values == 0)}. {dummy}If they stand for missing values, make "
                "them missing."
            )


def check_zeros(technology: Technology, evaluator: Evaluator) -> None:
    for name in technology.zeros:
        if (values := evaluator.numbers(ast.Name(name))).all():
            raise DataError(f"zeros: {name!r} is never zero, so it needs no dummy. Leave it out of zeros=.")
        if not values.any():
            raise DataError(f"zeros: {name!r} is zero in every row. Leave it out of the technology.")
