"""How a fit prints, in a terminal and in Jupyter."""

import html
import textwrap
from typing import Any

import pandas as pd

from bayes_sfa.analysis.draws import interval_mass
from bayes_sfa.analysis.quantities import listed

_LONGEST = 40  # rows of the summary


def _parts(fit: Any) -> tuple[list[str], pd.DataFrame, list[str]]:
    summary, settings = fit.summary(), fit.settings
    notes = [fit.verdict, *(f"Caution: {caution}" for caution in fit.cautions)]
    variables = pd.Series(listed(fit._draws).variables)
    sizes = variables[~variables.isin(fit._draws.outline.slopes)].value_counts()
    if len(summary) > _LONGEST and len(sizes) and sizes.iloc[0] > _LONGEST / 4:
        summary = summary[(variables != sizes.index[0]).to_numpy()]
        notes.append(f"The {sizes.iloc[0]} coefficients of {sizes.index[0]} are in summary().")
    table = summary.map(lambda value: f"{value:.3f}" if abs(value) >= 0.0095 else f"{value:.2g}")
    table["ess_bulk"] = summary["ess_bulk"].map("{:.0f}".format)
    table = table.mask(summary.isna(), "")
    seed = f", seed {settings['seed']}" if fit._sampled_here else ""
    run = f"{settings['chains']} × {settings['draws']:,} draws{seed}; {interval_mass(None):.0%} intervals"
    return [*fit._draws.outline.heading, run], table.rename_axis(None), notes


def as_text(fit: Any) -> str:
    heading, table, notes = _parts(fit)
    return "\n\n".join(["\n".join(heading), table.to_string(), *(textwrap.fill(note, 100) for note in notes)])


def as_html(fit: Any) -> str:
    heading, table, notes = _parts(fit)
    title, *lines = map(html.escape, heading)
    marked = ' style="border-left: 4px solid #c2570c; padding-left: 0.6em"'
    is_warning = [not fit.converged, *(True for _ in fit.cautions), False]
    paragraphs = "".join(
        f"<p{marked if warns else ''}>{html.escape(note)}</p>"
        for note, warns in zip(notes, is_warning, strict=False)
    )
    body = f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>{table.to_html(border=0)}{paragraphs}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
