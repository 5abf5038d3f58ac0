"""Normal noise plus one-sided inefficiency, as elementwise PyMC distributions."""

from functools import partial
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from bayes_sfa.blocks.ops import LogLikelihood
from bayes_sfa.errors import ModelError
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.exponential import Exponential
from bayes_sfa.laws.truncated_normal import HalfNormal, TruncatedNormal

COMPOSED_LAW = "composed_law"  # the attribute by which the analysis knows the op of one of these


def sign_of(side: str) -> float:
    """+1 for a production frontier and -1 for a cost frontier."""
    if side not in ("production", "cost"):
        raise ModelError(f'side must be "production" or "cost"; got {side!r}.')
    return 1.0 if side == "production" else -1.0


def _logp(law: StaticLaw, value: Any, mu: Any, sigma_v: Any, sigma_u: Any, *further: Any) -> Any:
    y, *predictors = pt.broadcast_arrays(value, mu, pt.log(sigma_v), pt.log(sigma_u), *further)
    stacked = pt.stack([row.ravel() for row in predictors])
    loglik = LogLikelihood(law).make_node(y.ravel(), stacked, pt.arange(y.size + 1)).outputs[0]
    return check_parameters(
        pt.reshape(loglik, y.shape), sigma_v > 0, sigma_u > 0, msg="sigma_v > 0, sigma_u > 0"
    )


class _Composed:
    """Makes a CustomDist, named for the subclass, whose density is a kernel's."""

    _law: type[StaticLaw]

    @staticmethod
    def _inefficiency(*parameters: Any, size: Any) -> Any:
        raise NotImplementedError

    @classmethod
    def _make(cls, maker: Any, parameters: tuple[Any, ...], side: str, kwargs: dict[str, Any]) -> Any:
        sign = sign_of(side)

        def generate(mu: Any, sigma_v: Any, *rest: Any) -> Any:
            *shape, size = rest
            mu, sigma_v, *shape = pt.broadcast_arrays(mu, sigma_v, *shape)
            return pm.Normal.dist(mu, sigma_v, size=size) - sign * cls._inefficiency(*shape, size=size)

        def start(rv: Any, size: Any, mu: Any, *_: Any) -> Any:
            return pt.full_like(rv, mu)

        floats = [pt.as_tensor(value).astype("float64") for value in parameters]
        logp = partial(_logp, cls._law(sign))
        variable = maker(
            *floats, dist=generate, logp=logp, support_point=start, class_name=cls.__name__, **kwargs
        )
        # PyMC makes a class for each CustomDist, and copies of a model keep it.
        setattr(type(variable.owner.op), COMPOSED_LAW, cls._law(sign))
        return variable


class _ScaleOnly(_Composed):
    def __new__(  # type: ignore[misc]
        cls, name: str, mu: Any, sigma_v: Any, sigma_u: Any, *, side: str = "production", **kwargs: Any
    ) -> Any:
        return cls._make(partial(pm.CustomDist, name), (mu, sigma_v, sigma_u), side, kwargs)

    @classmethod
    def dist(cls, mu: Any, sigma_v: Any, sigma_u: Any, *, side: str = "production", **kwargs: Any) -> Any:
        """The distribution outside a model."""
        return cls._make(pm.CustomDist.dist, (mu, sigma_v, sigma_u), side, kwargs)


class NormalHalfNormal(_ScaleOnly):
    """y = mu + v - u, with v ~ N(0, σ_v²) and u ~ N⁺(0, σ_u²); y = mu + v + u for ``side="cost"``.

    With ε = v - u and σ² = σ_u² + σ_v², the density is (2/σ) φ(ε/σ) Φ(-ε σ_u / (σ σ_v)).
    Further keywords, such as ``observed`` and ``dims``, go to PyMC.

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_sfa as sfa
    >>> with pm.Model():
    ...     sigma_u = pm.HalfNormal("sigma_u")
    ...     y = sfa.distributions.NormalHalfNormal("y", 0.0, 0.1, sigma_u, observed=[-0.3, 0.05, -0.6])
    """

    _law = HalfNormal

    @staticmethod
    def _inefficiency(*parameters: Any, size: Any) -> Any:
        return pm.HalfNormal.dist(parameters[0], size=size)


class NormalExponential(_ScaleOnly):
    """y = mu + v - u, with v ~ N(0, σ_v²) and u exponential with mean σ_u; + u for ``side="cost"``.

    With ε = v - u, the density is exp(ε/σ_u + σ_v²/(2σ_u²)) Φ(-ε/σ_v - σ_v/σ_u) / σ_u.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> error = sfa.distributions.NormalExponential.dist(0.0, 0.1, 0.3, side="cost")
    """

    _law = Exponential

    @staticmethod
    def _inefficiency(*parameters: Any, size: Any) -> Any:
        return pm.Exponential.dist(scale=parameters[0], size=size)


class NormalTruncatedNormal(_Composed):
    """y = mu + v - u, with v ~ N(0, σ_v²) and u ~ N⁺(μ_u, σ_u²); + u for ``side="cost"``.

    With ε = v - u and σ² = σ_u² + σ_v², the density is
    φ((ε + μ_u)/σ) Φ((μ_u σ_v/σ_u - ε σ_u/σ_v)/σ) / (σ Φ(μ_u/σ_u)).

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> error = sfa.distributions.NormalTruncatedNormal.dist(0.0, 0.1, 0.3, mu_u=0.2)
    """

    _law = TruncatedNormal

    @staticmethod
    def _inefficiency(*parameters: Any, size: Any) -> Any:
        return pm.TruncatedNormal.dist(parameters[1], parameters[0], lower=0, size=size)

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        mu: Any,
        sigma_v: Any,
        sigma_u: Any,
        mu_u: Any,
        *,
        side: str = "production",
        **kwargs: Any,
    ) -> Any:
        return cls._make(partial(pm.CustomDist, name), (mu, sigma_v, sigma_u, mu_u), side, kwargs)

    @classmethod
    def dist(
        cls, mu: Any, sigma_v: Any, sigma_u: Any, mu_u: Any, *, side: str = "production", **kwargs: Any
    ) -> Any:
        """The distribution outside a model."""
        return cls._make(pm.CustomDist.dist, (mu, sigma_v, sigma_u, mu_u), side, kwargs)
