"""The nodes on which the dynamic frontier's state is integrated.

The filters work with q, the state turned so that u rises with it: q = -s and u = log(1 + e^q)
under the logit link; q = s and u = e^q under the log-log link.

Node j lies at u = bend * softplus(pace * j). Nodes are thus evenly spaced in q where u is small
and the transition is the sharper factor, and evenly spaced in u where the observation is. The
map is smooth, so the trapezoid rule in j converges geometrically, and it has an explicit inverse.
"""

import math
from typing import Any, NamedTuple

from bayes_sfa.kernels import lanes
from bayes_sfa.kernels.compiled import inline
from bayes_sfa.kernels.special import softplus

STEP = 1.15  # between nodes, in standard deviations: an error near 1e-6 a row
_LINK_SHARPNESS = 2.5  # however wide the transition, the link bends within 1 / this in q
_LINEAR = -40.0  # below here, q is linear in j to rounding error


class Process(NamedTuple):
    """The autoregression of the state."""

    loglog: bool
    rho: float
    log_rho: float
    sigma_u: float
    sd: float  # stationary
    first_sd: float  # of a unit's first state


class Lattice(NamedTuple):
    loglog: bool
    bend: float
    pace: float


@inline
def make_lattice(process: Process, sigma_v: float, step: float) -> Lattice:
    sharpness = math.hypot(1 / min(process.sigma_u, process.first_sd), _LINK_SHARPNESS)
    bend = sharpness * sigma_v
    return Lattice(process.loglog, bend if process.loglog else bend / (1 + bend), step / sharpness)


@inline
def state_range(process: Process, mean: float, other_mean: float, reach: float) -> tuple[float, float]:
    """The limits of q, when it starts from or reverts to values between the two means."""
    width = reach * max(process.sd, process.first_sd)
    return min(mean, other_mean) - width, max(mean, other_mean) + width


@inline
def inefficiency(loglog: bool, q: float) -> float:
    return math.exp(min(q, 600.0)) if loglog else softplus(q)


@inline
def transition(process: Process, steps: float) -> tuple[float, float]:
    """The slope and variance of a move over `steps` periods."""
    log_slope = steps * process.log_rho
    return math.exp(log_slope), -math.expm1(2 * log_slope) * process.sd**2


@inline
def nodes(lattice: Lattice, j: Any) -> tuple[Any, Any, Any]:
    """q, u and the quadrature weight dq/dj, at a vector of positions."""
    exact = lattice.pace * j
    x = lanes.maximum(exact, _LINEAR)
    small = lanes.exp(lanes.if_less(x, 0.0, x, 0.0 - x))
    u = lattice.bend * (lanes.maximum(x, 0.0) + lanes.log1p(small))
    du_dj = lattice.bend * lattice.pace * lanes.if_less(x, 0.0, small, 1.0) / (1.0 + small)
    if lattice.loglog:
        return lanes.log(u) + (exact - x), u, du_dj / u
    du_dq = lanes.one_minus_exp(u)
    return u + lanes.log(du_dq) + (exact - x), u, du_dj / du_dq


@inline
def position_of_state(lattice: Lattice, q: float) -> float:
    kept = max(q, 2 * _LINEAR)
    x = inefficiency(lattice.loglog, kept) / lattice.bend
    return (x + math.log(-math.expm1(-x)) + (q - kept)) / lattice.pace


@inline
def _position(lattice: Lattice, u: Any) -> Any:
    x = lanes.maximum(u / lattice.bend, 1e-300)
    return lanes.if_less(0.0, u, (x + lanes.log(lanes.one_minus_exp(x))) / lattice.pace, -1e300)


@inline
def band(lattice: Lattice, residual: Any, width: float) -> tuple[Any, Any]:
    """The positions between which v² is within `width`² of the least that a residual allows."""
    above = lanes.maximum(residual, 0.0)
    room = width * width / (lanes.sqrt(above * above + width * width) + above)
    return _position(lattice, 0.0 - residual - width), _position(lattice, above - residual + room)
