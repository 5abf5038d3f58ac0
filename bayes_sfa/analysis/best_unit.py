"""The frontier of a law that measures inefficiency from the best unit, whose effect is part of it."""

from typing import Any

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels.compiled import LOG_SIGMA_V, Floats, Ints
from bayes_sfa.kernels.densities import adjustment


def draw_effects(
    rng: Generator, law: Any, y: Floats, predictors: Floats, starts: Ints, seen: np.ndarray
) -> Floats:
    """Each row's a_i, given the rows that are `seen`. They come first in their unit."""
    sizes = np.add.reduceat(seen.astype(np.int64), starts[:-1])
    mean = predictors[adjustment.EFFECT_MEAN, starts[:-1]]
    variance = adjustment.effect_variance(predictors, starts, law.options())
    known = np.r_[0, np.cumsum(sizes[sizes > 0])]
    found = adjustment.condition(y[seen], np.ascontiguousarray(predictors[:, seen]), known, law.options())
    mean[sizes > 0], variance[sizes > 0] = found[:2]
    return np.repeat(rng.normal(mean, np.sqrt(variance)), np.diff(starts))


def lasting_shifts(
    law: Any, effects: Floats, predictors: Floats, fitted: np.ndarray | slice = slice(None)
) -> tuple[Floats, Floats]:
    """What the row's own effect, and what the best unit's, adds to the response once it has adjusted.

    A new unit competes with those of the `fitted` rows, and not with other new ones.
    """
    loading = predictors[adjustment.THETA] / adjustment.speeds(predictors, law.options())
    highest = np.maximum(effects[fitted].max(), effects)
    lowest = np.minimum(effects[fitted].min(), effects)
    return loading * effects, loading * np.where(law.sign * loading > 0, highest, lowest)


def shortfall_from_fitted(
    rng: Generator, law: Any, y: Floats, predictors: Floats, starts: Ints, fitted: np.ndarray
) -> Floats:
    """Each unit's u given all its rows, against the best of the others given only their `fitted` ones."""
    own = draw_effects(rng, law, y, predictors, starts, np.ones(len(y), bool))
    others = draw_effects(rng, law, y, predictors, starts, fitted)[starts[:-1]]
    unit = np.repeat(np.arange(len(others)), np.diff(starts))
    known = np.flatnonzero(fitted[starts[:-1]])
    order = known[np.argsort(others[known])]
    highest = np.where(unit == order[-1], others[order[-2]], others[order[-1]])
    lowest = np.where(unit == order[0], others[order[1]], others[order[0]])
    loading = law.sign * predictors[adjustment.THETA]
    return np.maximum(loading * (np.where(loading > 0, highest, lowest) - own), 0.0)


def draw_responses(
    rng: Generator, law: Any, y: Floats, predictors: Floats, effects: Floats, seen: np.ndarray
) -> Floats:
    """A row's lag is the true one where that was `seen`, and otherwise the drawn one."""
    predictors, lag_is_known = predictors.copy(), np.roll(seen, 1) & (predictors[adjustment.FOLLOWS] == 1)
    predictors[adjustment.INITIAL, lag_is_known] = np.roll(y, 1)[lag_is_known]
    predictors[adjustment.FOLLOWS, lag_is_known] = 0
    shocks = rng.normal(predictors[adjustment.THETA] * effects, np.exp(predictors[LOG_SIGMA_V]))
    return adjustment.propagate(predictors, law.options(), shocks)
