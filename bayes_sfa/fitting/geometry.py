"""Choose the sampler's coordinates: see `bayes_sfa.kernels.target`."""

import numpy as np

from bayes_sfa.kernels.compiled import FRONTIER, Floats
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.kernels.target import Target
from bayes_sfa.models.mode import Surface
from bayes_sfa.models.threads import in_parallel


def _spread(surface: Surface) -> Floats:
    """How much of a level's prior variance each of its law's scales gives."""
    units = surface.likelihood.structure.units
    if units is None:
        return np.zeros(0)
    spread = np.zeros(len(units.predictors))
    spread[1], spread[2:3] = 1.0, units.law.moments(np.zeros((len(spread), 1)))[1][0]
    return spread


def _level_likelihood(surface: Surface, spread: Floats, w: Floats) -> Floats:
    """The centre and log sd of Gaussians that, times the levels' priors, have their posterior moments."""
    theta, (shift, unit_shift), _ = surface.theta(w)
    found, inputs = surface.likelihood(theta), surface.likelihood.unit_inputs(theta)
    prior_mean, prior_variance = inputs[FRONTIER] - unit_shift, spread[1:] @ np.exp(2 * inputs[1:])
    variance = np.maximum(found.level_sd, 1e-12) ** 2
    weight = np.maximum(1 - variance / prior_variance, 0.02)
    centre = prior_mean + (found.level_mean - prior_mean) / weight - shift
    return np.where(np.isfinite(found.by_unit), [centre, 0.5 * np.log(variance / weight)], np.nan)


def make_target(surface: Surface, prior: PriorTable, origin: Floats, factor: Floats) -> Target:
    """The posterior in coordinates where w = origin + factor @ z."""
    likelihood, spread = surface.likelihood, _spread(surface)
    tables = np.zeros((2, len(origin) + 1, 0))
    if likelihood.structure.units:
        likelihood.focus(surface.theta(origin)[0])
        points = [origin, *(origin + 0.5 * factor.T)]
        values = np.array(in_parallel(lambda w: _level_likelihood(surface, spread, w), points, surface.cores))
        values[1:] = np.nan_to_num((values[1:] - values[0]) / 0.5)
        tables = np.ascontiguousarray(values.transpose(1, 0, 2))
    factor = np.ascontiguousarray(factor)
    return Target(likelihood.y, likelihood.rows, likelihood.units, prior, *surface.shears, origin, factor, spread, *tables)
