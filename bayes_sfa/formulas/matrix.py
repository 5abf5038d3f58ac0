"""A design matrix, with the names by which a user may point at its columns."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayes_sfa.data.names import quoted, same_name, suggestion
from bayes_sfa.errors import FormulaError
from bayes_sfa.formulas.formula import names_in, parse_side
from bayes_sfa.formulas.terms import ColumnSpec

# Columns of unit length are dependent if a singular value is below this. Rounding leaves about 1e-16, while
# a cubic in calendar years, which is badly scaled but identified, gives about 1e-9.
_DEPENDENT = 1e-12


@dataclass(frozen=True, eq=False)
class Matrix:
    """The columns that one right-hand side gives.

    Attributes
    ----------
    values : ndarray
        Of shape (rows, terms), float64, in C order.
    columns : tuple of str
        The label of each column.
    intercept : int or None
        The position of the intercept.
    """

    values: np.ndarray
    columns: tuple[str, ...]
    intercept: int | None
    _specs: tuple[ColumnSpec, ...] = field(repr=False)

    @property
    def first_order(self) -> list[int]:
        """The columns other than the intercept and a translog's squares and cross products."""
        return [j for j, r in enumerate(self._specs) if r and all(len(p.arguments) < 2 for p in r)]

    def select(self, names: str | Sequence[str], option: str) -> list[int]:
        """The positions, in ascending order, of the columns that the user named in ``option``.

        A name is a column's label, a term of the formula, a sum of these, or a data column, which stands
        for its first-order terms.
        """
        items = [names] if isinstance(names, str) else names
        if not isinstance(items, Sequence) or not all(isinstance(item, str) for item in items):
            raise FormulaError(
                f"{option} must be a string or a list of strings that name terms; got {names!r}."
            )
        found: set[int] = set()
        for item in items:
            for name in [item] if self._named(item) else _summands(item):
                found.update(self._named(name) or self._expanded(name, option))
        return sorted(found)

    def _named(self, name: str) -> list[int]:
        if name in self.columns:
            return [self.columns.index(name)]
        key = _key(name)
        return (
            [j for j, label in enumerate(self.columns) if _key(label) == key]
            or self._matching([name])
            or self._of_data_column(name.strip().strip("`"))
        )

    def _matching(self, labels: Sequence[str]) -> list[int]:
        """The columns of the interaction of these factors, in whichever order they are written."""
        wanted = sorted(map(_key, labels))
        found = []
        for j, spec in enumerate(self._specs):
            factors = [piece.factor.label for piece in spec]
            logs = [
                label
                for piece in spec
                for label in [f"log({ast.unparse(node)})" for node in piece.arguments] or [piece.factor.label]
            ]
            if wanted in (sorted(map(_key, factors)), sorted(map(_key, logs))):
                found.append(j)
        return found

    def _of_data_column(self, name: str) -> list[int]:
        trees = {
            j: (spec[0].arguments or (spec[0].factor.tree,))[0]
            for j in self.first_order
            if len(spec := self._specs[j]) == 1
        }
        spellings = same_name(name, {used for tree in trees.values() for used in names_in(tree)})
        using = [j for j, tree in trees.items() if len(spellings) == 1 and spellings[0] in names_in(tree)]
        return [j for j in using if not _is_product(trees[j])] or using

    def _expanded(self, name: str, option: str) -> list[int]:
        try:
            terms = [term for term in parse_side(name, option) if term]
        except FormulaError:
            terms = []
        found = [self._matching([factor.label for factor in term]) for term in terms]
        if found and all(found):
            return [j for columns in found for j in columns]
        whole = [":".join(piece.factor.label for piece in spec) for spec in self._specs if spec]
        valid = list(dict.fromkeys([*self.columns, *whole]))
        raise FormulaError(
            f"{option}: {name.strip()!r} is not a term of the formula.{suggestion(name.strip(), valid)} "
            f"The valid names are {quoted(valid, 60)}."
        )


def _key(name: str) -> str:
    return re.sub(r"[\s`]", "", name).replace("**", "^")


def _summands(text: str) -> list[str]:
    """The text, split at each + that is outside brackets and back quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"`[^`]*`|.", text, re.DOTALL):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "+" and depth == 0:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def _is_product(tree: ast.expr) -> bool:
    """Whether the expression holds a power of a column, or a product of columns."""
    return any(
        isinstance(node, ast.BinOp)
        and names_in(node.left)
        and (isinstance(node.op, ast.Pow) or (isinstance(node.op, ast.Mult) and names_in(node.right)))
        for node in ast.walk(tree)
    )


def check_rank(matrix: Matrix, where: str) -> None:
    """Refuse columns that overflow or are linearly dependent, and name the first dependent set."""
    values, labels = matrix.values, np.array(matrix.columns, dtype=object)
    size = np.maximum(values.max(axis=0), -values.min(axis=0))
    if not np.isfinite(size).all():
        raise FormulaError(f"{where}: {quoted(labels[~np.isfinite(size)])} overflows. Rescale its columns.")
    if (size == 0).any():
        raise FormulaError(
            f"{where}: {quoted(labels[size == 0])} is zero in every row, so it cannot be estimated. Remove "
            "the term, or merge categories that have no rows."
        )
    triangle = np.empty((0, len(labels)))
    for start in range(0, len(values), 8192):  # In blocks, so that the matrix is never copied whole.
        triangle = np.linalg.qr(np.vstack([triangle, values[start : start + 8192] / size]), mode="r")
    triangle /= np.linalg.norm(triangle, axis=0)

    def dependent(k: int) -> bool:
        return bool(np.linalg.svd(triangle[:k, :k], compute_uv=False)[-1] < _DEPENDENT)

    good, bad = 1, len(labels)
    if not dependent(bad):
        return
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (good, middle) if dependent(middle) else (middle, bad)
    weights = np.abs(np.linalg.svd(triangle[:bad, :bad])[2][-1, :-1])
    others = labels[: bad - 1][weights > 1e-7 * weights.max()]
    cause = f"is an exact linear combination of {quoted(others, 12)}"
    if list(others) == ["Intercept"]:
        cause = "is the same in every row, like 'Intercept'"
    raise FormulaError(f"{where} has collinear terms: {labels[bad - 1]!r} {cause}. Remove one of them.")
