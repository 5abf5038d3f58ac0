"""Terms that say only when a row was seen: trends and period dummies."""

import numpy as np

from bayes_sfa.data.rows import ROUNDING, Rows


def of_period_alone(values: np.ndarray, rows: Rows) -> np.ndarray:
    """For each column of (row, column) values, whether all units share each period's value."""
    _, first, which = np.unique(rows.period, return_index=True, return_inverse=True)
    differences = np.abs(values - values[first[which]]).max(axis=0)
    return differences <= ROUNDING * np.abs(values).max(axis=0)


def tells_the_time(values: np.ndarray, rows: Rows) -> bool:
    """Whether a column is a copy of the time column, under other labels, or one period's dummy.

    A national price index is a function of the period too, but it is a control.
    """
    _, first, which = np.unique(rows.period, return_index=True, return_inverse=True)
    by_period = values[first]
    if len(first) < 2 or (values != by_period[which]).any():
        return False
    _, counts = np.unique(by_period, return_counts=True)
    if len(counts) == 2 and counts.min() == 1:
        return True
    if by_period.dtype.kind not in "iuf":
        return len(counts) == len(first)
    steps = np.diff(by_period.astype(float)) / np.diff(rows.period[first])
    return bool(steps.any() and np.allclose(steps, steps[0]))
