"""The density of ε = v - h z, where z follows a law of the user's own, by the quadrature of `convolution`.

The predictors are the frontier, log σ_v, log h and then the law's parameters. The options are the sign, the
mean and the variance that `shear` takes, the address of `density`, which predictor is the log of u's scale,
the power of that scale, and the law's encoded program.

The same quadrature normalises the law. Its parameters' slopes are differences of the integrand at each node.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_sfa.kernels.compiled import (
    FRONTIER,
    LOG_SIGMA_V,
    SIGN,
    Floats,
    Floats2,
    Ints,
    helper,
    inline,
    jit,
    read_record,
    record_type,
    write_record,
)
from bayes_sfa.kernels.densities import program
from bayes_sfa.kernels.densities.convolution import Integral, Row, in_range, integrate, mode
from bayes_sfa.kernels.densities.program import Machine
from bayes_sfa.kernels.special import LOG_SQRT_2PI, softplus

LOG_SCALE, FIRST_PARAMETER = 2, 3  # further rows of `predictors`
_VARIANCE, _DENSITY_AT, _SCALE_ROW, _SCALE_POWER, _PROGRAM = range(2, 7)  # further options
_TEMPERED = 40.0  # times a typical u, beyond which `shear` flattens a tail
_BATCH = 64
_X, _WEIGHT, _Z, _LOG_INTEGRAND = range(4)  # the columns of the nodes
_ROOM = 3000  # for nodes; a rule that needs more is too rough to give slopes
_MACHINE = record_type(Machine)
_DIFFERENCE = 1e-7
_SLIGHT = 1e-7  # a share of the mass that adds nothing to a slope
_ENDLESS_TAIL = 0.005  # a moment that has this share from the furthest node is taken to be infinite


class _Work(NamedTuple):
    machine: Machine
    record: Floats  # memory in which `density` finds the machine
    nodes: Floats2
    parameters: Floats
    moved: Floats2  # the registers with each parameter moved in turn, and last with none
    batch: Floats2  # the machine's registers, for several nodes at once


@helper
def _make_work(options: Floats) -> _Work:
    machine = program.make_machine(options[_PROGRAM:])
    record = np.empty(64)
    write_record(record.ctypes.data, machine)
    batch = np.empty((len(machine.registers), _BATCH))
    moved = np.empty((len(machine.is_log) + 1, len(machine.registers)))
    return _Work(machine, record, np.empty((_ROOM, 4)), np.full(len(machine.is_log), np.nan), moved, batch)


@inline
def _log_jacobian(x: float, width: float) -> float:
    """That of `in_range`."""
    return x - 2 * math.log1p(math.exp(x) / width) if width < math.inf else x


@jit
def density(x: float, z: float, record: float) -> tuple[float, float, float]:
    """As `convolution` takes it. The machine's address stands where other laws have their shape."""
    machine = read_record(int(record), _MACHINE)
    width = program.range_of(machine)[1]
    value = program.log_density(machine, z) + _log_jacobian(x, width)
    return value if value < math.inf else -math.inf, math.nan, 0.0


@helper
def _is_new(work: _Work, predictors: Floats2, r: int) -> bool:
    """Take row r's parameters, and say whether they differ from the last ones."""
    differs = r == 0
    for j in range(len(work.parameters)):
        differs |= work.parameters[j] != predictors[FIRST_PARAMETER + j, r]
        work.parameters[j] = predictors[FIRST_PARAMETER + j, r]
    return differs


@helper
def _law_alone(work: _Work, options: Floats) -> Row:
    """The integrand with no observation, at the parameters in `work`."""
    lower, width = program.set_parameters(work.machine, work.parameters)
    at = int(options[_DENSITY_AT])
    record = float(work.record.ctypes.data)
    start = math.log(min(0.3, width))
    centre = mode(Row(at, record, 0.0, 0.0, lower, width, start), start, 0.5)[0]
    return Row(at, record, 0.0, 0.0, lower, width, centre if lower >= 0 else math.nan)


@inline
def _observed(law: Row, y: Floats, predictors: Floats2, sign: float, r: int) -> Row:
    residual = sign * (y[r] - predictors[FRONTIER, r]) * math.exp(-predictors[LOG_SIGMA_V, r])
    ratio = math.exp(predictors[LOG_SCALE, r] - predictors[LOG_SIGMA_V, r])
    return Row(law.density, law.shape, residual, ratio, law.lower, law.width, law.centre)


