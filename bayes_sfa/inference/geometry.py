"""Choose the sampler's coordinates: see `bayes_sfa.kernels.target`."""

import numpy as np

from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.inference.mode import Surface
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import FRONTIER, Floats, address
from bayes_sfa.kernels.graph import NO_GRAPH
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.kernels.quadrature import INTEGRAL, integral
from bayes_sfa.kernels.target import LevelMap, Target

# A level leans further than its skewness asks, so that a leapfrog step does not reach the cliff.
_EXTRA_LEAN, _MOST_LEAN = 1.3, 0.96
# A standard normal seldom pushes harder. A level that leans less has no cliff, and keeps its exact gradient.
_CUSHION, _LEAST_LEAN = 3.5, 0.15


def _spread(surface: Surface) -> Floats:
    """How much of a level's prior variance each of its law's scales gives."""
    units = surface.likelihood.structure.units
    if units is None:
        return np.zeros(0)
    spread = np.zeros(len(units.law.input_names))
    spread[1], spread[2:3] = 1.0, units.law.options()[2]
    return spread


def _level_map(surface: Surface, spread: Floats, origin: Floats, factor: Floats) -> LevelMap:
    """Matched to each level's mean and sd near `origin`."""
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
    return LevelMap(
        centre=centre,
        variance=variance,
        skew=np.clip(_EXTRA_LEAN * skew[0], -_MOST_LEAN, _MOST_LEAN),
        location=location,
        log_width=log_width,
        cushion=np.where(np.abs(skew[0]) > _LEAST_LEAN, _CUSHION, np.inf),
    )


def _flat_prior(size: int) -> PriorTable:
    none = np.zeros(0, np.int64)
    return PriorTable(
        root=np.zeros((0, size)),
        centre=np.zeros(0),
        scaled=none,
        driver=none,
        share=0,
        shape=np.zeros((size, 6)),
        constant=0.0,
    )


def make_target(surface: Surface, origin: Floats, factor: Floats, integrated: bool = False) -> Target:
    """The posterior in coordinates where w = origin + factor @ z, with the levels sampled or `integrated`."""
    likelihood, prior, spread = surface.likelihood, surface.prior, _spread(surface)
    factor, none = np.ascontiguousarray(factor), np.zeros((len(origin) + 1, 0))
    levels, guess = (
        LevelMap(
            centre=none[0], variance=none[0], skew=none[0], location=none, log_width=none, cushion=none[0]
        ),
        none,
    )
    likelihood.focus(surface.theta(origin)[0])
    if likelihood.structure.units and integrated:
        guess = likelihood.guess
    elif likelihood.structure.units:
        levels = _level_map(surface, spread, origin, factor)
    return Target(
        y=likelihood.y,
        rows=likelihood.rows,
        units=likelihood.units,
        prior=prior if isinstance(prior, PriorTable) else _flat_prior(len(origin)),
        graph=prior.addresses if isinstance(prior, GraphDensity) else NO_GRAPH,
        row_shear=surface.shears[0],
        unit_shear=surface.shears[1],
        origin=origin,
        factor=factor,
        spread=spread,
        levels=levels,
        integral=address(integral, INTEGRAL) if guess.size else 0,
        guess=guess,
        tolerance=min(1e-5, 1e-3 / len(likelihood.rows.starts)),
    )
