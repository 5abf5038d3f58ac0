"""A guess at a dynamic frontier's drift in unseen periods: those before a unit's first, and those in gaps."""

from typing import Any

import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.scalar.basic import Add, Mul, Neg, Sub, TrueDiv
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.math import Dot

from bayes_sfa.blocks.expressions import unit_means
from bayes_sfa.data.rows import Rows

BY_TERM = "by term"
SUMMED = "summed"  # in format 2, a hand-written drift was guessed as a whole
HELD = "held"  # in format 1, a row's drift was taken to have held in all the unseen periods before it


def unseen_drift(drift: Any, rows: Rows, rule: str) -> Any:
    """The drift in the periods missed just before each row, less that row's own.

    Each term is guessed by itself, since a trend's neighbours say all of it and a shock's say nothing.
    """
    if rule == HELD or drift.ndim == 0:
        return 0.0
    return _by_term(drift, rows) if rule == BY_TERM else _guess(drift, rows)


def _guess(values: Any, rows: Rows) -> Any:
    """For one term, or for each column of a matrix.

    Before a unit's first row it is the unit's mean. In a gap it is nearer to the mean of the two neighbours,
    as far as neighbours predict a row that was seen.
    """
    within = values - unit_means(values, rows)[rows.unit]
    first = rows.starts[:-1]
    unseen = pt.zeros_like(within)[first].set(-within[first])
    flanked, after_gap = rows.flanked_and_after_gaps()
    if not len(after_gap):
        return unseen
    neighbours = (within[flanked - 1] + within[flanked + 1]) / 2
    products = (neighbours * within[flanked]).sum(axis=0)
    squares = (neighbours**2).sum(axis=0)
    trust = pt.clip((products + 1e-300) / (squares + 1e-300), 0, 1)
    in_gap = trust * (within[after_gap - 1] + within[after_gap]) / 2
    return unseen[after_gap].set(in_gap - within[after_gap])


def _is_shared(variable: Any) -> bool:
    """Whether all rows have one value of it."""
    return variable.ndim == 0 or variable.type.shape[0] == 1


def _by_term(values: Any, rows: Rows) -> Any:
    """`_guess`, passed through sums and through products with coefficients."""
    if _is_shared(values):
        return pt.zeros_like(values)
    if (node := values.owner) is None:
        return _guess(values, rows)
    op = getattr(node.op, "scalar_op", None) or getattr(node.op, "core_op", node.op)
    first, *others = node.inputs
    by_row = [part for part in node.inputs if not _is_shared(part)]
    keeps_rows = isinstance(op, DimShuffle) and op.new_order[0] == 0
    if isinstance(op, Add | Sub | Neg | ViewOp) or keeps_rows:
        return node.op(*(_by_term(part, rows) for part in node.inputs))
    if isinstance(op, Dot) or (isinstance(op, TrueDiv) and by_row == [first]):
        return node.op(_by_term(first, rows), *others)
    if isinstance(op, Mul) and len(by_row) == 1:
        return node.op(*(part if _is_shared(part) else _by_term(part, rows) for part in node.inputs))
    return _guess(values, rows)
