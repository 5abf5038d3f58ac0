"""Which of a design's matrices move the law of u, and the predictors when their values change."""

from collections.abc import Mapping
from typing import Any

from pytensor.graph.traversal import ancestors

from bayes_sfa.blocks.arguments import Arguments
from bayes_sfa.blocks.design import source_of
from bayes_sfa.blocks.effect import UnitEffect
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.graph.model import FrontierGraph
from bayes_sfa.graph.moved_data import FRONTIER_TERMS, matrix_name, moved_matrices, with_moved_data
from bayes_sfa.graph.predictors import Predictors
from bayes_sfa.graph.reading import predictors_of
from bayes_sfa.kernels.compiled import Floats

_REMEDY = (
    'Make the determinants a matrix of the design, as Design(..., z="a + b"), and use design.matrix("z").'
)


def _moving_u(graph: FrontierGraph) -> list[Any]:
    """The expressions of the parameters on which u's mean or variance depends."""
    assert graph.subject is not None
    blocks = graph.subject.blocks
    given = Arguments(graph.design, "Frontier")
    with graph.model:
        laws = [blocks.of_rows(given)]
        laws += [blocks.of_units(given)] if isinstance(blocks.effect, UnitEffect) else []
    return [
        graph.own(own.predictors[parameter.predictor])
        for own in laws
        for parameter in own.law.parameters
        if parameter.moves_u and parameter.predictor in own.predictors
    ]


def _is_foreign_column(graph: FrontierGraph, variable: Any) -> bool:
    """Whether it is data by row or by unit that no matrix of the design holds."""
    if source := source_of(variable):
        return source.kind in ("column", "codes", "y")
    return graph.is_own_column(variable)


def determinants_of(graph: FrontierGraph) -> dict[str, Matrix]:
    """By name. A model whose u also moves with other data is refused, as the effects would miss those."""
    if graph.subject is None:
        raise ModelError(f"Marginal effects need a model that is written with sfa.Frontier. {_REMEDY}")
    if graph.law.is_sampled:
        raise ModelError(
            "Marginal effects need a law that says what u is expected to be, and Latent does not. Add those "
            "that you need with pm.Deterministic, or use sfa.inefficiency.Custom."
        )
    if graph.replaced_data:
        raise ModelError(
            f"Marginal effects follow the formulas' columns, but {graph.replaced_data[0]} was replaced. Make "
            "the model again from the changed data."
        )
    design = graph.design
    matrices = {FRONTIER_TERMS: design.x, **design.covariates}
    used = set()
    for variable in ancestors(_moving_u(graph), blockers=graph.free):
        if _is_foreign_column(graph, variable):
            raise ModelError(
                f"Inefficiency moves with {variable.name or 'an array'}, whose part in other terms marginal "
                f"effects cannot follow. {_REMEDY}"
            )
        used.add(matrix_name(source_of(variable)))
    return {name: matrix for name, matrix in matrices.items() if name in used}


def with_changed_data(graph: FrontierGraph, changes: Mapping[str, Floats]) -> Predictors:
    """The predictors, once each named matrix has had its change added."""
    moved = with_moved_data(
        graph, graph.sampler_predictors, moved_matrices(graph, changes), hold_unit_means=False
    )
    return predictors_of(graph.layout, moved, graph.design)
