"""A model's likelihood in θ alone: inefficiency and unit effects are both integrated out."""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.kernels import layers
from bayes_sfa.kernels.compiled import FRONTIER, Floats, address
from bayes_sfa.kernels.layers import Layer
from bayes_sfa.kernels.quadrature import Integrals, integrate
from bayes_sfa.specification.structure import Structure, Tier


@dataclass(frozen=True)
class Evaluation:
    by_unit: Floats
    gradient: Floats  # of the total; zero unless it was asked for
    levels: Floats  # rows: each level's mean, sd and lean given the data and θ; empty without unit effects


def _layer(structure: Structure, tier: Tier | None) -> Layer:
    if tier is None:
        none = np.zeros(0, np.int64)
        return Layer(0, np.zeros(0), np.zeros(1, np.int64), np.zeros((2, 0)), np.zeros((0, 0)), none, none)
    size = tier.starts[-1]
    used = [
        (k, structure.slices[name].start + j, column)
        for k, predictor in enumerate(tier.predictors)
        for name, matrix in predictor.parts.items()
        for j, column in enumerate(matrix.T)
        if column.any()
    ]
    return Layer(
        address(type(tier.law).kernel),
        tier.law.options(),
        np.array(tier.starts, np.int64),
        np.array([np.broadcast_to(predictor.offset, size) for predictor in tier.predictors], float),
        np.array([entry[2] for entry in used], float).reshape(len(used), size),
        np.array([entry[0] for entry in used], np.int64),
        np.array([entry[1] for entry in used], np.int64),
    )


class Likelihood:
    """Holds kernel addresses, so it must be made in the process that uses it.

    `tolerance` bounds the relative error of each unit's integral over its effect.
    """

    def __init__(self, structure: Structure, tolerance: float = 1e-6) -> None:
        self.structure, self.tolerance, self.y = structure, tolerance, np.array(structure.design.y)
        self.rows, self.units = _layer(structure, structure.rows), _layer(structure, structure.units)
        rows = structure.design.rows
        means = rows.unit_means(self.y)
        self.guess = np.array([means, np.full_like(means, 0.1 * self.y.std()), np.zeros_like(means)])

    def focus(self, theta: Floats) -> None:
        """Start later quadratures from where the levels lie at `theta`. It changes only their speed."""
        if self.structure.units:
            found = self(theta)
            if np.isfinite(found.by_unit).all():
                self.guess = found.levels

    def inputs(self, theta: Floats, levels: Floats | None = None) -> Floats:
        """The inputs of the rows' law."""
        inputs = layers.predict(self.rows, np.array(theta))
        if levels is not None and len(levels):
            inputs[FRONTIER] += levels[self.structure.design.rows.unit]
        return inputs

    def unit_inputs(self, theta: Floats) -> Floats:
        """The inputs of the levels' law."""
        return layers.predict(self.units, np.array(theta))

    def _integrate(self, theta: Floats, uniforms: Floats, gradient: bool) -> Integrals:
        inputs, unit_inputs = self.inputs(theta), self.unit_inputs(theta)
        return integrate(
            self.y, self.rows, inputs, self.units, unit_inputs, self.guess, uniforms, self.tolerance, gradient
        )

    def draw_levels(self, rng: np.random.Generator, theta: Floats) -> Floats:
        """One draw of the levels, given the data and θ."""
        return self._integrate(theta, rng.random((self.guess.shape[1], 2)), False).draw

    def __call__(self, theta: Floats, gradient: bool = False) -> Evaluation:
        rows, slope = self.rows, np.zeros(len(theta))
        if not self.structure.units:
            loglik, grad = layers.evaluate(
                rows.kernel, self.y, self.inputs(theta), rows.starts, rows.options, gradient
            )
            if gradient:
                layers.pull_back(rows, grad, slope)
            return Evaluation(loglik, slope, np.zeros((3, 0)))
        found = self._integrate(theta, np.empty((0, 2)), gradient)
        if gradient:
            layers.pull_back(rows, found.row_grad, slope)
            layers.pull_back(self.units, found.unit_grad, slope)
        return Evaluation(found.loglik, slope, found.shape)