@helper
def _integral(work: _Work, row: Row) -> Integral:
    return integrate(row, 0.5, -1.0, 1.0, work.nodes)


@helper
def _change(work: _Work, row: Row, nodes: Floats2) -> float:
    """The weighted sum of how far the log integrand has moved at some nodes, under new parameters."""
    z = work.batch[0]
    lower, width = program.range_of(work.machine)
    has_moved = lower != row.lower or width != row.width
    for j in range(len(nodes)):
        z[j] = in_range(nodes[j, _X], lower, width)[0] if has_moved else nodes[j, _Z]
    values = program.log_densities(work.machine, work.batch, len(nodes))
    change = 0.0
    for j in range(len(nodes)):
        moved = values[j] + _log_jacobian(nodes[j, _X], width) - 0.5 * (row.residual + row.ratio * z[j]) ** 2
        if abs(moved) < math.inf:
            change += nodes[j, _WEIGHT] * (moved - nodes[j, _LOG_INTEGRAND])
    return change


@inline
def _difference(work: _Work, j: int) -> float:
    return _DIFFERENCE * (1.0 if work.machine.is_log[j] else max(abs(work.parameters[j]), 0.1))


@helper
def _prepare_slopes(work: _Work) -> None:
    work.moved[-1] = work.machine.registers
    for j in range(len(work.parameters)):
        moved = work.parameters.copy()
        moved[j] += _difference(work, j)
        program.set_parameters(work.machine, moved)
        work.moved[j] = work.machine.registers


@inline
def _use(machine: Machine, registers: Floats) -> None:
    for k in range(len(registers)):
        machine.registers[k] = registers[k]


@helper
def _slopes(work: _Work, row: Row, count: int, slopes: Floats) -> None:
    """Of the log integral that was found last, in each parameter. It overwrites the nodes."""
    nodes = work.nodes[:count]
    mass = nodes[:, _WEIGHT].sum()
    kept = 0
    for j in range(len(nodes)):
        for column in range(nodes.shape[1]):
            nodes[kept, column] = nodes[j, column]
        kept += nodes[j, _WEIGHT] > _SLIGHT * mass
    for j in range(len(slopes)):
        _use(work.machine, work.moved[j])
        change = 0.0
        for first in range(0, kept, _BATCH):
            change += _change(work, row, nodes[first : min(first + _BATCH, kept)])
        slopes[j] = change / (mass * _difference(work, j))
    _use(work.machine, work.moved[-1])


