"""Writing a PyTensor expression of a few numbers as a `bayes_sfa.laws.program`.

Each tensor becomes an array of registers, so an op that only rearranges elements runs on those as it stands.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import basic, subtensor
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape

from bayes_sfa.blocks.expressions import Evaluator, run_node
from bayes_sfa.errors import ModelError
from bayes_sfa.laws.program import Writer, special_function

# By the name of the scalar op's class.
_SAME = {
    "Sub": "sub", "TrueDiv": "div", "Log": "log", "Exp": "exp", "Pow": "pow", "Switch": "switch", "GT": "gt",
    "GE": "ge", "EQ": "eq", "Invert": "not", "Abs": "abs", "Sqrt": "sqrt", "Log1p": "log1p", "Expm1": "expm1",
    "Softplus": "softplus", "Sigmoid": "sigmoid", "Tanh": "tanh", "Sin": "sin", "Cos": "cos",
    "ArcTan": "arctan",
}  # fmt: skip
_OF_ANY_NUMBER = {"Add": "add", "Mul": "mul", "AND": "and", "OR": "or"}
_REARRANGING_FIRST = (
    basic.Alloc,
    DimShuffle,
    Reshape,
    subtensor.Subtensor,
    subtensor.AdvancedSubtensor,
)
_UNCHANGED = (ViewOp, SpecifyShape, basic.ScalarFromTensor, basic.TensorFromScalar)


@dataclass(frozen=True)
class Registers:
    """A tensor whose elements are in these registers."""

    at: np.ndarray


def _compound(writer: Writer) -> dict[str, Callable[..., int]]:
    """The scalar ops that take several steps."""
    step = writer.step
    number = writer.constant
    return {
        "Identity": lambda a: a,
        "Second": lambda _, b: b,
        "LT": lambda a, b: step("gt", b, a),
        "LE": lambda a, b: step("ge", b, a),
        "NEQ": lambda a, b: step("not", step("eq", a, b)),
        "IsNan": lambda a: step("not", step("eq", a, a)),
        "IsInf": lambda a: step("eq", step("abs", a), number(math.inf)),
        "Neg": lambda a: step("sub", number(0), a),
        "Sqr": lambda a: step("mul", a, a),
        "Reciprocal": lambda a: step("div", number(1), a),
        "Sign": lambda a: step("sub", step("gt", a, number(0)), step("gt", number(0), a)),
        "Maximum": lambda a, b: step("switch", step("gt", a, b), a, b),
        "Minimum": lambda a, b: step("switch", step("gt", a, b), b, a),
        "Log1mexp": lambda a: step("log", step("sub", number(0), step("expm1", a))),
    }


def _unknown(op: Any) -> ModelError:
    return ModelError(
        f"Custom cannot integrate this density, which uses {op}. Write it with arithmetic and the functions "
        "of scipy.special; or make u a variable of the model, and give it to sfa.inefficiency.Latent."
    )


class StepWriter(Evaluator):
    """Gives an expression as `Registers`, from those of the `known` variables."""

    def __init__(self, writer: Writer, known: Mapping[Any, Any]) -> None:
        super().__init__(known)
        self.writer = writer

    def registers(self, value: Any) -> np.ndarray:
        if isinstance(value, Registers):
            return value.at
        return np.vectorize(self.writer.constant, [np.int64])(value)

    def _scalar(self, op: Any) -> Callable[..., int]:
        kind = type(op).__name__
        step = self.writer.step
        if kind == "Cast" and op.o_type.dtype.startswith("float"):
            kind = "Identity"
        if kind in _SAME:
            return lambda *arguments: step(_SAME[kind], *arguments)
        if kind in _OF_ANY_NUMBER:
            return lambda *arguments: reduce(lambda a, b: step(_OF_ANY_NUMBER[kind], a, b), arguments)
        if compound := _compound(self.writer).get(kind):
            return compound
        module, _, name = (getattr(op, "nfunc_spec", None) or [""])[0].rpartition(".")
        if module != "scipy.special" or not special_function(name, op.nin):
            raise _unknown(op)
        return lambda *arguments: step(name, *arguments)

    def _elementwise(self, op: Any, arrays: list[np.ndarray]) -> np.ndarray:
        scalar = self._scalar(op)
        return np.vectorize(lambda *registers: scalar(*map(int, registers)), [np.int64])(*arrays)

    def _reduced(self, op: CAReduce, array: np.ndarray) -> np.ndarray:
        for axis in sorted(range(array.ndim) if op.axis is None else op.axis, reverse=True):
            array = reduce(lambda a, b: self._elementwise(op.scalar_op, [a, b]), np.moveaxis(array, axis, 0))
        return np.asarray(array)

    def _checked(self, values: list[Any]) -> np.ndarray:
        """A parameter that is out of its range gives a density of zero."""
        value, *conditions = map(self.registers, values)
        step = self.writer.step
        holds = reduce(lambda a, b: step("and", a, b), map(int, conditions))
        otherwise = self.writer.constant(-math.inf)
        return np.vectorize(lambda register: step("switch", holds, int(register), otherwise), [np.int64])(
            value
        )

    def _output(self, node: Any, values: list[Any]) -> np.ndarray:
        op = node.op
        if isinstance(op, Elemwise):
            return self._elementwise(op.scalar_op, list(map(self.registers, values)))
        if isinstance(op, CAReduce):
            return self._reduced(op, values[0].at)
        if isinstance(op, CheckAndRaise):
            return self._checked(values)
        if isinstance(op, _UNCHANGED):
            return values[0].at
        if isinstance(op, basic.MakeVector):
            return np.array(list(map(self.registers, values)))
        if isinstance(op, basic.Join):
            return np.concatenate(list(map(self.registers, values)), op.axis)
        if isinstance(op, _REARRANGING_FIRST) and not any(isinstance(v, Registers) for v in values[1:]):
            return run_node(node, [values[0].at.astype(float), *values[1:]])[0].astype(np.int64)
        raise _unknown(op)

    def apply(self, node: Any, values: list[Any]) -> list[Any]:
        if not any(isinstance(value, Registers) for value in values):
            return run_node(node, values)
        if isinstance(node.op, Shape | Shape_i):
            return run_node(node, [values[0].at])
        if isinstance(node.op, OpFromGraph):
            inner = StepWriter(self.writer, dict(zip(node.op.inner_inputs, values, strict=True)))
            return [inner(output) for output in node.op.inner_outputs]
        return [Registers(np.asarray(self._output(node, values)))]
