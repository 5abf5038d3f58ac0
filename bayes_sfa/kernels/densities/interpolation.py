"""A dear density of independent rows, found at a few residuals and interpolated to the rest.

Where only the frontier varies by row, the log density and its gradient are functions of the residual alone.
Each stretch of residuals gets a Chebyshev polynomial, and is split until the last coefficients vanish. Rows
that are few or far from the others are evaluated as they are.

The last option is the address of the density's own kernel.
"""

import math

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, Floats, Ints, call_likelihood, helper, jit
from bayes_sfa.kernels.filters import lanes
from bayes_sfa.kernels.filters.lanes import WIDTH, load, store

_NODES = 16
_FEWEST = 24  # rows that make a polynomial worth its nodes
_LONGEST = 1.5  # of a stretch, in asinh(residual / σ_v)
_TOLERANCE = 1e-7
_ANGLES = np.pi * (np.arange(_NODES) + 0.5) / _NODES
_POINTS = np.cos(_ANGLES)
_TRANSFORM = np.cos(np.outer(np.arange(_NODES), _ANGLES)) * 2 / _NODES


@helper
def _exactly(residuals: Floats, predictors: Floats, options: Floats) -> Floats:
    """For each residual, a vector of lanes: the log density, and then its gradient."""
    count, k = len(residuals), len(predictors)
    own, loglik, grad = np.zeros((k, count)), np.empty(count), np.zeros((k, count))
    for c in range(FRONTIER + 1, k):
        for j in range(count):
            own[c, j] = predictors[c, 0]
    call_likelihood(int(options[-1]), residuals, own, np.arange(count + 1), options[:-1], loglik, grad)
    found = np.zeros((count, WIDTH))
    for j in range(count):
        found[j, 0] = loglik[j]
        for c in range(k):
            found[j, c + 1] = grad[c, j]
    return found


@helper
def _interpolate(
    residuals: Floats, rows: Ints, low: float, high: float, predictors: Floats, options: Floats, found: Floats
) -> bool:
    """Fill in these rows of `found`, if a polynomial is accurate between `low` and `high`."""
    middle, half, points = 0.5 * (low + high), max(0.5 * (high - low), 1e-300), np.empty(_NODES)
    for j in range(_NODES):
        points[j] = middle + half * _POINTS[j]
    values, terms = _exactly(points, predictors, options), np.empty((_NODES, WIDTH))
    for n in range(_NODES):
        term = lanes.full(0.0)
        for j in range(_NODES):
            term += _TRANSFORM[n, j] * load(values, j * WIDTH)
        store(terms, n * WIDTH, term)
    if not abs(terms[-1, 0]) + abs(terms[-2, 0]) < _TOLERANCE * (1 + 1e-3 * abs(terms[0, 0])):
        return False
    for r in rows:
        twice, last, before = 2 * (residuals[r] - middle) / half, lanes.full(0.0), lanes.full(0.0)
        for n in range(_NODES - 1, 0, -1):  # Clenshaw's recurrence
            last, before = (load(terms, n * WIDTH) - before) + twice * last, last
        store(found, r * WIDTH, 0.5 * (load(terms, 0) + twice * last) - before)
    return True


@helper
def _partition(residuals: Floats, rows: Ints, cut: float) -> int:
    """Put the rows below `cut` first, and count them."""
    below = 0
    for j in range(len(rows)):
        r = rows[j]
        rows[j] = rows[below]
        rows[below] = r
        below += residuals[r] < cut
    return below


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    count, k = len(y), len(predictors)
    residuals, is_shared = np.empty(count), count >= 2 * _FEWEST and k < WIDTH
    for r in range(count):
        residuals[r] = y[r] - predictors[FRONTIER, r]
        is_shared &= math.isfinite(residuals[r])
    for c in range(FRONTIER + 1, k):
        for r in range(count):
            is_shared &= predictors[c, r] == predictors[c, 0]
    if not is_shared:
        call_likelihood(int(options[-1]), y, predictors, starts, options[:-1], loglik, grad)
        return
    found, order, sigma_v = np.empty((count, WIDTH)), np.arange(count), math.exp(predictors[LOG_SIGMA_V, 0])
    ends, first = np.empty(count, np.int64), 0  # the stretch that starts at order[j] ends at ends[j]
    ends[0] = count
    while first < count:
        rows, low, high = order[first : ends[first]], math.inf, -math.inf
        for r in rows:
            low, high = min(low, residuals[r]), max(high, residuals[r])
        a, b, is_done = math.asinh(low / sigma_v), math.asinh(high / sigma_v), False
        if len(rows) >= _FEWEST:
            is_done = b - a < _LONGEST and _interpolate(
                residuals, rows, low, high, predictors, options, found
            )
            below = 0 if is_done else _partition(residuals, rows, sigma_v * math.sinh(0.5 * (a + b)))
            if 0 < below < len(rows):
                ends[first + below], ends[first] = ends[first], first + below
                continue
        if not is_done:
            own = np.empty(len(rows))
            for j in range(len(rows)):
                own[j] = residuals[rows[j]]
            values = _exactly(own, predictors, options)
            for j in range(len(rows)):
                store(found, rows[j] * WIDTH, load(values, j * WIDTH))
        first = ends[first]
    for i in range(len(loglik)):
        loglik[i] = 0.0
        for r in range(starts[i], starts[i + 1]):
            loglik[i] += found[r, 0]
    for c in range(k):
        for r in range(grad.shape[1]):
            grad[c, r] = found[r, c + 1]
