"""Summaries of quantities whose mean misleads, or does not exist."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import interval_mass, summarise
from bayes_sfa.formulas.cautions import warn_of
from bayes_sfa.kernels.compiled import Floats

_SKEWED = 1.6  # times the median, for the mean of a typical row; an exponential's is 1.44
_CLEAR_OF_ZERO = 4.0  # sds of a denominator, beyond which its inverse has a stable mean


def without_means(table: pd.DataFrame, lacking: np.ndarray, what: str) -> pd.DataFrame:
    """`table` has a median."""
    where = "" if lacking.all() else f" in {lacking.sum():,} of the {len(table):,} rows"
    warn_of([f"{what} has tails too heavy for a mean{where}. Read the median and the interval."])
    table.loc[lacking, ["mean", "sd"]] = np.nan
    return table


def with_median_if_skewed(table: pd.DataFrame, what: str) -> pd.DataFrame:
    """A summary of a positive quantity keeps its median only where the mean would mislead."""
    positive = (table["median"] > 0).to_numpy()
    in_the_tail = positive & ~(table["mean"] <= 2 * table["upper"]).to_numpy()
    if in_the_tail.any():
        return without_means(table, in_the_tail, what)
    ratios = (table["mean"] / table["median"])[positive]
    return table if len(ratios) and ratios.median() > _SKEWED else table.drop(columns="median")


def summarise_inverse(values: Floats, index: pd.Index, ci_prob: float | None) -> pd.DataFrame:
    """Of 1 / values. Near zero the interval and the median are those of `values`, inverted."""
    table = summarise(1 / values, index, ci_prob)
    near_zero = np.abs(values.mean(axis=0)) < _CLEAR_OF_ZERO * values.std(axis=0)
    if not near_zero.any():
        return table
    tail = (1 - interval_mass(ci_prob)) / 2
    low, median, high = np.quantile(values, [tail, 0.5, 1 - tail], axis=0)
    spans_zero = (low <= 0) & (high >= 0)
    table["lower"] = np.where(spans_zero & (median < 0), -np.inf, 1 / high)
    table["upper"] = np.where(spans_zero, np.inf, 1 / low)
    table.loc[near_zero, ["mean", "sd"]] = np.nan
    return table.assign(median=1 / median)
