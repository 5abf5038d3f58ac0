"""A technology: which columns are outputs, inputs and prices, and the regression that follows."""

import ast
import itertools
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, reduce
from typing import Any, Self

from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.expressions import FILLED
from bayes_sfa.formulas.formula import Factor
from bayes_sfa.formulas.terms import ColumnSpec, Piece

type Names = tuple[str, ...]
type Points = tuple[tuple[str, tuple[float, ...]], ...]  # each column's name and values


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


@dataclass(frozen=True, eq=False)
class Argument:
    """A ratio of columns, whose log is the response or an argument of the frontier."""

    label: str  # of the log
    ratio: ast.expr
    powers: Mapping[str, int]  # of each column in the ratio


@dataclass(frozen=True, kw_only=True, repr=False)
class Technology:
    """What the functions of `sfa.technology` return. It goes wherever a formula does."""

    kind: str  # the name of the function that made it
    outputs: Names
    inputs: Names  # of a cost function, their prices
    cost: str | None
    form: str
    trend: str | None
    neutral: bool
    controls: str | None
    logged: Names
    constant_returns: bool
    zeros: Names
    divisor: Names
    impose: Names
    impose_at: str | Points

    @property
    def side(self) -> str:
        """``"production"`` if inefficiency lowers the response, and ``"cost"`` if it raises it."""
        return "production" if self.kind in ("production", "output_distance") else "cost"

    @property
    def _homogeneous(self) -> Names:
        """The columns in which the function is homogeneous of degree one."""
        return self.outputs if self.side == "production" else self.inputs

    @property
    def _scaled(self) -> Names:
        """The columns whose elasticities give returns to scale."""
        return self.inputs if self.side == "production" else self.outputs

    @property
    def _curved(self) -> Names:
        """The columns in which theory gives the function a curvature."""
        return self.inputs if self.kind == "production" else self._homogeneous

    @property
    def _shrunk(self) -> Names:
        """The columns that inefficiency moves in proportion."""
        return (self.cost,) if self.cost else self._homogeneous

    @property
    def _quantities(self) -> Names:
        return (*([self.cost] if self.cost else []), *self.outputs, *self.inputs)

    @property
    def _divided(self) -> dict[str, Names]:
        """Each divisor, with its group."""
        groups = [self._homogeneous, self._scaled if self.constant_returns else ()]
        return {next((n for n in g if n in self.divisor), g[-1]): g for g in groups if g}

    def _ratio(self, above: str, below: Names = ()) -> Argument:
        def level(name: str) -> ast.expr:
            function = "exp" if name in self.logged else FILLED if name in self.zeros else None
            return _call(function, ast.Name(name)) if function else ast.Name(name)

        names = [above, *below]
        if not set(names) & set(self.logged):
            label = f"log({' / '.join(names)})"
        else:
            label = " - ".join(name if name in self.logged else f"log({name})" for name in names)
            label = f"({label})" if below else label
        ratio = reduce(lambda left, right: ast.BinOp(left, ast.Div(), right), map(level, names))
        return Argument(label, ratio, {above: 1} | dict.fromkeys(below, -1))

    @cached_property
    def _explained(self) -> Argument:
        above, *below = [*([self.cost] if self.cost else []), *self._divided]
        return self._ratio(above, tuple(below))

    @cached_property
    def _arguments(self) -> list[Argument]:
        """Those of the frontier. A trend t comes last, as the log of exp(t)."""
        below = {name: (divisor,) for divisor, group in self._divided.items() for name in group}
        names = [name for name in (*self.outputs, *self.inputs) if name not in self._divided]
        found = [self._ratio(name, below.get(name, ())) for name in names]
        if self.trend:
            found.append(Argument(self.trend, _call("exp", ast.Name(self.trend)), {self.trend: 1}))
        return found

    @cached_property
    def _monomials(self) -> dict[str, tuple[int, ...]]:
        """The label of each term, and the positions of the arguments whose logs it multiplies."""
        labels = [argument.label for argument in self._arguments]
        every, translog = range(len(labels)), self.form == "translog"
        trend = len(labels) - 1 if self.trend else None
        pairs = [
            (a, b)
            for a, b in itertools.combinations(every, 2)
            if (not self.neutral if b == trend else translog)
        ]
        return (
            {labels[a]: (a,) for a in every}
            | {f"{labels[a]}^2": (a, a) for a in every if translog}
            | {f"{labels[a]}:{labels[b]}": (a, b) for a, b in pairs}
        )

    @property
    def _response(self) -> Factor:
        return Factor(self._explained.label, _call("log", self._explained.ratio))

    def _specs(self) -> list[ColumnSpec]:
        """Its columns, but for the intercept and the controls. A translog's logs are centred."""
        pieces = []
        for label, positions in self._monomials.items():
            ratios = tuple(self._arguments[a].ratio for a in positions)
            if label == self.trend:
                trend = ast.Name(label)
                tree = _call("center", trend) if self.form == "translog" else trend
                pieces.append(Piece(label, Factor(label, tree)))
            elif self.form == "translog" or len(ratios) > 1:
                pieces.append(Piece(label, Factor(label, _call("translog", *ratios)), None, ratios))
            else:
                pieces.append(Piece(label, Factor(label, _call("log", *ratios))))
        for name in self.zeros:
            dummy = _call("I", ast.Compare(ast.Name(name), [ast.Eq()], [ast.Constant(0)]))
            pieces.append(Piece(ast.unparse(dummy), Factor(ast.unparse(dummy), dummy)))
        return [(piece,) for piece in pieces]

    def _to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def _from_dict(cls, entries: Mapping[str, Any]) -> Self:
        def frozen(value: Any) -> Any:
            return tuple(map(frozen, value)) if isinstance(value, list | tuple) else value

        return cls(**{key: frozen(value) for key, value in entries.items()})

    @property
    def _imposed(self) -> str:
        """What is imposed, and where, in words."""
        if isinstance(self.impose_at, str):
            where = {"rows": "at every row", "means": "at the means"}[self.impose_at]
        else:
            where = f"at given points ({len(self.impose_at[0][1]):,})"
        return f"{' and '.join(self.impose)} {where}"

    def __str__(self) -> str:
        labels = [argument.label for argument in self._arguments]
        apart = [labels.pop()] if self.trend and self.neutral else []
        if self.form == "translog":
            apart += [f"{label}^2" for label in apart]
            terms = [f"quadratic({', '.join(labels)})"] if labels else []
        else:
            terms = [label for label in self._monomials if label not in apart]
        terms += [*apart, *(f"I({name} == 0)" for name in self.zeros), *filter(None, [self.controls])]
        name = f"{self.form.title().replace('-', '–')} {self.kind.replace('_', ' ')} function"
        imposed = f", with {self._imposed}" if self.impose else ""
        return f"{name}{imposed}: {self._explained.label} ~ {' + '.join(terms) or '1'}"

    def __repr__(self) -> str:
        return f"<{self}>"


def side_of(technology: object, side: str | None) -> str:
    """The side that was asked for; or else the technology's, or for a formula that of production."""
    if not isinstance(technology, Technology):
        return "production" if side is None else side
    if side not in (None, technology.side):
        raise ModelError(
            f"side={side!r} contradicts the {technology.kind.replace('_', ' ')} function, whose side is "
            f"{technology.side!r}. Leave side out."
        )
    return technology.side


def saved_formula(formula: str | Technology) -> str | dict[str, Any]:
    """A formula or a technology, as JSON holds it."""
    return formula._to_dict() if isinstance(formula, Technology) else formula


def restored_formula(saved: str | Mapping[str, Any]) -> str | Technology:
    return saved if isinstance(saved, str) else Technology._from_dict(saved)
