"""A column's spread between units and within them."""

import numpy as np

from bayes_sfa.data.rows import Rows


def column_statistics(values: np.ndarray, rows: Rows) -> list[float]:
    """Missing, mean, sd, min, max, between sd, within sd and their ratio. Overwrites `values`."""
    missing, starts = 0, rows.starts
    if not (finite := np.isfinite(values)).all():
        missing = int(np.isnan(values).sum())
        values, starts = values[finite], np.unique(np.r_[0, np.cumsum(finite)][starts])
    if not len(values):
        return [missing] + [np.nan] * 7
    low, high, sizes = values.min(), values.max(), np.diff(starts)
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        # Measured from each unit's first value, a column that is constant within units has no spread at all.
        first = values[starts[:-1]]
        deviation = np.subtract(values, np.repeat(first, sizes), out=values)
        shift = np.add.reduceat(deviation, starts[:-1]) / sizes
        deviation -= np.repeat(shift, sizes)
        means, within_squares = first + shift, np.einsum("i,i", deviation, deviation)
        mean = (means * sizes).sum() / len(values) if low < high else low
        sd = np.sqrt((within_squares + (sizes * (means - mean) ** 2).sum()) / (len(values) - 1))
        between = (means - means[0]).std(ddof=1) if len(means) > 1 else np.float64("nan")
        within = np.sqrt(within_squares / (len(values) - 1))
        return [missing, mean, sd, low, high, between, within, between / within]
