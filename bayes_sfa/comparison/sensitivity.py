"""How much the answers owe to the priors."""

import html
import textwrap
import warnings
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_sfa import tables
from bayes_sfa.comparison.efficiencies import correlations
from bayes_sfa.comparison.groups import comparable_groups
from bayes_sfa.comparison.reweighting import evidence_gain
from bayes_sfa.errors import ConvergenceWarning, ModelError, PriorError, SFAWarning
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.jobs import check_executor, run_jobs
from bayes_sfa.fitting.result import Fit
from bayes_sfa.fitting.tasks import Task, failure_text
from bayes_sfa.graph.model import find_frontier
from bayes_sfa.models.factory import FrontierModel
from bayes_sfa.models.refitting import changed_priors, under_setting
from bayes_sfa.plots.efficiencies import has_inefficiency
from bayes_sfa.priors.defaults import MEDIAN_EFFICIENCY
from bayes_sfa.priors.prior import lost_priors

_BASE, _MEDIAN, _WIDTH = "as fitted", "prior_median_efficiency", "prior_width"
_NUMBERS = ["mean_efficiency", "long_run_te", "rank_correlation", "log_evidence", "se", "log_bayes_factor"]


@dataclass(frozen=True, repr=False)
class Sensitivity:
    """What `sfa.prior_sensitivity` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model and setting. docs/priors.md explains the columns.
    notes : tuple of str
        Why a setting does not apply, which priors it left alone, and any reason to doubt a row.
    """

    table: pd.DataFrame
    notes: tuple[str, ...]

    def _shown(self) -> pd.DataFrame:
        return self.table.dropna(axis=1, how="all")

    def __repr__(self) -> str:
        return "\n\n".join(
            [tables.as_text(self._shown()), *(textwrap.fill(note, 100) for note in self.notes)]
        )

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f'<div class="tex2jax_ignore mathjax_ignore">{tables.as_html(self._shown())}{notes}</div>'


class _Scores(NamedTuple):
    """All that is kept of a refit."""

    row: dict[str, Any]
    by_unit: pd.Series | None
    doubts: list[str]


def prior_sensitivity(
    fits: Fit | Mapping[str, Fit],
    *,
    median_efficiency: float | Iterable[float] = (0.7, 0.9),
    width: float | Iterable[float] = (0.5, 2),
    executor: Executor | None = None,
) -> Sensitivity:
    """Refit under other default priors, one change at a time, and show what moves.

    Priors that you gave stay as they are. A setting that changes none of a model's priors is reported as
    not applying to it.

    Parameters
    ----------
    fits : Fit or dict of str to Fit
        With several of the same data, the table has their Bayes factors too.
    median_efficiency, width : float or list of float
        The values of the factories' `prior_median_efficiency` and `prior_width` to try. Either may be empty.
    executor : concurrent.futures.Executor, optional
        Where to make the refits. The results do not depend on it.

    Returns
    -------
    Sensitivity

    Warns
    -----
    ConvergenceWarning, SFAWarning
        If a fit has not converged, or a refit failed.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> fit = sfa.fit(model, seed=1, progressbar=False)
    >>> table = sfa.prior_sensitivity(fit, median_efficiency=0.9, width=[]).table
    >>> bool(table["rank_correlation"].min() > 0.99)
    True
    """
    check_executor(executor)
    named = _checked_fits(fits)
    settings = {
        f"{argument}={value:.10g}": (option, value)
        for argument, option, given, high in [
            ("median_efficiency", _MEDIAN, median_efficiency, 1.0),
            ("width", _WIDTH, width, np.inf),
        ]
        for value in _checked_values(argument, given, high)
    }
    if not settings:
        raise PriorError("There is nothing to vary. Give at least one median_efficiency or width.")

    scores = {(name, _BASE): _score(fit) for name, fit in named.items()}
    tasks, notes = {}, []
    for name, fit in named.items():
        for label, (option, value) in settings.items():
            current = fit._draws.outline.description.call.options.get(option) or MEDIAN_EFFICIENCY
            model, note = _variant(fit, option, value)
            notes += [f"{name}: {note}"] if note else []
            if model is not None and value == current:
                scores[name, label] = scores[name, _BASE]
            elif model is not None:
                tasks[name, label] = Task.of(model, _sampler_settings(fit))
    keys, failures = list(tasks), {}
    for index, outcome in run_jobs(_refit, tasks.values(), executor):
        if isinstance(outcome, Exception):
            failures[keys[index]] = failure_text(outcome)
        else:
            scores[keys[index]] = outcome

    rows = pd.MultiIndex.from_product([list(named), [_BASE, *settings]], names=["model", "setting"])
    table = _tabulate(rows, scores, failures)
    notes += _add_bayes_factors(table, named)
    for key in rows:
        kind = SFAWarning if key in failures else ConvergenceWarning
        doubts = [f"The refit failed. {failures[key]}"] if key in failures else []
        for doubt in scores[key].doubts if key in scores else doubts:
            notes.append(f"{key[0]}, {key[1]}: {doubt}")
            warnings.warn(notes[-1], kind, stacklevel=2)
    return Sensitivity(table, tuple(dict.fromkeys(notes)))


