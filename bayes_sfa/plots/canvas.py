"""The look that all figures share, and the shapes that several of them draw."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from bayes_sfa.analysis.draws import interval_mass
from bayes_sfa.data.names import plain
from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The first six are Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
    "#000000", "#882255", "#999933", "#332288",
)  # fmt: skip
BLUE, ORANGE, GREY = COLOURS[0], COLOURS[1], "#777777"
MOST_NAMED = 60  # units whose names fit on an axis
WIDTH, HEIGHT = 7.0, 3.8


def label(value: object, longest: int = 40) -> str:
    """A user's name on one line, as text that Matplotlib will not read as mathematics."""
    from matplotlib import rcParams

    text = " ".join(plain(value).split())
    if len(text) > longest:
        text = f"{text[: longest - 11]}…{text[-10:]}"
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text


def interval_name(ci_prob: float | None) -> str:
    return f"{100 * interval_mass(ci_prob):g}% interval"


def _styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#888888", alpha=0.18, linewidth=0.6)
    ax.set_axisbelow(True)
    ax.tick_params(labelsize=9)
    return ax


def grid(count: int, columns: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    """A new figure of `count` panels, each of this size."""
    from bayes_sfa.plots.figure import LooseFigure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = LooseFigure(figsize=(width * columns, height * rows), layout="constrained")
    return figure, [_styled(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]


def panel(ax: Axes | None, title: str, height: float = HEIGHT) -> tuple[Figure, Axes]:
    """The user's axes as they are styled, or new ones."""
    from matplotlib.axes import Axes

    if ax is None:
        ax = grid(1, 1, WIDTH, height)[1][0]
    elif not isinstance(ax, Axes):
        raise ModelError(f"ax must be one Matplotlib Axes; got {type(ax).__name__}.")
    ax.set_title(title, loc="left", fontsize=11)
    figure = ax.get_figure(root=True)
    assert figure is not None
    return figure, ax


def legend(ax: Axes, entries: Iterable[tuple[Any, str]], **options: Any) -> None:
    """Entries are given outright, as Matplotlib would pass over a name that begins with an underscore."""
    handles, names = zip(*entries, strict=True)
    ax.legend(handles, names, frameon=False, fontsize=9, title_fontsize=9, **options)


def list_height(rows: int) -> float:
    """The height of a figure with a named line for each of `rows`."""
    return max(1.1 + 0.16 * rows, 2.4) if rows <= MOST_NAMED else HEIGHT


def name_lines(ax: Axes, names: pd.Index) -> None:
    """Label the heights 1, 2, ... from the top down."""
    ax.set_yticks(np.arange(len(names)) + 1, [label(name) for name in names], fontsize=8)
    ax.set_ylim(len(names) + 0.7, 0.3)


def name_periods(ax: Axes, periods: pd.Series, ahead: int = 0) -> None:
    """Label period numbers as the user does, and those beyond the last by their distance from it."""
    names = {number: label(name, 20) for number, name in periods.items()}
    first, last = periods.index[0], periods.index[-1]
    names |= {last + k: f"+{k}" for k in range(1, ahead + 1)}
    room = 60 // (max(map(len, names.values())) + 3)
    step, ticks = -(-(last + ahead - first + 1) // room), [first]
    for number in names:
        if number >= ticks[-1] + step:
            ticks.append(number)
    ax.set_xticks(ticks, [names[number] for number in ticks])
    ax.set_xlabel(label(periods.name))


def ordered(ax: Axes, table: pd.DataFrame, colour: str, shift: float = 0.0) -> Any:
    """Each unit's mean and interval, from the top down in the table's order. Returns a legend's handle."""
    place = np.arange(len(table)) + 1.0
    if len(table) <= MOST_NAMED:
        ax.hlines(place + shift, table["lower"], table["upper"], color=colour, alpha=0.55, linewidth=1.4)
        name_lines(ax, table.index)
        ax.set_ylabel(label(table.index.name or "Unit"))
        return ax.plot(table["mean"], place + shift, "o", color=colour, markersize=3.5)[0]
    alpha, width = (0.3, 0.8) if len(table) < 400 else (max(100 / len(table), 0.03), 0.5)
    ax.hlines(place, table["lower"], table["upper"], color=colour, alpha=alpha, lw=width, rasterized=True)
    ax.set_ylim(1.02 * len(table), -0.02 * len(table))
    ax.set_ylabel(f"Rank among {len(table):,} units")
    return ax.plot(table["mean"], place, "o", color=colour, markersize=2, mew=0, rasterized=True)[0]


def density(values: Floats) -> tuple[Floats, Floats]:
    """A kernel estimate for draws between 0 and 1, reflected at both ends."""
    heights, edges = np.histogram(values, 1000, (0, 1), density=True)
    # The shortest span of a quarter of the draws is 0.64 sd for a normal law, and near 0 at a spike.
    quarter = np.diff(np.quantile(values, np.linspace([0, 0.25], [0.75, 1], 31))).min()
    width = np.clip(2 * quarter * len(values) ** -0.2, 0.001, 0.035)
    return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(heights, 1000 * width, mode="reflect")


def prior_and_posterior(ax: Axes, prior: Floats | None, posterior: Floats, ci_prob: float | None) -> None:
    """The densities of a quantity between 0 and 1, with the posterior's interval shaded."""
    tail = (1 - interval_mass(ci_prob)) / 2
    (x, y), (low, high) = density(posterior), np.quantile(posterior, [tail, 1 - tail])
    band = ax.fill_between(x, y, where=(x >= low) & (x <= high), color=BLUE, alpha=0.2, linewidth=0)
    entries: list[tuple[Any, str]] = [
        (ax.plot(x, y, color=BLUE)[0], f"Posterior, mean {posterior.mean():.3f}"),
        (band, f"{interval_name(ci_prob)}, {low:.3f} to {high:.3f}"),
    ]
    top = y.max()
    if prior is not None:
        x, y = density(prior)
        entries.append((ax.plot(x, y, "--", color=GREY)[0], "Prior"))
        top = np.clip(y.max(), top, 1.5 * top)  # a vague prior has spikes at 0 and 1
    ax.set(xlim=(-0.01, 1.01), ylim=(0, 1.05 * top), ylabel="Density")
    legend(ax, entries, loc="upper left" if posterior.mean() > 0.5 else "upper right")
