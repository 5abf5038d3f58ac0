"""A model's expressions at each of its draws. Nothing is compiled."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pytensor.graph.replace import graph_replace

from bayes_sfa.distributions.expressions import interpret, reached, substitute
from bayes_sfa.errors import ModelError
from bayes_sfa.internals import private
from bayes_sfa.specification.graph import FrontierGraph

type Values = Mapping[Any, np.ndarray]  # (chain, draw, ...) values of each variable


def draws_of(variables: Sequence[Any], posterior: xr.Dataset) -> dict[Any, np.ndarray]:
    for variable in variables:
        if variable.name not in posterior:
            raise ModelError(
                f"The draws have no {variable.name}. Were they made with this model, and with all its "
                "variables kept?"
            )
    return {v: posterior[v.name].transpose("chain", "draw", ...).to_numpy() for v in variables}


def at_each_draw(graph: FrontierGraph, expressions: Sequence[Any], values: Values) -> list[np.ndarray]:
    """Each expression as (chain, draw, ...), given the values of the variables that it uses."""
    if not expressions:
        return []
    leading = next(iter(values.values())).shape[:2]
    known = [*values, *graph.observed]
    given = {variable: variable.type() for variable in reached(expressions, known) if variable in values}
    function = interpret(list(given.values()), graph.frozen(substitute(expressions, graph.observed | given)))
    arrays = [values[variable].astype(variable.dtype) for variable in given]
    results: list[np.ndarray] = []
    with np.errstate(all="ignore"):  # the branch of a switch that is not taken may be undefined
        for at in np.ndindex(*leading):
            found = function(*(np.asarray(array[at]) for array in arrays))
            results = results or [np.empty((*leading, *np.shape(f)), np.asarray(f).dtype) for f in found]
            for result, value in zip(results, found, strict=True):
                result[at] = value
    return results


def unconstrained_draws(graph: FrontierGraph, posterior: xr.Dataset) -> list[np.ndarray]:
    """Each parameter on the scale that samplers use."""
    transforms = graph.model.rvs_to_transforms
    moved = [t.forward(v, *v.owner.inputs) if (t := transforms[v]) else v for v in graph.parameters]
    return at_each_draw(graph, moved, draws_of(graph.parameters, posterior))


def in_sampler_terms(graph: FrontierGraph, expressions: Sequence[Any]) -> list[Any]:
    """The expressions as functions of the unconstrained value variables."""
    model = graph.model
    return private("pymc.logprob.utils.replace_rvs_by_values")(
        list(expressions), rvs_to_values=model.rvs_to_values, rvs_to_transforms=model.rvs_to_transforms
    )


def log_prior_terms(graph: FrontierGraph, observations: bool = False) -> dict[str, Any]:
    """The log density of each parameter on its own scale, each potential, and any other `observations`."""
    variables = [*graph.parameters, *(graph.other_observations if observations else ())]
    stand_ins = {variable: variable.type() for variable in graph.model.basic_RVs}
    terms = {}
    for variable in variables:
        # PyMC would take a parent for a second source of randomness, so the parents are hidden from it.
        parents = {parent: stand_in for parent, stand_in in stand_ins.items() if parent is not variable}
        density = pm.logp(substitute([variable], parents)[0], stand_ins[variable])
        # `substitute` would put in copies of the variables, which no draw is of.
        terms[variable.name] = graph_replace(
            density, {new: old for old, new in stand_ins.items()}, strict=False
        )
    return terms | {potential.name: potential for potential in graph.potentials}


def labelled(graph: FrontierGraph, values: Values, coords: Mapping[str, Any]) -> xr.Dataset:
    """Draws under the model's dimensions. `coords` has labels that win over the model's."""
    model, variables, labels = graph.model, {}, {}
    for variable, array in values.items():
        name, own = variable.name, model.named_vars_to_dims.get(variable.name, ())
        dims = [own[k] if k < len(own) and own[k] else f"{name}_dim_{k}" for k in range(array.ndim - 2)]
        variables[name] = ("chain", "draw", *dims), array
        for dim, size in zip(("chain", "draw", *dims), array.shape, strict=True):
            known = coords.get(dim, model.coords.get(dim))
            fits = known is not None and len(known) == size
            labels[dim] = np.asarray(pd.Index(known, tupleize_cols=False)) if fits else np.arange(size)
    return xr.Dataset(variables, labels)


def with_deterministics(graph: FrontierGraph, posterior: xr.Dataset, coords: Mapping[str, Any]) -> xr.Dataset:
    """The draws, with any of the model's deterministics that they lack."""
    if not (lacking := [v for v in graph.deterministics if v.name not in posterior]):
        return posterior
    present = [v for v in (*graph.free, *graph.deterministics) if v.name in posterior]
    found = at_each_draw(graph, lacking, draws_of(present, posterior))
    return posterior.assign(labelled(graph, dict(zip(lacking, found, strict=True)), coords).data_vars)
