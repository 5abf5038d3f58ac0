"""A model's likelihood in θ alone: inefficiency and unit effects are both integrated out."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sfa.kernels import layers
from bayes_sfa.kernels.compiled import FRONTIER, Floats, address
from bayes_sfa.kernels.layers import Layer
from bayes_sfa.kernels.quadrature import Integrals, integrate
from bayes_sfa.specification.outline import OpenOutline, Outline, Process
from bayes_sfa.specification.structure import Structure, Tier


@dataclass(frozen=True)
class Evaluation:
    by_unit: Floats
    gradient: Floats  # of the total; zero unless it was asked for
    levels: Floats  # rows: each level's mean, sd and lean given the data and θ; empty without unit effects


def _empty_layer(process: Process | None) -> Layer:
    """A law's kernel, with inputs of zero."""
    none, size = np.zeros(0, np.int64), process.starts[-1] if process else 0
    return Layer(
        kernel=address(type(process.law).kernel) if process else 0,
        options=process.law.options() if process else np.zeros(0),
        starts=np.array(process.starts if process else [0], np.int64),
        offset=np.zeros((len(process.law.input_names) if process else 2, size)),
        columns=np.zeros((0, size)),
        target=none,
        source=none,
    )


def _layer(structure: Outline, tier: Process | None) -> Layer:
    if not (isinstance(structure, Structure) and isinstance(tier, Tier)):
        return _empty_layer(tier)
    size = tier.starts[-1]
    used = [
        (k, structure.slices[name].start + j, column)
        for k, predictor in enumerate(tier.predictors)
        for name, matrix in predictor.parts.items()
        for j, column in enumerate(matrix.T)
        if column.any()
    ]
    return _empty_layer(tier)._replace(
        offset=np.array([np.broadcast_to(predictor.offset, size) for predictor in tier.predictors], float),
        columns=np.array([column for _, _, column in used], float).reshape(len(used), size),
        target=np.array([target for target, _, _ in used], np.int64),
        source=np.array([source for _, source, _ in used], np.int64),
    )


@dataclass(frozen=True)
class _LinearInputs:
    rows: Layer
    units: Layer

    def row_inputs(self, theta: Floats) -> Floats:
        return layers.predict(self.rows, np.array(theta))

    def unit_inputs(self, theta: Floats) -> Floats:
        return layers.predict(self.units, np.array(theta))

    def pull_back(self, theta: Floats, d_rows: Floats, d_units: Floats, d_theta: Floats) -> None:
        layers.pull_back(self.rows, d_rows, d_theta)
        layers.pull_back(self.units, d_units, d_theta)


class Likelihood:
    """Holds kernel addresses, so it must be made in the process that uses it.

    `tolerance` bounds the relative error of each unit's integral over its effect.
    """

    def __init__(self, structure: Outline, tolerance: float = 1e-6) -> None:
        self.structure, self.tolerance, self.y = structure, tolerance, np.array(structure.design.y)
        self.rows, self.units = _layer(structure, structure.rows), _layer(structure, structure.units)
        self.source: Any = (
            structure.source if isinstance(structure, OpenOutline) else _LinearInputs(self.rows, self.units)
        )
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
        inputs = self.source.row_inputs(theta)
        if levels is not None and len(levels):
            inputs[FRONTIER] += levels[self.structure.design.rows.unit]
        return inputs

    def unit_inputs(self, theta: Floats) -> Floats:
        """The inputs of the levels' law."""
        return self.source.unit_inputs(theta)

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
                self.source.pull_back(theta, grad, self.units.offset, slope)
            return Evaluation(loglik, slope, np.zeros((3, 0)))
        found = self._integrate(theta, np.empty((0, 2)), gradient)
        if gradient:
            self.source.pull_back(theta, found.row_grad, found.unit_grad, slope)
        return Evaluation(found.loglik, slope, found.shape)
