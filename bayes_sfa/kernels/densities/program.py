"""A log density as a list of arithmetic steps, which one cached kernel can run and a file can hold.

Registers hold u, then the parameters, then each step's result. The steps that do not need u come first, so
they run once for each value of the parameters. `bayes_sfa.laws.program` writes the steps.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types

from bayes_sfa.kernels.compiled import Floats, Floats2, Ints, call_by_address, helper, inline, intrinsic
from bayes_sfa.kernels.special import logistic, softplus

# A step's code is its place here. A later code is a function of SciPy's, with one, two or three arguments.
OPERATIONS = (
    "constant", "add", "sub", "mul", "div", "log", "exp", "pow", "switch", "gt", "ge", "eq", "and", "or",
    "not", "abs", "sqrt", "log1p", "expm1", "softplus", "sigmoid", "tanh", "sin", "cos", "arctan",
)  # fmt: skip
(CONSTANT, ADD, SUB, MUL, DIV, LOG, EXP, POW, SWITCH, GT, GE, EQ, AND, OR) = range(14)
(NOT, ABS, SQRT, LOG1P, EXPM1, SOFTPLUS, SIGMOID, TANH, SIN, COS, ARCTAN) = range(14, 25)
SPECIAL_1, SPECIAL_2, SPECIAL_3 = range(25, 28)
# An encoded program has these numbers; then, for each parameter, whether it is given as its log; and then for
# each step its code, three registers, and its constant or its function's address.
PARAMETERS, STEPS, FIXED_STEPS, RESULT, LOWER, UPPER, HEADER = range(7)


def _special(arguments: int) -> Any:
    """Cython gives each function a last argument of its own."""
    return call_by_address(types.float64(*[types.float64] * arguments, types.intc))


@intrinsic
def _call_1(_: Any, at: Any, a: Any, skip: Any) -> Any:
    return _special(1)


@intrinsic
def _call_2(_: Any, at: Any, a: Any, b: Any, skip: Any) -> Any:
    return _special(2)


@intrinsic
def _call_3(_: Any, at: Any, a: Any, b: Any, c: Any, skip: Any) -> Any:
    return _special(3)


class Machine(NamedTuple):
    """A program with its registers."""

    header: Ints
    steps: Ints  # the code and the three registers of each, in turn
    constants: Floats
    is_log: Floats
    registers: Floats


@helper
def make_machine(encoded: Floats) -> Machine:
    header = np.empty(HEADER, np.int64)
    for j in range(HEADER):
        header[j] = int(encoded[j])
    first = HEADER + header[PARAMETERS]
    steps = np.empty(4 * header[STEPS], np.int64)
    constants = np.empty(header[STEPS])
    for s in range(header[STEPS]):
        for j in range(4):
            steps[4 * s + j] = int(encoded[first + 5 * s + j])
        constants[s] = encoded[first + 5 * s + 4]
    registers = np.zeros(1 + header[PARAMETERS] + header[STEPS])
    return Machine(header, steps, constants, encoded[HEADER:first].copy(), registers)


@inline
def _step(code: int, a: float, b: float, c: float, constant: float) -> float:
    if code == MUL:
        return a * b
    if code == ADD:
        return a + b
    if code == SUB:
        return a - b
    if code == DIV:
        return a / b
    if code == SWITCH:
        return b if a else c
    if code == LOG:
        return math.log(a)
    if code == GT:
        return 1.0 if a > b else 0.0
    if code == GE:
        return 1.0 if a >= b else 0.0
    if code == EQ:
        return 1.0 if a == b else 0.0
    if code == AND:
        return 1.0 if a and b else 0.0
    if code == OR:
        return 1.0 if a or b else 0.0
    if code == NOT:
        return 0.0 if a else 1.0
    if code == CONSTANT:
        return constant
    if code == EXP:
        return math.exp(a)
    if code == POW:
        return a * a if b == 2 else a**b
    if code == ABS:
        return abs(a)
    if code == SQRT:
        return math.sqrt(a)
    if code == LOG1P:
        return math.log1p(a)
    if code == EXPM1:
        return math.expm1(a)
    if code == SOFTPLUS:
        return softplus(a)
    if code == SIGMOID:
        return logistic(a)
    if code == TANH:
        return math.tanh(a)
    if code == SIN:
        return math.sin(a)
    if code == COS:
        return math.cos(a)
    if code == ARCTAN:
        return math.atan(a)
    if code == SPECIAL_1:
        return _call_1(int(constant), a, 0)
    if code == SPECIAL_2:
        return _call_2(int(constant), a, b, 0)
    return _call_3(int(constant), a, b, c, 0)


@inline
def _run(machine: Machine, first: int, end: int) -> None:
    registers = machine.registers
    steps = machine.steps
    offset = 1 + machine.header[PARAMETERS]
    for s in range(first, end):
        a = registers[np.uint64(steps[4 * s + 1])]  # an unsigned index needs no check for a negative one
        b = registers[np.uint64(steps[4 * s + 2])]
        c = registers[np.uint64(steps[4 * s + 3])]
        registers[offset + s] = _step(steps[4 * s], a, b, c, machine.constants[s])


@inline
def range_of(machine: Machine) -> tuple[float, float]:
    """The least u, and the width of its range."""
    lower = machine.registers[machine.header[LOWER]]
    return lower, machine.registers[machine.header[UPPER]] - lower


@helper
def set_parameters(machine: Machine, predictors: Floats) -> tuple[float, float]:
    """Returns the range of u."""
    registers = machine.registers
    for j in range(len(predictors)):
        registers[1 + j] = math.exp(predictors[j]) if machine.is_log[j] else predictors[j]
    _run(machine, 0, machine.header[FIXED_STEPS])
    return range_of(machine)


@helper
def log_densities(machine: Machine, many: Floats2, count: int) -> Floats:
    """For the first `count` values of u in ``many[0]``. It has a row for each register, and is overwritten.

    Taking a step for all of them at once lets the compiler vectorise it.
    """
    first = 1 + machine.header[PARAMETERS] + machine.header[FIXED_STEPS]
    for s in range(machine.header[FIXED_STEPS], machine.header[STEPS]):
        code, a, b, c = machine.steps[4 * s : 4 * s + 4]
        for source in (a, b, c):
            if 0 < source < first:
                many[source, :count] = machine.registers[source]
        left, right, last = many[a], many[b], many[c]
        out = many[1 + machine.header[PARAMETERS] + s]
        if code == MUL:
            for j in range(count):
                out[j] = left[j] * right[j]
        elif code == ADD:
            for j in range(count):
                out[j] = left[j] + right[j]
        elif code == SUB:
            for j in range(count):
                out[j] = left[j] - right[j]
        elif code == SWITCH:
            for j in range(count):
                out[j] = right[j] if left[j] else last[j]
        else:
            for j in range(count):
                out[j] = _step(code, left[j], right[j], last[j], machine.constants[s])
    result = machine.header[RESULT]
    if 0 < result < first:
        many[result, :count] = machine.registers[result]
    return many[result]


@inline
def log_density(machine: Machine, u: float) -> float:
    machine.registers[0] = u
    _run(machine, machine.header[FIXED_STEPS], machine.header[STEPS])
    return machine.registers[machine.header[RESULT]]
