"""From the terms of a formula to the columns of a matrix."""

import ast
import itertools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula

from bayes_sfa.data import limits
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import FormulaError
from bayes_sfa.formulas.expressions import Evaluator
from bayes_sfa.formulas.formula import Factor, Term


@dataclass(frozen=True, eq=False)
class Piece:
    """One column of one factor: the factor itself, a dummy, or a product of a translog's arguments."""

    label: str
    factor: Factor
    level: int | None = None
    arguments: tuple[ast.expr, ...] = ()


type ColumnSpec = tuple[Piece, ...]  # A column is the product of its pieces; the intercept has none.


def label_of(spec: ColumnSpec) -> str:
    """The column's label."""
    return ":".join(piece.label for piece in spec) or "Intercept"


def plan(
    terms: Sequence[Term], evaluator: Evaluator, own: Sequence[ColumnSpec] = ()
) -> tuple[list[ColumnSpec], dict[str, tuple[np.ndarray, list[str]]]]:
    """The spec of each column, and the level codes and names of each categorical factor.

    It makes no column yet. A technology's `own` columns follow the intercept.
    """
    where, rows = evaluator.where, len(evaluator.index)
    factors = list(dict.fromkeys(factor for term in terms for factor in term))
    levels = {f.label: evaluator.levels(f) for f in factors if evaluator.is_categorical(f)}
    for label, (_, names) in levels.items():
        if len(names) == 1:
            raise FormulaError(
                f"{where}: {label} is {names[0]!r} in every row, so it has no effect. Remove it."
            )
    coding = _coding(
        tuple(tuple(factors.index(factor) for factor in term) for term in terms),
        tuple(factor.label in levels for factor in factors),
        where,
    )
    blocks = [
        [_pieces(factors[i], levels.get(factors[i].label), reduced, where) for i, reduced in block]
        for block in coding
    ]
    total = len(own) + sum(math.prod(map(len, block)) for block in blocks)
    if total > limits.TERMS or total * rows > limits.CELLS:
        raise FormulaError(
            f"{where} gives {total:,} terms on {rows:,} rows. The limits are {limits.TERMS:,} terms and "
            f"{limits.CELLS:,} cells. Use fewer categories or interactions."
        )
    if total > rows:
        raise FormulaError(
            f"{where} gives more terms ({total:,}) than there are rows ({rows:,}). Use fewer terms or "
            "categories."
        )
    # As in formulaic, the first factor of an interaction varies fastest.
    specs = [pieces[::-1] for block in blocks for pieces in itertools.product(*block[::-1])]
    specs[1:1] = own
    if repeated := [label for label, times in Counter(map(label_of, specs)).items() if times > 1]:
        raise FormulaError(
            f"{where} gives the term {quoted(repeated)} more than once, so its terms are collinear. Remove "
            "the repeat; translog() already holds the log of each input."
        )
    return specs, levels


@lru_cache(maxsize=256)
def _coding(
    terms: tuple[tuple[int, ...], ...], categorical: tuple[bool, ...], where: str
) -> list[list[tuple[int, bool]]]:
    """Products of (factor, whether its first level is left out) of full rank, as formulaic codes them."""
    if not any(categorical):
        return [[(i, False) for i in term] for term in terms]
    if max(sum(categorical[i] for i in term) for term in terms) > 8:
        raise FormulaError(
            f"{where} has an interaction of more than 8 categorical terms, which is the limit."
        )
    sample = pd.DataFrame({f"f{i}": ["a", "b"] if text else [0.0, 1.0] for i, text in enumerate(categorical)})
    formula: Any = Formula([":".join(f"f{i}" for i in term) or "1" for term in terms], _ordering="none")
    structure = formula.get_model_matrix(sample, context={}, output="numpy").model_spec.structure
    return [
        [(int(part.factor.expr[1:]), part.reduced) for part in scoped.factors]
        for term in structure
        for scoped in term.scoped_terms
    ]


def _pieces(
    factor: Factor, levels: tuple[np.ndarray, list[str]] | None, reduced: bool, where: str
) -> list[Piece]:
    if levels is not None:
        prefix = "T." if reduced else ""
        dummies = [Piece(f"{factor.label}[{prefix}{name}]", factor, i) for i, name in enumerate(levels[1])]
        return dummies[1:] if reduced else dummies
    if not (isinstance(factor.tree, ast.Call) and factor.function == "translog"):
        return [Piece(factor.label, factor)]
    if (inputs := len(factor.tree.args)) * (inputs + 3) // 2 > limits.TERMS:
        raise FormulaError(f"{where} has a translog of {inputs} inputs; the limit is {limits.TERMS:,} terms.")
    logs = [(f"log({ast.unparse(node)})", node) for node in factor.tree.args]
    return [
        *(Piece(name, factor, None, (node,)) for name, node in logs),
        *(Piece(f"{name}^2", factor, None, (node, node)) for name, node in logs),
        *(Piece(f"{a}:{b}", factor, None, (x, y)) for (a, x), (b, y) in itertools.combinations(logs, 2)),
    ]


def compute(
    specs: Sequence[ColumnSpec],
    codes: dict[str, np.ndarray],
    evaluator: Evaluator,
    *,
    imaginary: bool = False,
    given: Mapping[str, np.ndarray] | None = None,
) -> np.ndarray:
    """The (rows, terms) matrix, or its imaginary part where a column has been given a complex step.

    `given` holds values that stand in for some factors, by label.
    """
    known: dict[ast.expr, np.ndarray] = {}

    def parts(piece: Piece) -> list[np.ndarray]:
        if piece.level is not None:
            return [codes[piece.factor.label] == piece.level]
        if given and piece.factor.label in given:
            return [given[piece.factor.label]]
        nodes = piece.arguments or (piece.factor.tree,)
        for node in nodes:
            if node not in known:
                known[node] = evaluator.centred_log(node) if piece.arguments else evaluator.numbers(node)
        return [known[node] for node in nodes]

    values = np.empty((len(evaluator.index), len(specs)))
    for j, spec in enumerate(specs):
        with np.errstate(over="ignore", invalid="ignore"):
            column = reduce(np.multiply, [part for piece in spec for part in parts(piece)], np.ones(1))
        values[:, j] = column.imag if imaginary else column
    return values
