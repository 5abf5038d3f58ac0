"""The figures of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from bayes_sfa.comparison import efficiencies
from bayes_sfa.comparison.rivals import measure, mixed_measures
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit
from bayes_sfa.plots import canvas
from bayes_sfa.plots.canvas import BLUE, GREY, ORANGE, label
from bayes_sfa.plots.efficiencies import efficiency_name, has_inefficiency

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class ComparisonPlots:
    """The figures of a comparison, as ``comparison.plot``. They behave as those of ``fit.plot`` do."""

    def __init__(
        self,
        frontiers: Callable[[Sequence[str] | None], dict[str, Fit]],
        static_and_dynamic: Callable[[str, str], dict[str, Fit]],
    ) -> None:
        self._frontiers, self._static_and_dynamic = frontiers, static_and_dynamic

    def __repr__(self) -> str:
        return "<Plots: agreement(), overstatement(static, dynamic)>"

    def agreement(self, by: str = "row", *, models: Sequence[str] | None = None) -> Figure:
        """One model's efficiencies against another's: all pairs, or of more than four, those of the first.

        The line of equality is drawn only where the two measure the same thing.
        """
        fits = {name: fit for name, fit in self._frontiers(models).items() if has_inefficiency(fit)}
        if len(fits) < 2:
            raise ModelError(f"This plot needs two models that have inefficiency; got {len(fits)}.")
        table, names = efficiencies.means(fits, by), list(fits)
        pairs = list(combinations(names, 2))[: None if len(names) <= 4 else len(names) - 1]
        side = {1: 4.2, 2: 3.5}.get(len(pairs), 2.7)
        figure, axes = canvas.grid(len(pairs), 3, side, side + 0.1)
        size, alpha = (14, 0.6) if len(table) < 150 else (7, 0.4) if len(table) < 2000 else (2, 0.2)
        for ax, (a, b) in zip(axes, pairs, strict=True):
            ax.scatter(table[a], table[b], size, BLUE, alpha=alpha, linewidths=0, rasterized=len(table) > 150)
            if not (mixed := mixed_measures({a: fits[a], b: fits[b]})):
                low = table[[a, b]].min(axis=None)
                ax.plot([low, 1], [low, 1], color=GREY, linewidth=0.8)
            x, y = (label(name, 26) + (f"\n({measure(fits[name])})" if mixed else "") for name in (a, b))
            ax.set(xlabel=x, ylabel=y)
            pearson, spearman = efficiencies.correlations(table[a], table[b])
            ax.set_title(f"Pearson {pearson:.2f}, Spearman {spearman:.2f}", loc="left", fontsize=9)
        figure.suptitle(f"Posterior mean efficiency of each {by}", x=0.01, ha="left", fontsize=11)
        return figure

    def overstatement(self, static: str, dynamic: str, *, ax: Axes | None = None) -> Figure:
        """Each unit's mean efficiency under both models, in the order of the dynamic one."""
        pair = self._static_and_dynamic(static, dynamic)
        table = efficiencies.means(pair, "unit").sort_values(dynamic, ascending=False, kind="stable")
        points = 100 * efficiencies.overstatement(pair)["mean_overstatement"]
        title = f"Static less dynamic efficiency: {points:+.1f} points on average"
        figure, ax = canvas.panel(ax, title, canvas.list_height(len(table)))
        lower, upper = np.sort(table.to_numpy(), axis=1).T
        canvas.ordered(ax, table[dynamic].to_frame("mean").assign(lower=lower, upper=upper), GREY)
        size, places = 4.5 if len(table) <= canvas.MOST_NAMED else 2, np.arange(len(table)) + 1
        entries = [
            (ax.plot(table[name], places, mark, color=colour, ms=size, rasterized=size < 3)[0], label(name))
            for name, mark, colour in [(static, "s", ORANGE), (dynamic, "o", BLUE)]
        ]
        canvas.legend(ax, entries, loc="upper left")
        ax.set_xlabel(efficiency_name(pair[dynamic]))
        return figure
