"""A law as a PyMC random variable."""

from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.link.numba.dispatch.basic import numba_njit
from pytensor.link.numba.dispatch.random import numba_core_rv_funcify
from pytensor.tensor.random.op import RandomVariable

from bayes_sfa.distributions.ops import LogLikelihood
from bayes_sfa.kernels.compiled import FRONTIER
from bayes_sfa.laws.base import Law


class FrontierRV(RandomVariable):
    """All rows of a panel at once. Its log density has one value for each unit."""

    __props__ = (*RandomVariable.__props__, "law")  # type: ignore[assignment]
    name, signature, dtype = "frontier", "(k,n),(m)->(n)", "float64"
    _print_name = ("Frontier", "\\operatorname{Frontier}")

    def __init__(self, law: Law, **kwargs: Any) -> None:
        self.law = law
        super().__init__(**kwargs)

    def simulate(self, seed: Any, inputs: Any, starts: Any) -> Any:
        rng = np.random.default_rng(seed)
        return self.law.simulate(rng, np.array(inputs, order="C"), np.array(starts, dtype=np.int64))[0]

    def rng_fn(self, rng: Any, inputs: Any, starts: Any, size: Any) -> Any:  # type: ignore[override]
        batch = inputs.shape[:-2] if size is None else size
        inputs, starts = (
            np.broadcast_to(inputs, (*batch, *inputs.shape[-2:])),
            starts.reshape(-1, starts.shape[-1])[0],
        )
        draws = [self.simulate(rng, inputs[at], starts) for at in np.ndindex(*batch)]
        return np.reshape(draws, (*batch, inputs.shape[-1]))


@numba_core_rv_funcify.register(FrontierRV)
def _compile_simulation(op: FrontierRV, node: Any) -> tuple[Any, None]:
    simulate = op.simulate

    def in_python(seed: int, inputs: Any, starts: Any) -> Any:
        return simulate(seed, inputs, starts)

    @numba_njit
    def random(rng: Any, inputs: Any, starts: Any) -> Any:
        seed = rng.integers(0, 2**62)
        with numba.objmode(y="float64[::1]"):
            y = in_python(seed, inputs, starts)
        return y

    return random, None


@_logprob.register(FrontierRV)
def _logp(op: FrontierRV, values: Any, rng: Any, size: Any, inputs: Any, starts: Any, **_: Any) -> Any:
    return LogLikelihood(op.law).make_node(values[0], inputs, starts).outputs[0]


@_support_point.register(FrontierRV)
def _start(op: FrontierRV, rv: Any, rng: Any, size: Any, inputs: Any, starts: Any) -> Any:
    return inputs[FRONTIER]


def frontier_variable(name: str, law: Law, inputs: Any, starts: Any, **kwargs: Any) -> Any:
    """Add a FrontierRV to the model in context."""
    rng = pt.random.shared_rng(seed=None)
    _, variable = FrontierRV(law)(inputs, starts, rng=rng, return_next_rng=True)
    return pm.modelcontext(None).register_rv(variable, name, **kwargs)
