"""The figures of one fit. Matplotlib is imported when the first one is drawn."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from bayes_sfa.analysis.results import Results
from bayes_sfa.plots import efficiencies, parameters, productivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Plots:
    """The figures of a fit, as ``fit.plot``.

    Each method returns a Matplotlib figure that pyplot does not hold: Jupyter shows it, and
    elsewhere it has ``savefig`` and ``show``. With ``ax=`` it draws on your own axes. Intervals have
    the probability ``ci_prob``, as in the tables.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> sfa.fit(model, seed=1, progressbar=False).plot.ranking().savefig("ranking.png")
    """

    def __init__(self, fit: Results) -> None:
        self._fit = fit

    def __repr__(self) -> str:
        return f"<Plots: {', '.join(f'{name}()' for name in vars(Plots) if name[0] != '_')}>"

    def efficiency(self, *, component: str = "overall", ax: Axes | None = None) -> Figure:
        """A histogram of the rows' posterior mean efficiencies."""
        return efficiencies.histogram(self._fit, component, ax)

    def prior_efficiency(
        self, by: str = "row", *, ci_prob: float | None = None, ax: Axes | None = None
    ) -> Figure:
        """The prior and posterior efficiency of a random ``"row"``, or of the ``"sample"`` mean."""
        return efficiencies.prior(self._fit, by, ci_prob, ax)

    def paths(
        self,
        units: Hashable | Iterable[Hashable] | None = None,
        *,
        horizon: int | None = None,
        component: str = "overall",
        ci_prob: float | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Units' efficiency over time, with bands. A line breaks where its unit has no row.

        Parameters
        ----------
        units : label or list of labels, optional
            Up to ten. By default four, spread from the best to the worst.
        horizon : int, optional
            How many periods to forecast, from each unit's last. It needs `sfa.models.dynamic`.
        """
        return efficiencies.paths(self._fit, units, horizon, component, ci_prob, ax)

    def ranking(
        self, *, component: str = "overall", ci_prob: float | None = None, ax: Axes | None = None
    ) -> Figure:
        """Units by their mean efficiency, with intervals. Up to 60 are named; more make a curve."""
        return efficiencies.ranking(self._fit, component, ci_prob, ax)

    def long_run(self, *, ci_prob: float | None = None, ax: Axes | None = None) -> Figure:
        """Long-run efficiency, by unit where units differ, against its prior if the model gives it one."""
        return efficiencies.long_run(self._fit, ci_prob, ax)

    def persistence(self, *, ci_prob: float | None = None, ax: Axes | None = None) -> Figure:
        """The share ρ of a shock that is left a period later: by unit, or else against its prior."""
        return parameters.persistence(self._fit, ci_prob, ax)

    def productivity(self, *, ci_prob: float | None = None, ax: Axes | None = None) -> Figure:
        """The cumulative index of `Fit.productivity` and of its three parts, by period."""
        return productivity.index(self._fit, ci_prob, ax)

    def inefficiency_factors(self, *, ax: Axes | None = None) -> Figure:
        """The sampler's draws per effective draw, for each parameter or the 40 that mix worst."""
        return parameters.inefficiency_factors(self._fit, ax)

    def slopes(self, *, ci_prob: float | None = None) -> Figure:
        """A panel for each term: its least-squares within and between slopes, and its posterior.

        Terms that lack one of the two, such as a trend, are left to `Fit.slopes`.
        """
        return parameters.slopes(self._fit, ci_prob)

    def unit_effects(
        self, *, efficiency: bool = False, ci_prob: float | None = None, ax: Axes | None = None
    ) -> Figure:
        """Each series of `Fit.unit_effects`, with the units in the order of the first.

        For FEVD these are Figures 1 and 2 of Greene, Orea and Wall (2010).
        """
        return parameters.unit_effects(self._fit, efficiency, ci_prob, ax)

    def speed(self, *, ci_prob: float | None = None, ax: Axes | None = None) -> Figure:
        """The speed of adjustment λ: its posterior, or its path if it varies over time."""
        return parameters.speed(self._fit, ci_prob, ax)
