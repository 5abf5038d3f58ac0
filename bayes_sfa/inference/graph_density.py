"""A PyMC model's prior and its law's inputs, as compiled functions of one vector θ.

θ joins the parameters on the scales that PyMC's samplers use. A unit's *level* is its effect plus its mean
frontier, as in the factories' models.
"""

import math
from functools import cached_property
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.gradient import NullTypeGradError

from bayes_sfa.distributions.expressions import interpret, substitute, unit_means
from bayes_sfa.errors import ModelError
from bayes_sfa.internals import private, relying_on
from bayes_sfa.kernels.compiled import FRONTIER, Floats
from bayes_sfa.kernels.graph import GRAPH, Graph, call_graph
from bayes_sfa.specification.evaluation import (
    at_each_draw,
    draws_of,
    in_sampler_terms,
    labelled,
    unconstrained_draws,
)
from bayes_sfa.specification.graph import FrontierGraph

rewrite_pregrad = private("pymc.pytensorf.rewrite_pregrad")


@numba.njit(inline="always")
def _copy(values: Any, into: Any) -> float:
    """Returns their sum."""
    total = 0.0
    for k in range(into.shape[0]):
        for r in range(into.shape[1]):
            into[k, r] = values[k, r]
            total += values[k, r]
    return total


def _compiled(inputs: list[Any], outputs: list[Any]) -> Any:
    function: Any = pm.compile(inputs, outputs, mode="NUMBA", on_unused_input="ignore")
    with relying_on("pytensor.compile.Function.vm.jit_fn"):
        return function.vm.jit_fn


