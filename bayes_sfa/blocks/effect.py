"""The block of a unit effect."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pytensor.tensor as pt

from bayes_sfa.blocks.arguments import Arguments
from bayes_sfa.blocks.inefficiency import StaticInefficiency
from bayes_sfa.blocks.variables import LawPredictors
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import ModelError
from bayes_sfa.laws.efficient import Efficient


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
        One value, or one for each unit.
    inefficiency : a static law from `sfa.inefficiency`, optional
        Persistent inefficiency p_i, as in the four-component model. The variable is then ω_i - p_i, or
        ω_i + p_i on a cost frontier.
    name : str or None
        Of the variable.
    fixed : bool
        Whether these are fixed effects. `mean` and `sigma` are then the wide prior of each unit's intercept:
        its effect plus its mean of ``mu``. A constant `sigma` that is wider than the response is taken for
        fixed effects too.
    intercept : str, optional
        Make each unit's intercept the free variable, under this name, which suits ``pm.sample``. The effect
        is then a deterministic, or is left out if `name` is None.
    slow : list of str, optional
        For FEVD, the terms whose slopes borrow from the variation between units. `sfa.Fit.unit_effects` then
        has the paper's three series.
    slow_part, invariant_part : number or expression
        For those series, the parts of `mean` that slow terms and time-invariant terms explain.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> omega = sfa.UnitEffect(sigma=0.2, inefficiency=sfa.inefficiency.HalfNormal(sigma_u=0.1))
    """

    sigma: Any
    mean: Any = 0.0
    inefficiency: StaticInefficiency | None = None
    name: str | None = "effect"
    _: KW_ONLY
    fixed: bool = False
    intercept: str | None = None
    slow: Sequence[str] | None = None
    slow_part: Any = 0.0
    invariant_part: Any = 0.0

    @property
    def _variable_name(self) -> str:
        if name := self.intercept or self.name:
            return name
        raise ModelError("A UnitEffect needs a variable. Give it name= or intercept=.")

    def _predictors(self, given: Arguments, sign: float) -> LawPredictors:
        terms = given.design.x.columns
        if isinstance(self.slow, str) or not set(self.slow or ()) <= set(terms):
            raise ModelError(f"slow must be a list of the terms {quoted(terms, 30)}; got {self.slow!r}.")
        predictors = {
            "frontier": given.by_unit("mean", self.mean),
            "log_sigma_v": pt.log(given.by_unit("sigma", self.sigma, "positive")),
        }
        if self.inefficiency is None:
            return LawPredictors(Efficient(), predictors)
        if not isinstance(self.inefficiency, StaticInefficiency):
            raise ModelError(
                "A UnitEffect's inefficiency must be a static law, such as HalfNormal or Exponential, "
                f"from sfa.inefficiency; got {type(self.inefficiency).__name__}."
            )
        predictors |= self.inefficiency._own_predictors(given.by_unit)
        return LawPredictors(self.inefficiency._law_on(sign), predictors)
