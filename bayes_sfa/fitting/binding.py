"""Joining a model and its draws into what the analysis takes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from pymc.printing import str_for_dist, str_for_potential_or_deterministic

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.errors import ModelError
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.inference.open_outline import open_outline, sampled_by_unit
from bayes_sfa.kernels.compiled import FRONTIER, Floats
from bayes_sfa.specification.evaluation import at_each_draw, draws_of, with_deterministics
from bayes_sfa.specification.graph import FrontierGraph
from bayes_sfa.specification.model import table_of_priors
from bayes_sfa.specification.structure import LEVEL, Structure


def own_labels(graph: FrontierGraph) -> dict[str, pd.Index]:
    """Labels that are the user's own, where the model's are those that samplers take."""
    if structure := graph.factory_structure:
        return structure.coords
    return {"unit": graph.design.rows.units} if graph.design.labelled else {}


def _of_a_factory(
    density: GraphDensity, structure: Structure, posterior: xr.Dataset
) -> tuple[Structure, Floats, Floats]:
    graph = density.graph
    if graph.changes:
        note = f"Changed after it was made: {', '.join(graph.changes)}."
        by_unit = sampled_by_unit(density) if structure.units and not graph.effect else ()
        structure = replace(
            structure, design=graph.design, notes=(*structure.notes, note), sampled_by_unit=by_unit
        )
    fixed = [
        graph.model[p.name]
        for p in structure.parameters
        if graph.model[p.name] not in (*graph.free, *graph.deterministics)
    ]
    values = at_each_draw(graph, fixed, draws_of(graph.free, posterior))
    complete = posterior.assign(
        {
            v.name: (("chain", "draw", *[f"{v.name}_element"] * v.ndim), array)
            for v, array in zip(fixed, values, strict=True)
        }
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        theta = structure.theta(complete)
    levels = (
        posterior[LEVEL].transpose("chain", "draw", ...).to_numpy() if structure.units else theta[..., :0]
    )
    return structure, theta, np.ascontiguousarray(levels)


def _slopes(graph: FrontierGraph, posterior: xr.Dataset) -> str | None:
    """The variable β, if the frontier is the design's X @ β and a constant."""
    x, some = graph.design.x.values, posterior.isel(chain=[0], draw=[0, -1])
    if not graph.design.labelled:
        return None
    frontier = at_each_draw(graph, [graph.inputs[FRONTIER]], draws_of(graph.free, some))[0][0]
    for name, array in some.data_vars.items():
        if (
            array.shape == (1, 2, x.shape[1])
            and np.ptp(frontier - array.to_numpy()[0] @ x.T, axis=1).max() < 1e-8
        ):
            return str(name)
    return None


def bind(density: GraphDensity, posterior: xr.Dataset, seed: int) -> Draws:
    graph = density.graph
    posterior = with_deterministics(graph, posterior, own_labels(graph))
    if graph.factory_structure:
        structure, theta, levels = _of_a_factory(density, graph.factory_structure, posterior)
        draws = Draws(structure, theta, levels, posterior, seed)
    else:
        outline = replace(open_outline(density), slopes=_slopes(graph, posterior))
        draws = Draws(outline, *density.arrays(posterior), posterior, seed)
    if not (np.isfinite(draws.theta).all() and np.isfinite(draws.levels).all()):
        raise ModelError("Some draws are missing or on the edge of their range. Was sampling interrupted?")
    return draws


def priors_of(graph: FrontierGraph) -> pd.DataFrame:
    """Each variable's prior as PyMC prints it, or as the factory chose it."""
    structure = graph.factory_structure
    rows = {name: (c.text, c.origin) for name, c in structure.choices.items()} if structure else {}
    made = graph.subject.made if structure and graph.subject else frozenset()
    rows |= {name: ("fixed", "user") for name in sorted(made - {v.name for v in graph.free})}
    named = set(graph.model.named_vars.values())
    for variable in (v for v in graph.free if v.name not in made):
        rows[variable.name] = str_for_dist(variable, named_vars=named).partition(" ~ ")[2], "user"
    for potential in graph.potentials:
        rows[potential.name] = (
            str_for_potential_or_deterministic(potential, dist_name="Potential", named_vars=named).partition(
                " ~ "
            )[2],
            "user",
        )
    return table_of_priors(rows)
