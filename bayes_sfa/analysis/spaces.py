"""A posterior as draws on an unconstrained scale, with the unnormalised density there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.pytensorf import join_nonshared_inputs

from bayes_sfa.analysis.bridge import LogDensity
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.distributions.expressions import interpret, substitute
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.formulas.regularity import Region
from bayes_sfa.inference.graph_chart import graph_chart
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.inference.labels import labelling_of, region_of
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.mode import Surface
from bayes_sfa.inference.open_outline import open_outline
from bayes_sfa.inference.reflecting import linear_map
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.specification.evaluation import draws_of
from bayes_sfa.specification.prior_table import prior_table

_MAX_DIMENSIONS = 300


def _check_variables(variables: Sequence[Any]) -> None:
    for variable in variables:
        if isinstance(variable.owner.op, type(pm.Flat.rv_op) | type(pm.HalfFlat.rv_op)):
            raise PriorError(
                f"{variable.name} has an improper prior, so the evidence is not defined. Give it a proper "
                "one."
            )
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


def posterior_surface(density: GraphDensity, draws: Draws) -> Surface | None:
    """The posterior density over a likelihood of its own; None if a prior was lost or is truncated."""
    structure, stock = draws.structure, density.graph.factory_structure
    if (stock and stock.lost_priors) or getattr(density.graph, "region", None):
        return None
    if stock and density.graph.is_stock and (table := prior_table(stock)) is not None:
        return Surface(Likelihood(structure, tolerance=1e-4), table)
    theta = density.arrays(draws.posterior)[0]
    return Surface(Likelihood(open_outline(density), 1e-4), density, chart=graph_chart(density, theta[0, -1]))


def _space(surface: Surface, theta: Floats) -> tuple[LogDensity, Floats]:
    sheared = surface.w(theta)
    return lambda points: np.array(in_parallel(surface.value, list(points), surface.cores)), sheared


def table_space(draws: Draws, table: PriorTable) -> tuple[LogDensity, Floats]:
    """A factory's structural parameters, with inefficiency and unit effects integrated out."""
    log_density, points = _space(Surface(draws.likelihood, table), draws.theta)
    if not (labelling := labelling_of(draws.structure)):
        return log_density, points
    one, log_count = region_of(labelling.relabellings, points), np.log(len(labelling.relabellings))

    def of_all_labellings(at: Floats) -> Floats:
        return np.where(one.nearest(at) == 0, log_density(at) + log_count, -np.inf)

    return of_all_labellings, one.relabelled(points)


def graph_space(density: GraphDensity, draws: Draws) -> tuple[LogDensity, Floats]:
    """The same for any frontier model."""
    _check_variables(density.graph.parameters)
    _check_size(len(density.first_point))
    theta, levels = density.arrays(draws.posterior)
    own = Draws(open_outline(density), theta, levels, draws.posterior, draws.seed)
    return _space(Surface(own.likelihood, density, chart=graph_chart(density, theta[0, -1])), theta)


def within_region(log_density: LogDensity, points: Floats, beta: Floats, region: Region) -> LogDensity:
    """The density, cut off outside the region. `beta` is the (draw, term) slopes at the `points`."""
    at_zero, slopes = linear_map(np.concatenate(points), beta[:, region.columns])

    def truncated(at: Floats) -> Floats:
        inside, values = region.contains(at_zero + at @ slopes.T), np.full(len(at), -np.inf)
        values[inside] = log_density(at[inside])
        return values

    return truncated
