"""A posterior as draws on an unconstrained scale, with the unnormalised density there."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.pytensorf import join_nonshared_inputs

from bayes_sfa.analysis.bridge import LogDensity
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.blocks.expressions import interpret, substitute
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.formulas.regularity import Region
from bayes_sfa.graph.evaluation import draws_of
from bayes_sfa.graph.reading import Reading
from bayes_sfa.inference.labels import region_of
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.mode import LogPosterior
from bayes_sfa.inference.reflecting import linear_map
from bayes_sfa.inference.search_start import start_at
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.priors.prior import lost_priors

_MAX_DIMENSIONS = 300


def _check_variables(variables: Sequence[Any]) -> None:
    for variable in variables:
        if not variable.dtype.startswith("float"):
            raise ModelError(
                f"{variable.name} is discrete, and the bridge needs a continuous model. Sum it out."
            )


def _check_size(size: int) -> None:
    if size > _MAX_DIMENSIONS:
        raise ModelError(
            f"The model has {size} dimensions; a bridge is useless above {_MAX_DIMENSIONS}. Integrate its "
            "latent variables out, as sfa.Frontier does with an effect that is given as effect=."
        )


def pymc_space(model: pm.Model, posterior: xr.Dataset) -> tuple[LogDensity, Floats]:
    """Any small continuous model."""
    variables = model.free_RVs
    _check_variables(variables)
    given = {variable: variable.type() for variable in variables}
    arrays = [array.astype(v.dtype) for v, array in draws_of(variables, posterior).items()]
    moved = [t.forward(v, *v.owner.inputs) if (t := model.rvs_to_transforms[v]) else v for v in variables]
    forward = interpret(list(given.values()), substitute(moved, given))
    points = [forward(*(array[at] for array in arrays)) for at in np.ndindex(*arrays[0].shape[:2])]
    draws = np.array([np.concatenate([np.ravel(part) for part in point]) for point in points], float)
    _check_size(draws.shape[1])
    values = [model.rvs_to_values[variable] for variable in variables]
    example = {value.name: np.asarray(part) for value, part in zip(values, points[0], strict=True)}
    joined, vector = join_nonshared_inputs(example, [model.logp()], values)
    logp = pm.compile([vector], joined)
    return lambda points: np.array([logp(point)[0] for point in points]), draws.reshape(
        *arrays[0].shape[:2], -1
    )


def posterior_surface(reading: Reading, draws: Draws) -> LogPosterior | None:
    """The posterior density over a likelihood of its own; None if a prior was lost or is truncated."""
    if lost_priors(reading.graph.description.priors) or reading.graph.region:
        return None
    _ = reading.addresses
    return LogPosterior(Likelihood(reading.outline, 1e-4), reading, start_at(reading, draws.theta[0, -1]))


def frontier_space(reading: Reading, draws: Draws) -> tuple[LogDensity, Floats]:
    """A frontier model's parameters, with inefficiency and unit effects integrated out."""
    if lost := lost_priors(reading.graph.description.priors):
        raise PriorError(
            f"The prior of {lost[0]} could not be saved. Make the model again, and give it to "
            "sfa.load(path, model=...)."
        )
    _check_variables(reading.graph.parameters)
    if reading.may_have_funnel or reading.outline.sampled_by_unit:
        _check_size(reading.layout.size)
    reading.log_prior(draws.theta[0, -1])  # whatever must be compiled is, before threads share it
    if draws.outline is not reading.outline:  # it has borrowed a rival's units
        draws = replace(draws, outline=reading.outline)
    surface = LogPosterior(draws.likelihood, reading, start_at(reading, draws.theta[0, -1]))
    points = surface.w(draws.theta)

    def log_density(at: Floats) -> Floats:
        return np.array(in_parallel(surface.value, list(at), surface.cores))

    labelling = reading.labelling
    if not (labelling and labelling.exchangeable):
        return log_density, points
    one = region_of(labelling.relabellings, points)

    def of_all_labellings(at: Floats) -> Floats:
        return np.where(one.nearest(at) == 0, log_density(at) + np.log(len(labelling.relabellings)), -np.inf)

    return of_all_labellings, one.relabelled(points)


def within_region(log_density: LogDensity, points: Floats, beta: Floats, region: Region) -> LogDensity:
    """The density, cut off outside the region. `beta` is the (draw, term) slopes at the `points`."""
    at_zero, slopes = linear_map(np.concatenate(points), beta[:, region.columns])

    def truncated(at: Floats) -> Floats:
        inside, values = region.contains(at_zero + at @ slopes.T), np.full(len(at), -np.inf)
        values[inside] = log_density(at[inside])
        return values

    return truncated
