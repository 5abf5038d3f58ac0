"""The peak of the likelihood or the posterior, with unit effects integrated out."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_sfa.errors import ModelError
from bayes_sfa.inference.likelihood import Evaluation, Likelihood
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels import layers
from bayes_sfa.kernels.compiled import FRONTIER, SHEAR, Floats, address
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.kernels.shear import Shear, Stretch, apply_shear, pull_shear, undo_shear
from bayes_sfa.specification.structure import Structure, Tier


def _handle(matrix: Floats) -> int:
    """The element of θ that is a predictor's intercept, or -1."""
    ones = np.flatnonzero((matrix == 1).all(axis=0))
    return int(ones[0]) if len(ones) else -1


def _stretch(structure: Structure, tier: Tier | None) -> Stretch:
    if tier is None or (coupling := tier.coupling) is None:
        return Stretch(np.zeros(0, np.int64), np.zeros(0), np.zeros(0), 0.0, 0.0)
    driver, at = np.zeros(structure.size), structure.slices[coupling.driver]
    driver[at] = coupling.rate / (at.stop - at.start)
    index = np.arange(structure.size)[structure.slices[coupling.name]][coupling.elements]
    return Stretch(
        index, np.array(coupling.centre, float), driver, -coupling.rate * coupling.knee, coupling.power
    )


def _shear(structure: Structure, tier: Tier | None) -> Shear:
    stretch = _stretch(structure, tier)
    unsheared = Shear(0, np.zeros(0), np.zeros(0), np.zeros((0, 0)), np.zeros(0, np.int64), stretch)
    kernel = tier.law.shear_kernel() if tier else None
    if tier is None or kernel is None:
        return unsheared
    means, handle = [], []
    for predictor in tier.predictors:
        matrix = structure.matrix(predictor, tier.starts[-1])
        means.append(matrix.mean(axis=0))
        handle.append(_handle(matrix))
    if structure.units:
        handle[FRONTIER] = _handle(
            structure.matrix(structure.units.predictors[FRONTIER], structure.units.starts[-1])
        )
    # A shear moves inputs through their intercepts, and is no bijection if one of them is missing.
    if any(
        j < 0 and p.parts for j, p in list(zip(handle, tier.predictors, strict=True))[1 : tier.law.sheared]
    ):
        return unsheared
    offset = np.array([np.mean(predictor.offset) for predictor in tier.predictors], float)
    return Shear(
        address(kernel, SHEAR),
        tier.law.options(),
        offset,
        np.array(means),
        np.array(handle, np.int64),
        stretch,
    )


@dataclass(frozen=True)
class Peak:
    """A maximum in the sheared coordinates w, and a factor of the inverse of the curvature there."""

    origin: Floats
    factor: Floats
    value: float
    settled: bool


class Surface:
    """The log-likelihood, or with a prior the log posterior, as a function of w."""

    def __init__(self, likelihood: Likelihood, prior: PriorTable | None, cores: int | None = None) -> None:
        structure = likelihood.structure
        self.likelihood, self.prior = likelihood, prior
        self.cores = (
            cores if structure.units or len(likelihood.y) > 5000 else 1
        )  # threads must earn their start
        self.shears = _shear(structure, structure.rows), _shear(structure, structure.units)

    def theta(self, w: Floats) -> tuple[Floats, list[float], float]:
        """θ, how far each tier's shear moved the frontier, and the log Jacobian."""
        w, theta = np.array(w), np.array(w)
        moves = [apply_shear(shear, w, theta) for shear in self.shears]
        return theta, [move[0] for move in moves], sum(move[1] for move in moves)

    def w(self, theta: Floats) -> Floats:
        """The inverse of `theta`."""
        return undo_shear(self.shears[1], undo_shear(self.shears[0], np.array(theta)))

    def start(self) -> Floats:
        return self.w(np.concatenate([p.start for p in self.likelihood.structure.parameters]))

    def at(self, w: Floats) -> tuple[float, Floats, Evaluation]:
        theta, _, log_jacobian = self.theta(w)
        found = self.likelihood(theta, gradient=True)
        value, d_theta = found.by_unit.sum(), found.gradient
        if self.prior is not None:
            value += log_jacobian + layers.log_prior(self.prior, theta, d_theta)
        d_w = d_theta.copy()
        for shear in self.shears:
            pull_shear(shear, np.array(w), d_theta, 0.0, float(self.prior is not None), d_w)
        if not np.isfinite(value + d_w.sum()):
            return -np.inf, np.zeros(len(w)), found
        return float(value), d_w, found

    def curvature(self, w: Floats, factor: Floats, step: float, central: bool = False) -> Floats:
        """Minus the Hessian in the coordinates z of w + factor @ z, by differences of the gradient."""

        def slopes(points: Floats) -> Floats:
            return np.array(in_parallel(lambda point: self.at(point)[1], list(points), self.cores))

        below = slopes(w - step * factor.T if central else w[None])
        change = (below - slopes(w + step * factor.T)) @ factor / (step * (1 + central))
        return (change + change.T) / 2

    def _rescale(self, w: Floats, factor: Floats, step: float, least: float) -> Floats:
        values, vectors = np.linalg.eigh(self.curvature(w, factor, step))
        return factor @ (vectors / np.sqrt(np.maximum(np.abs(values), least)))

    def climb(self, w: Floats, tolerance: float) -> Peak:
        """BFGS, restarted from the measured curvature until the gradient, in sds, is below `tolerance`."""
        self.likelihood.focus(self.theta(w)[0])
        value = self.at(w)[0]
        if not np.isfinite(value):
            raise ModelError(
                "The data have no likelihood at the least-squares estimates. Look for gross outliers."
            )
        factor = linalg.block_diag(*(p.basis for p in self.likelihood.structure.parameters))
        factor, settled = self._rescale(w, factor, 1e-2, 1.0), False
        for _ in range(6):
            w, value = self._quasi_newton(w, factor, tolerance)
            self.likelihood.focus(self.theta(w)[0])
            factor = self._rescale(w, factor, 5e-2, 0.01)
            if settled := bool(np.abs(self.at(w)[1] @ factor).max() < 3 * tolerance):
                break
        return Peak(w, factor, value, settled)

    def _quasi_newton(self, w: Floats, factor: Floats, tolerance: float) -> tuple[Floats, float]:
        """BFGS with a bounded step. SciPy's line search leaps to points where the filter is very slow."""
        value, slope = self.at(w)[:2]
        slope, inverse, radius = slope @ factor, np.eye(len(w)), 3.0
        for iteration in range(60 + 3 * len(w)):
            if np.abs(slope).max() < tolerance:
                break
            move = inverse @ slope
            move *= min(1.0, radius / np.linalg.norm(move))
            for _ in range(12):
                new_value, new_slope = self.at(w + factor @ move)[:2]
                if new_value >= value + 1e-4 * slope @ move:
                    break
                move /= 3
            else:
                break
            new_slope, radius = new_slope @ factor, max(2.5 * float(np.linalg.norm(move)), 1.0)
            if (bend := (slope - new_slope) @ move) > 0:
                turn = np.eye(len(w)) - np.outer(move, slope - new_slope) / bend
                inverse = turn @ inverse @ turn.T + np.outer(move, move) / bend
            w, value, slope = w + factor @ move, new_value, new_slope
            if iteration % 8 == 2:
                self.likelihood.focus(self.theta(w)[0])
        return w, value
