"""The nodes on which the dynamic frontier's state is integrated.

The filters work with q, the state turned so that u rises with it: q = -s and u = log(1 + e^q)
under the logit link; q = s and u = e^q under the log-log link.

Node j lies at u = bend * softplus(pace * j). Nodes are thus evenly spaced in q where u is small
and the transition is the sharper factor, and evenly spaced in u where the observation is. The
map is smooth, so the trapezoid rule in j converges geometrically, and it has an explicit inverse.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import Floats, inline
from bayes_sfa.kernels.filters import lanes
from bayes_sfa.kernels.special import softplus

STEP = 1.15  # between nodes, in standard deviations: an error near 1e-6 a row
EDGE_WEIGHT = 3e-7  # more than this on a window's last node means that the window is too narrow
_LINK_SHARPNESS = 2.5  # however wide the transition, the link bends within 1 / this in q
_LINEAR = -40.0  # below here, q is linear in j to rounding error
_FEW_NODES_TILT = 1.6  # the noise's sd, in sds of a shock, times the reach
_POINTS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(lanes.WIDTH)
_HERMITE = np.concatenate([_POINTS, _WEIGHTS * np.exp(_POINTS**2 / 2)])


class Process(NamedTuple):
    """The autoregression of the state."""

    loglog: bool
    rho: float
    log_rho: float
    sigma_u: float
    sd: float  # stationary
    first_sd: float  # of a unit's first state


class Series(NamedTuple):
    """One unit's rows."""

    residual: Floats
    sigma_v: Floats
    mean: Floats  # the value towards which q has reverted since the last row; first, the mean of q
    period: Floats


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
def move(process: Process, series: Series, t: int) -> tuple[float, float, float]:
    """Intercept, slope and variance of q_t given q_t-1."""
    if t == 0:
        return series.mean[0], 0.0, process.first_sd**2
    steps = series.period[t] - series.period[t - 1]
    slope, variance = (process.rho, process.sigma_u**2) if steps == 1 else transition(process, steps)
    return series.mean[t] * (1 - slope), slope, variance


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
def is_all_but_observed(process: Process, residual: float, sigma_v: float, reach: float) -> bool:
    """Whether all else is so smooth across a row's noise that `few_nodes` have an error below 1e-6."""
    u = -residual
    du_dq = u if process.loglog else u / (1 + u)  # somewhat less than the truth
    sharp = sigma_v * reach < _FEW_NODES_TILT * du_dq * min(process.sigma_u, process.first_sd)
    return u > (reach + 3) * sigma_v and sharp


@inline
def few_nodes(loglog: bool, residual: float, sigma_v: float) -> tuple[Any, Any, Any]:
    """As `nodes`, for one vector of Gauss–Hermite nodes in the noise."""
    u, du = sigma_v * lanes.load(_HERMITE, 0) - residual, sigma_v * lanes.load(_HERMITE, lanes.WIDTH)
    if loglog:
        return lanes.log(u), u, du / u
    du_dq = lanes.one_minus_exp(u)
    return u + lanes.log(du_dq), u, du / du_dq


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
def band(lattice: Lattice, residual: Any, width: Any) -> tuple[Any, Any]:
    """The positions between which v² is within `width`² of the least that a residual allows."""
    above = lanes.maximum(residual, 0.0)
    room = width * width / (lanes.sqrt(above * above + width * width) + above)
    return _position(lattice, 0.0 - residual - width), _position(lattice, above - residual + room)
