"""A model's expressions at each of its draws. Nothing is compiled."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace, vectorize_graph

from bayes_sfa.blocks.expressions import interpret, reached, substitute
from bayes_sfa.errors import ModelError
from bayes_sfa.graph.affine import AffineReader, NotAffine
from bayes_sfa.graph.model import FrontierGraph

_BATCH_VALUES = 4_000_000  # draws times the design's values, in one pass through a graph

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
    used = reached(expressions, [*values, *graph.observed])
    draws = {
        variable: array.reshape(-1, *array.shape[2:]).astype(variable.dtype, copy=False)
        for variable, array in values.items()
        if variable in used
    }
    results = _by_matrices(graph, expressions, draws, math.prod(leading))
    if others := [expression for expression in expressions if expression not in results]:
        results |= dict(zip(others, _by_graph(graph, others, draws, math.prod(leading)), strict=True))
    return [
        results[expression].reshape(*leading, *results[expression].shape[1:]) for expression in expressions
    ]


def _by_matrices(
    graph: FrontierGraph, expressions: Sequence[Any], draws: Values, count: int
) -> dict[Any, np.ndarray]:
    """Those that are affine in the variables, which then need no pass over the rows for each draw."""
    floats = {variable: array for variable, array in draws.items() if array.dtype == np.float64}
    joined = np.hstack([np.zeros((count, 1)), *(array.reshape(count, -1) for array in floats.values())])
    parts: dict[Any, Any] = {}
    start = 1
    for variable, array in floats.items():
        parts[variable] = slice(start, start + array[0].size), array.shape[1:], "real"
        start += array[0].size
    reader = AffineReader(parts, start, graph.data, opaque=[*draws, *graph.free])
    results = {}
    for expression in expressions:
        try:
            if expression.dtype == "float64":
                results[expression] = reader.affine(expression).at(joined)
        except NotAffine:
            continue
    return results


def _by_graph(
    graph: FrontierGraph, expressions: Sequence[Any], draws: Values, count: int
) -> list[np.ndarray]:
    singles = {variable: variable.type() for variable in draws}
    observations = {variable: pt.constant(graph.data[variable]) for variable in graph.observed}
    outputs = graph.frozen(substitute(expressions, observations | singles))
    batches = {
        single: pt.tensor(dtype=single.dtype, shape=(None, *single.type.shape)) for single in singles.values()
    }
    with np.errstate(all="ignore"):  # the branch of a switch that is not taken may be undefined
        try:
            function = interpret(list(batches.values()), vectorize_graph(outputs, batches))
            step = max(_BATCH_VALUES // graph.design.x.values.size, 1)
            chunks = []
            for first in range(0, count, step):
                found = function(*(array[first : first + step] for array in draws.values()))
                size = min(step, count - first)
                chunks.append(
                    [_batched(a, output.ndim, size) for a, output in zip(found, outputs, strict=True)]
                )
            return [np.concatenate(parts) for parts in zip(*chunks, strict=True)]
        except (NotImplementedError, TypeError, ValueError):  # an op that takes no batches
            function = interpret(list(singles.values()), outputs)
            each = [function(*(np.asarray(array[k]) for array in draws.values())) for k in range(count)]
            return [np.array(parts) for parts in zip(*each, strict=True)]


def _batched(values: np.ndarray, ndim: int, size: int) -> np.ndarray:
    """What depends on no variable has no axis for the draws."""
    return np.broadcast_to(values, (size, *np.shape(values)[np.ndim(values) - ndim :]))


def log_prior_terms(graph: FrontierGraph) -> dict[str, Any]:
    """The log density of each parameter on its own scale, and each potential."""
    stand_ins = {variable: variable.type() for variable in graph.model.basic_RVs}
    terms = {}
    for variable in graph.parameters:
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
