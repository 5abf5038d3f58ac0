"""The outline of a model that is known only by its graph."""

from typing import Any

import numpy as np
import pandas as pd
from pytensor.graph.traversal import ancestors

from bayes_sfa.data.names import count
from bayes_sfa.distributions.expressions import interpret, reached
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.laws.lasting_shocks import LastingShocks
from bayes_sfa.specification.doubts import doubts_about
from bayes_sfa.specification.graph import FrontierGraph
from bayes_sfa.specification.outline import Choice, OpenOutline, Process
from bayes_sfa.specification.prior import Prior


def sampled_by_unit(density: GraphDensity) -> tuple[str, ...]:
    """The parameters in the law's inputs that have an element for each unit, or for each row."""
    graph, rows = density.graph, density.graph.design.rows
    inputs = [graph.inputs, *([graph.effect.inputs] if graph.effect else [])]
    found = []
    for variable in reached(inputs, graph.parameters):
        dims = graph.model.named_vars_to_dims.get(variable.name, ())
        lengths = density.shape_of(variable)
        if {"unit", "row"} & set(dims) or (
            {len(rows.units), len(rows.unit)} & set(lengths)
            and not any(str(d).endswith("term") for d in dims)
        ):
            found.append(variable.name)
    return tuple(found)


def _fixed_effects(density: GraphDensity) -> Choice | None:
    """The prior of the unit effects, if it has no parameters and is wider than the response."""
    graph, sd_y = density.graph, density.graph.design.y.std()
    if graph.effect and not graph.effect.law.one_sided:
        if set(ancestors([graph.effect.inputs])) & set(graph.free):
            return None
        mean, log_sd = interpret([], graph.frozen([graph.effect.inputs]))()[0].mean(axis=1)
    elif getattr(graph.law, "fixed", False):
        inputs = dict(zip(graph.law.input_names, density.row_inputs(density.first_point), strict=True))
        mean, log_sd, sd_y = inputs["effect_mean"].mean(), inputs["log_sigma_omega"].mean(), 0.0
    else:
        return None
    prior = Prior("Normal", mu=mean, sigma=np.exp(log_sd))
    return Choice(prior, "user", repr(prior)) if np.exp(log_sd) > sd_y else None


def _title(graph: FrontierGraph) -> str:
    parts = [
        f"{graph.law.title} inefficiency" if graph.law.one_sided or graph.law.relative else "no inefficiency"
    ]
    if isinstance(graph.law, LastingShocks):
        parts += ["lasting shocks"]
    if graph.effect:
        parts += ["unit effects"]
        parts += [f"persistent {graph.effect.law.title} inefficiency"] if graph.effect.law.one_sided else []
    return f"PyMC model with {' and '.join(parts)} ({'production' if graph.law.sign > 0 else 'cost'})"


def open_outline(density: GraphDensity) -> OpenOutline:
    graph, design = density.graph, density.graph.design
    density.compile()
    units = len(design.rows.units)
    coords: dict[str, Any] = {"unit": design.rows.units, "term": pd.Index(design.x.columns)}
    notes = [f"{count(design.dropped, 'row')} left out for missing values."] if design.dropped else []
    return OpenOutline(
        title=_title(graph),
        design=design,
        coords=coords if design.labelled else {},
        rows=Process(law=graph.law, starts=design.rows.starts),
        units=Process(law=graph.effect.law, starts=np.arange(units + 1)) if graph.effect else None,
        fixed_effects=_fixed_effects(density),
        notes=(*notes, *([design.spells.note] if design.spells else [])),
        cautions=(*design.cautions, *doubts_about(design)),
        sampled_by_unit=sampled_by_unit(density),
        source=density,
        parameter_count=len(density.first_point),
        effect=graph.effect.variable.name if graph.effect else None,
    )
