"""The fallback: whatever no table holds of a model's prior and predictors, as compiled functions of θ."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError

from bayes_sfa.errors import ModelError
from bayes_sfa.graph.layout import Layout
from bayes_sfa.graph.predictors import Predictors
from bayes_sfa.internals import private, relying_on
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.target.graph import GRAPH, Graph, call_graph

rewrite_pregrad = private("pymc.pytensorf.rewrite_pregrad")


@numba.njit(inline="always")
def _copy(values: Any, into: Any) -> float:
    """Returns their sum."""
    total = 0.0
    for k in range(values.shape[0]):
        for r in range(values.shape[1]):
            into[k, r] = values[k, r]
            total += values[k, r]
    return total


def _compiled(inputs: list[Any], outputs: list[Any]) -> Any:
    function: Any = pm.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    with relying_on("pytensor.compile.Function.vm.jit_fn"):
        return function.vm.jit_fn


class CompiledGraph(Predictors):
    """It holds addresses, so it must be made in the process that uses it. Any thread may call it.

    `predictors` are the rows' and the units' expressions, with these `shapes`; or none, if tables have them.
    """

    def __init__(
        self, layout: Layout, log_prior: Any, predictors: Sequence[Any], shapes: Sequence[tuple[int, int]]
    ) -> None:
        self._theta = layout.theta
        self._log_prior, *self._predictors = layout.in_theta([log_prior, *predictors])
        self._shapes = shapes if predictors else [(0, 0), (0, 0)]

    @cached_property
    def _forward(self) -> Any:
        predictors = self._predictors or [pt.zeros((0, 0)), pt.zeros((0, 0))]
        function = _compiled([self._theta], [self._log_prior, *predictors])

        def forward(theta: Any, rows: Any, units: Any, d_theta: Any, prior_weight: float) -> float:
            try:
                log_prior, row_predictors, unit_predictors = function(theta.copy())
            except Exception:  # a C callback cannot raise
                return math.nan
            finite = math.isfinite(_copy(row_predictors, rows) + _copy(unit_predictors, units))
            return log_prior.item() if finite else -math.inf

        return numba.cfunc(GRAPH, error_model="numpy")(forward)

    @cached_property
    def _backward(self) -> Any:
        cotangents = [pt.dmatrix(), pt.dmatrix()]
        weight = pt.dscalar()
        total = weight * self._log_prior
        for predictors, cotangent in zip(self._predictors, cotangents, strict=False):
            total += (predictors * cotangent).sum()
        try:
            gradient = pt.grad(rewrite_pregrad(total), self._theta, disconnected_inputs="ignore")
        except (NullTypeGradError, NotImplementedError) as error:
            raise ModelError(
                f"The model has no gradient, which NUTS needs: {error}. Sample it with pm.sample, and give "
                "the draws to sfa.Fit(model, idata)."
            ) from error
        function = _compiled([self._theta, *cotangents, weight], [gradient])

        def backward(theta: Any, rows: Any, units: Any, d_theta: Any, prior_weight: float) -> float:
            try:
                (slopes,) = function(theta.copy(), rows, units, np.array(prior_weight))
            except Exception:
                slopes = np.full(len(theta), math.nan)
            for j in range(len(d_theta)):
                d_theta[j] += slopes[j]
            return 0.0

        return numba.cfunc(GRAPH, error_model="numpy")(backward)

    @property
    def addresses(self) -> Graph:
        return Graph(self._forward.address, self._backward.address)

    def compile(self) -> None:
        """Call it before threads share it."""
        _ = self._forward

    def _at(self, theta: Floats) -> tuple[float, Floats, Floats]:
        theta = np.array(theta, float)
        rows, units = (np.full(shape, np.nan) for shape in self._shapes)
        return call_graph(self._forward.address, theta, rows, units, theta, 0.0), rows, units

    def row_predictors(self, theta: Floats) -> Floats:
        return self._at(theta)[1]

    def unit_predictors(self, theta: Floats) -> Floats:
        return self._at(theta)[2]

    def pull_back(self, theta: Floats, d_rows: Floats, d_units: Floats, d_theta: Floats) -> None:
        call_graph(self._backward.address, np.array(theta), d_rows, d_units, d_theta, 0.0)

    def log_prior(self, theta: Floats, d_theta: Floats | None = None) -> float:
        """Its gradient is added to `d_theta`."""
        if d_theta is not None:
            zeros = (np.zeros(shape) for shape in self._shapes)
            call_graph(self._backward.address, np.array(theta), *zeros, d_theta, 1.0)
        return self._at(theta)[0]
