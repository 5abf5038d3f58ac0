"""One HTML file that holds a whole analysis."""

import base64
import io
import os
import warnings
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_sfa import tables
from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.comparison.rivals import Rival
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit
from bayes_sfa.reporting.sections import Blocks, Exhibit, Heading, findings, scope_of_checks, sections


def _image(figure: Any) -> str:
    """A figure as base-64 SVG. Its text is left for the browser to draw, which has fonts for every script."""
    from matplotlib import rc_context

    image = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "bayes-sfa"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font", UserWarning)
        figure.savefig(image, format="svg", dpi=160, metadata={"Date": None})
    return base64.b64encode(image.getvalue()).decode()


def _rendered(block: Heading | Exhibit | str) -> dict[str, Any]:
    if isinstance(block, Heading):
        return {"heading": block.text}
    if isinstance(block, str):
        return {"paragraph": block}
    if isinstance(block.content, pd.DataFrame):
        return {"caption": block.caption, "table": tables.as_html(block.content), "rows": len(block.content)}
    return {"caption": block.caption, "image": _image(block.content)}


def _passages(blocks: Blocks) -> list[list[dict[str, Any]]]:
    """The blocks in runs that a printed page should not split: each exhibit with whatever leads up to it."""
    passages: list[list[dict[str, Any]]] = [[]]
    for block in blocks:
        passages[-1].append(_rendered(block))
        if isinstance(block, Exhibit):
            passages.append([])
    return [passage for passage in passages if passage]


def _as_comparison(fits: Any, prior_odds: Any, failures: Mapping[str, str]) -> Comparison:
    if isinstance(fits, Comparison):
        if prior_odds is not None:
            raise ModelError("A Comparison has its prior odds already. Give prior_odds to sfa.compare.")
        return fits
    if isinstance(prior_odds, Mapping):
        prior_odds = {name: odds for name, odds in prior_odds.items() if name not in failures}
    named = {fits._name: fits} if isinstance(fits, Fit) else fits
    return Comparison(named, prior_odds=prior_odds)


def report(
    fits: Mapping[str, Rival] | Comparison | Fit,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    prior_odds: Mapping[str, float] | None = None,
    failures: Mapping[str, str] | None = None,
) -> Path:
    """Write one HTML file that opens offline and prints well.

    It leads with the conclusion and any reason to distrust it; those reasons are not raised as
    warnings too. The comparison, estimates, efficiencies, diagnostics, priors, data, seeds and
    versions follow.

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
    from jinja2 import Environment, StrictUndefined

    file = tables.checked_path(path, [".html", ".htm"])
    if failures is not None and not isinstance(failures, Mapping):
        raise ModelError(
            f"failures must give each model's reason by its name; got {type(failures).__name__}."
        )
    comparison = _as_comparison(fits, prior_odds, failures or {})
    lost = [
        f"{name!r} could not be fitted, so it is not compared. {why}"
        for name, why in (failures or {}).items()
    ]
    body = {name: _passages(blocks) for name, blocks in sections(comparison).items()}
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    page = environment.from_string(files(__package__).joinpath("report.html.j2").read_text("utf-8")).render(
        title=title or "Stochastic frontier analysis",
        findings=findings(comparison),
        cautions=[*lost, *comparison.cautions],
        scope=" ".join(scope_of_checks(comparison)),
        sections={name: passages for name, passages in body.items() if passages},
    )
    return tables.write_text(page, file)
