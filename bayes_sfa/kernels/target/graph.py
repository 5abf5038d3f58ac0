"""How compiled code reaches a PyMC graph, for models whose prior or predictors no table describes.

Both functions are ``(θ, row values, unit values, d_theta, prior_weight) -> float``:

forward   writes the predictors of the two laws, and returns the log prior
backward  is given gradients with respect to those predictors, and adds to `d_theta` what they imply, with
          `prior_weight` times the log prior's own
"""

from typing import Any, NamedTuple

from numba import types

from bayes_sfa.kernels.compiled import MATRIX, VECTOR, Floats, Floats2, call_by_address, intrinsic, jit

GRAPH = types.float64(VECTOR, MATRIX, MATRIX, VECTOR, types.float64)


class Graph(NamedTuple):
    forward: int  # an address; 0 when there is no graph
    backward: int


NO_GRAPH = Graph(0, 0)


@intrinsic
def _call(_: Any, at: Any, theta: Any, rows: Any, units: Any, d_theta: Any, prior_weight: Any) -> Any:
    return call_by_address(GRAPH)


@jit
def call_graph(
    at: int, theta: Floats, rows: Floats2, units: Floats2, d_theta: Floats, prior_weight: float
) -> float:
    return _call(at, theta, rows, units, d_theta, prior_weight)
