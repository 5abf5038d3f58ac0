"""Reading a formula into terms, and checking every part of it against a whitelist.

No text of the user's is ever evaluated as Python. Each factor (a column or a function call) becomes a
syntax tree that ``expressions`` interprets. Formulaic sees only placeholders, and expands ``*``, ``:``
and ``**`` over them.
"""

import ast
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic import Formula
from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser

from bayes_sfa.data import limits
from bayes_sfa.data.names import show, suggestion
from bayes_sfa.errors import FormulaError

ELEMENTWISE = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")
FUNCTIONS = (*ELEMENTWISE, "I", "center", "scale", "C", "translog")
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.UAdd, ast.USub)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_TOKEN = re.compile(
    r"""(?P<quoted>`[^`]+`)
      | (?P<text>'[^'\\\n\0]*'|"[^"\\\n\0]*")
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?(?![\w.]))
      | (?P<name>\w[\w.]*)
      | (?P<symbol>\*\*|[<>=!]=|[-+*/:^~(){},<>])
      | (?P<other>\S)""",
    re.VERBOSE,
)
_ALLOWED = (
    "A formula may hold only columns, numbers, arithmetic, comparisons and the functions "
    f"{', '.join(FUNCTIONS)}. Put a column name with spaces or symbols in back quotes."
)

type Token = tuple[str, str]
type Term = tuple["Factor", ...]  # The empty term is the intercept.


@dataclass(frozen=True, eq=False)
class Factor:
    """A column or a function call. Names in ``tree`` keep the back quotes that they need."""

    label: str
    tree: ast.expr

    @property
    def function(self) -> str | None:
        """The outermost function, if there is one."""
        return function_of(self.tree)


def function_of(node: ast.AST) -> str | None:
    """The function that ``node`` calls, if it is a call."""
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def names_in(node: ast.AST) -> list[str]:
    """The columns that an expression names, as the user spelled them, in order."""
    if isinstance(node, ast.Name):
        return [node.id.strip("`")]
    children = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return list(dict.fromkeys(name for child in children for name in names_in(child)))


def parse_formula(formula: str) -> tuple[Factor, tuple[Term, ...]]:
    """The response and the terms of ``response ~ terms``."""
    _check_text(formula, "The formula")
    return _parse_formula(formula)


def parse_side(side: str, option: str) -> tuple[Term, ...]:
    """The terms of the right-hand side given as ``option``."""
    _check_text(side, option)
    return _parse_side(side, option)


def _check_text(text: object, where: str) -> None:
    if not isinstance(text, str):
        raise FormulaError(f"{where} must be a string; got a {type(text).__name__}.")
    if len(text) > limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"{where} has {len(text):,} characters; the limit is {limits.FORMULA_CHARACTERS:,}."
        )


@lru_cache(maxsize=256)
def _parse_formula(formula: str) -> tuple[Factor, tuple[Term, ...]]:
    where = "The formula"
    tokens = _tokens(formula, where)
    if tokens.count(("symbol", "~")) != 1 or tokens[0] == ("symbol", "~"):
        raise FormulaError(
            f'{where} needs a response, one "~" and the terms, as in "log(q) ~ log(K) + log(L)"; '
            f"got {show(formula)}."
        )
    tilde = tokens.index(("symbol", "~"))
    skeleton, factors = _skeleton(tokens[:tilde], where, response=True)
    if len(skeleton) != 1 or not factors or factors[0].function in ("C", "translog"):
        raise FormulaError(
            f"{where} must have one numeric response; got {show(formula.partition('~')[0].strip())}. "
            "Put arithmetic inside a function, as in log(cost / price) or I(-y)."
        )
    terms = _terms(tokens[tilde + 1 :], where)
    if any(factor.label == factors[0].label for term in terms for factor in term):
        raise FormulaError(
            f"{where} has its response {factors[0].label} on both sides. Remove it on the right."
        )
    return factors[0], terms


@lru_cache(maxsize=256)
def _parse_side(side: str, option: str) -> tuple[Term, ...]:
    tokens = _tokens(side, option)
    if ("symbol", "~") in tokens[1:]:
        raise FormulaError(f'{option} takes only a right-hand side, such as "size + age"; got {show(side)}.')
    return _terms([token for token in tokens if token != ("symbol", "~")], option)


def _tokens(text: str, where: str) -> list[Token]:
    tokens = [(str(m.lastgroup), m[0]) for m in _TOKEN.finditer(unicodedata.normalize("NFC", text))]
    for kind, token in tokens:
        if kind == "other":
            raise FormulaError(f"{where} cannot hold {token!r}, as {show(text)} does. {_ALLOWED}")
    return [(kind, "**" if token == "^" else token) for kind, token in tokens]


