"""A model's expressions when some of its design's data move.

Whatever is reduced over rows or units, such as a mean that centres a column, keeps its fitted value.
Otherwise moving a centred column would move nothing.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import CAReduce

from bayes_sfa.blocks.design import UNIT_MEANS, Source, source_of
from bayes_sfa.blocks.expressions import Evaluator, example_evaluator
from bayes_sfa.graph.model import FrontierGraph

FRONTIER_TERMS = ""  # stands for the design's X among the names of its further matrices


def matrix_name(source: Source | None) -> str | None:
    if source is None or source.kind not in ("X", "term", "matrix"):
        return None
    return source.key if source.kind == "matrix" else FRONTIER_TERMS


def moved_matrices(graph: FrontierGraph, changes: Mapping[str, np.ndarray]) -> dict[Any, np.ndarray]:
    """The values of the data nodes, once each named matrix has had its change added."""
    moved = {}
    for node, values in graph.data.items():
        source = source_of(node)
        if source and (name := matrix_name(source)) in changes:
            change = changes[str(name)]
            moved[node] = values + (change[:, source.key] if source.kind == "term" else change)
    return moved


def _reduces_rows(graph: FrontierGraph, node: Any, example: Evaluator) -> bool:
    if not isinstance(node.op, CAReduce):
        return False
    rows = graph.design.rows
    shape = np.shape(example(node.inputs[0]))
    axes = range(len(shape)) if node.op.axis is None else node.op.axis
    return any(shape[axis] == len(rows.unit) or (axis == 0 and shape[0] == len(rows.units)) for axis in axes)


def with_moved_data(
    graph: FrontierGraph,
    expressions: Sequence[Any],
    values: Mapping[Any, np.ndarray],
    *,
    hold_unit_means: bool,
) -> list[Any]:
    """`values` are those of some data nodes.

    A unit's means move with a lasting change, but not with one row's.
    """
    example = example_evaluator(graph.model, data=graph.data)
    moved = {node: pt.constant(value) for node, value in values.items()}
    for node in toposort(expressions, blockers=graph.model.basic_RVs):
        if moved.keys().isdisjoint(node.inputs) or _reduces_rows(graph, node, example):
            continue
        if not (hold_unit_means and node.outputs[0].name == UNIT_MEANS):
            outputs = node.op.make_node(*(moved.get(part, part) for part in node.inputs)).outputs
            moved |= dict(zip(node.outputs, outputs, strict=True))
    return [moved.get(expression, expression) for expression in expressions]
