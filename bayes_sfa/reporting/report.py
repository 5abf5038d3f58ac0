"""One HTML file that holds a whole analysis."""

import os
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

from bayes_sfa import tables
from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.comparison.rivals import Rival
from bayes_sfa.data.description import headline
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit
from bayes_sfa.plots.canvas import interval_name
from bayes_sfa.reporting import figures, findings, page
from bayes_sfa.reporting.blocks import Picture
from bayes_sfa.reporting.sections import sections
from bayes_sfa.reporting.traits import Traits, traits_of
from bayes_sfa.reporting.unit_page import UnitPage
from bayes_sfa.reporting.widths import Widths


def _as_comparison(fits: Any, prior_odds: Any, failures: Mapping[str, str], *, loo: bool) -> Comparison:
    if isinstance(fits, Comparison):
        if prior_odds is not None:
            raise ModelError("A Comparison has its prior odds already. Give prior_odds to sfa.compare.")
        return fits
    if isinstance(prior_odds, Mapping):
        prior_odds = {name: odds for name, odds in prior_odds.items() if name not in failures}
    named = {fits._name: fits} if isinstance(fits, Fit) else fits
    return Comparison(named, prior_odds=prior_odds, loo=loo)


def _intervals() -> str:
    return f"Brackets, bars and bands are {interval_name(None)}s."


def _whole(comparison: Comparison, models: list[Traits], refit: bool) -> dict[str, Any]:
    widths, figure = Widths(comparison, refit=refit), figures.headline(models) if models else None
    body = {name: page.as_drawn(blocks) for name, blocks in sections(comparison, models, widths).items()}
    cautions = [*comparison.cautions, *findings.remarks(models)]
    if len(comparison._rivals) == 1:
        cautions = [text.removeprefix(f"{comparison.table.index[0]!r}: ") for text in cautions]
    return {
        "basis": f"{findings.basis(comparison, models[0])} {_intervals()}" if models else "",
        "findings": list(findings.findings(models)),
        "figure": figure and page.drawn(Picture("The main findings", figure)),
        "exhibits": [],
        "sureness": [text for text in (comparison.conclusion, widths.finding()) if text],
        "cautions": cautions,
        "scope": findings.scope_of_checks(comparison, models),
        "sections": {name: blocks for name, blocks in body.items() if blocks},
    }


def _of_one_unit(comparison: Comparison, unit: UnitPage) -> dict[str, Any]:
    model = unit.model
    which = f"{model.outline.title}."
    if len(comparison._rivals) > 1:
        which = findings.basis(comparison, model)
    found = list(unit.findings())
    return {
        "basis": f"{which} {_intervals()}",
        "findings": found,
        "figure": None,
        "exhibits": page.as_drawn(unit.blocks()),
        "sureness": [],
        "cautions": [
            *([] if model.fit.converged else [model.fit.verdict]),
            *model.fit.cautions,
            *dict.fromkeys(model.remarks),
        ],
        "scope": "The model's convergence, identification and residuals were checked.",
        "sections": {},
    }


def report(
    fits: Mapping[str, Rival] | Comparison | Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    prior_odds: Mapping[str, float] | None = None,
    failures: Mapping[str, str] | None = None,
    refit: bool = False,
    unit: Hashable | None = None,
) -> Path:
    """Write one HTML file that opens offline and prints well.

    It leads with what was found and how sure that is; the reasons for doubt are not raised as warnings
    too. The equations, estimates, efficiencies, evidence, diagnostics, priors, data and versions follow.

    Parameters
    ----------
    fits : dict of str to Fit, Comparison or Fit
        What `compare` takes, what it returns, or one fit.
    path : str or path
        Ends in ``.html``. A failure leaves any old file whole.
    title : str, optional
    prior_odds : dict of str to float, optional
        As for `compare`.
    failures : dict of str to str, optional
        Models that could not be fitted, and why. They are listed among the reasons for distrust.
    refit : bool
        The Bayes factors under narrower and wider default priors come from reweighting the draws. Where
        that is unreliable they are left out or, with ``refit=True``, found by fitting the model again.
    unit : label, optional
        Write one page on this unit instead: its path, rank, peers and target.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> sfa.report(sfa.fit(model, seed=1, progressbar=False), "rice.html", title="Rice farms").name
    'rice.html'
    """
    file = tables.checked_path(path, [".html", ".htm"])
    if failures is not None and not isinstance(failures, Mapping):
        raise ModelError(
            f"failures must give each model's reason by its name; got {type(failures).__name__}."
        )
    if not isinstance(refit, bool):
        raise ModelError(f"refit must be True or False; got {refit!r}.")
    if refit and unit is not None:
        raise ModelError("A unit's page has no Bayes factors, so there is nothing to refit. Leave refit out.")
    comparison = _as_comparison(fits, prior_odds, failures or {}, loo=unit is None)
    lost = [
        f"{name!r} could not be fitted, so it is not compared. {why}"
        for name, why in (failures or {}).items()
    ]
    models, title = traits_of(comparison), title or "Stochastic frontier analysis"
    if unit is None:
        parts = _whole(comparison, models, refit)
    else:
        one = UnitPage(models, unit)
        parts, title = _of_one_unit(comparison, one), f"{title}: {one.name}"
    text = page.render(
        **parts | {"cautions": [*lost, *parts["cautions"]]},
        title=title,
        data=headline(models[0].rows) if models else "",
        alarm=findings.alarm(comparison),
    )
    return tables.write_text(text, file)
