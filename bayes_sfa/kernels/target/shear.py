"""A law's change of variables from w to θ, which straightens the ridges of its posterior.

A shear kernel ``(levels, options) -> log Jacobian`` changes in place the mean of each of the law's
predictors. It must be smooth and one-to-one. Each change is added to that input's intercept.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, Floats, Floats2, Ints, call_shear, helper, jit
from bayes_sfa.kernels.special import logistic, softplus
from bayes_sfa.kernels.target.layers import add_multiple, dot


class Stretch(NamedTuple):
    """θ_j = centre_j + (w_j - centre_j) exp(power softplus(driver @ w + shift)), for j in `members`."""

    members: Ints
    centre: Floats
    driver: Floats
    shift: float
    power: float


class Shear(NamedTuple):
    """A law's change of variables, applied to the mean of each of its predictors."""

    kernel: int  # an address; 0 for none
    options: Floats
    offset: Floats
    means: Floats2  # the predictors' means are offset + means @ w
    handle: Ints  # the element of θ that moves each input, or -1,
    gain: Floats  # and by how much it must change for a unit of the input
    stretch: Stretch  # of other elements


@jit
def shear_changes(shear: Shear, means: Floats) -> Floats:
    """How far the shear moves each input; last, its log Jacobian."""
    moved = np.empty(len(means) + 1)
    for k in range(len(means)):
        moved[k] = means[k]
    moved[-1] = call_shear(shear.kernel, moved[:-1], shear.options)
    add_multiple(moved[:-1], -1.0, means)
    return moved


@helper
def _means(shear: Shear, w: Floats) -> Floats:
    means = shear.offset.copy()
    for k in range(len(means)):
        means[k] += dot(shear.means[k], w)
    return means


@helper
def _stretch(stretch: Stretch, values: Floats) -> float:
    """Apply a stretch in place. Returns the log of its factor."""
    if not len(stretch.members):
        return 0.0
    log_factor = stretch.power * softplus(dot(stretch.driver, values) + stretch.shift)
    for k, j in enumerate(stretch.members):
        values[j] = stretch.centre[k] + (values[j] - stretch.centre[k]) * math.exp(log_factor)
    return log_factor


@helper
def _pull_stretch(stretch: Stretch, w: Floats, d_theta: Floats, jacobian: float, d_w: Floats) -> None:
    if len(stretch.members):
        x = dot(stretch.driver, w) + stretch.shift
        factor, d_log_factor = math.exp(stretch.power * softplus(x)), jacobian * len(stretch.members)
        for k, j in enumerate(stretch.members):
            d_w[j] += d_theta[j] * (factor - 1)
            d_log_factor += d_theta[j] * (w[j] - stretch.centre[k]) * factor
        add_multiple(d_w, d_log_factor * stretch.power * logistic(x), stretch.driver)


@jit
def apply_shear(shear: Shear, w: Floats, theta: Floats) -> tuple[float, float]:
    """Move θ. Returns how far the frontier moved, and the log Jacobian."""
    log_jacobian = len(shear.stretch.members) * _stretch(shear.stretch, theta)
    if shear.kernel == 0:
        return 0.0, log_jacobian
    changes = shear_changes(shear, _means(shear, w))
    for k, j in enumerate(shear.handle):
        if j >= 0:
            theta[j] += shear.gain[k] * changes[k]
    return changes[FRONTIER], changes[-1] + log_jacobian


@jit
def pull_shear(
    shear: Shear, w: Floats, d_theta: Floats, d_shift: float, jacobian: float, d_w: Floats
) -> None:
    """Add the shear's part of the gradient to `d_w`, by central differences in its few arguments."""
    _pull_stretch(shear.stretch, w, d_theta, jacobian, d_w)
    if shear.kernel == 0:
        return
    means, weights = _means(shear, w), np.zeros(len(shear.handle) + 1)
    for k, j in enumerate(shear.handle):
        weights[k] = shear.gain[k] * d_theta[j] if j >= 0 else 0.0
    weights[FRONTIER] += d_shift
    weights[-1] = jacobian
    for k in range(FRONTIER + 1, len(means)):
        if shear.handle[k] >= 0:
            means[k] += 1e-5
            slope = dot(weights, shear_changes(shear, means))
            means[k] -= 2e-5
            slope -= dot(weights, shear_changes(shear, means))
            means[k] += 1e-5
            add_multiple(d_w, slope / 2e-5, shear.means[k])


@jit
def _newton_system(shear: Shear, means: Floats2, changes: Floats2, slopes: Floats2) -> None:
    """For each row of `means`, write how far the shear moves them, and the derivatives of that."""
    size = means.shape[1]
    for i in range(len(means)):
        found = shear_changes(shear, means[i])
        for k in range(size):
            changes[i, k] = found[k]
            means[i, k] += 1e-6
            moved = shear_changes(shear, means[i])
            means[i, k] -= 1e-6
            for j in range(size):
                slopes[i, j * size + k] = (moved[j] - found[j]) / 1e-6


def undo_shear(shear: Shear, theta: Floats) -> Floats:
    """The w that gives each θ along the last axis, by Newton's method with bounded steps."""
    w, stretch = np.array(theta, float).reshape(-1, theta.shape[-1]), shear.stretch
    factor = np.exp(
        -stretch.power * np.logaddexp(0, w[:, : len(stretch.driver)] @ stretch.driver + stretch.shift)
    )
    w[:, stretch.members] = stretch.centre + (w[:, stretch.members] - stretch.centre) * factor[:, None]
    if shear.kernel == 0:
        return w.reshape(theta.shape)
    wanted, size, moves = (
        shear.offset + theta.reshape(w.shape) @ shear.means.T,
        len(shear.handle),
        shear.handle >= 0,
    )
    means, unsettled = wanted.copy(), np.arange(len(w))
    for _ in range(500):
        changes, slopes = np.empty((len(unsettled), size)), np.empty((len(unsettled), size * size))
        _newton_system(shear, means[unsettled], changes, slopes)
        error = moves * (means[unsettled] + changes - wanted[unsettled])
        matrix = np.eye(size) + moves[:, None] * slopes.reshape(-1, size, size)
        step = np.linalg.solve(matrix, error[..., None])[..., 0]
        means[unsettled] -= step / np.maximum(1.0, np.abs(step[:, FRONTIER + 1 :]).max(axis=1, keepdims=True))
        if not len(unsettled := unsettled[np.abs(step).max(axis=1) > 1e-10]):
            break
    w[:, shear.handle[moves]] += (shear.gain * (means - wanted))[:, moves]
    return w.reshape(theta.shape)
