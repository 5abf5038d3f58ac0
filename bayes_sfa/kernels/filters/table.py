"""The quick filter's memory: a lattice that rows can share, with its transitions, and room for one unit.

States are kept as x = q - `Table.centre`.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import Floats, Ints, helper
from bayes_sfa.kernels.filters import lanes
from bayes_sfa.kernels.filters.lanes import WIDTH, load, store
from bayes_sfa.kernels.filters.lattice import (
    STEP,
    Lattice,
    Process,
    Series,
    band,
    is_all_but_observed,
    make_lattice,
    move,
    nodes,
    position_of_state,
    state_range,
)

REACH, TABLE_REACH = 6.2, 8.5  # of a first pass, and the longest that the table allows
_MOSTLY = 0.8  # the share of rows that, being all but observed, leaves no use for a table
MOST_NODES = 256  # in the table, or in a row that has its own
_NOISE_RANGE = 3.0  # a row whose σ_v is over this many times the table's would span too many of its nodes
_BELOW_TYPICAL = 0.55  # if σ_v varies widely, the table is made for this share of the typical one


class Table(NamedTuple):
    integrating: bool  # if not, states are to be drawn, and every row needs a lattice of its own
    lattice: Lattice
    first: float  # the position of node 0
    size: int  # 0 when a table would cost more than it saves
    centre: float
    least_sigma_v: float  # of the rows that can use it
    most_sigma_v: float
    forward: Floats  # [k, j]: exp(-z² / 2) for the move from node k to node j, with no drift
    backward: Floats  # its transpose
    # The rest are [row, node], and are written as a unit is filtered. The last row of nodes is the table's.
    state: Floats
    u: Floats
    weight: Floats
    filtered: Floats
    emission: Floats
    tilt: Floats
    limits: Floats  # [low or high, row]: the positions that each observation allows
    plan: Ints  # [row, field]: see `quick_filter`


@helper
def _range_of_means(process: Process, rows: Series, starts: Ints) -> tuple[float, float]:
    """The least and the greatest mean of q before y is seen."""
    low = high = mean = rows.mean[0]
    for i in range(len(starts) - 1):
        for r in range(starts[i], starts[i + 1]):
            if r == starts[i]:
                mean = rows.mean[r]
            elif mean != rows.mean[r]:
                intercept, slope, _ = move(process, rows, r)
                mean = intercept + slope * mean
            low, high = min(low, mean), max(high, mean)
    return low, high


@helper
def _typical_target(rows: Series, starts: Ints) -> float:
    """The mean over units of the value towards which the last row reverts. It is exact if they agree."""
    first, gaps, count = math.nan, 0.0, 0
    for i in range(len(starts) - 1):
        if starts[i + 1] - starts[i] > 1:
            target = rows.mean[starts[i + 1] - 1]
            first = first if count else target
            gaps, count = gaps + (target - first), count + 1
    return first + gaps / count if count else rows.mean[0]


@helper
def make_table(process: Process, rows: Series, starts: Ints, integrating: bool, smooth: bool) -> Table:
    """Tabulate the nodes that these rows can reach, if that is worth it."""
    count, longest = len(rows.residual), 0
    for i in range(len(starts) - 1):
        longest = max(longest, starts[i + 1] - starts[i])
    least, most, precision, highest, lowest = math.inf, 0.0, 0.0, -math.inf, math.inf
    observed = 0
    for r in range(count):
        observed += is_all_but_observed(process, rows.residual[r], rows.sigma_v[r], REACH)
        least, most = min(least, rows.sigma_v[r]), max(most, rows.sigma_v[r])
        lowest, highest = min(lowest, rows.residual[r]), max(highest, rows.residual[r])
    for i in range(len(starts) - 1):
        precision += 1 / rows.sigma_v[starts[i]] / (len(starts) - 1)
    sigma_v = max(least, _BELOW_TYPICAL / precision)
    most = min(most, _NOISE_RANGE * sigma_v)

    lattice, limits = make_lattice(process, sigma_v, STEP), np.empty((2, longest + WIDTH))
    low, high = _range_of_means(process, rows, starts)
    centre = _typical_target(rows, starts)
    low, high = state_range(process, low, high, TABLE_REACH)
    store(limits, 0, band(lattice, lanes.full(highest), TABLE_REACH * most)[0])
    first = np.floor(max(limits[0, 0], position_of_state(lattice, low)))
    store(limits, 0, band(lattice, lanes.full(lowest), TABLE_REACH * most)[1])
    needed = min(limits[0, 0], position_of_state(lattice, high)) - first + 2
    shared = integrating and observed < _MOSTLY * count
    size = int(needed) if shared and 1 < needed < min(MOST_NODES, 15 * math.sqrt(count)) else 0

    work = np.empty((6, longest + 1, MOST_NODES + 2 * WIDTH))
    state, u, weight = work[0, longest], work[1, longest], work[2, longest]
    padded = (size + WIDTH - 1) // WIDTH * WIDTH + WIDTH
    for j in range(0, padded, WIDTH):
        q_j, u_j, weight_j = nodes(lattice, lanes.count_from(first + j))
        store(state, j, q_j - centre)
        store(u, j, u_j)
        store(weight, j, weight_j)
    forward, backward = np.empty((size, padded)), np.empty((size * smooth, padded))
    scale = -0.5 / process.sigma_u**2
    for k in range(size):
        for j in range(0, padded, WIDTH):
            shock = load(state, j) - process.rho * state[k]
            store(forward, k * padded + j, lanes.rough_exp(scale * shock * shock))
            if smooth:
                shock = state[k] - process.rho * load(state, j)
                store(backward, k * padded + j, lanes.rough_exp(scale * shock * shock))
    return Table(
        integrating=integrating,
        lattice=lattice,
        first=first,
        size=size,
        centre=centre,
        least_sigma_v=sigma_v,
        most_sigma_v=most,
        forward=forward,
        backward=backward,
        state=work[0],
        u=work[1],
        weight=work[2],
        filtered=work[3],
        emission=work[4],
        tilt=work[5],
        limits=limits,
        plan=np.empty((longest, 4), np.int64),
    )
