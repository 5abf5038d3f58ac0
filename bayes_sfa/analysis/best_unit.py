"""The frontier of a law that measures inefficiency from the best unit, whose effect is part of it."""

from typing import Any

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels import adjustment
from bayes_sfa.kernels.compiled import LOG_SIGMA_V, Floats, Ints


def draw_effects(
    rng: Generator, law: Any, y: Floats, inputs: Floats, starts: Ints, seen: np.ndarray
) -> Floats:
    """Each row's a_i, given the rows that are `seen`. They come first in their unit."""
    sizes = np.add.reduceat(seen.astype(np.int64), starts[:-1])
    mean = inputs[adjustment.EFFECT_MEAN, starts[:-1]]
    variance = adjustment.effect_variance(inputs, starts, law.options())
    known = np.r_[0, np.cumsum(sizes[sizes > 0])]
    found = adjustment.condition(y[seen], np.ascontiguousarray(inputs[:, seen]), known, law.options())
    mean[sizes > 0], variance[sizes > 0] = found[:2]
    return np.repeat(rng.normal(mean, np.sqrt(variance)), np.diff(starts))


def lasting_shifts(law: Any, effects: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """What the row's own effect, and what the best unit's, adds to the response once it has adjusted."""
    loading = inputs[adjustment.THETA] / adjustment.speeds(inputs, law.options())
    best = np.where(law.sign * loading > 0, effects.max(), effects.min())
    return loading * effects, loading * best


def draw_responses(
    rng: Generator, law: Any, y: Floats, inputs: Floats, effects: Floats, seen: np.ndarray
) -> Floats:
    """A row's lag is the true one where that was `seen`, and otherwise the drawn one."""
    inputs, lag_is_known = inputs.copy(), np.roll(seen, 1) & (inputs[adjustment.FOLLOWS] == 1)
    inputs[adjustment.INITIAL, lag_is_known] = np.roll(y, 1)[lag_is_known]
    inputs[adjustment.FOLLOWS, lag_is_known] = 0
    shocks = rng.normal(inputs[adjustment.THETA] * effects, np.exp(inputs[LOG_SIGMA_V]))
    return adjustment.propagate(inputs, law.options(), shocks)
