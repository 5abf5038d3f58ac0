"""Whether a model's priors integrate to 1, as its evidence needs. PyMC's densities need not."""

import math
from typing import Any

import numpy as np
import pymc as pm
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.transforms import IntervalTransform, LogOddsTransform, LogTransform
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable
from scipy import sparse

from bayes_sfa.blocks.distribution import components, is_random
from bayes_sfa.blocks.expressions import Evaluator, example_evaluator, shape_of
from bayes_sfa.errors import PriorError
from bayes_sfa.internals import private
from bayes_sfa.priors.prior import is_ours
from bayes_sfa.priors.variables import Whiten

_default_transform = private("pymc.distributions.transforms._default_transform")
_logprob = private("pymc.logprob.abstract._logprob")

# By the name of the op's class. A test integrates each, under its default transform.
_NORMALISED = {
    f"{name}RV"
    for name in """
    AsymmetricLaplace AutoRegressive Beta Cauchy Dirichlet EulerMaruyama ExGaussian Exponential Frontier
    Gamma GARCH11 Gumbel HalfCauchy HalfNormal HalfStudentT InvGamma KroneckerNormal Kumaraswamy Laplace
    Logistic LogNormal MatrixNormal Mixture Moyal MvNormal MvStudentT Normal Pareto PrecisionMvNormal
    RandomWalk Rice SkewNormal SkewStudentT StickBreakingWeights StudentT Triangular Truncated
    TruncatedNormal Uniform Wald WeibullBeta ZeroSumNormal
    """.split()  # noqa: SIM905
}
_SMOOTH = {"Add", "Sub", "Mul", "TrueDiv", "Neg", "Exp", "Log", "Sigmoid", "Softplus", "Abs", "Sqr", "Sqrt",
           "Pow", "Reciprocal", "Identity", "Cast", "DimShuffle", "CumOp"}  # fmt: skip
_REMEDY = (
    "Write it with another distribution, such as MvNormal; or as a plain prior times a pm.Potential, which "
    "is normalised again. sfa.loo needs no normalised prior."
)


def _is_derived(op: Any) -> bool:
    """Whether PyMC works its density out from that of other variables, as for ``CustomDist(dist=...)``."""
    stated = _logprob.dispatch(type(op))
    return isinstance(op, SymbolicRandomVariable) and stated is _logprob.dispatch(object)


def _has_no_point_mass(variable: Any, model: pm.Model) -> bool:
    """Whether a derived variable is a smooth function of its sources. ``clip`` would pile mass on a bound."""
    op = variable.owner.op
    pairs = zip(op.inner_inputs, variable.owner.inputs, strict=True)
    sources = {inner for inner, outer in pairs if components([outer], model)}
    sources |= set(components(op.inner_outputs, model))
    for part in ancestors(op.inner_outputs):
        if part.owner is None or is_random(part) or sources.isdisjoint(ancestors([part])):
            continue
        if type(getattr(part.owner.op, "scalar_op", part.owner.op)).__name__ not in _SMOOTH:
            return False
    return True


def _is_normalised(variable: Any, model: pm.Model) -> bool:
    """It and its components, such as those of a mixture."""
    op = variable.owner.op
    if is_ours(op):
        return True
    if type(op).__name__ in _NORMALISED:
        sources = variable.owner.inputs
    elif _is_derived(op) and _has_no_point_mass(variable, model):
        sources = [*variable.owner.inputs, *op.inner_outputs]
    else:
        return False
    return all(_is_normalised(part, model) for part in components(sources, model))


def _car_constant(variable: Any, model: pm.Model) -> float:
    """½ log det(D / 2π), where D has each site's sum of weights."""
    weights = Evaluator()(variable.owner.op.dist_params(variable.owner)[1])
    weights = weights.toarray() if sparse.issparse(weights) else np.squeeze(weights)
    copies = math.prod(shape_of(model, variable)) / len(weights)
    if copies != 1:
        raise PriorError(f"{variable.name} has several CAR vectors, whose density PyMC does not normalise.")
    return float(0.5 * np.log(weights.sum(axis=0) / (2 * np.pi)).sum())


def _ordering_constant(variable: Any, model: pm.Model) -> float | None:
    """log K! for each K independent and identical elements that are kept in order; None for any others."""
    op = variable.owner.op
    if not isinstance(op, RandomVariable) or op.ndim_supp or _default_transform(op, variable) is not None:
        return None
    parameters = map(example_evaluator(model), op.dist_params(variable.owner))
    if any(np.ptp(np.atleast_1d(values), axis=-1).any() for values in parameters):
        return None
    *others, count = shape_of(model, variable)
    return math.prod(others) * math.lgamma(count + 1)


def _covers_its_support(variable: Any, transform: Any) -> bool:
    """Whether a transform reaches every value that the variable can take."""
    op = variable.owner.op
    if transform is None or isinstance(transform, Whiten) or is_ours(op):
        return True
    default = _default_transform(op, variable)
    if default is not None:
        return transform is default or (
            type(transform) is type(default) and _bounds(transform, variable) == _bounds(default, variable)
        )
    # A derived density says nothing of its support, so its own draws must.
    if not _is_derived(op) or not isinstance(transform, LogTransform | LogOddsTransform):
        return False
    values = pm.draw(variable, 2000, random_seed=0, mode="FAST_COMPILE")
    return bool(values.min() >= 0 and (isinstance(transform, LogTransform) or values.max() <= 1))


def _bounds(transform: Any, variable: Any) -> list[Any]:
    if not isinstance(transform, IntervalTransform):
        return []
    ends = transform.args_fn(*variable.owner.inputs)
    return [getattr(end, "data", end) if np.ndim(getattr(end, "data", 0)) == 0 else id(end) for end in ends]


def _of_distribution(variable: Any, model: pm.Model) -> float:
    op = variable.owner.op
    if isinstance(op, type(pm.CAR.rv_op)):
        return _car_constant(variable, model)
    if isinstance(op, type(pm.Flat.rv_op) | type(pm.HalfFlat.rv_op)):
        raise PriorError(
            f"{variable.name} has an improper prior, so the evidence is not defined. Give it a proper one."
        )
    if not _is_normalised(variable, model):
        raise PriorError(
            f"The density of {variable.name} is not known to integrate to 1, so the evidence could be wrong "
            f"by any amount. {_REMEDY}"
        )
    return 0.0


def _of_transform(variable: Any, model: pm.Model) -> float:
    transform = model.rvs_to_transforms[variable]
    if _covers_its_support(variable, transform):
        return 0.0
    constant = None
    if transform is pm.distributions.transforms.ordered:
        constant = _ordering_constant(variable, model)
    if constant is None:
        raise PriorError(
            f"The transform of {variable.name} leaves out part of its prior, whose mass is not known, so the "
            f"evidence would be too low. {_REMEDY}"
        )
    return constant


def missing_constant(model: pm.Model) -> float:
    """What PyMC's log density lacks of a normalised one. A prior for which that is unknown is refused."""
    total = sum(
        _of_distribution(variable, model) + _of_transform(variable, model) for variable in model.free_RVs
    )
    for variable in model.observed_RVs:
        if isinstance(variable.owner.op, type(pm.CAR.rv_op) | type(pm.ICAR.rv_op)):
            total += _of_distribution(variable, model)
    return float(total)
