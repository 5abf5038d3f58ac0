"""A law's change of variables from w to θ, which straightens the ridges of its posterior.

A shear kernel ``(levels, options) -> log Jacobian`` changes in place the mean of each of the law's
inputs. It must be triangular and increasing. Each change is added to that input's intercept.
"""

from typing import NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, Floats, Floats2, Ints, call_shear, jit
from bayes_sfa.kernels.layers import add_multiple, dot


class Shear(NamedTuple):
    """A law's change of variables, applied to the mean of each of its inputs."""

    kernel: int  # an address; 0 for none
    options: Floats
    offset: Floats
    means: Floats2  # the inputs' means are offset + means @ w
    handle: Ints  # the element of θ that moves each input, or -1


@jit
def _changes(shear: Shear, means: Floats) -> Floats:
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
def apply_shear(shear: Shear, w: Floats, theta: Floats) -> tuple[float, float]:
    """Move θ. Returns how far the frontier moved, and the log Jacobian."""
    if shear.kernel == 0:
        return 0.0, 0.0
    changes = _changes(shear, _means(shear, w))
    for k, j in enumerate(shear.handle):
        if j >= 0:
            theta[j] += changes[k]
    return changes[FRONTIER], changes[-1]


@jit
def pull_shear(
    shear: Shear, w: Floats, d_theta: Floats, d_shift: float, jacobian: float, d_w: Floats
) -> None:
    """Add the shear's part of the gradient to `d_w`, by central differences in its few arguments."""
    if shear.kernel == 0:
        return
    means, weights = _means(shear, w), np.zeros(len(shear.handle) + 1)
    for k, j in enumerate(shear.handle):
        weights[k] = d_theta[j] if j >= 0 else 0.0
    weights[FRONTIER] += d_shift
    weights[-1] = jacobian
    for k in range(FRONTIER + 1, len(means)):
        if shear.handle[k] >= 0:
            means[k] += 1e-5
            slope = dot(weights, _changes(shear, means))
            means[k] -= 2e-5
            slope -= dot(weights, _changes(shear, means))
            means[k] += 1e-5
            add_multiple(d_w, slope / 2e-5, shear.means[k])


@jit
def undo_shear(shear: Shear, theta: Floats) -> Floats:
    """The w that gives θ, by Newton's method on one input at a time."""
    w = theta.copy()
    if shear.kernel == 0:
        return w
    wanted, means = _means(shear, theta), _means(shear, theta)
    for _ in range(500):
        worst = 0.0
        for k in range(len(means) - 1, -1, -1):
            if shear.handle[k] >= 0:
                change = _changes(shear, means)[k]
                error = means[k] + change - wanted[k]
                means[k] += 1e-6
                step = error / max(1 + (_changes(shear, means)[k] - change) / 1e-6, 1e-12)
                means[k] -= 1e-6 + (step if k == FRONTIER else min(max(step, -1.0), 1.0))
                worst = max(worst, abs(step))
        if worst < 1e-10:
            break
    for k, j in enumerate(shear.handle):
        if j >= 0:
            w[j] += means[k] - wanted[k]
    return w
