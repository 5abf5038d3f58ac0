"""What a comparison says, in plain words."""

import numpy as np
import pandas as pd

from bayes_sfa.comparison.scores import CrossValidation
from bayes_sfa.data.names import quoted

# Kass and Raftery's grades of a Bayes factor, by their lower limits.
_GRADES = {150: "very strong", 20: "strong", 3: "positive"}
_LEAST_ELPD = 4  # the standard error of a smaller difference is itself unreliable


def _factor(log_value: float) -> str:
    if log_value > np.log(1e6):
        return f"about 10^{log_value / np.log(10):.0f}"
    value = np.exp(log_value)
    return f"{float(f'{value:.2g}'):,.0f}" if value >= 9.95 else f"{value:.1f}"


def _grade(log_factor: float) -> str | None:
    return next((grade for least, grade in _GRADES.items() if log_factor > np.log(least)), None)


def _evidence(a: str, b: str, gap: float, error: float) -> tuple[str, bool]:
    """What the log Bayes factor of a over b, `gap` ≥ 0, shows; and whether it is enough to choose by.

    It is graded two errors below its estimate.
    """
    size = f"{gap:.2f}" + ("" if np.isnan(error) else f" ± {max(error, 0.01):.2f}")
    sure = gap - 2 * np.nan_to_num(error)
    if sure <= 0:
        return (
            f"The evidence does not separate {a!r} from {b!r}: their log Bayes factor, {size}, is within "
            "two Monte Carlo errors of zero."
        ), False
    factor, grade = f"the Bayes factor is {_factor(gap)} (log {size})", _grade(sure)
    hedge = "" if grade == _grade(gap) else " once its Monte Carlo error is allowed for"
    if grade is None:
        return f"The data barely favour {a!r} over {b!r}: {factor}, too little to choose by{hedge}.", False
    graded = f", which is only {grade}{hedge}" if hedge else ""
    return f"There is {grade} evidence for {a!r} over {b!r}: {factor}{graded}.", True


def _contest(validation: CrossValidation, a: str, b: str) -> tuple[str | None, str]:
    """Which of two models predicts better, if either clearly does; and the figures, in words."""
    gap, error = validation.difference(a, b)
    size, significant = f"{abs(gap):.1f} ± {error:.1f} in elpd", abs(gap) > 2 * error
    if significant and abs(gap) <= _LEAST_ELPD:
        size += f", where it takes more than {_LEAST_ELPD} to count"
    if validation.unreliable & {a, b}:
        size += f", though a Pareto k above {validation.pareto_limit:g} makes that uncertain"
    if not significant or abs(gap) <= _LEAST_ELPD:
        return None, size
    return a if gap > 0 else b, size


def _prediction(validation: CrossValidation, a: str, b: str, evidence_chooses: bool) -> list[str]:
    """What cross-validation says of the Bayes factor's own pair, and of any model that beats its winner."""
    elpd, said = validation.by_unit.sum(), []
    if a in elpd and b in elpd:
        winner, size = _contest(validation, a, b)
        if winner is None:
            said.append(f"Cross-validation does not separate {a!r} from {b!r} ({size}).")
        else:
            verdict = "agrees" if winner == a else "disagrees"
            said.append(
                f"Cross-validation {verdict if evidence_chooses else 'does separate them'}: {winner!r} "
                f"predicts a new unit better than {b if winner == a else a!r}, by {size}."
            )
    if a in elpd and (best := elpd.idxmax()) not in (a, b):
        winner, size = _contest(validation, best, a)
        if winner:
            said.append(f"The less probable {best!r} predicts a new unit better than {a!r}, by {size}.")
    return said


def conclude(
    table: pd.DataFrame,
    equal_odds: bool,
    hangs_on_width: bool,
    validation: CrossValidation | None = None,
    unfair: bool = False,
) -> str:
    """`table` has the most probable model first."""
    leader, said = table.index[0], []
    if not table["converged"].all():
        unsettled = quoted(table.index[~table["converged"]])
        said.append(f"Do not rely on this yet: the chains of {unsettled} have not converged.")
    if len(table) == 1:
        return " ".join(
            [*said, f"{leader!r} is the only model, so nothing here shows how it fares against another."]
        )
    if len(blank := table.index[table["log_evidence"].isna()]):
        said.append(f"There is no evidence to compare for {quoted(blank)}; a note says why.")
        table = table.drop(blank)
    if len(table) < 2:
        ranked = validation.by_unit.sum().sort_values(ascending=False).index if validation else []
        if validation is not None and len(ranked) > 1:
            a, b = ranked[:2]
            winner, size = _contest(validation, a, b)
            said.append(
                f"By cross-validation, {a!r} predicts a new unit better than {b!r}, by {size}."
                if winner
                else f"Cross-validation does not separate {a!r} from {b!r} ({size})."
            )
        return " ".join(said)
    if hangs_on_width:
        said.append(
            "The width of a fixed-effects prior can decide this order, so do not choose a model by it."
        )
    (a, first), (b, second) = table.iloc[:2].sort_values("log_evidence", ascending=False).iterrows()
    error = float(np.hypot(first["se"], second["se"]))
    sentence, chooses = _evidence(a, b, first["log_evidence"] - second["log_evidence"], error)
    said.append(sentence)
    if unfair:
        said.append("This is no test for inefficiency, as a caution explains.")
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
    if validation is not None:
        said += _prediction(validation, a, b, chooses)
    return " ".join(said)
