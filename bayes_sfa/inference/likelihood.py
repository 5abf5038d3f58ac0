"""A model's likelihood in θ alone: inefficiency and unit effects are both integrated out."""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.graph.outline import Outline, Process
from bayes_sfa.graph.predictors import constant_layer
from bayes_sfa.kernels.compiled import FRONTIER, Floats, address
from bayes_sfa.kernels.target import layers
from bayes_sfa.kernels.target.layers import Layer
from bayes_sfa.kernels.target.quadrature import Integrals, integrate


@dataclass(frozen=True)
class Evaluation:
    by_unit: Floats
    gradient: Floats  # of the total; zero unless it was asked for
    intercepts: (
        Floats  # rows: each intercept's mean, sd and skew given the data and θ; empty without unit effects
    )


def _layer(process: Process | None, table: Layer | None) -> Layer:
    """A law's kernel, with the table of its predictors; or with zeros, which a graph then replaces."""
    if process is None:
        return constant_layer(np.zeros((2, 0)))
    table = table or constant_layer(np.zeros((len(process.law.predictor_names), process.starts[-1])))
    starts = np.array(process.starts, np.int64)
    return table._replace(
        kernel=address(type(process.law).kernel), options=process.law.options(), starts=starts
    )


class Likelihood:
    """Holds kernel addresses, so it must be made in the process that uses it.

    `tolerance` bounds the relative error of each unit's integral over its effect.
    """

    def __init__(self, outline: Outline, tolerance: float = 1e-6) -> None:
        self.outline = outline
        self.tolerance = tolerance
        self.y = np.array(outline.design.y)
        self.source = outline.predictors
        row_table, unit_table = self.source.tables() or (None, None)
        self.rows = _layer(outline.rows, row_table)
        self.units = _layer(outline.units, unit_table)
        rows = outline.design.rows
        means = rows.unit_means(self.y)
        self.guess = np.array([means, np.full_like(means, 0.1 * self.y.std()), np.zeros_like(means)])

    def focus(self, theta: Floats) -> None:
        """Start later quadratures from where the intercepts lie at `theta`. It changes only their speed."""
        if self.outline.units:
            found = self(theta)
            if np.isfinite(found.by_unit).all():
                self.guess = found.intercepts

    def predictors(self, theta: Floats, intercepts: Floats | None = None) -> Floats:
        """The predictors of the rows' law."""
        predictors = self.source.row_predictors(theta)
        if intercepts is not None and len(intercepts):
            predictors[FRONTIER] += intercepts[self.outline.design.rows.unit]
        return predictors

    def unit_predictors(self, theta: Floats) -> Floats:
        """The predictors of the intercepts' law."""
        return self.source.unit_predictors(theta)

    def _integrate(self, theta: Floats, uniforms: Floats, gradient: bool) -> Integrals:
        predictors, unit_predictors = self.predictors(theta), self.unit_predictors(theta)
        return integrate(
            self.y,
            self.rows,
            predictors,
            self.units,
            unit_predictors,
            self.guess,
            uniforms,
            self.tolerance,
            gradient,
        )

    def draw_intercepts(self, rng: np.random.Generator, theta: Floats) -> Floats:
        """One draw of the intercepts, given the data and θ."""
        return self._integrate(theta, rng.random((self.guess.shape[1], 2)), False).draw

    def __call__(self, theta: Floats, gradient: bool = False) -> Evaluation:
        rows, slope = self.rows, np.zeros(len(theta))
        if not self.outline.units:
            loglik, grad = layers.evaluate(
                rows.kernel, self.y, self.predictors(theta), rows.starts, rows.options, gradient
            )
            if gradient:
                self.source.pull_back(theta, grad, self.units.offset, slope)
            return Evaluation(loglik, slope, np.zeros((3, 0)))
        found = self._integrate(theta, np.empty((0, 2)), gradient)
        if gradient:
            self.source.pull_back(theta, found.row_grad, found.unit_grad, slope)
        return Evaluation(found.loglik, slope, found.shape)
