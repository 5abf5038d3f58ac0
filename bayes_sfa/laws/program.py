"""A log density as steps of arithmetic, written as text that holds no code.

The text is JSON. Register 0 is u, the next are the parameters, and each step fills a further one.
`bayes_sfa.kernels.densities.program` runs the steps.
"""

import ctypes
import json
from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import cython_special

from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.densities.program import OPERATIONS, SPECIAL_1

U = 0  # the register of u
type Step = tuple[str, *tuple[float, ...]]  # a name, and its registers or its constant


@cache
def special_function(name: str, arguments: int) -> int | None:
    """The address of a function of real numbers in ``scipy.special``."""
    wanted = f"double ({'double, ' * arguments}int __pyx_skip_dispatch)".encode()
    is_valid = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_char_p)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    for key, capsule in cython_special.__pyx_capi__.items():
        is_named = key.removeprefix("__pyx_fuse_").lstrip("0123456789_") == name
        if is_named and is_valid(("PyCapsule_IsValid", ctypes.pythonapi))(capsule, wanted):
            return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, wanted)
    return None


class Writer:
    """Collects steps. One that was written before, or that changes nothing, is not written.

    If u `is_positive`, PyMC's guards against other values are left out too.
    """

    def __init__(self, is_log: Sequence[bool], is_positive: bool) -> None:
        self._is_positive = is_positive
        self._steps: dict[float, Step] = {}
        self._is_log = list(is_log)
        self._first = 1 + len(is_log)
        self._registers: dict[Step, int] = {}

    def step(self, name: str, *arguments: float) -> int:
        """Returns its register."""
        if name != "constant" and (same := self._simplified(name, list(map(int, arguments)))) is not None:
            return same
        register = self._registers.setdefault((name, *arguments), self._first + len(self._registers))
        self._steps[register] = (name, *arguments)
        return register

    def _simplified(self, name: str, registers: list[int]) -> int | None:
        steps = [self._steps.get(register, ("input",)) for register in registers]
        constants = [step[-1] if step[0] == "constant" else None for step in steps]
        match name, constants:
            case ("add" | "sub" | "or", [_, 0]) | ("mul" | "div" | "and", [_, 1]) | ("and", [0, _]):
                return registers[0]
            case ("add" | "or", [0, _]) | ("mul" | "and", [1, _]) | ("and", [_, 0]):
                return registers[1]
            case "switch", [float(condition), _, _]:
                return registers[1 if condition else 2]
            case "gt" | "ge", [_, 0] if self._is_positive and registers[0] == U:
                return self.constant(1)
            case "gt" | "ge", [0, _] if self._is_positive and registers[1] == U:
                return self.constant(0)
            case "eq", [_, float(other)] if self._is_positive and steps[0] == ("log", U) and other == -np.inf:
                return self.constant(0)
        return None

    def constant(self, value: float) -> int:
        return self.step("constant", float(value))

    def text(self, results: Sequence[int]) -> str:
        """The steps that lead to the log density and to the two bounds. Those that need u come last."""
        steps = {register: step for step, register in self._registers.items()}
        sources = {register: () if step[0] == "constant" else step[1:] for register, step in steps.items()}
        needed = set[float](results)
        for register in reversed(steps):
            needed |= set(sources[register] if register in needed else ())
        varying = {U}
        for register in steps:
            varying |= set() if varying.isdisjoint(sources[register]) else {register}
        kept = sorted(needed & set(steps), key=lambda register: (register in varying, register))
        moved: dict[float, int] = {old: new for new, old in enumerate([*range(self._first), *kept])}
        written = [
            [steps[int(old)][0], *([moved[source] for source in sources[int(old)]] or steps[int(old)][1:])]
            for old in kept
        ]
        program = {
            "is_log": self._is_log,
            "steps": written,
            "fixed": sum(register not in varying for register in kept),
            "results": [moved[register] for register in results],
        }
        return json.dumps(program, separators=(",", ":"))


def _encoded_step(name: str, arguments: Sequence[float], register: int) -> list[float]:
    if name == "constant":
        return [OPERATIONS.index(name), 0, 0, 0, *arguments]
    registers = [*arguments, 0, 0, 0][:3]
    if not all(0 <= source < register for source in registers):
        raise ModelError(f"The law's step {name} uses a value that it does not have.")
    if name in OPERATIONS:
        return [OPERATIONS.index(name), *registers, 0]
    if not (1 <= len(arguments) <= 3 and (at := special_function(name, len(arguments)))):
        raise ModelError(f"The law uses {name}, which this SciPy does not have. Upgrade it.")
    return [SPECIAL_1 + len(arguments) - 1, *registers, at]


@cache
def encoded(text: str) -> Floats:
    """As the kernel takes it. The kernel checks no index, so a file's are checked here."""
    program = json.loads(text)
    steps = program["steps"]
    first = 1 + len(program["is_log"])
    result, lower, upper = program["results"]
    if not (
        0 <= program["fixed"] <= len(steps) and all(0 <= r < first + len(steps) for r in program["results"])
    ):
        raise ModelError("The law's results are not among its steps.")
    numbers = [first - 1, len(steps), program["fixed"], result, lower, upper, *program["is_log"]]
    for register, (name, *arguments) in enumerate(steps, first):
        numbers += _encoded_step(name, arguments[:1] if name == "constant" else arguments, register)
    return np.array(numbers, float)


def log_parameters(text: str) -> list[bool]:
    """For each parameter, whether it is positive and given as its log."""
    return json.loads(text)["is_log"]
