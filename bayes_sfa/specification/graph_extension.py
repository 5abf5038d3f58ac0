"""A hand-written model's expressions on further rows and units.

The design's data nodes take the joined values, and the frontier's blocks are wired again. Whatever is reduced
over rows or units, such as a mean that centres a column, keeps its fitted value.
"""

import re
import threading
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.basic import Variable

from bayes_sfa.data.names import plain, quoted, sorted_codes
from bayes_sfa.distributions.arguments import Arguments
from bayes_sfa.distributions.design import UNIT_MEANS, column_of
from bayes_sfa.distributions.expressions import example_of, interpret, reached, substitute, unit_means
from bayes_sfa.distributions.frontier import UnitEffect
from bayes_sfa.errors import DataError, ModelError, SFAError
from bayes_sfa.formulas.joined import Joined
from bayes_sfa.formulas.new_rows import NEW, fitted_codes
from bayes_sfa.kernels.compiled import FRONTIER, Floats
from bayes_sfa.specification.evaluation import draws_of
from bayes_sfa.specification.graph import FrontierGraph
from bayes_sfa.specification.outline import OpenOutline, Process

_NODE = re.compile(r"(?:.*::)?design_(X|y|unit|period|matrix|term|column|codes)(?:_(.+))?")


def _node_values(joined: Joined, kind: str, name: str | None) -> np.ndarray:
    """Those of one of `Design`'s data nodes."""
    design, fitted, given = joined.design, joined.fitted, joined.given
    if kind == "matrix":
        return design.spells.terms if design.spells and name == "first" else design.sides[str(name)].values
    if kind == "period":
        places = fitted.rows.periods.index.get_indexer(design.rows.period - joined.shift)
        if (places < 0).any():
            unseen = design.rows.periods[np.unique(design.rows.period[places < 0])]
            raise ModelError(
                f"The model uses design.period, which has no place for {quoted(unseen)}. For a trend that "
                "goes on, use the time column itself."
            )
        return places
    if kind in ("column", "codes"):
        column = next(c for c in fitted.panel._frame.columns if re.sub(r"[/:]", "_", c) == name)
        old, new = column_of(fitted, column, "The design"), column_of(given, column, NEW)
        if kind == "column":
            if new.dtype.kind not in "biuf":
                raise DataError(f"{NEW} need numbers in {column!r}, as the fit had. Convert the column.")
            return joined.stack(old.to_numpy(), new.to_numpy(float if new.dtype.kind == "f" else np.int64))
        (codes, known), (own, names) = sorted_codes(old), sorted_codes(new)
        own = fitted_codes(column, list(map(plain, known)), own, list(map(plain, names)), given.rows.index)
        return joined.stack(codes, own)
    if kind == "term":
        return design.x.values[:, int(str(name))]
    return {"X": design.x.values, "y": design.y, "unit": design.rows.unit}[kind]


class _Carrier:
    """Turns the model's expressions into their counterparts on the joined rows."""

    def __init__(self, graph: FrontierGraph, joined: Joined) -> None:
        self.graph, self.joined, self._done = graph, joined, dict[Any, tuple[Any, Any]]()

    def __call__(self, value: Any) -> Any:
        """For an expression, or a block that holds some."""
        if is_dataclass(value) and not isinstance(value, type):
            return replace(value, **{f.name: self(getattr(value, f.name)) for f in fields(value) if f.init})
        if isinstance(value, list | tuple):
            return type(value)(map(self, value))
        return self._both(value)[1] if isinstance(value, Variable) else value

    def _both(self, variable: Any) -> tuple[Any, Any]:
        """As fitted, and as joined. A copy of the model has its own variables, under the same names."""
        variable = self.graph.model.named_vars.get(variable.name, variable)
        if variable not in self._done:
            self._done[variable] = self._carried(variable)
        return self._done[variable]

    def _carried(self, variable: Any) -> tuple[Any, Any]:
        graph, node = self.graph, variable.owner
        if variable in graph.data:
            old = graph.data[variable]
            found = _NODE.fullmatch(variable.name or "")
            return old, pt.constant(_node_values(self.joined, found[1], found[2])) if found else old
        if variable in graph.observed:
            return self._both(graph.observed[variable])
        if node is None or variable in graph.free:
            return variable, variable
        if variable.name == UNIT_MEANS:
            values, moved = self._both(node.inputs[0].owner.inputs[1])
            old = unit_means(values, self.joined.fitted.rows)
            more = unit_means(moved, self.joined.design.rows)[self.joined.known_units :]
            return old, pt.concatenate([old, more]) if len(self.joined.new_units) else old
        olds, news = zip(*map(self._both, node.inputs), strict=True) if node.inputs else ((), ())
        old = node.op.make_node(*olds).outputs[variable.index]
        if all(a is b for a, b in zip(olds, news, strict=True)):
            return old, old
        new = node.op.make_node(*news).outputs[variable.index]
        if not getattr(new, "dtype", "").startswith("float") or new.type.shape != old.type.shape:
            return old, new
        unsure = None in new.type.shape
        return old, new if unsure and example_of(new).shape != example_of(old).shape else old


