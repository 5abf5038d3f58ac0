"""A model as maximum likelihood sees it."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.blocks.expressions import reached
from bayes_sfa.blocks.variables import LawPredictors
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.technology_columns import refuse_imposed
from bayes_sfa.graph.model import FrontierGraph, find_frontier
from bayes_sfa.graph.reading import Reading
from bayes_sfa.kernels.special import LOG_SQRT_2PI
from bayes_sfa.priors.by_term import ByTerm
from bayes_sfa.priors.variables import TRANSFORMS

_FLAT = 1e6  # times sd(y): a normal prior this wide is flat to rounding error


def _refuse_needed_priors(graph: FrontierGraph) -> None:
    refuse_imposed(graph.design.technology)
    if graph.description.prior_is_needed:
        raise ModelError(graph.description.prior_is_needed)
    if further := [term.name for term in (*graph.potentials, *graph.other_observations)]:
        raise ModelError(
            f"Maximum likelihood takes the frontier's likelihood alone, but {quoted(further)} was added to "
            "it, and would be ignored. Leave that out, or use sfa.fit."
        )


def _in_the_likelihood(graph: FrontierGraph) -> FrontierGraph:
    """Without the variables that only a prior uses, and with each described one free over its whole range."""
    predictors = [graph.predictors, *([graph.effect.predictors] if graph.effect else [])]
    parameters = reached(predictors, graph.parameters)
    if not parameters:
        raise ModelError("No parameter enters the likelihood, so there is nothing to maximise. Free one.")
    described = graph.description
    supports = dict(described.listed)
    for name, choice in described.priors.items():
        if isinstance(choice.prior, ByTerm):
            supports |= dict.fromkeys(choice.prior.part_names(name), described.listed[name])
    transforms = {v: TRANSFORMS[supports[v.name]] for v in parameters if v.name in supports}
    deterministics = [d for d in graph.deterministics if set(reached([d], graph.free)) <= set(parameters)]
    return replace(
        graph,
        free=(*parameters, *([graph.effect.variable] if graph.effect else [])),
        transforms=graph.transforms | transforms,
        deterministics=tuple(deterministics),
    )


def without_priors(model: Any) -> tuple[Reading, float]:
    """Its reading, and what to add to its log-likelihood.

    Sampled fixed effects get a flat prior, and the constant turns their integral into the within likelihood.
    """
    graph = find_frontier(model)
    _refuse_needed_priors(graph)
    reading = Reading(_in_the_likelihood(graph))
    graph = reading.graph
    if graph.law.is_sampled:
        raise ModelError(
            "Latent inefficiency is not integrated out, so it has no maximum likelihood. Use sfa.fit."
        )
    if by_unit := reading.outline.sampled_by_unit:
        raise ModelError(
            f"{quoted(by_unit)} has a value for each unit or row, and maximising over those would bias the "
            "rest. Give a normal effect to sfa.Frontier as effect=, which is integrated out, or use sfa.fit."
        )
    if not (reading.outline.fixed_effects and graph.effect):
        return reading, 0.0
    y = graph.design.y
    sizes = np.diff(graph.design.rows.starts)
    log_sd = np.log(_FLAT * y.std())
    flat = LawPredictors(
        graph.effect.law, {"frontier": y.mean() - graph.mean_frontier, "log_sigma_v": log_sd}
    )
    graph = replace(graph, effect=replace(graph.effect, predictors=flat.matrix(len(sizes))))
    return Reading(graph), float(len(sizes) * (log_sd + LOG_SQRT_2PI) + np.log(sizes).sum())
