"""How much a term varies between units, and how much within them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_sfa.data.rows import Rows
from bayes_sfa.data.spread import column_statistics
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.formulas.time_terms import of_period_alone

SLOW_RATIO = 1.7  # Greene, Orea and Wall (2010), Table 1


def variation(x: Matrix, rows: Rows) -> pd.DataFrame:
    """Each term's standard deviation between and within units, and their ratio."""
    table = {
        term: column_statistics(x.values[:, j].copy(), rows)[-3:]
        for j, term in enumerate(x.columns)
        if j != x.intercept
    }
    return pd.DataFrame.from_dict(table, "index", float, ["between_sd", "within_sd", "ratio"]).rename_axis(
        "term"
    )


def slow_terms(x: Matrix, rows: Rows, slow: str | Sequence[str] | None) -> list[int]:
    """The columns that `slow` names, or for "auto" those that change slowly."""
    if isinstance(slow, str) and slow == "auto":
        ratio = variation(x, rows)["ratio"]
        return [x.columns.index(term) for term in ratio.index[ratio >= SLOW_RATIO]]
    return [j for j in x.select([] if slow is None else slow, "slow") if j != x.intercept]


def varies_between(design: DesignArrays, columns: Sequence[int]) -> list[int]:
    """Those of `columns` that differ between units in some period: not a trend, nor a period's dummy."""
    is_shared = of_period_alone(design.x.values, design.rows)
    return [j for j in columns if not is_shared[j]]


def dependent_columns(x: np.ndarray) -> list[int]:
    """The columns that are, to rounding error, combinations of those before them."""
    kept, dependent = np.empty((len(x), 0)), []
    for j, column in enumerate(x.T):
        rest = column - kept @ (kept.T @ column)
        rest -= kept @ (kept.T @ rest)
        if np.linalg.norm(rest) <= 1e-9 * np.linalg.norm(column):
            dependent.append(j)
        else:
            kept = np.column_stack([kept, rest / np.linalg.norm(rest)])
    return dependent
