"""A likelihood kernel as a PyTensor op."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, disconnected_type, grad_not_implemented
from pytensor.graph import Apply, Op

from bayes_sfa.blocks.numba_backend import compiles_op, numba_njit
from bayes_sfa.kernels.compiled import FRONTIER, address
from bayes_sfa.kernels.target.layers import evaluate
from bayes_sfa.laws.base import Law


class LogLikelihood(Op):
    """(y, predictors, starts) to each unit's log-likelihood and its gradient with respect to `predictors`."""

    __props__ = ("law",)

    def __init__(self, law: Law) -> None:
        self.law = law

    def make_node(self, *arguments: Any) -> Apply:
        kinds = ("float64", "float64", "int64")
        inputs = [pt.as_tensor(value).astype(kind) for value, kind in zip(arguments, kinds, strict=True)]
        return Apply(self, inputs, [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: Any) -> None:
        y, predictors, starts = inputs
        output_storage[0][0], output_storage[1][0] = self.law.evaluate(y, predictors, starts.copy(), True)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [True, True], [False, False]]

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Any]:
        y, predictors, starts = inputs
        if not isinstance(cotangents[1].type, DisconnectedType):
            reason = "The kernels have no second derivatives."
            return [*(grad_not_implemented(self, k, inputs[k], reason) for k in (0, 1)), disconnected_type()]
        unit = pt.searchsorted(starts, pt.arange(y.shape[0]), side="right") - 1
        grad = pt.specify_shape(outputs[1] * cotangents[0][unit], predictors.type.shape)
        if self.law.relative:
            return [
                grad_not_implemented(self, 0, y, "y also enters as its own lag."),
                grad,
                disconnected_type(),
            ]
        return [pt.specify_shape(-grad[FRONTIER], y.type.shape), grad, disconnected_type()]


@compiles_op(LogLikelihood)
def _compile(op: LogLikelihood, **_: Any) -> tuple[Any, None]:
    kernel, options = address(type(op.law).kernel), op.law.options()

    @numba_njit
    def log_likelihood(y: Any, inputs: Any, starts: Any) -> Any:
        return evaluate(
            kernel, y.copy(), np.ascontiguousarray(inputs).copy(), starts.copy(), options.copy(), True
        )

    return log_likelihood, None  # an address holds for one process, so this call is not cached; the kernel is