def _skeleton(tokens: list[Token], where: str, *, response: bool = False) -> tuple[list[str], list[Factor]]:
    """The tokens with each factor replaced by ``f0``, ``f1`` and so on, and those factors."""
    skeleton: list[str] = []
    factors: dict[str, tuple[int, Factor]] = {}
    start = 0
    while start < len(tokens):
        kind, token = tokens[start]
        end = start + 1
        if token == "{" or (kind == "name" and tokens[end : end + 1] == [("symbol", "(")]):
            end = _closing(tokens, start if token == "{" else end, where) + 1
        elif kind not in ("name", "quoted"):
            if not response and not re.fullmatch(r"[0-9]{1,3}|\*\*|[-+*:()]", token):
                raise FormulaError(
                    f"{where} has {token} between its terms. Arithmetic and comparisons go inside a "
                    "function, as in I(K / L), I(0.5 * t) or I(size > 10)."
                )
            skeleton.append(token)
            start = end
            continue
        factor = _factor(tokens[start:end], where)
        skeleton.append(f"f{factors.setdefault(factor.label, (len(factors), factor))[0]}")
        start = end
    return skeleton, [factor for _, factor in factors.values()]


def _closing(tokens: list[Token], opening: int, where: str) -> int:
    depth = 0
    for position in range(opening, len(tokens)):
        depth += {"(": 1, "{": 1, ")": -1, "}": -1}.get(tokens[position][1], 0)
        if depth == 0:
            return position
    raise FormulaError(f"{where} has a bracket that is never closed: {show(_joined(tokens[opening:]))}.")


def _joined(tokens: list[Token]) -> str:
    return re.sub(r" (?=[(),])|(?<=\() ", "", " ".join(token for _, token in tokens))


