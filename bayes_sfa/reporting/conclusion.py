"""What a comparison says, in plain words."""

import numpy as np
import pandas as pd

from bayes_sfa.data.names import quoted

# Kass and Raftery's grades of a Bayes factor, by their lower limits.
_GRADES = {150: "very strong", 20: "strong", 3: "positive"}


def _factor(log_value: float) -> str:
    if log_value > np.log(1e6):
        return f"about 10^{log_value / np.log(10):.0f}"
    value = np.exp(log_value)
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 9.95 else f"{value:.1f}"


def _evidence(a: str, b: str, gap: float, error: float) -> str:
    """`gap` ≥ 0 is the log Bayes factor of a over b. It is graded two errors below its estimate."""
    size = f"{gap:.2f}" + ("" if np.isnan(error) else f" ± {max(error, 0.01):.2f}")
    sure = gap - 2 * np.nan_to_num(error)
    if sure <= 0:
        return (
            f"The evidence does not separate {a!r} from {b!r}: their log Bayes factor, {size}, is within "
            "Monte Carlo error of zero."
        )
    factor = f"the Bayes factor is {_factor(gap)} (log {size})"
    for least, grade in _GRADES.items():
        if sure > np.log(least):
            return f"There is {grade} evidence for {a!r} over {b!r}: {factor}."
    hedge = " once its Monte Carlo error is allowed for" * bool(gap > np.log(3))
    return f"The data barely favour {a!r} over {b!r}: {factor}, too little to choose by{hedge}."


def _prediction(table: pd.DataFrame) -> str:
    """Whether cross-validation bears out the leader."""
    if "elpd" not in table or table["elpd"].count() < 2 or np.isnan(table["elpd"].iloc[0]):
        return ""
    leader, (best, second) = table.index[0], table["elpd"].nlargest(2).index
    other = second if best == leader else leader
    gap, error = abs(table.loc[other, "elpd_diff"]), table.loc[other, "elpd_diff_se"]
    size = f"{gap:.1f} ± {error:.1f} in elpd"
    if table.loc[[best, other], "pareto_k"].max() > 0.7:
        size += ", though a high Pareto k makes that uncertain"
    if gap <= max(2 * error, 4):
        return f"Cross-validation does not separate {best!r} from {other!r} ({size})."
    verb = "agrees" if best == leader else "disagrees"
    return f"Cross-validation {verb}: {best!r} predicts a new unit better than {other!r}, by {size}."


def conclude(table: pd.DataFrame, equal_odds: bool, hangs_on_width: bool) -> str:
    """`table` has the most probable model first."""
    leader, said = table.index[0], []
    if not table["converged"].all():
        unsettled = quoted(table.index[~table["converged"]])
        said.append(f"Do not rely on this yet: the chains of {unsettled} have not converged.")
    if len(table) == 1:
        return " ".join(
            [*said, f"{leader!r} is the only model, so nothing here shows how it fares against another."]
        )
    if hangs_on_width:
        said.append(
            "The width of a fixed-effects prior can decide this order, so do not choose a model by it."
        )
    (a, first), (b, second) = table.iloc[:2].sort_values("log_evidence", ascending=False).iterrows()
    error = float(np.hypot(first["se"], second["se"]))
    said.append(_evidence(a, b, first["log_evidence"] - second["log_evidence"], error))
    top, next_best = table["probability"].iloc[:2]
    odds = "equal prior odds" if equal_odds else "the given prior odds"
    chance = "above 0.999" if top > 0.999 else f"{top:.3f}" if top > 0.99 else f"{top:.2f}"
    if top <= next_best * np.exp(min(2 * np.nan_to_num(error), 700)):
        said.append(f"With {odds}, either may be the most probable model.")
    else:
        said.append(
            f"With {odds}, {leader!r} is the most probable of the {len(table)} models (probability {chance})."
        )
    if np.isnan(error):
        said.append("These are Laplace–Metropolis estimates, whose error is unknown.")
    return " ".join([*said, _prediction(table)]).strip()
