"""Giving PyTensor's Numba backend a compiled form of an op.

Its dispatchers are private. Without them PyTensor calls the op's Python method, which is slower.
"""

from collections.abc import Callable
from typing import Any

from bayes_sfa.internals import available, private

numba_njit = private("pytensor.link.numba.dispatch.basic.numba_njit")
_register_op = private("pytensor.link.numba.dispatch.basic.register_funcify_and_cache_key")
_random_dispatcher = private("pytensor.link.numba.dispatch.random.numba_core_rv_funcify")


def _unregistered(function: Callable[..., Any]) -> Callable[..., Any]:
    return function


def compiles_op(op_class: type) -> Callable[..., Any]:
    """Decorates the function that compiles an op."""
    return _register_op(op_class) if available(_register_op, numba_njit) else _unregistered


def compiles_random_variable(op_class: type) -> Callable[..., Any]:
    """Decorates the function that compiles a random variable's draws."""
    if available(_random_dispatcher, numba_njit):
        return _random_dispatcher.register(op_class)
    return _unregistered
