"""Tables of quantities that are drawn for a block of rows at a time."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_sfa.analysis.draws import summarise
from bayes_sfa.data.rows import Rows
from bayes_sfa.kernels.compiled import Floats, Ints

type Block = tuple[Ints, Floats]  # the positions of some rows, and their (draw, row) values


def groups_of(rows: Rows, by: str, sample: str) -> tuple[Ints, pd.Index]:
    """Each row's ``"unit"`` or ``"period"``, and their labels. The whole sample has the label `sample`."""
    if by == "unit":
        return rows.unit, rows.units
    if by == "period":
        return np.searchsorted(rows.periods.index, rows.period), pd.Index(
            rows.periods, name=rows.index.names[-1]
        )
    return np.zeros_like(rows.unit), pd.Index([sample])


def summing(groups: Ints, count: int) -> sparse.csr_array:
    """The (row, group) matrix that sums each group."""
    return sparse.csr_array((np.ones(len(groups)), (np.arange(len(groups)), groups)), (len(groups), count))


def tabulate(
    blocks: Iterable[Block],
    rows: Rows,
    by: str,
    ci_prob: float | None,
    sample: str,
    *,
    total: bool = False,
    median: bool = False,
) -> pd.DataFrame:
    """A summary of each row, or of each group's mean or `total`."""
    if by == "row":
        parts = [summarise(values, pd.Index(positions), ci_prob, median) for positions, values in blocks]
        return pd.concat(parts).sort_index().set_axis(rows.index)
    groups, labels = groups_of(rows, by, sample)
    weights = summing(groups, len(labels))
    sums = sum(values @ weights[positions] for positions, values in blocks)
    return summarise(np.asarray(sums) / (1 if total else np.bincount(groups)), labels, ci_prob, median)
