"""Latent classes: all of a unit's rows follow one of several frontiers, under one static law.

`predictors` has the law's rows for each class in turn, and then each class's log odds, which are read from a
unit's first row. The last three options are the addresses of the law's shear and kernel, and the classes.
"""

import math

import numpy as np

from bayes_sfa.kernels.compiled import Floats, Ints, call_likelihood, call_shear, jit


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    classes = int(options[-1])
    k, by_class = len(predictors) // classes - 1, np.empty((classes, len(loglik)))
    odds, joint = np.empty(classes), np.empty(classes)
    for c in range(classes):
        own, own_grad = predictors[c * k : (c + 1) * k], grad[c * k : (c + 1) * k]
        call_likelihood(int(options[-2]), y, own, starts, options[:-3], by_class[c], own_grad)
    for i in range(len(loglik)):
        a, top, joint_top, all_odds, mass = starts[i], -math.inf, -math.inf, 0.0, 0.0
        for c in range(classes):
            odds[c], joint[c] = (
                predictors[classes * k + c, a],
                predictors[classes * k + c, a] + by_class[c, i],
            )
            top, joint_top = max(top, odds[c]), max(joint_top, joint[c])
        for c in range(classes):
            odds[c], joint[c] = math.exp(odds[c] - top), math.exp(joint[c] - joint_top)
            all_odds, mass = all_odds + odds[c], mass + joint[c]
        loglik[i] = joint_top - top + math.log(mass / all_odds) if mass > 0 else -math.inf
        for c in range(classes if grad.shape[1] else 0):
            share = joint[c] / mass
            grad[classes * k + c, a] = share - odds[c] / all_odds
            for m in range(c * k, (c + 1) * k):
                for r in range(a, starts[i + 1]):
                    grad[m, r] = grad[m, r] * share if share > 0 else 0.0


@jit
def shear(levels: Floats, options: Floats) -> float:
    """The law's own, in each class."""
    classes, log_jacobian = int(options[-1]), 0.0
    k = len(levels) // classes - 1
    for c in range(classes):
        log_jacobian += call_shear(int(options[-3]), levels[c * k : (c + 1) * k], options[:-3])
    return log_jacobian