class WidthEffect(NamedTuple):
    """What a model's log evidence gains when its default priors' sds are multiplied by some factor."""

    gain: float  # NaN if it is not known
    source: str  # "reweighted", "refitted", "held" if it has no default priors, or "unknown"


def width_effects(fit: Fit, factors: Iterable[float], *, refit: bool) -> list[WidthEffect]:
    """By reweighting the fit's draws; where that is unreliable, by a new fit if `refit`."""
    described = fit._draws.outline.description
    if not (fit._graph and described.priors):
        return [WidthEffect(0.0, "held") for _ in factors]
    if not described.call or lost_priors(described.priors):
        return [WidthEffect(np.nan, "unknown") for _ in factors]

    def effect(factor: float) -> WidthEffect:
        # What a factory says about the data, it said when the model was first made.
        with warnings.catch_warnings(action="ignore", category=SFAWarning):
            width = factor * described.call.options[_WIDTH]
            model = under_setting(described, prior_width=width)
            if not changed_priors(described, model):
                return WidthEffect(0.0, "held")
            if found := evidence_gain(fit, model):
                return WidthEffect(found.log_value, "reweighted")
            if refit and not (again := _refit(Task.of(model, _sampler_settings(fit)))).doubts:
                return WidthEffect(again.row["log_evidence"] - assess_evidence(fit)[0].log_value, "refitted")
        return WidthEffect(np.nan, "unknown")

    return [effect(factor) for factor in factors]


def _checked_values(argument: str, given: Any, high: float) -> list[float]:
    values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < high:
            raise PriorError(f"{argument} must hold numbers between 0 and {high:g}; got {value!r}.")
    return [float(value) for value in values]


def _checked_fits(fits: Any) -> dict[str, Fit]:
    named = {fits._name: fits} if isinstance(fits, Fit) else fits
    if not isinstance(named, Mapping) or not named:
        raise ModelError(f'Expected a Fit, or fits by name such as {{"common": a}}; got {fits!r:.60}.')
    for name, fit in named.items():
        if not isinstance(name, str) or not isinstance(fit, Fit):
            raise ModelError(f"Expected a name and a Fit; got {name!r} and {type(fit).__name__}.")
        described = fit._draws.outline.description
        if not described.call or find_frontier(fit.model).changes:
            raise ModelError(
                f"This varies a factory's default priors, but {name!r} is a model that you wrote or added "
                "to, and a refit would lose that. Use az.psense_summary(fit.to_arviz()), or refit it "
                "yourself."
            )
        if lost_priors(described.priors):
            raise PriorError(
                f"A prior of {name!r} could not be saved, so it cannot be refitted. Make it again."
            )
    return dict(named)


