"""A ``pm.X.dist(...)`` as a prior, where it is not one of the kinds that `sfa.Prior` can stand for."""

from typing import Any

import pymc as pm
from pymc.distributions.shape_utils import change_dist_size
from pymc.logprob.transforms import LogOddsTransform
from pytensor.graph.traversal import ancestors

from bayes_sfa.blocks.distribution import is_random
from bayes_sfa.blocks.expressions import Evaluator
from bayes_sfa.errors import PriorError


def refuse_unfit(dist: Any, name: str) -> None:
    if not is_random(dist) or not dist.dtype.startswith("float"):
        raise PriorError(
            f"The prior for {name} must be a continuous distribution, such as pm.Gamma.dist(2, 10); got "
            f"{dist}."
        )
    if any(is_random(part) and part.name for part in ancestors([dist])):
        raise PriorError(
            f"The prior for {name} is, or uses, a variable of another model. Make it with .dist(), or write "
            "a "
            'hierarchy as sfa.Prior("Normal", sigma=sfa.Prior("HalfNormal")).'
        )


class PyMCDistribution:
    """It is sampled as given. A saved fit keeps only its description."""

    def __init__(self, dist: Any, dims: tuple[str, ...]) -> None:
        self.dist = dist
        self.dims = dims

    def create_variable(self, name: str) -> Any:
        model = pm.modelcontext(None)
        size = [len(model.coords[dim]) for dim in self.dims] if self.dist.ndim == 0 else []
        variable = change_dist_size(self.dist, size, expand=True)  # a copy, as each model names its own
        options = {"default_transform": LogOddsTransform()} if self._family == "LogitNormal" else {}
        return model.register_rv(variable, name, dims=self.dims or None, **options)

    @property
    def _family(self) -> str:
        return self.dist.owner.op._print_name[0]

    def __repr__(self) -> str:
        def text(argument: Any) -> str:
            if is_random(argument):
                return repr(PyMCDistribution(argument, ()))
            if any(map(is_random, ancestors([argument]))):
                return "..."
            values = Evaluator()(argument).ravel()
            return ", ".join(f"{value:.4g}" for value in values) if len(values) <= 6 else "[...]"

        return f"{self._family}({', '.join(map(text, self.dist.owner.op.dist_params(self.dist.owner)))})"
