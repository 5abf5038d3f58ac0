"""The blocks that put a frontier in a PyMC model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.distributions.arguments import Arguments
from bayes_sfa.distributions.composed import sign_of
from bayes_sfa.distributions.design import Design, add_coords
from bayes_sfa.distributions.marks import partial_mark, sign_model
from bayes_sfa.distributions.variables import Subject, Wiring, effect_variable, frontier_variable
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.technology import side_of
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.classes import Classes
from bayes_sfa.laws.efficient import Efficient
from bayes_sfa.laws.student import with_student_noise


def frontier_and_noise(given: Arguments, mu: Any, sigma_v: Any) -> dict[str, Any]:
    return {
        "frontier": given.by_row("mu", mu),
        "log_sigma_v": pt.log(given.by_row("sigma_v", sigma_v, "positive")),
    }


class Inefficiency(ABC):
    """A law of u with its parameters: one of the classes in `sfa.inefficiency`."""

    def _frontier_and_noise(self, given: Arguments, mu: Any, sigma_v: Any) -> dict[str, Any]:
        return frontier_and_noise(given, mu, sigma_v)

    @abstractmethod
    def _wiring(self, given: Arguments, sign: float) -> Wiring:
        """The law, with its inputs other than the frontier and the noise."""


class StaticInefficiency(Inefficiency):
    """One whose draws are independent, so that it can describe rows or whole units."""

    _law: type[StaticLaw]
    sigma_u: Any

    def _inputs(self, read: Any) -> dict[str, Any]:
        return {"log_sigma_u": pt.log(read("sigma_u", self.sigma_u, "positive"))}

    def _wiring(self, given: Arguments, sign: float) -> Wiring:
        return Wiring(self._law(sign), self._inputs(given.by_row))


@dataclass(frozen=True, eq=False)
class UnitEffect:
    """A normal effect for each unit, which the analysis can integrate out.

    ::

        ω_i ~ N(mean_i, sigma_i²)

    `Frontier` adds it to the model, as a variable with the dimension ``unit``. An effect that is written
    into ``mu`` instead gives the same posterior, but no cross-validation.

    Parameters
    ----------
    sigma, mean : number or expression
        One value, or one for each unit. A wide, fixed `sigma` gives fixed effects.
    inefficiency : a static law from `sfa.inefficiency`, optional
        Persistent inefficiency p_i, as in the four-component model. The variable is then ω_i - p_i, or
        ω_i + p_i on a cost frontier.
    name : str
        Of the variable.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> omega = sfa.UnitEffect(sigma=0.2, inefficiency=sfa.inefficiency.HalfNormal(sigma_u=0.1))
    """

    sigma: Any
    mean: Any = 0.0
    inefficiency: StaticInefficiency | None = None
    name: str = "effect"

    def _wiring(self, given: Arguments, sign: float) -> Wiring:
        inputs = {
            "frontier": given.by_unit("mean", self.mean),
            "log_sigma_v": pt.log(given.by_unit("sigma", self.sigma, "positive")),
        }
        if self.inefficiency is None:
            return Wiring(Efficient(), inputs)
        if not isinstance(self.inefficiency, StaticInefficiency):
            raise ModelError(
                "A UnitEffect's inefficiency must be a static law, such as HalfNormal or Exponential, "
                f"from sfa.inefficiency; got {type(self.inefficiency).__name__}."
            )
        return Wiring(self.inefficiency._law(sign), inputs | self.inefficiency._inputs(given.by_unit))


def _wire(
    given: Arguments, sign: float, *, mu: Any, sigma_v: Any, inefficiency: Inefficiency | None, nu: Any
) -> Wiring:
    wiring = Wiring(Efficient(sign), {})
    if inefficiency is not None:
        wiring = inefficiency._wiring(given.of(type(inefficiency).__name__), sign)
    shared = (inefficiency._frontier_and_noise if inefficiency else frontier_and_noise)(given, mu, sigma_v)
    if nu is not None:
        shared["log_nu"] = pt.log(given.single("nu", nu, "positive", instead="sigma_v may vary by row"))
        wiring = replace(wiring, law=with_student_noise(wiring.law))
    return replace(wiring, inputs=shared | wiring.inputs)


def Frontier(
    name: str,
    design: Design,
    *,
    mu: Any,
    sigma_v: Any,
    inefficiency: Inefficiency | None,
    effect: Any = None,
    side: str | None = None,
    nu: Any = None,
) -> Any:
    """The observed response of a stochastic frontier, in the PyMC model that is being written.

    ::

        y_it = mu_it + ω_i + v_it - u_it,    v_it ~ N(0, sigma_v²)

    Inefficiency u is integrated out, so the log-likelihood has one value for each unit. `sfa.fit` and
    `sfa.Fit` take any model that has one such variable.

    Parameters
    ----------
    name : str
    design : Design
        It gives the response, the units and the periods.
    mu, sigma_v : number or expression
        One value, or one for each of the design's rows.
    inefficiency : a law from `sfa.inefficiency`, or None
    effect : UnitEffect, optional
        Or a ``pm.Normal`` with the dimension ``unit``.
    side : {"production", "cost"}, optional
        Whether inefficiency lowers or raises the response. By default a technology's own side, or production.
    nu : number or expression, optional
        Makes the noise `sigma_v` times Student's t, with these degrees of freedom.

    Returns
    -------
    pytensor.tensor.TensorVariable

    Examples
    --------
    >>> import pymc as pm
    >>> import bayes_sfa as sfa
    >>> design = sfa.Design("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> with pm.Model(coords=design.coords) as model:
    ...     beta = pm.Normal("beta", 0, 2, dims="term")
    ...     u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))
    ...     sigma_v = pm.LogNormal("sigma_v", -2, 1)
    ...     y = sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u)
    """
    if (model := pm.Model.get_context(error_if_none=False)) is None:
        raise ModelError("Frontier adds a variable to a PyMC model. Call it inside `with pm.Model():`.")
    if not isinstance(design, Design):
        raise ModelError(f"design must be an sfa.Design(formula, panel); got {type(design).__name__}.")
    if not isinstance(inefficiency, Inefficiency | None):
        raise ModelError(
            "inefficiency must be a law with its parameters, such as "
            f"sfa.inefficiency.HalfNormal(sigma_u=...), or None; got {inefficiency!r:.60}."
        )
    arrays, sign = design._arrays, sign_of(side_of(design._arrays.technology, side))
    add_coords(model, {dim: design.coords[dim] for dim in ("row", "unit")})
    given = Arguments(arrays, "Frontier")
    blocks = {"mu": mu, "sigma_v": sigma_v, "inefficiency": inefficiency, "nu": nu}
    wiring = _wire(given, sign, **blocks)
    subject = Subject(arrays, blocks=blocks | {"effect": effect}, wire=_wire)
    if effect is not None and isinstance(wiring.law, Classes):
        raise ModelError("Classes already tell units apart, and cannot have unit effects. Leave effect= out.")
    if effect is not None and wiring.law.relative:
        raise ModelError("Relative inefficiency is itself a unit effect. Leave effect= out.")
    if isinstance(effect, UnitEffect):
        own = effect._wiring(Arguments(arrays, "UnitEffect"), sign)
        effect = effect_variable(effect.name, own, len(arrays.rows.units))
    elif effect is not None:
        effect = given.by_unit("effect", effect)
    sign_model(model, partial_mark(wiring.law))
    return frontier_variable(name, wiring, subject, effect, observed=design.y)