def _variant(fit: Fit, option: str, value: float) -> tuple[FrontierModel | None, str | None]:
    """The model under a setting, or None if that does not apply; and what there is to say about it."""
    described = fit._draws.outline.description
    if option == _WIDTH:
        doubled = under_setting(described, prior_width=2 * described.call.options[_WIDTH])
        moved = changed_priors(described, doubled)
        if not moved:
            return None, "width does not apply, as each of its priors is your own or has a fixed shape."
        kept = [name for name in described.priors if name not in moved]
        note = f"width leaves the prior of {', '.join(kept)} as it is." if kept else None
        return under_setting(described, prior_width=value), note
    if _MEDIAN not in described.call.options:
        why = "its efficiency is relative to the best unit, and has no prior of its own"
    elif not has_inefficiency(fit):
        why = "it has no inefficiency"
    else:
        try:
            model = under_setting(described, prior_median_efficiency=value)
        except PriorError:
            why = (
                "its prior for inefficiency is "
                + ("the vague one or " if described.call.preset else "")
                + "your own"
            )
        else:
            own = [name for name, choice in described.priors.items() if choice.origin == "user"]
            return (
                model,
                f"median_efficiency leaves your prior of {', '.join(own)} as it is." if own else None,
            )
    return None, f"median_efficiency does not apply, as {why}."


def _sampler_settings(fit: Fit) -> dict[str, Any]:
    """The fit's seed, and at least the default effort: more if the fit had more."""
    given = fit.settings
    least = {"draws": 1000, "chains": 4, "target_accept": 0.8}
    return {"seed": given["seed"]} | {key: given[key] for key in least if given.get(key, 0) > least[key]}


def _refit(task: Task) -> _Scores:
    return _score(task.run())


def _score(fit: Fit) -> _Scores:
    evidence, kinds = assess_evidence(fit)
    row = {"status": "converged" if fit.converged else "not converged"}
    numbers, by_unit = {"log_evidence": evidence.log_value, "se": evidence.se}, None
    if has_inefficiency(fit):
        numbers["mean_efficiency"] = fit.efficiency("sample")["mean"].iloc[0]
        by_unit = fit.efficiency("unit")["mean"]
    if has_inefficiency(fit) and fit._draws.outline.rows.law.evolves:
        numbers["long_run_te"] = fit.long_run_efficiency()["mean"].mean()
    doubts = [text for text, kind in zip(evidence.cautions, kinds, strict=True) if kind is ConvergenceWarning]
    return _Scores(row | numbers, by_unit, doubts if fit.converged else [fit.verdict])


def _tabulate(
    rows: pd.MultiIndex, scores: dict[tuple[str, str], _Scores], failures: dict[tuple[str, str], str]
) -> pd.DataFrame:
    def row(key: tuple[str, str]) -> dict[str, Any]:
        if key not in scores:
            return {"status": "failed" if key in failures else "does not apply"}
        base, own = scores[key[0], _BASE].by_unit, scores[key].by_unit
        return scores[key].row | {"rank_correlation": np.nan if own is None else correlations(base, own)[1]}

    table = pd.DataFrame([row(key) for key in rows], rows, ["status", *_NUMBERS])
    return table.astype(dict.fromkeys(_NUMBERS, float))


def _add_bayes_factors(table: pd.DataFrame, fits: dict[str, Fit]) -> list[str]:
    """Fill in the column, and return what must be said about it."""
    groups, reasons = comparable_groups(fits)
    notes = [f"Some models have no Bayes factor against each other. {reason}" for reason in reasons]
    evidence, idle = table["log_evidence"].unstack(), table["status"].eq("does not apply").unstack()
    evidence = evidence.mask(idle, evidence[_BASE], axis=0)
    for names in (list(group) for group in groups if len(group) > 1):
        best = evidence.loc[names, _BASE].idxmax()
        notes.append(f"The Bayes factors of {', '.join(names)} are against {best}, under the same setting.")
        for name, label in table.index:
            if name in names and not idle.loc[[name, best], label].all():
                table.loc[(name, label), "log_bayes_factor"] = (
                    evidence.loc[name, label] - evidence.loc[best, label]
                )
    return notes