@jit
def likelihood(
    y: Floats, predictors: Floats, starts: Ints, options: Floats, loglik: Floats, grad: Floats
) -> None:
    work = _make_work(options)
    slopes = np.zeros(len(work.parameters))
    constant_slopes = np.zeros(len(work.parameters))
    law = Row(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    constant = 0.0
    for i in range(len(loglik)):
        loglik[i] = 0.0
        for r in range(starts[i], starts[i + 1]):
            if _is_new(work, predictors, r):
                law = _law_alone(work, options)
                alone = _integral(work, law)
                constant = alone.log_value if math.isfinite(law.centre) else math.nan
                if grad.shape[1]:
                    _prepare_slopes(work)
                    _slopes(work, law, alone.node_count, constant_slopes)
            row = _observed(law, y, predictors, options[SIGN], r)
            found = _integral(work, row)
            value = found.log_value - constant - predictors[LOG_SIGMA_V, r] - LOG_SQRT_2PI
            if not math.isfinite(value) or found.node_count > _ROOM:
                loglik[i] = -math.inf
                continue
            loglik[i] += value
            if grad.shape[1]:
                grad[FRONTIER, r] = options[SIGN] * found.noise * math.exp(-predictors[LOG_SIGMA_V, r])
                grad[LOG_SIGMA_V, r] = found.noise_square - 1
                grad[LOG_SCALE, r] = found.noise * row.residual - found.noise_square  # -E[v (v - ε)] / σ_v²
                _slopes(work, row, found.node_count, slopes)
                for j in range(len(slopes)):
                    grad[FIRST_PARAMETER + j, r] = slopes[j] - constant_slopes[j]


@helper
def _pick(nodes: Floats2, uniform: float) -> float:
    """The z of a node, by their weights."""
    left = uniform * nodes[:, _WEIGHT].sum()
    for node in nodes:
        left -= node[_WEIGHT]
        if left <= 0:
            return node[_Z]
    return math.nan


@jit
def draw(y: Floats, predictors: Floats, options: Floats, uniforms: Floats) -> Floats:
    """Each row's u: given y, or from its law if `y` is empty. `uniforms` are as in `convolution.draw`."""
    work = _make_work(options)
    u = np.empty(len(uniforms))
    law = Row(0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    pace = 1.0
    for r in range(len(u)):
        is_new = _is_new(work, predictors, r)
        if is_new:
            law = _law_alone(work, options)
        row = _observed(law, y, predictors, options[SIGN], r) if len(y) else law
        if len(y) or is_new:
            pace = _integral(work, row).pace
        nodes = work.nodes[: integrate(row, uniforms[r, 0], 0.0, pace, work.nodes).node_count]
        u[r] = math.exp(predictors[LOG_SCALE, r]) * _pick(nodes, uniforms[r, 1])
    return u


@helper
def _moment(nodes: Floats2, power: int) -> float:
    total = furthest = 0.0
    last = nodes[:, _X].max()
    for node in nodes:
        term = node[_WEIGHT] * node[_Z] ** power
        total += term
        furthest = term if node[_X] == last else furthest
    return math.inf if furthest > _ENDLESS_TAIL * total else total / nodes[:, _WEIGHT].sum()


@jit
def moments(predictors: Floats, options: Floats) -> Floats:
    """Each row's mean and variance of u, as (moment, row). One that does not exist is infinite."""
    work = _make_work(options)
    found = np.empty((2, predictors.shape[1]))
    mean = variance = math.nan
    for r in range(predictors.shape[1]):
        if _is_new(work, predictors, r):
            law = _law_alone(work, options)
            nodes = work.nodes[: _integral(work, law).node_count]
            mean = _moment(nodes, 1) if len(nodes) else math.nan
            variance = _moment(nodes, 2) - mean**2 if mean < math.inf else mean
        scale = math.exp(predictors[LOG_SCALE, r])
        found[0, r] = scale * mean
        found[1, r] = scale**2 * variance
    return found


@jit
def log_densities(u: Floats, parameters: Floats, options: Floats) -> Floats:
    """The program's own values; and last, the least u of its range."""
    machine = program.make_machine(options[_PROGRAM:])
    values = np.empty(len(u) + 1)
    values[-1] = program.set_parameters(machine, parameters)[0]
    for j in range(len(u)):
        values[j] = program.log_density(machine, u[j])
    return values


@helper
def _tempered_moments(levels: Floats, options: Floats) -> tuple[float, float]:
    """The mean and the sd of u, with its far tail flattened so that they always exist."""
    work = _make_work(options)
    for j in range(len(work.parameters)):
        work.parameters[j] = levels[FIRST_PARAMETER + j]
    law = _law_alone(work, options)
    nodes = work.nodes[: _integral(work, law).node_count]
    mass = root = mean = square = 0.0
    for node in nodes:
        mass += node[_WEIGHT]
        root += node[_WEIGHT] * math.sqrt(node[_Z])
    cap = _TEMPERED * (root / mass) ** 2
    for node in nodes:
        z = node[_Z] / math.sqrt(1 + (node[_Z] / cap) ** 2)
        mean += node[_WEIGHT] * z / mass
        square += node[_WEIGHT] * z * z / mass
    scale = math.exp(levels[LOG_SCALE])
    return scale * mean, scale * math.sqrt(square - mean * mean)


@jit
def shear(levels: Floats, options: Floats) -> float:
    """Sample the mean of y; and, if some predictor is u's scale, the sd of y and sd(u) / σ_v."""
    k = int(options[_SCALE_ROW])
    standard = levels.copy()
    if k:
        standard[k] = 0.0
    mean, sd = _tempered_moments(standard, options)
    if not 0 < sd < math.inf:
        return 0.0
    if k:
        if options[_VARIANCE]:
            levels[LOG_SIGMA_V] -= 0.5 * softplus(2 * options[_SCALE_POWER] * levels[k])
        levels[k] += options[_SCALE_POWER] * (levels[LOG_SIGMA_V] - math.log(sd))
        mean *= math.exp(options[_SCALE_POWER] * levels[k])
    levels[FRONTIER] += options[SIGN] * mean
    return 0.0