class GraphDensity:
    """It holds addresses, so it must be made in the process that uses it. Any thread may call it."""

    def __init__(self, graph: FrontierGraph) -> None:
        self.graph, rows = graph, graph.design.rows
        self._values = [graph.model.rvs_to_values[variable] for variable in graph.parameters]
        self.row_shape = len(graph.law.input_names), len(rows.unit)
        self.unit_shape = (len(graph.effect.law.input_names), len(rows.units)) if graph.effect else (2, 0)
        self._mean_frontier = unit_means(graph.inputs[FRONTIER], rows)

    @cached_property
    def _first_point(self) -> list[np.ndarray]:
        point = self.graph.model.initial_point(random_seed=0)
        return [np.asarray(point[value.name]) for value in self._values]

    @property
    def first_point(self) -> Floats:
        """Where PyMC would start."""
        return np.concatenate([part.ravel() for part in self._first_point]).astype(float)

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter lies in θ."""
        ends = np.cumsum([part.size for part in self._first_point])
        named = zip(self.graph.parameters, self._first_point, ends, strict=True)
        return {variable.name: slice(int(end) - part.size, int(end)) for variable, part, end in named}

    def shape_of(self, variable: Any) -> tuple[int, ...]:
        """That of a parameter itself, which a constraint may make longer than its part of θ."""
        theta, values = self._of_theta(in_sampler_terms(self.graph, [variable]))
        return np.shape(interpret([theta], values)(self.first_point)[0])

    def _of_theta(self, expressions: list[Any]) -> tuple[Any, list[Any]]:
        """θ, and expressions in the value variables as functions of it."""
        theta = pt.dvector("theta")
        parts = {
            value: (theta[at].reshape(part.shape) if part.ndim else theta[at.start]).astype(value.dtype)
            for value, part, at in zip(self._values, self._first_point, self.slices.values(), strict=True)
        }
        return theta, self.graph.frozen(substitute(expressions, parts))

    @cached_property
    def _outputs(self) -> tuple[Any, list[Any]]:
        """θ; and the log prior, the rows' inputs and the levels'."""
        graph = self.graph
        rows, units = graph.inputs, pt.zeros(self.unit_shape)
        if graph.effect:
            rows = rows[FRONTIER].inc(-self._mean_frontier[graph.design.rows.unit])
            units = graph.effect.inputs[FRONTIER].inc(self._mean_frontier)
        log_prior = graph.model.logp([*graph.parameters, *graph.other_observations, *graph.potentials])
        theta, outputs = self._of_theta([log_prior, *in_sampler_terms(graph, [rows, units])])
        try:
            with np.errstate(all="ignore"):
                interpret([theta], outputs[1:])(self.first_point)
        except (ValueError, IndexError, AssertionError) as error:
            raise ModelError(
                f"The model's data do not match the {self.row_shape[1]:,} rows of its design "
                f"({str(error).splitlines()[0]}). For other rows, make another Design and another model."
            ) from error
        return theta, outputs

    @cached_property
    def _forward(self) -> Any:
        theta, outputs = self._outputs
        function = _compiled([theta], outputs)

        def forward(theta: Any, rows: Any, units: Any, d_theta: Any, prior_weight: float) -> float:
            try:
                log_prior, row_inputs, unit_inputs = function(theta.copy())
            except Exception:  # a C callback cannot raise
                return math.nan
            finite = math.isfinite(_copy(row_inputs, rows) + _copy(unit_inputs, units))
            return log_prior.item() if finite else -math.inf

        return numba.cfunc(GRAPH, error_model="numpy")(forward)

    @cached_property
    def _backward(self) -> Any:
        theta, (log_prior, rows, units) = self._outputs
        d_rows, d_units, weight = pt.dmatrix(), pt.dmatrix(), pt.dscalar()
        total = rewrite_pregrad(weight * log_prior + (rows * d_rows).sum() + (units * d_units).sum())
        try:
            gradient = pt.grad(total, theta, disconnected_inputs="ignore")
        except (NullTypeGradError, NotImplementedError) as error:
            raise ModelError(
                f"The model has no gradient, which NUTS needs: {error}. Sample it with pm.sample, and give "
                "the draws to sfa.Fit(model, idata)."
            ) from error
        function = _compiled([theta, d_rows, d_units, weight], [gradient])

        def backward(theta: Any, rows: Any, units: Any, d_theta: Any, prior_weight: float) -> float:
            try:
                (found,) = function(theta.copy(), rows, units, np.array(prior_weight))
            except Exception:
                found = np.full(len(theta), math.nan)
            for j in range(len(d_theta)):
                d_theta[j] += found[j]
            return 0.0

        return numba.cfunc(GRAPH, error_model="numpy")(backward)

    @property
    def addresses(self) -> Graph:
        return Graph(self._forward.address, self._backward.address)

    def compile(self) -> None:
        """Call it before threads share the density."""
        _ = self._forward

    def at(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The log prior, with the Jacobian and all else but the frontier's likelihood; and the two inputs."""
        theta, rows, units = (
            np.array(theta, float),
            np.full(self.row_shape, np.nan),
            np.full(self.unit_shape, np.nan),
        )
        return call_graph(self._forward.address, theta, rows, units, theta, 0.0), rows, units

    def row_inputs(self, theta: Floats) -> Floats:
        return self.at(theta)[1]

    def unit_inputs(self, theta: Floats) -> Floats:
        return self.at(theta)[2]

    def pull_back(self, theta: Floats, d_rows: Floats, d_units: Floats, d_theta: Floats) -> None:
        call_graph(self._backward.address, np.array(theta), d_rows, d_units, d_theta, 0.0)

    def log_prior(self, theta: Floats, d_theta: Floats | None = None) -> float:
        """Its gradient is added to `d_theta`."""
        if d_theta is not None:
            zeros = np.zeros(self.row_shape), np.zeros(self.unit_shape)
            call_graph(self._backward.address, np.array(theta), *zeros, d_theta, 1.0)
        return self.at(theta)[0]

    def posterior(self, theta: Floats, levels: Floats, coords: dict[str, Any]) -> xr.Dataset:
        """The free variables' draws, from (chain, draw, ...) values."""
        graph = self.graph
        wanted = [*graph.parameters, *([self._mean_frontier] if graph.effect else [])]
        vector, expressions = self._of_theta(in_sampler_terms(graph, wanted))
        found = at_each_draw(graph, expressions, {vector: theta})
        values = dict(zip(graph.parameters, found, strict=False))
        if graph.effect:
            values[graph.effect.variable] = levels - found[-1]
        return labelled(graph, values, coords)

    def arrays(self, posterior: xr.Dataset) -> tuple[Floats, Floats]:
        """The inverse of `posterior`."""
        graph, parts = self.graph, unconstrained_draws(self.graph, posterior)
        theta = np.concatenate([part.reshape(*part.shape[:2], -1) for part in parts], axis=-1).astype(float)
        if not graph.effect:
            return theta, theta[..., :0]
        values = draws_of(graph.free, posterior)
        return theta, values[graph.effect.variable] + at_each_draw(graph, [self._mean_frontier], values)[0]
