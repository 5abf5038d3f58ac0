"""Greene's (2005) true fixed effects."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.specification.draft import Draft, factory
from bayes_sfa.specification.effects import fixed_effects
from bayes_sfa.specification.inefficiency import (
    SIDES,
    Inefficiency,
    describe,
)
from bayes_sfa.specification.model import FrontierModel


@factory
def true_fixed_effects(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    inefficiency: str = "halfnormal",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    mu_u: str | None = None,
    noise: str = "normal",
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier with a free intercept for each unit (Greene 2005).

    ::

        y_it = α_i + x_it'β + v_it - u_it

    The α_i have independent wide priors. Averaging over them, rather than maximising, avoids the
    incidental-parameter bias. The options are those of `pooled`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.true_fixed_effects("log(PROD) ~ log(AREA) + log(LABOR)", rice)
    """
    draft = Draft(
        "true_fixed_effects",
        formula,
        panel,
        right_sides=SIDES,
        side=side,
        inefficiency=inefficiency,
        sigma_u=sigma_u,
        sigma_v=sigma_v,
        mu_u=mu_u,
        noise=noise,
        priors=priors,
        prior_median_efficiency=prior_median_efficiency,
        prior_width=prior_width,
        missing=missing,
    )
    u = Inefficiency(draft, draft.scales.within)
    effects = fixed_effects(draft, u.mean)
    return draft.finish(
        f"True fixed effects, {describe(draft)}", u.tier(effects.frontier), effects.tier(draft)
    )
