"""The posterior as C callbacks for nutpie, with all its modes laid over one another.

Each mode k has a `Target`, with its own w_k = origin_k + factor_k @ z. Let α_k(w) be its share of a normal
mixture at w, so that the shares sum to one. NUTS samples

    Σ_k α_k(w_k) p(w_k) |factor_k|

which has one mode, and each draw then takes a k in proportion to its term. That is an exact draw of p, and
it changes mode as often as an independent one would (the Warp-U map of Wang, Jones and Meng 2022).
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from bayes_sfa.kernels.compiled import (
    Floats,
    Floats2,
    Ints,
    callback,
    helper,
    jit,
    read_record,
    record_type,
    write_record,
)
from bayes_sfa.kernels.sources import keyed
from bayes_sfa.kernels.target.layers import add_multiple, dot
from bayes_sfa.kernels.target.posterior import Target, expand, log_density

_RECORD_WORDS = 1024


class Modes(NamedTuple):
    targets: Ints  # the address of each one's record
    log_height: Floats  # of its normal in the mixture
    log_volume: Floats  # log |factor|
    shift: Floats2  # [k K + m]: at the z of mode k, that of mode m is shift + turn @ z
    turn: Floats2  # the matrices, one below another


_TARGET, _MODES = record_type(Target), record_type(Modes)


@helper
def _log_share(modes: Modes, k: int, position: Floats, gradient: Floats) -> float:
    """log α_k. Its gradient is added to `gradient`."""
    count, size = len(modes.targets), modes.shift.shape[1]
    z, log_terms, largest = np.empty((count, size)), np.empty(count), -math.inf
    for m in range(count):
        for j in range(size):
            z[m, j] = modes.shift[k * count + m, j] + dot(modes.turn[(k * count + m) * size + j], position)
        log_terms[m] = modes.log_height[m] - 0.5 * dot(z[m], z[m])
        largest = max(largest, log_terms[m])
    total = 0.0
    for m in range(count):
        total += math.exp(log_terms[m] - largest)
    for m in range(count):
        weight = math.exp(log_terms[m] - largest) / total - (m == k)
        for j in range(size):
            add_multiple(gradient[:size], weight * z[m, j], modes.turn[(k * count + m) * size + j])
    return log_terms[k] - largest - math.log(total)


@helper
def _overlay(modes: Modes, position: Floats, gradient: Floats, uniform: float) -> tuple[float, int]:
    """The log of the sum over modes, and the mode that `uniform` picks. The gradient goes to `gradient`."""
    count, largest = len(modes.targets), -math.inf
    terms, slopes = np.empty(count), np.zeros((count, len(position)))
    for k in range(count):
        terms[k] = log_density(read_record(modes.targets[k], _TARGET), position, slopes[k])
        if count > 1:
            terms[k] += modes.log_volume[k] + _log_share(modes, k, position, slopes[k])
        if not math.isfinite(terms[k] + dot(slopes[k], slopes[k])):
            terms[k] = -math.inf
        largest = max(largest, terms[k])
    total, picked = 0.0, 0
    for k in range(count):
        terms[k] = math.exp(terms[k] - largest)
        total += terms[k]
    for j in range(len(gradient)):
        gradient[j] = 0.0
    for k in range(count):
        if terms[k] > 0:
            add_multiple(gradient, terms[k] / total, slopes[k])
            picked, uniform = k if uniform >= 0 else picked, uniform - terms[k] / total
    return largest + math.log(total), picked


@keyed
def _log_density_callback(size: int, position: Any, gradient: Any, result: Any, record: Any) -> int:
    modes, slopes = read_record(record, _MODES), numba.carray(gradient, size)
    result[0] = _overlay(modes, numba.carray(position, size), slopes, 0.0)[0]
    return 0 if math.isfinite(result[0]) else 4  # nutpie takes a positive code as a divergence


@keyed
def _expand_callback(size: int, count: int, position: Any, values: Any, record: Any) -> int:
    """Write θ, the intercepts, w, and the mode's number."""
    modes, point, k = read_record(record, _MODES), numba.carray(position, size), 0
    if len(modes.targets) > 1:
        uniform = (abs(point[0]) * 2.0**24) % 1.0  # digits so far down say nothing of the position
        k = _overlay(modes, point, np.empty(size), uniform)[1]
    expand(read_record(modes.targets[k], _TARGET), point, numba.carray(values, count))
    values[count - 1] = k
    return 0


@cache
def callbacks() -> tuple[Any, Any]:
    """The log density and the expansion of a draw, with the C signatures that nutpie calls."""
    size, doubles = types.uint64, types.CPointer(types.float64)
    return (
        callback(_log_density_callback, types.int64(size, doubles, doubles, doubles, types.voidptr)),
        callback(_expand_callback, types.int64(size, size, doubles, doubles, types.voidptr)),
    )


@jit
def write_target(at: int, target: Target) -> None:
    write_record(at, target)


@jit
def _write_modes(at: int, modes: Modes) -> None:
    write_record(at, modes)


def compile_sampler() -> None:
    callbacks()
    _write_modes.compile((types.int64, _MODES))
    write_target.compile((types.int64, _TARGET))  # last, since it is taken as the sign that all is done


class Posterior:
    """The memory that the callbacks read: a target for each mode, and a guess at each one's share."""

    def __init__(self, targets: list[Target], shares: Floats) -> None:
        self.targets, self._records = targets, np.zeros((len(targets), _RECORD_WORDS), np.int64)
        for record, target in zip(self._records, targets, strict=True):
            if numba.typeof(target) != _TARGET:
                raise TypeError(f"The target has type {numba.typeof(target)}, not {_TARGET}.")
            write_target(record.ctypes.data, target)
        pairs = [(own, other) for own in targets for other in targets]
        log_volume = np.array([np.linalg.slogdet(target.factor)[1] for target in targets])
        self._modes = Modes(
            targets=np.array([record.ctypes.data for record in self._records], np.int64),
            log_height=np.log(shares) - log_volume,
            log_volume=log_volume,
            shift=np.array(
                [np.linalg.solve(other.factor, own.origin - other.origin) for own, other in pairs]
            ),
            turn=np.ascontiguousarray(
                np.vstack([np.linalg.solve(other.factor, own.factor) for own, other in pairs])
            ),
        )
        self.record = np.zeros(_RECORD_WORDS, np.int64)
        _write_modes(self.record.ctypes.data, self._modes)
