"""How kernels are compiled, and the calling convention that every likelihood shares.

A likelihood kernel is a function ``(y, predictors, starts, options, loglik, grad) -> None``:

y        the response, one value a row, sorted by unit and period
predictors   (k, rows): the law's linear predictors. Row 0 is the frontier, unit effect included
starts   unit i owns rows ``starts[i]:starts[i + 1]``
options  constants of the law. ``options[0]`` is +1 for production and -1 for cost
loglik   receives each unit's log-likelihood, with inefficiency integrated out
grad     (k, rows), zeroed: receives d loglik / d predictors. With no columns, it asks for the value alone

Compiled code reaches a kernel through its address, so one cached sampler serves every law.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, get_type_hints

import numba
import numba.extending
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import register_jitable
from numpy.typing import NDArray

from bayes_sfa.internals import available, private, relying_on
from bayes_sfa.kernels.disk_cache import cached, is_on_disk
from bayes_sfa.kernels.sources import keyed

type Floats = NDArray[np.float64]
type Ints = NDArray[np.int64]
type Floats2 = NDArray[np.float64]  # where compiled code must know that it has two axes

FRONTIER, LOG_SIGMA_V, LOG_SIGMA_U = range(3)  # the first rows of `predictors`
SIGN = 0  # the first option

VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]
LIKELIHOOD = types.void(VECTOR, MATRIX, types.int64[::1], VECTOR, VECTOR, MATRIX)
SHEAR = types.float64(VECTOR, VECTOR)

_ARITHMETIC: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_CALLBACKS: dict[Any, Any] = {}

# Numba's stubs do not know that an intrinsic is called without its first argument.
intrinsic: Any = numba.extending.intrinsic


def _tuning(**options: Any) -> dict[str, Any]:
    """Those of these undocumented options that this Numba has. They only save time."""
    known = private("numba.core.cpu.CPUTargetOptions")
    return {name: value for name, value in options.items() if available(known) and hasattr(known, name)}


def jit(function: Callable[..., Any]) -> Any:
    """Compile on first use, cache on disk, and release the GIL."""
    return cached(numba.njit, keyed(function), nogil=True, **_tuning(no_cfunc_wrapper=True), **_ARITHMETIC)


def helper(function: Callable[..., Any]) -> Any:
    """For compiled callers alone. It has no wrapper for Python, which is slow to compile."""
    return register_jitable(**_ARITHMETIC)(function)


def helper_sums(function: Callable[..., Any]) -> Any:
    """As `helper`, but sums may be reordered, which lets the compiler vectorise them."""
    arithmetic = _ARITHMETIC | {"fastmath": {"contract", "reassoc"}}
    return register_jitable(**_tuning(_nrt=False), **arithmetic)(function)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is copied into its callers. It counts no references, so it cannot return an array."""
    return register_jitable(**_tuning(forceinline=True, _nrt=False), **_ARITHMETIC)(function)


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile it now as a C function, or load it."""
    return cached(partial(numba.cfunc, signature), function, **_ARITHMETIC)


def is_compiled(function: Any) -> bool:
    """Whether a `jit` function can be used without a long wait."""
    return bool(is_on_disk(function) or function.signatures or function in _CALLBACKS)


def address(kernel: Any, signature: Any = LIKELIHOOD) -> int:
    """Where `call_likelihood` or `call_shear` finds a kernel, in this process."""
    if kernel not in _CALLBACKS:
        _CALLBACKS.setdefault(kernel, callback(kernel.py_func, signature))
    return _CALLBACKS[kernel].address


def call_by_address(signature: Any) -> tuple[Any, Callable[..., Any]]:
    def codegen(context: Any, builder: Any, _: Any, args: Any) -> Any:
        argument_types = [context.get_value_type(kind) for kind in signature.args]
        kind = ir.FunctionType(context.get_value_type(signature.return_type), argument_types)
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return signature.return_type(types.int64, *signature.args), codegen


@intrinsic
def call_likelihood(
    _: Any, at: Any, y: Any, predictors: Any, starts: Any, options: Any, loglik: Any, grad: Any
) -> Any:
    """Call the likelihood kernel at an address."""
    return call_by_address(LIKELIHOOD)


@intrinsic
def call_shear(_: Any, at: Any, levels: Any, options: Any) -> Any:
    """Call the shear kernel at an address."""
    return call_by_address(SHEAR)


def record_type(kind: Any) -> Any:
    """The Numba type of a NamedTuple, from its annotations."""
    plain = {
        int: types.int64,
        float: types.float64,
        Floats: VECTOR,
        Floats2: MATRIX,
        Ints: types.int64[::1],
    }
    if kind in plain:
        return plain[kind]
    return types.BaseTuple.from_types([record_type(field) for field in get_type_hints(kind).values()], kind)


def _borrow(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        with relying_on("numba.np.arrayobj.make_array"):
            array = context.make_array(kind)(context, builder, value)
            array.meminfo = ir.Constant(array.meminfo.type, None)
            array.parent = ir.Constant(array.parent.type, None)
            return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for k, member in enumerate(kind.types):  # type: ignore[attr-defined]
            borrowed = _borrow(context, builder, member, builder.extract_value(value, k))
            value = builder.insert_value(value, borrowed, k)
    return value


@intrinsic
def write_record(_: Any, at: Any, record: Any) -> Any:
    """Write a NamedTuple of arrays at an address, for a C callback. The caller keeps the arrays alive."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = _borrow(context, builder, signature.args[1], args[1])
        builder.store(value, builder.inttoptr(args[0], value.type.as_pointer()))
        return context.get_dummy_value()

    return types.void(types.int64, record), codegen


@intrinsic
def read_record(_: Any, pointer: Any, kind: Any) -> Any:
    """What `write_record` wrote, at a pointer or an address."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        layout = context.get_value_type(signature.return_type)
        cast = builder.inttoptr if isinstance(signature.args[0], types.Integer) else builder.bitcast
        return builder.load(cast(args[0], layout.as_pointer()), typ=layout)

    return kind.instance_type(pointer, kind), codegen
