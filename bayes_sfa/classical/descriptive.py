"""The papers' descriptive tables: of the sample, and of several estimators' efficiencies."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.classical.likelihood import MaximumLikelihood
from bayes_sfa.data.names import quoted, suggestion
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, ModelError
from bayes_sfa.fitting.result import Fit


def _moments(table: pd.DataFrame) -> pd.DataFrame:
    found = table.agg(["min", "max", "mean", "std", "skew", "kurt"]).T
    found.loc[table.nunique() < 2, ["skew", "kurt"]] = np.nan
    return found.set_axis(["min", "max", "mean", "sd", "skewness", "excess_kurtosis"], axis=1)


def sample_statistics(panel: Panel, columns: str | Sequence[str] | None = None) -> pd.DataFrame:
    """Each column's range, mean, sd, skewness and excess kurtosis: Table 1 of Hadri et al. (2003).

    Skewness and kurtosis have the usual corrections for the sample's size. Missing values are left out.

    Parameters
    ----------
    panel : Panel
    columns : str or list of str, optional
        By default, all the numeric ones but the unit and the period.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> table = sfa.classical.sample_statistics(sfa.datasets.load("rice_philippines"), ["PROD", "AREA"])
    >>> table["skewness"].round(2).tolist()
    [1.39, 0.85]
    """
    if not isinstance(panel, Panel):
        raise DataError(f"Expected a Panel; got {type(panel).__name__}. Make one with sfa.Panel(frame).")
    numeric = list(panel.describe().table.index)
    names = numeric if columns is None else [columns] if isinstance(columns, str) else list(columns)
    for name in names:
        if name not in numeric:
            raise DataError(
                f"columns: {name!r} is not a numeric column.{suggestion(str(name), numeric)} Those are "
                f"{quoted(numeric, 30)}."
            )
    if not names:
        raise DataError("There is no numeric column to describe. Name at least one.")
    table = panel.frame[list(dict.fromkeys(names))].astype(float)
    if (infinite := np.isinf(table).any()).any():
        raise DataError(f"{quoted(table.columns[infinite])} has infinite values. Mend them, or leave it out.")
    return _moments(table).rename_axis("column")


def _score(name: str, result: Any, jondrow: bool) -> pd.Series:
    """A result's efficiencies, by row or by unit."""
    if isinstance(result, Fit):
        return np.exp(-result.inefficiency()["mean"]) if jondrow else result.efficiency()["mean"]
    if isinstance(result, MaximumLikelihood):
        return np.exp(-result.inefficiency()) if jondrow else result.efficiency()
    if jondrow and getattr(result, "inefficiency", None) is not None:
        return np.exp(-result.inefficiency)
    found = result if isinstance(result, pd.Series) else getattr(result, "efficiency", None)
    if not isinstance(found, pd.Series) or found.dtype.kind not in "iuf" or not found.index.is_unique:
        raise ModelError(
            f"{name!r} has no efficiencies. Give a fit, a classical result that has them, or a Series with "
            'one number for each unit or row, such as result.unit_efficiency["raw"].'
        )
    return found


def _scores(results: Mapping[str, Any], by: str | None, score: str) -> dict[str, pd.Series]:
    if not isinstance(results, Mapping) or not results:
        raise ModelError(f'Expected results by name, such as {{"HO": a, "HV": b}}; got {results!r:.60}.')
    if score not in ("battese-coelli", "jondrow"):
        raise ModelError(f'score must be "battese-coelli" or "jondrow"; got {score!r}.')
    found = {name: _score(name, result, score == "jondrow").dropna() for name, result in results.items()}
    if by == "unit":
        return {name: own.groupby(level=0, sort=False).mean() for name, own in found.items()}
    return found


def efficiency_statistics(results: Mapping[str, Any], *, score: str = "battese-coelli") -> pd.DataFrame:
    """The range, mean, sd, skewness and kurtosis of each model's efficiencies: Table 3 of Hadri et al.

    Parameters
    ----------
    results : dict
        By name: classical results, Bayesian fits, or Series of efficiencies.
    score : {"battese-coelli", "jondrow"}
        E[exp(−u) | data], or the paper's exp(−E[u | data]). Where u has no law, the two are one.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(output) ~ log(capital) + log(labour)", sfa.datasets.load("front41"))
    >>> table = sfa.classical.efficiency_statistics({"half-normal": sfa.classical.maximum_likelihood(model)})
    >>> table["mean"].round(4).tolist()
    [0.7406]
    """
    scores = _scores(results, None, score)
    return pd.concat([_moments(own.to_frame(name)) for name, own in scores.items()]).rename_axis("model")


def efficiency_correlations(
    results: Mapping[str, Any], *, by: str = "unit", score: str = "battese-coelli"
) -> pd.DataFrame:
    """Pearson's and Spearman's correlations of each pair of models' efficiencies, over what both have.

    ``p_value`` is two-sided, for the hypothesis that the two rankings are unrelated, by the t approximation.
    It takes the scores as data. It is blank if a unit counts more than once, as its rows are dependent.

    Parameters
    ----------
    results, score
        As for `efficiency_statistics`.
    by : {"unit", "row"}
        Whether to take each unit's mean first.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> formula, states = "log(gsp) ~ log(pc) + log(emp)", sfa.datasets.load("produc")
    >>> fixed, random = sfa.classical.within(formula, states), sfa.classical.random_effects(formula, states)
    >>> list(sfa.classical.efficiency_correlations({"within": fixed, "GLS": random}).columns)
    ['pearson', 'spearman', 'p_value', 'count']
    """
    if by not in ("unit", "row"):
        raise ModelError(f'by must be "unit" or "row"; got {by!r}.')
    scores = _scores(results, by, score)
    if len(scores) < 2:
        raise ModelError("A correlation needs two results; got one.")
    table = {}
    for first, second in combinations(scores, 2):
        a, b = scores[first], scores[second]
        if a.index.nlevels != b.index.nlevels:
            raise ModelError(f'Only one of {first!r} and {second!r} has a score for each row. Use by="unit".')
        shared = a.index.intersection(b.index)
        if len(shared) < 3:
            raise DataError(
                f"{first!r} and {second!r} have {len(shared)} {by}s in common, and a correlation needs 3. "
                "Fit both to the same panel."
            )
        a, b, row = a[shared], b[shared], [np.nan] * 3
        if min(np.ptp(a), np.ptp(b)) > 1e-6:  # efficiencies that all but equal 1 have no order
            ranked = stats.spearmanr(a, b)
            independent = shared.get_level_values(0).is_unique
            row = [np.corrcoef(a, b)[0, 1], ranked.statistic, ranked.pvalue if independent else np.nan]
        table[first, second] = [*row, len(shared)]
    index = pd.MultiIndex.from_tuples(list(table), names=["first", "second"])
    return pd.DataFrame(list(table.values()), index, ["pearson", "spearman", "p_value", "count"])
