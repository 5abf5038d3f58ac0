"""A mixture of regressions, from which the search for latent classes starts."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_sfa.kernels.compiled import Floats, Ints

_TRIES = 12
_SWEEPS = 30
_MOST_UNITS = 2000


class Mixture(NamedTuple):
    """The largest class comes first."""

    shifts: Floats  # (class, row): of each class's regression from the pooled one
    sds: Floats
    shares: Floats
    log_likelihood: float


def regression_mixture(x: Floats, residual: Floats, unit: Ints, classes: int) -> Mixture:
    """The best of a few runs of EM, on the residuals of the pooled regression."""
    basis = np.linalg.qr(x)[0] * np.sqrt(len(x))
    kept = unit % -(-(unit.max() + 1) // _MOST_UNITS) == 0
    unit = np.unique(unit[kept], return_inverse=True)[1]
    rng = np.random.default_rng(0)
    runs = [
        _run(rng, basis[kept], residual[kept], unit, classes) for _ in range(_TRIES if classes > 1 else 1)
    ]
    best = max(runs, key=lambda run: run.log_likelihood)
    return best._replace(shifts=best.shifts @ basis.T)


def _run(rng: np.random.Generator, q: Floats, residual: Floats, unit: Ints, classes: int) -> Mixture:
    """Its `shifts` are coefficients of the orthonormal terms `q`."""
    terms = q.shape[1]
    pooled = residual.std()
    slopes = rng.normal(0, pooled / np.sqrt(max(terms, 1)), (classes, terms))
    sds = np.full(classes, 0.5 * pooled)
    shares = np.full(classes, 1 / classes)
    for _ in range(_SWEEPS):
        by_row = -0.5 * ((residual - slopes @ q.T) / sds[:, None]) ** 2 - np.log(sds)[:, None]
        joint = np.log(shares)[:, None] + [np.bincount(unit, of_class) for of_class in by_row]
        chances = softmax(joint, axis=0)
        shares = (chances.sum(axis=1) + 1) / (chances.shape[1] + classes)
        for c, weight in enumerate(chances[:, unit]):  # a few rows' worth of prior keeps each class alive
            slopes[c] = np.linalg.solve((q.T * weight) @ q + np.eye(terms), (q.T * weight) @ residual)
            squares = weight @ (residual - q @ slopes[c]) ** 2 + pooled**2
            sds[c] = np.sqrt(squares / (weight.sum() + 4))
    order = np.argsort(-shares)
    return Mixture(slopes[order], sds[order], shares[order], float(logsumexp(joint, axis=0).sum()))
