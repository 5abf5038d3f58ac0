"""Eight doubles at a time: a SIMD value for Numba, with arithmetic, `exp` and `log`.

The filter's loops run over 10 to 30 nodes, too few for the compiler to vectorise, and Numba
calls the scalar `exp`. LLVM maps these vectors to whatever registers the processor has.
Loads and stores are unchecked: pad arrays by `WIDTH`.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model
from numpy import exp2
from numpy.polynomial import Chebyshev, Polynomial

from bayes_sfa.internals import relying_on
from bayes_sfa.kernels.compiled import inline, intrinsic

WIDTH = 8
_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _words(value: int) -> Any:
    return ir.Constant(_WORDS, [value] * WIDTH)


def _lanewise(build: Callable[..., Any], *kinds: Any, result: Any = _LANES) -> Any:
    """Type an intrinsic whose scalar arguments are first copied to every lane."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def spread(value: Any, kind: Any) -> Any:
            if kind == _LANES:
                return value
            scalar = context.cast(builder, value, kind, types.float64)
            first = builder.insert_element(ir.Constant(_DOUBLES, None), scalar, _INDEX(0))
            return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_INDEX, WIDTH), None))

        return build(builder, *map(spread, args, signature.args))

    return result(*kinds), codegen


def _define_operator(python_operators: tuple[Any, ...], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda ll, x, y: getattr(ll, instruction)(x, y, flags=["contract"]), a, b)

    def implement(a, b):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202 (Numba compares signatures)
        return (lambda a, b: apply(a, b)) if _LANES in (a, b) else None

    for python_operator in python_operators:
        overload(python_operator)(implement)


_define_operator((operator.add, operator.iadd), "fadd")
_define_operator((operator.sub, operator.isub), "fsub")
_define_operator((operator.mul, operator.imul), "fmul")
_define_operator((operator.truediv,), "fdiv")


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    with relying_on("numba.np.arrayobj.make_array"):
        return context.make_array(kind)(context, builder, array).data


def _pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = _data(context, builder, kind, array)
    return builder.bitcast(builder.gep(data, [index]), _DOUBLES.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """``array.flat[index:index + WIDTH]``, of a contiguous array."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args[0], *args), align=8, typ=_DOUBLES)

    return _LANES(array, types.intp), codegen


@intrinsic
def element(_: Any, array: Any, index: Any) -> Any:
    """``array.flat[index]``, of a contiguous array."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = _data(context, builder, signature.args[0], args[0])
        return builder.load(builder.gep(data, [args[1]]))

    return types.float64(array, types.intp), codegen


@intrinsic
def first(_: Any, value: Any) -> Any:
    """The value in the first lane."""
    return _lanewise(lambda ll, x: ll.extract_element(x, _INDEX(0)), value, result=types.float64)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """``array.flat[index:index + WIDTH] = value``, of a contiguous array."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature.args[0], *args[:2]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, _LANES), codegen


@intrinsic
def full(_: Any, value: Any) -> Any:
    """The same value in every lane."""
    return _lanewise(lambda ll, x: x, value)


@intrinsic
def count_from(_: Any, start: Any) -> Any:
    """start, start + 1, ..."""
    return _lanewise(lambda ll, x: ll.fadd(x, ir.Constant(_DOUBLES, list(map(float, range(WIDTH))))), start)


@intrinsic
def if_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """``where(a < b, then, otherwise)``."""
    return _lanewise(
        lambda ll, a, b, x, y: ll.select(ll.fcmp_ordered("<", a, b), x, y), a, b, then, otherwise
    )


@intrinsic
def sqrt(_: Any, value: Any) -> Any:
    def build(ll: Any, x: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES])
        return ll.call(ll.module.declare_intrinsic(f"llvm.sqrt.v{WIDTH}f64", fnty=kind), [x])

    return _lanewise(build, value)


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over lanes."""

    def build(ll: Any, x: Any) -> Any:
        for shift in (4, 2, 1):
            turn = ir.Constant(ir.VectorType(_INDEX, WIDTH), [i ^ shift for i in range(WIDTH)])
            x = ll.fadd(x, ll.shuffle_vector(x, x, turn))
        return ll.extract_element(x, _INDEX(0))

    return _lanewise(build, value, result=types.float64)


@intrinsic
def _shift_left(_: Any, value: Any) -> Any:
    """Move the low bits into the exponent field."""
    return _lanewise(lambda ll, x: ll.bitcast(ll.shl(ll.bitcast(x, _WORDS), _words(52)), _DOUBLES), value)


@intrinsic
def _exponent(_: Any, value: Any) -> Any:
    """2**52 plus the exponent field of a positive number."""

    def build(ll: Any, x: Any) -> Any:
        return ll.bitcast(ll.or_(ll.lshr(ll.bitcast(x, _WORDS), _words(52)), _words(1075 << 52)), _DOUBLES)

    return _lanewise(build, value)


_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUND = 1.5 * 2.0**52 + 1023  # adding it rounds to an integer, and leaves a biased exponent in the low bits
_TAYLOR = tuple(1 / math.factorial(n) for n in range(12, 0, -1))
_POWER_OF_TWO = tuple(
    Chebyshev.interpolate(exp2, 6, (-0.5, 0.5)).convert(kind=Polynomial).coef[::-1].tolist()
)
_ATANH = tuple(2 / n for n in range(19, 0, -2))


@inline
def maximum(a: Any, b: Any) -> Any:
    return if_less(a, b, b, a)


@inline
def _expm1_near_zero(r: Any) -> Any:
    series = full(0.0)
    for coefficient in _TAYLOR:
        series = (series + coefficient) * r
    return series


@inline
def exp(x: Any) -> Any:
    """exp(x) for x < 709. Below -300 it is zero, so that products of two are never subnormal, and slow."""
    kept = maximum(x, -300.0)
    biased = kept * (1 / math.log(2)) + _ROUND
    n = biased - _ROUND
    value = (1.0 + _expm1_near_zero(kept - n * _LN2_HIGH - n * _LN2_LOW)) * _shift_left(biased)
    return if_less(x, -300.0, 0.0, value)


@inline
def rough_exp(x: Any) -> Any:
    """exp(x) for x < 709, to a relative 3e-9, at half the cost. It is never below exp(-230)."""
    power = maximum(x, -230.0) * (1 / math.log(2))
    biased = power + _ROUND
    fraction, series = power - (biased - _ROUND), full(_POWER_OF_TWO[0])
    for coefficient in _POWER_OF_TWO[1:]:
        series = series * fraction + coefficient
    return series * _shift_left(biased)


@inline
def log(x: Any) -> Any:
    """log(x) for a positive, normal x."""
    n = _exponent(x * math.sqrt(2)) - (2.0**52 + 1023)
    mantissa = x * _shift_left(_ROUND - n)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = full(0.0)
    for coefficient in _ATANH:
        series = series * (ratio * ratio) + coefficient
    return n * math.log(2) + ratio * series


@inline
def log1p(x: Any) -> Any:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded


@inline
def one_minus_exp(x: Any) -> Any:
    """1 - exp(-x), accurate for small x >= 0."""
    return if_less(x, 0.3, 0.0 - _expm1_near_zero(0.0 - x), 1.0 - exp(0.0 - x))
