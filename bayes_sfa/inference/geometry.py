"""Choose the sampler's coordinates: see `bayes_sfa.kernels.target`."""

import numpy as np

from bayes_sfa.inference.mode import Surface
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import FRONTIER, Floats
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.kernels.target import Target


def _spread(surface: Surface) -> Floats:
    """How much of a level's prior variance each of its law's scales gives."""
    units = surface.likelihood.structure.units
    if units is None:
        return np.zeros(0)
    spread = np.zeros(len(units.predictors))
    spread[1], spread[2:3] = 1.0, units.law.options()[2]
    return spread


def _level_map(
    surface: Surface, spread: Floats, origin: Floats, factor: Floats
) -> tuple[Floats, Floats, Floats]:
    """A target's picture, location and log_width, matched to each level's mean and sd near `origin`."""
    likelihood = surface.likelihood

    def measure(w: Floats) -> Floats:
        theta, (shift, unit_shift), _ = surface.theta(w)
        found, inputs = likelihood(theta), likelihood.unit_inputs(theta)
        prior = inputs[FRONTIER] - unit_shift, spread[1:] @ np.exp(2 * inputs[1:])
        return np.where(
            np.isfinite(found.by_unit), [*found.levels, *prior, np.full_like(prior[0], shift)], np.nan
        )

    points = [origin, *(origin + 0.5 * factor.T)]
    mean, sd, skew, prior_mean, prior_variance, shift = np.stack(
        in_parallel(measure, points, surface.cores), 1
    )
    weight = np.clip(1 - sd[0] ** 2 / prior_variance[0], 0.05, 1.0)
    variance = sd[0] ** 2 / weight
    weight = prior_variance / (prior_variance + variance)
    centre = prior_mean[0] + (mean[0] - prior_mean[0]) / weight[0] - shift[0]
    location = (mean - prior_mean - weight * (centre + shift - prior_mean)) / sd
    log_width = np.log(sd / np.sqrt(weight))
    for table in (location, log_width):
        table[1:] = np.nan_to_num((table[1:] - table[0]) / 0.5)
    return np.array([centre, variance, skew[0]]), location, log_width


def make_target(
    surface: Surface, prior: PriorTable, origin: Floats, factor: Floats, integrated: bool = False
) -> Target:
    """The posterior in coordinates where w = origin + factor @ z, with the levels sampled or `integrated`."""
    likelihood, spread, factor = surface.likelihood, _spread(surface), np.ascontiguousarray(factor)
    picture = location = log_width = guess = np.zeros((len(origin) + 1, 0))
    likelihood.focus(surface.theta(origin)[0])
    if likelihood.structure.units and integrated:
        guess = likelihood.guess
    elif likelihood.structure.units:
        picture, location, log_width = _level_map(surface, spread, origin, factor)
    model = likelihood.y, likelihood.rows, likelihood.units, prior, *surface.shears
    tolerance = min(1e-5, 1e-3 / len(likelihood.rows.starts))
    return Target(*model, origin, factor, spread, picture, location, log_width, guess, tolerance)
