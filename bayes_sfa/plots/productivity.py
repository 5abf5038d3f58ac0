"""The figure of productivity and its parts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayes_sfa.analysis.results import Results
from bayes_sfa.plots import canvas
from bayes_sfa.plots.canvas import COLOURS, GREY, interval_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINES = {
    "total": ("Productivity", "#000000"),
    "technical": ("Technical change", COLOURS[0]),
    "efficiency": ("Efficiency change", COLOURS[1]),
    "scale": ("Scale", COLOURS[2]),
}


def index(fit: Results, ci_prob: float | None, ax: Axes | None) -> Figure:
    table = fit.productivity("period", cumulative=True, ci_prob=ci_prob)
    periods = fit._draws.outline.design.rows.periods
    figure, ax = canvas.panel(ax, f"Productivity and its parts, with {interval_name(ci_prob)}s")
    ax.axhline(1, color=GREY, linewidth=0.8)
    entries = []
    for part, (name, colour) in _LINES.items():
        own = table.loc[part]
        if np.allclose(own[["lower", "upper"]], 1, rtol=0, atol=1e-9):
            name += " (assumed zero)"
        ax.fill_between(periods.index, own["lower"], own["upper"], color=colour, alpha=0.14, linewidth=0)
        width = 2.2 if part == "total" else 1.4
        centre = own["median"] if "median" in own else own["mean"]
        entries.append((ax.plot(periods.index, centre, color=colour, linewidth=width)[0], name))
    canvas.name_periods(ax, periods)
    ax.set_ylabel(f"Index, {canvas.label(periods.iloc[0], 20)} = 1")
    canvas.legend(ax, entries, loc="best")
    return figure
