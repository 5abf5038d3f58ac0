"""A model's predictors near one θ, in as many rows as are needed to see how they respond."""

import numpy as np

from bayes_sfa.graph.outline import Outline
from bayes_sfa.kernels.compiled import FRONTIER, Floats, Ints
from bayes_sfa.priors.defaults import least_squares

_FEWEST_ROWS = 3000
_MOST_SLOPES = 20_000_000  # rows times parameters


class Linearised:
    """Predictors are numbered with the rows' first, and then the units'.

    Attributes
    ----------
    rows, units : ndarray
        The rows that are looked at, and the unit of each.
    values : ndarray
        (predictor, row).
    slopes : Slopes
    """

    def __init__(self, outline: Outline, theta: Floats) -> None:
        self.outline = outline
        self.theta = theta
        size = len(outline.design.y)
        count = min(size, max(_FEWEST_ROWS, _MOST_SLOPES // len(theta)))
        self.rows = np.linspace(0, size - 1, count).round().astype(np.int64)
        self.units = outline.design.rows.unit[self.rows]
        self.y = outline.design.y[self.rows]
        self.values = self.values_at(theta)
        self.slopes = outline.predictors.slopes(theta, self.rows, self.units)
        names = outline.rows.law.predictor_names
        self.first_of_units = len(names)
        self.frontiers = [names.index(name) for name in outline.rows.law.frontier_names]

    def values_at(self, theta: Floats) -> Floats:
        return self.outline.predictors.stacked(theta, self.rows, self.units)

    def _parts(self, k: int) -> list[int]:
        """A unit's intercept is part of its rows' frontier."""
        return [k, self.first_of_units] if k == FRONTIER and self.outline.units else [k]

    @property
    def distinct(self) -> list[int]:
        """The predictors, but for the intercepts' mean, which `whole` counts in the frontier."""
        return [k for k in range(len(self.values)) if k != self.first_of_units]

    def whole(self, k: int, values: Floats | None = None) -> Floats:
        return (self.values if values is None else values)[self._parts(k)].sum(axis=0)

    def matrix(self, k: int) -> tuple[Ints, Floats]:
        """The elements of θ that move `whole(k)`, and its (row, element) slopes in them."""
        chosen = np.flatnonzero(np.isin(self.slopes.target, self._parts(k)))
        elements, places = np.unique(self.slopes.source[chosen], return_inverse=True)
        matrix = np.zeros((len(elements), len(self.rows)))
        for place, c in zip(places, chosen, strict=True):
            matrix[place] += self.slopes.columns[c]
        return elements, matrix.T

    def residual(self) -> Floats:
        """Of least squares along the slopes of the first frontier."""
        x = self.matrix(FRONTIER)[1]
        residual = self.y - self.whole(FRONTIER)
        return residual - x @ least_squares(x, residual) if x.size else residual

    def spreads(self) -> tuple[float, float]:
        """The sd of the part of `residual` that the rows' law explains, and of the units' means."""
        residual = self.residual()
        floor = max(0.01 * float(residual.std()), 1e-4 * float(self.y.std()))
        if not self.outline.units:
            return max(float(residual.std()), floor), floor
        unit = np.unique(self.units, return_inverse=True)[1]
        means = (np.bincount(unit, residual) / np.bincount(unit))[unit]
        within = max(float((residual - means).std()), 0.05 * float(residual.std()), floor)
        return within, max(float(means.std()), 0.1 * float(residual.std()), floor)
