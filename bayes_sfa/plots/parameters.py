"""Figures of parameters: their mixing, the slopes, the unit effects, persistence and adjustment."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from bayes_sfa.analysis.draws import interval_mass, summarise
from bayes_sfa.analysis.long_run import persistence_draws
from bayes_sfa.analysis.results import Results
from bayes_sfa.analysis.technology import effect_series
from bayes_sfa.errors import ModelError
from bayes_sfa.plots import canvas
from bayes_sfa.plots.canvas import BLUE, COLOURS, GREY, ORANGE, interval_name, label
from bayes_sfa.plots.efficiencies import band, prior_draws

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FACTORS = 40


def inefficiency_factors(fit: Results, ax: Axes | None) -> Figure:
    factors, title = fit.diagnostics()["inefficiency_factor"], "Relative inefficiency factors"
    if len(factors) > _MOST_FACTORS:
        title += f", the worst {_MOST_FACTORS} of {len(factors):,}"
        factors = factors.sort_values(ascending=False, na_position="first").iloc[:_MOST_FACTORS]
    figure, ax = canvas.panel(ax, title, canvas.list_height(len(factors)))
    bars = ax.barh(np.arange(len(factors)) + 1, factors, 0.65, color=BLUE, alpha=0.8)
    ax.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    ax.axvline(1, color=GREY, linestyle="--", linewidth=1, zorder=0)
    canvas.name_lines(ax, factors.index)
    ax.margins(x=0.08)
    ax.set_xlabel("Draws per effective draw (1 for independent draws)")
    return figure


def slopes(fit: Results, ci_prob: float | None) -> Figure:
    outline = fit._draws.outline
    if len(outline.design.rows.periods) < 2 or outline.design.x.columns == ("Intercept",):
        raise ModelError(
            "Within and between slopes need a panel and at least one regressor. Any model of a panel has "
            "them."
        )
    table, z = fit.slopes(ci_prob=ci_prob), ndtri((1 + interval_mass(ci_prob)) / 2)
    if (both := table[["within", "between"]].notna().all(axis=1)).any():
        table = table[both]
    columns = min(len(table), 2 if len(table) == 4 else 3)
    figure, axes = canvas.grid(len(table), columns, canvas.WIDTH / columns, 1.9)
    for ax, (term, row) in zip(axes, table.iterrows(), strict=True):
        for place, (kind, colour) in enumerate([("within", GREY), ("between", ORANGE)]):
            half = z * row[f"{kind}_se"]
            ax.plot([row[kind] - half, row[kind] + half], [place, place], color=colour)
            ax.plot(row[kind], place, "o", color=colour, markersize=5)
        ax.plot([row["lower"], row["upper"]], [2, 2], color=BLUE)
        ax.plot(row["mean"], 2, "o", color=BLUE, markersize=5)
        ax.set_yticks(range(3), ["Within", "Between", "Posterior"])
        ax.set_ylim(2.5, -0.5)
        ax.tick_params(labelleft=axes.index(ax) % columns == 0)
        ax.locator_params(axis="x", nbins=4)
        ratio = f"\nbetween / within {row['ratio']:.1f}{', slow' if row['slow'] else ''}"
        ax.set_title(label(term, 26) + ratio, loc="left", fontsize=9)
    figure.suptitle(f"Slopes, {interval_name(ci_prob)}s", x=0.01, ha="left", fontsize=11)
    return figure


def unit_effects(fit: Results, efficiency: bool, ci_prob: float | None, ax: Axes | None) -> Figure:
    outline = fit._draws.outline
    if not effect_series(outline):
        raise ModelError(
            "This model samples no unit effects apart from inefficiency; see plot.ranking(). "
            "sfa.models.fevd, true_fixed_effects, true_random_effects, and dynamic with effects= have them."
        )
    table = fit.unit_effects(efficiency=efficiency, ci_prob=ci_prob)
    series = {name: table.loc[name] for name in effect_series(outline)}
    order = np.argsort(-next(iter(series.values()))["mean"].to_numpy(), kind="stable")
    title = f"{'Efficiency from unit effects' if efficiency else 'Unit effects'}, {interval_name(ci_prob)}s"
    figure, ax = canvas.panel(ax, title, canvas.list_height(len(order)))
    entries = [
        (
            canvas.ordered(ax, own.iloc[order], COLOURS[k], 0.22 * (k - (len(series) - 1) / 2)),
            name.capitalize(),
        )
        for k, (name, own) in enumerate(series.items())
    ]
    if len(entries) > 1:
        scale = 1 if len(order) <= canvas.MOST_NAMED else 3
        canvas.legend(ax, entries, loc="upper left", markerscale=scale)
    if not efficiency:
        ax.axvline(0, color=GREY, linewidth=0.8, zorder=0)
    ax.set_xlabel("Efficiency relative to the best unit" if efficiency else "Unit effect, about the mean")
    return figure


def persistence(fit: Results, ci_prob: float | None, ax: Axes | None) -> Figure:
    values = persistence_draws(fit._draws)
    if values.shape[1] == 1:
        figure, ax = canvas.panel(ax, "Persistence")
        prior = prior_draws(fit, "rho")
        canvas.prior_and_posterior(
            ax, None if prior is None or prior.ndim > 1 else prior, values[:, 0], ci_prob
        )
    else:
        table = summarise(values, fit._draws.outline.design.rows.units, ci_prob)
        title = f"Persistence by unit, {interval_name(ci_prob)}s"
        figure, ax = canvas.panel(ax, title, canvas.list_height(len(table)))
        canvas.ordered(ax, table.sort_values("mean", ascending=False, kind="stable"), BLUE)
    ax.set_xlabel("Share of a shock that is left a period later, ρ")
    return figure


def speed(fit: Results, ci_prob: float | None, ax: Axes | None) -> Figure:
    outline = fit._draws.outline
    if (values := fit._draws.speeds()) is None:
        raise ModelError(
            "Output adjusts at once in this model. Only sfa.models.partial_adjustment has a speed."
        )
    name = "Share of the gap closed in a period, λ"
    if values.ndim == 1:
        figure, ax = canvas.panel(ax, "Speed of adjustment")
        canvas.prior_and_posterior(ax, prior_draws(fit, "speed"), values, ci_prob)
        ax.set_xlabel(name)
        return figure
    periods = outline.design.rows.periods
    figure, ax = canvas.panel(ax, f"Speed of adjustment over time, {interval_name(ci_prob)}")
    band(ax, periods.index.to_numpy(), summarise(values, periods.index, ci_prob), BLUE)
    canvas.name_periods(ax, periods)
    ax.set(ylim=(0, 1.02), ylabel=name)
    return figure
