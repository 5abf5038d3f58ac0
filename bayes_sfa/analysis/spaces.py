"""A posterior as draws on an unconstrained scale, with the unnormalised density there."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.continuous import FlatRV, HalfFlatRV
from pymc.pytensorf import join_nonshared_inputs

from bayes_sfa.analysis.bridge import LogDensity
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.inference.mode import Surface
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels import layers
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.model import FrontierModel, is_altered
from bayes_sfa.specification.prior import LostPrior
from bayes_sfa.specification.prior_table import prior_table
from bayes_sfa.specification.structure import LEVEL, unconstrain

_MAX_DIMENSIONS = 300


def _unconstrained(
    model: pm.Model, variables: Sequence[Any], posterior: xr.Dataset
) -> tuple[Floats, dict[str, Floats]]:
    """Draws as (chain, draw, coordinate), and one of them as a PyMC point."""
    for variable in variables:
        if isinstance(variable.owner.op, FlatRV | HalfFlatRV):
            raise PriorError(
                f"{variable.name} has an improper prior, so the evidence is not defined. Give it a proper "
                "one."
            )
        if not variable.dtype.startswith("float"):
            raise ModelError(
                f"{variable.name} is discrete, and the bridge needs a continuous model. Sum it out."
            )
        if variable.name not in posterior:
            raise ModelError(f"The draws have no {variable.name}. Were they made with this model?")
    given = {variable: variable.type() for variable in variables}
    moved = [t.forward(v, *v.owner.inputs) if (t := model.rvs_to_transforms[v]) else v for v in variables]
    forward = pytensor.function(
        list(given.values()),
        pytensor.graph.clone_replace(moved, given),
        "FAST_COMPILE",
        on_unused_input="ignore",
    )
    arrays = [posterior[v.name].transpose("chain", "draw", ...).to_numpy().astype(v.dtype) for v in variables]
    points = [forward(*(array[at] for array in arrays)) for at in np.ndindex(*arrays[0].shape[:2])]
    draws = np.array([np.concatenate([np.ravel(part) for part in point]) for point in points], float)
    if draws.shape[1] > _MAX_DIMENSIONS:
        raise ModelError(
            f"The model has {draws.shape[1]} dimensions; a bridge is useless above {_MAX_DIMENSIONS}. "
            "Integrate its latent variables out."
        )
    example = {
        model.rvs_to_values[v].name: np.asarray(part) for v, part in zip(variables, points[0], strict=True)
    }
    return draws.reshape(*arrays[0].shape[:2], -1), example


def _compile(
    model: pm.Model,
    variables: Sequence[Any],
    outputs: list[Any],
    example: dict[str, Floats],
    mode: str | None,
) -> Any:
    joined, vector = join_nonshared_inputs(example, outputs, [model.rvs_to_values[v] for v in variables])
    return pm.compile([vector], joined, mode=mode)


def pymc_space(model: pm.Model, posterior: xr.Dataset) -> tuple[LogDensity, Floats]:
    """Any small continuous model."""
    draws, example = _unconstrained(model, model.free_RVs, posterior)
    logp = _compile(model, model.free_RVs, [model.logp()], example, None)
    return lambda points: np.array([logp(point)[0] for point in points]), draws


def frontier_space(model: FrontierModel, draws: Draws, posterior: xr.Dataset) -> tuple[LogDensity, Floats]:
    """A frontier's structural parameters, with inefficiency and unit effects integrated out."""
    structure, likelihood = draws.structure, draws.likelihood
    if is_altered(model):
        raise ModelError(
            "Variables were added to this model after it was made, so its evidence is not known."
        )
    if lost := [name for name, choice in structure.choices.items() if isinstance(choice.prior, LostPrior)]:
        raise PriorError(
            f"The prior of {lost[0]} could not be saved. Make the model again, and use sfa.Fit(model, "
            "fit.idata)."
        )
    table = prior_table(structure)
    if table is not None:
        surface = Surface(likelihood, table)

        def at(w: Floats) -> float:
            theta, _, log_jacobian = surface.theta(w)
            log_prior = log_jacobian + layers.log_prior(table, theta, np.zeros(len(theta)))
            return log_prior + likelihood(theta).by_unit.sum() if np.isfinite(log_prior) else -np.inf

        sheared = np.apply_along_axis(surface.w, 2, draws.theta)
        return lambda points: np.array(in_parallel(at, list(points), surface.cores)), sheared

    variables = [variable for variable in model.free_RVs if variable.name != LEVEL]
    points, example = _unconstrained(model, variables, posterior)
    theta = pt.concatenate([unconstrain(p.support, model[p.name], pt).ravel() for p in structure.parameters])
    outputs = [model.logp(vars=variables), *model.replace_rvs_by_values([theta])]
    prior = _compile(model, variables, outputs, example, "FAST_COMPILE")

    def log_density(points: Floats) -> Floats:
        found = [prior(point) for point in points]
        return np.array(in_parallel(lambda pair: pair[0] + likelihood(pair[1]).by_unit.sum(), found))

    return log_density, points
