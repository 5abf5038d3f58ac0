"""Reading a PyMC distribution as a law of inefficiency: its parameters, its range and its log density."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from bayes_sfa.blocks.expressions import Evaluator, example_evaluator, link
from bayes_sfa.blocks.scalar_steps import Registers, StepWriter
from bayes_sfa.errors import ModelError
from bayes_sfa.internals import private
from bayes_sfa.laws.custom import Custom
from bayes_sfa.laws.program import U, Writer

_default_transform = private("pymc.distributions.transforms._default_transform")
_KEEP_THE_SIGN = {"Add", "Mul", "TrueDiv", "Reciprocal", "Sqrt", "Sqr", "Cast", "Identity"}
_WITH_POINT_MASS = ("Censored", "Hurdle", "DiracDelta")


@dataclass(frozen=True, eq=False)
class Distribution:
    """`values` are the expressions of its program's parameters."""

    family: str
    program: str
    values: tuple[Any, ...]
    scale: tuple[int, int]  # the row and the power of the predictor that stretches u, or zeros


def is_random(variable: Any) -> bool:
    return isinstance(getattr(variable.owner, "op", None), RandomVariable | SymbolicRandomVariable)


def components(expressions: list[Any], model: pm.Model) -> list[Any]:
    """The random variables in them that are not the model's."""
    parts = ancestors(expressions, model.basic_RVs)
    return [v for v in parts if is_random(v) and v not in model.basic_RVs and hasattr(v, "dtype")]


def _arguments(variable: Any, model: pm.Model) -> Iterator[Any]:
    """The largest parts of a distribution's graph that are not themselves drawn in it."""
    if components([variable], model):
        for part in variable.owner.inputs:
            yield from _arguments(part, model)
    elif isinstance(variable, pt.TensorVariable):
        yield variable


def _is_positive(variable: Any, model: pm.Model) -> bool:
    """Whether its graph shows that it is. Its log is then usually linear in the sampler's parameters."""
    if variable in model.free_RVs:
        return isinstance(model.rvs_to_transforms[variable], LogTransform)
    if variable.owner is None:
        return bool((np.asarray(Evaluator()(variable)) > 0).all())
    op = variable.owner.op
    kind = type(getattr(op, "scalar_op", op)).__name__
    if kind == "Pow" or isinstance(op, DimShuffle | Subtensor | AdvancedSubtensor):
        return _is_positive(variable.owner.inputs[0], model)
    return kind == "Exp" or (
        kind in _KEEP_THE_SIGN and all(_is_positive(v, model) for v in variable.owner.inputs)
    )


def _bounds(dist: Any) -> list[Any]:
    transform = _default_transform(dist.owner.op, dist)
    if isinstance(transform, LogOddsTransform):
        return [0.0, 1.0]
    lower, upper = (
        transform.args_fn(*dist.owner.inputs) if isinstance(transform, IntervalTransform) else (None, None)
    )
    return [0.0 if lower is None else lower, math.inf if upper is None else upper]


def _family(dist: Any) -> str:
    return getattr(dist.owner.op, "_print_name", ["Custom"])[0] if is_random(dist) else "Custom"


def _refuse_unfit(dist: Any, model: pm.Model) -> None:
    if not (isinstance(dist, pt.TensorVariable) and components([dist], model)):
        raise ModelError(
            "Custom takes a distribution, made with .dist(), such as pm.Wald.dist(mu=m, lam=k); got "
            f"{dist!r:.60}. For a variable of the model, use sfa.inefficiency.Latent."
        )
    kinds = [type(part.owner.op).__name__ for part in components([dist], model)]
    if not dist.dtype.startswith("float") or any(name in kind for kind in kinds for name in _WITH_POINT_MASS):
        raise ModelError(
            f"Custom integrates over a density, but this {_family(dist)} is discrete, or has mass at a "
            "point. Use a continuous distribution, such as pm.Gamma.dist or pm.Truncated.dist."
        )
    if dist.ndim > 1 or getattr(dist.owner.op, "ndim_supp", 0) > 0:
        raise ModelError(
            f"Custom takes the law of one row's u, but this {_family(dist)} joins several. Make u a variable "
            "of the model, and give it to sfa.inefficiency.Latent."
        )


def _log_density(dist: Any, u: Any) -> Any:
    try:
        return pm.logp(dist, u)
    except (NotImplementedError, RuntimeError) as error:
        raise ModelError(
            f"PyMC has no density for this {_family(dist)} ({error}). Make u a variable of the model, and "
            "give it to sfa.inefficiency.Latent."
        ) from error


def read_distribution(dist: Any) -> Distribution:
    """Each element of an argument is a parameter. An argument may also have a first axis of rows or units."""
    model = pm.Model.get_context(error_if_none=False) or pm.Model(model=None)
    _refuse_unfit(dist, model)
    example = example_evaluator(model)
    shapes = {argument: np.shape(example(argument)) for argument in _arguments(dist, model)}
    floats = [argument for argument in shapes if argument.dtype.startswith("float")]
    length = max((shapes[argument][0] for argument in floats if argument.ndim), default=1) if dist.ndim else 1

    values: list[Any] = []
    is_log: list[bool] = []
    known: dict[Any, Any] = {}
    stand_ins = {}
    for argument, shape in shapes.items():
        has_rows = length > 1 and shape[:1] == (length,)
        is_fixed = not set(ancestors([argument])) & {*model.basic_RVs, *model.data_vars}
        if is_fixed and not has_rows:
            continue
        stand_ins[argument] = argument.type()
        if argument not in floats and not has_rows:  # a size
            known[stand_ins[argument]] = example(argument)
            continue
        own = shape[has_rows:]
        registers = 1 + len(values) + np.arange(math.prod(own))
        known[stand_ins[argument]] = Registers(registers.reshape((1,) * has_rows + own))
        values += [argument[(slice(None),) * has_rows + at] for at in np.ndindex(own)]
        is_log += [_is_positive(argument, model)] * len(registers)

    alone = graph_replace(dist, stand_ins, strict=False)
    u = pt.tensor(dtype="float64", shape=(None,) * dist.ndim)
    results = [pt.as_tensor(part) for part in (_log_density(alone, u), *_bounds(alone))]
    known[u] = Registers(np.full((1,) * dist.ndim, U))

    def program(is_positive: bool) -> str:
        writer = Writer(is_log, is_positive)
        steps = StepWriter(writer, known)
        return writer.text([int(steps.registers(steps(result)).flat[0]) for result in results])

    law = Custom(family=_family(dist), program=program(is_positive=False))
    predictors = [link(p.support, value) for p, value in zip(law.parameters[1:], values, strict=True)]
    parameters = np.array([np.ravel(example(value))[0] for value in predictors], float)
    if law.can_be_negative(parameters):
        raise ModelError(
            f"Inefficiency cannot be negative, but this {law.family} can. Use a positive distribution, or "
            "cut it at zero with pm.Truncated.dist(..., lower=0)."
        )
    return Distribution(law.family, program(is_positive=True), tuple(values), law.scale_among(parameters))