def _factor(tokens: list[Token], where: str) -> Factor:
    if tokens[0][1] == "{" and tokens[-1][1] == "}":
        tokens = [("name", "I"), ("symbol", "("), *tokens[1:-1], ("symbol", ")")]
    # Placeholders let a column be called `yield` or `gross.output`, and leave Python nothing to look up.
    names: dict[str, str] = {}
    source = []
    for position, (kind, token) in enumerate(tokens):
        if kind == "name" and tokens[position + 1 : position + 2] == [("symbol", "(")]:
            function = re.sub(r"^(np|numpy)\.", "", token)
            if function not in (FUNCTIONS if function == token else ELEMENTWISE):
                hint = " Did you mean 'log'?" if token == "ln" else suggestion(token, FUNCTIONS)
                raise FormulaError(f"{where} calls {token}(), which is not allowed.{hint} {_ALLOWED}")
            token = function
        elif kind in ("name", "quoted"):
            bare = token.strip("`")
            token = f"n{position}"
            names[token] = bare if kind == "name" or bare.isidentifier() else f"`{bare}`"
        source.append(token)
    text = show(_joined(tokens))
    try:
        tree = ast.parse(" ".join(source), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise FormulaError(f"{where} has a term that cannot be read: {text}. {_ALLOWED}") from None
    if problem := _problem(tree, 0):
        raise FormulaError(f"{where} cannot use {text}: {problem}")
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    if not names:
        raise FormulaError(f"{where} has the term {text}, which uses no column. Write 1 for an intercept.")
    return Factor(tree.id.strip("`") if isinstance(tree, ast.Name) else ast.unparse(tree), tree)


def _problem(node: ast.expr, depth: int) -> str | None:
    """Why the expression is not on the whitelist, if it is not."""
    if depth > limits.FORMULA_DEPTH:
        return f"it nests more than {limits.FORMULA_DEPTH} operations. Compute it as a column first."
    children: list[ast.expr]
    match node:
        case ast.Name():
            return None
        case ast.Constant(value=int() | float() as number):
            return None if abs(number) < 1e300 else "it holds a number that is too large."
        case ast.BinOp(left, op, right) if isinstance(op, _OPERATORS):
            children = [left, right]
        case ast.UnaryOp(sign, operand) if isinstance(sign, _OPERATORS):
            children = [operand]
        case ast.Compare(left, ops, others) if all(isinstance(op, _COMPARISONS) for op in ops):
            children = [side for side in (left, *others) if not is_text(side)]
        case ast.Call(ast.Name(function), children, []) if function in FUNCTIONS:
            if function in ("C", "translog") and depth:
                return f"{function}() makes several columns, so it cannot go inside another function."
            if not children or (len(children) > 1 and function != "translog"):
                return f"{function}() takes one argument{' or more' if function == 'translog' else ''}."
            if function == "translog" and any(function_of(child) == "log" for child in children):
                return "translog() takes the logs itself. Give it the raw inputs."
        case _:
            return _ALLOWED
    return next(filter(None, (_problem(child, depth + 1) for child in children)), None)


def is_text(node: ast.AST) -> bool:
    """Whether the node is text in quotes."""
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _terms(tokens: list[Token], where: str) -> tuple[Term, ...]:
    if not tokens:
        raise FormulaError(f'{where} has no terms. Write "1" for an intercept alone.')
    skeleton, factors = _skeleton(tokens, where)
    labels = {f"f{i}": factor.label for i, factor in enumerate(factors)}
    unreadable = FormulaError(
        f"{where} cannot be read: {show(_joined(tokens))}. Join terms with +, : or *, close every bracket, "
        "put numbers inside I(), and put a column name with spaces in back quotes."
    )
    for before, token in zip(["", *skeleton], skeleton, strict=False):
        if token.isdigit() and before != "**" and (token not in ("0", "1") or before in ("*", ":")):
            raise unreadable
    try:
        _size(DefaultFormulaParser().get_ast(" ".join(skeleton)), labels, where)
        expanded: Any = Formula(" ".join(skeleton))
    except FormulaError:
        raise
    except (FormulaicError, ValueError, StopIteration, RecursionError):
        raise unreadable from None
    terms = tuple(
        tuple(factors[int(part.expr[1:])] for part in term.factors if part.expr in labels)
        for term in expanded
    )
    for factor in factors:
        if not any(factor in term for term in terms):
            raise FormulaError(
                f'{where} does not use {factor.label}, because "-" removes a term. To subtract, write I(a - '
                "b)."
            )
    if not terms:
        raise FormulaError(f'{where} has no terms. Write "1" for an intercept alone.')
    return terms


def lost_squares(text: str) -> list[Factor]:
    """The factors that a valid formula or right-hand side multiplies by themselves, which leaves them as is.

    ``(a + b)**2`` is not counted, since it is the usual way to ask for the products of pairs alone.
    """
    tokens = _tokens(text, "The formula")
    if ("symbol", "~") in tokens:
        tokens = tokens[tokens.index(("symbol", "~")) + 1 :]
    skeleton, factors = _skeleton(tokens, "The formula")

    def under(node: Any) -> Iterator[Any]:
        pending = [node]
        while pending:
            yield (node := pending.pop())
            pending.extend(getattr(node, "args", ()))

    def leaves(node: Any) -> set[str]:
        return {part.token for part in under(node) if hasattr(part, "token")}

    def symbol(node: Any) -> str | None:
        return node.operator.symbol if hasattr(node, "operator") else None

    repeated: set[str] = set()
    for node in under(DefaultFormulaParser().get_ast(" ".join(skeleton))):
        if symbol(node) in ("*", ":"):
            repeated |= leaves(node.args[0]) & leaves(node.args[1])
        elif symbol(node) == "**" and node.args[1].token != "1" and "+" not in map(symbol, under(node)):
            repeated |= leaves(node.args[0])
    return [factor for i, factor in enumerate(factors) if f"f{i}" in repeated]


def _size(root: Any, labels: dict[str, str], where: str) -> int:
    """A bound on the terms under a node of formulaic's tree, found without expanding them."""
    total, pending = 0, [root]
    while pending:
        node = pending.pop()
        if not hasattr(node, "operator"):
            total += 1
        elif node.operator.symbol in ("+", "-"):
            pending.extend(node.args)
        else:
            left, right = (getattr(side, "token", None) for side in node.args)
            symbol = node.operator.symbol
            if left in labels and (symbol == "**" or left == right):
                raise FormulaError(
                    f"{where} multiplies {labels[left]} by itself outside I(), where that means just "
                    f"{labels[left]}. For a power write I({labels[left]} ** 2)."
                )
            size = _size(node.args[0], labels, where)
            if symbol == "**":
                # Formulaic visits every ordered choice, of which about one in degree! is a new term.
                degree = int(right or "")
                if degree < 1:
                    raise ValueError(degree)
                visited = max(size, 2) ** degree
                total += visited if visited > 6 * limits.TERMS else min(visited, limits.TERMS // 2)
            else:
                other = _size(node.args[1], labels, where)
                total += size * other + (size + other if symbol == "*" else 0)
        if total > limits.TERMS:
            raise FormulaError(f"{where} expands to too many terms: the limit is {limits.TERMS:,}.")
    return total
