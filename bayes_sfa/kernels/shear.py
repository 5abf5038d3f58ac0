"""A law's change of variables from w to θ, which straightens the ridges of its posterior.

A shear kernel ``(levels, options) -> log Jacobian`` changes in place the mean of each of the law's
inputs. It must be smooth and one-to-one. Each change is added to that input's intercept.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, Floats, Floats2, Ints, call_shear, jit
from bayes_sfa.kernels.layers import add_multiple, dot
from bayes_sfa.kernels.special import logistic, softplus


class Stretch(NamedTuple):
    """θ_j = centre_j + (w_j - centre_j) exp(power softplus(driver @ w + shift)), for j in `members`."""

    members: Ints
    centre: Floats
    driver: Floats
    shift: float
    power: float


class Shear(NamedTuple):
    """A law's change of variables, applied to the mean of each of its inputs."""

    kernel: int  # an address; 0 for none
    options: Floats
    offset: Floats
    means: Floats2  # the inputs' means are offset + means @ w
    handle: Ints  # the element of θ that moves each input, or -1,
    gain: Floats  # and by how much it must change for a unit of the input
    stretch: Stretch  # of other elements


@jit
def shear_changes(shear: Shear, means: Floats) -> Floats:
    """How far the shear moves each input; last, its log Jacobian."""
    moved = np.empty(len(means) + 1)
    for k in range(len(means)):
        moved[k] = means[k]
    moved[-1] = call_shear(shear.kernel, moved, shear.options)
    add_multiple(moved[:-1], -1.0, means)
    return moved


@jit
def _means(shear: Shear, w: Floats) -> Floats:
    means = shear.offset.copy()
    for k in range(len(means)):
        means[k] += dot(shear.means[k], w)
    return means


@jit
def _stretch(stretch: Stretch, values: Floats, direction: float) -> float:
    """Apply a stretch in place, or undo it. Returns the log of its factor."""
    if not len(stretch.members):
        return 0.0
    log_factor = direction * stretch.power * softplus(dot(stretch.driver, values) + stretch.shift)
    for k, j in enumerate(stretch.members):
        values[j] = stretch.centre[k] + (values[j] - stretch.centre[k]) * math.exp(log_factor)
    return log_factor


@jit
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
    log_jacobian = len(shear.stretch.members) * _stretch(shear.stretch, theta, 1.0)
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
def undo_shear(shear: Shear, theta: Floats) -> Floats:
    """The w that gives θ, by Newton's method with bounded steps."""
    w = theta.copy()
    _stretch(shear.stretch, w, -1.0)
    if shear.kernel == 0:
        return w
    wanted, means, size = _means(shear, theta), _means(shear, theta), len(shear.handle)
    for _ in range(500):
        changes, slopes, error = shear_changes(shear, means), np.eye(size), np.zeros(size)
        for k in range(size):
            means[k] += 1e-6
            moved = shear_changes(shear, means)
            means[k] -= 1e-6
            for j in range(size):
                if shear.handle[j] >= 0:
                    slopes[j, k] += (moved[j] - changes[j]) / 1e-6
                    error[j] = means[j] + changes[j] - wanted[j]
        step = np.linalg.solve(slopes, error)
        add_multiple(means, -1 / max(1.0, np.abs(step[FRONTIER + 1 :]).max()), step)
        if np.abs(step).max() < 1e-10:
            break
    for k, j in enumerate(shear.handle):
        if j >= 0:
            w[j] += shear.gain[k] * (means[k] - wanted[k])
    return w
