"""Bhattacharyya's partial-adjustment frontier."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.models.factory import FrontierModel, design_of, factory, one_of
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.relative import relative_design, relative_frontier


@factory
def partial_adjustment(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    time_varying: bool = False,
    priors: str | Mapping[str, Any] | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier towards which output closes a share λ of its gap each period.

    ::

        y_it = (1 - λ_t) y_i,t-1 + λ_t x_it'β - θ_t f_i + v_it

    β is the long-run elasticity, and λ is ``speed``. The likelihood conditions on the first row of
    each unbroken spell. The effect f_i is normal, with a mean that depends on that row and on the
    unit's mean regressors (Wooldridge 2005), and is integrated out. Efficiency is relative to the
    best unit.

    Parameters
    ----------
    time_varying : bool
        If true, λ_t and θ_t differ by period, with θ = 1 in the last. Otherwise λ is constant and θ = 1.
    formula, panel, side, priors, prior_width, missing
        As for `dynamic`. Write period effects or a trend into the formula.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> states = sfa.datasets.load("produc")
    >>> model = sfa.models.partial_adjustment("log(gsp) ~ log(pc) + log(emp) + unemp", states)
    """
    one_of("time_varying", time_varying, [False, True])
    title = f"Partial adjustment{', time-varying' if time_varying else ''}"
    design = relative_design(
        design_of(formula, panel, missing), title, varying=time_varying, conditional=True
    )
    prior = Priors(design, side, priors, prior_width)
    return relative_frontier(prior, title, instant=False, varying=time_varying, fixed=False)
