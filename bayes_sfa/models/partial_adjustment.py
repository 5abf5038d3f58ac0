"""Bhattacharyya's partial-adjustment frontier."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.specification.adjustment import relative_frontier
from bayes_sfa.specification.draft import Draft, factory, one_of
from bayes_sfa.specification.model import FrontierModel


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
    draft = Draft(
        "partial_adjustment",
        formula,
        panel,
        side=side,
        time_varying=time_varying,
        priors=priors,
        prior_width=prior_width,
        missing=missing,
    )
    one_of("time_varying", time_varying, [False, True])
    title = f"Partial adjustment{', time-varying' if time_varying else ''}"
    return relative_frontier(draft, title, instant=False, varying=time_varying, fixed=False, conditional=True)
