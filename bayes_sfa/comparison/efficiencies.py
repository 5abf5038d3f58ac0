"""Several models' efficiencies together: their mixture, their agreement, and the gap between two."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import interval_mass, summarise
from bayes_sfa.comparison.rivals import mixed_measures
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit
from bayes_sfa.kernels.compiled import Floats

_COLUMNS_AT_ONCE = 5000


def mixture(fits: Mapping[str, Fit], weights: Floats, by: str, ci_prob: float | None) -> pd.DataFrame:
    """Pool draws of each model in proportion to its weight, spread evenly over its chains and none twice."""
    if mixed := mixed_measures(fits):
        raise ModelError(f"{mixed} Their average would mean nothing. Name models of one kind in models=.")
    mass, sources = interval_mass(ci_prob), [fit._efficiency() for fit in fits.values()]
    held = np.array([len(source.pairs) for source in sources])
    total = int(min(held.max(), 1 / (weights / held).max() + 1e-6))
    shares = np.diff(np.round(np.r_[0, np.cumsum(weights)] * total).astype(int))
    index, parts = sources[0].table(by, mass).index, []
    for source, size, share in zip(sources, held, shares, strict=True):
        if share:
            values, labels = source.values(by)
            parts.append(values[np.ix_(np.arange(share) * size // share, labels.get_indexer(index))])
    chunks = [slice(start, start + _COLUMNS_AT_ONCE) for start in range(0, len(index), _COLUMNS_AT_ONCE)]
    return pd.concat(
        [summarise(np.vstack([part[:, at] for part in parts]), index[at], mass) for at in chunks]
    )


def means(fits: Mapping[str, Fit], by: str) -> pd.DataFrame:
    """Posterior mean efficiencies, a column for each model."""
    if by == "sample":
        raise ModelError('by must be "row", "unit", "period" or a column, as one mean has no correlation.')
    columns = {name: fit.efficiency(by)["mean"] for name, fit in fits.items()}
    index = next(iter(columns.values())).index
    return pd.DataFrame(
        {name: c.to_numpy()[c.index.get_indexer(index)] for name, c in columns.items()}, index
    )


def correlations(a: pd.Series, b: pd.Series) -> tuple[float, float]:
    """Pearson's and Spearman's; NaN if either series is constant."""
    if min(a.nunique(), b.nunique()) < 2:
        return np.nan, np.nan
    return float(np.corrcoef(a, b)[0, 1]), float(np.corrcoef(a.rank(), b.rank())[0, 1])


def agreement(fits: Mapping[str, Fit], by: str) -> pd.DataFrame:
    table, pairs = means(fits, by), list(combinations(fits, 2))
    rows = [
        (
            *correlations(table[a], table[b]),
            np.nan if mixed_measures({a: fits[a], b: fits[b]}) else (table[a] - table[b]).mean(),
        )
        for a, b in pairs
    ]
    index = pd.MultiIndex.from_tuples(pairs, names=["first", "second"])
    return pd.DataFrame(rows, index, ["pearson", "spearman", "mean_difference"])


def overstatement(pair: Mapping[str, Fit]) -> pd.Series:
    """`pair` holds the static fit and then the dynamic one."""
    (static, dynamic), by_row, by_unit = pair, means(pair, "row"), means(pair, "unit")
    excess = by_row[static] - by_row[dynamic]
    found = {
        "mean_static": by_row[static].mean(),
        "mean_dynamic": by_row[dynamic].mean(),
        "mean_overstatement": excess.mean(),
        "largest_overstatement": excess.max(),
        "mean_absolute_difference": excess.abs().mean(),
        "largest_absolute_difference": excess.abs().max(),
        "rank_correlation": correlations(by_unit[static], by_unit[dynamic])[1],
    }
    return pd.Series(found, name="value").rename_axis("statistic")