class _Arguments(Arguments):
    def _check_order(self, name: str, values: np.ndarray) -> None:
        """It was checked when the model was made."""


@dataclass(frozen=True, eq=False)
class _Source:
    """Its θ is the number of a draw. A level is an effect plus the mean frontier of the fitted rows."""

    function: Any
    values: list[np.ndarray]
    joined: Joined
    keep: np.ndarray
    has_effect: bool
    lock: Any

    def whole(self, theta: Floats) -> tuple[Floats, Floats]:
        with self.lock, np.errstate(all="ignore"):
            found = self.function(*(np.asarray(array[int(theta[0])]) for array in self.values))
        inputs, of_units = (np.array(array, float) for array in found)
        if self.has_effect:
            unit = self.joined.design.rows.unit
            counted = ~self.joined.is_new | (unit >= self.joined.known_units)
            means = np.bincount(unit, inputs[FRONTIER] * counted) / np.bincount(unit, counted)
            inputs[FRONTIER] -= means[unit]
            of_units[FRONTIER] += means
        return inputs, of_units

    def row_inputs(self, theta: Floats) -> Floats:
        return np.ascontiguousarray(self.whole(theta)[0][:, self.keep])

    def unit_inputs(self, theta: Floats) -> Floats:
        return np.ascontiguousarray(
            self.whole(theta)[1][:, np.unique(self.joined.design.rows.unit[self.keep])]
        )


def _expressions(graph: FrontierGraph, joined: Joined) -> list[Any]:
    """The inputs of the rows' law and of the effects'."""
    assert graph.subject is not None and graph.subject.wire is not None
    carry, rows, sign = _Carrier(graph, joined), joined.design.rows, graph.law.sign
    blocks = {name: carry(value) for name, value in graph.subject.blocks.items()}
    effect, given = blocks.pop("effect"), _Arguments(joined.design, "Frontier")
    inputs = graph.subject.wire(given, sign, **blocks).matrix(len(rows.unit))
    if graph.effect is None:
        if effect is not None:
            own = graph.model[effect.name] if isinstance(effect, UnitEffect) else effect
            inputs = inputs[FRONTIER].inc(given.for_each_row(given.by_unit("effect", own)))
        return [inputs, pt.zeros((2, 0))]
    if not isinstance(effect, UnitEffect):
        mean, sigma = map(carry, effect.owner.op.dist_params(effect.owner))
        effect = UnitEffect(sigma=sigma, mean=mean)
    return [inputs, effect._wiring(given.of("UnitEffect"), sign).matrix(len(rows.units))]


def extended_outline(
    outline: OpenOutline,
    graph: FrontierGraph,
    joined: Joined,
    keep: np.ndarray,
    posterior: xr.Dataset,
    first: Floats,
) -> OpenOutline:
    """The outline on the joined rows that are kept, for the one chain of `posterior`.

    `first` is the θ of its first draw in the fitted outline, against which the result is checked.
    """
    if graph.subject is None or graph.subject.wire is None:
        raise ModelError("New rows need a factory's model as it was made, or one written with sfa.Frontier.")
    if len(joined.new_units) and outline.sampled_by_unit:
        raise ModelError(
            f"{quoted(outline.sampled_by_unit)} has a value for each fitted unit, and none for "
            f"{quoted(joined.new_units)}. Give it to sfa.Frontier as effect=, or fit again with those units."
        )
    remedy = "Take every column from the design, and give a parameter no element for each row."
    try:
        with graph.model:
            expressions = _expressions(graph, joined)
        given = {variable: variable.type() for variable in reached(expressions, graph.free)}
        function = interpret(list(given.values()), substitute(expressions, given))
        values = [array[0].astype(v.dtype) for v, array in draws_of(list(given), posterior).items()]
        source = _Source(function, values, joined, keep, graph.effect is not None, threading.Lock())
        inputs = source.whole(np.zeros(1))[0][:, ~joined.is_new]
    except (ValueError, TypeError, IndexError, AssertionError) as error:
        if isinstance(error, SFAError) and "match" not in str(error):
            raise
        raise ModelError(
            f"The model holds data that are known only on the fitted rows "
            f"({str(error).splitlines()[0]}). {remedy}"
        ) from error
    for name, ours, theirs in zip(
        graph.law.input_names, inputs, outline.source.row_inputs(first), strict=True
    ):
        # The first may be renumbered, and the second is a guess that a longer history changes.
        if name not in ("period", "unseen_drift") and not np.allclose(ours, theirs, rtol=1e-7, atol=1e-7):
            raise ModelError(f"The new rows would change the model's {name} in the fitted ones. {remedy}")
    design = joined.design.take(keep)
    units = (
        Process(law=outline.units.law, starts=np.arange(len(design.rows.starts))) if outline.units else None
    )
    return replace(
        outline,
        design=design,
        rows=Process(law=graph.law, starts=design.rows.starts),
        units=units,
        source=source,
    )
