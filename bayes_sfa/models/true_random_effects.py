"""Greene's (2005) true random effects."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.specification.draft import Draft, factory
from bayes_sfa.specification.effects import RANDOM_EFFECTS, random_effects
from bayes_sfa.specification.inefficiency import (
    SIDES,
    Inefficiency,
    describe,
)
from bayes_sfa.specification.model import FrontierModel


@factory
def true_random_effects(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    effects: str = "random",
    correlated: str | Sequence[str] | None = None,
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
    """A frontier with a normal effect for each unit (Greene 2005).

    ::

        y_it = x_it'β + ω_i + v_it - u_it,    ω_i ~ N(0, σ_ω²)

    `effects` (``"random"``, ``"mundlak"`` or ``"chamberlain"``) and `correlated` are as for
    `dynamic`; the other options are those of `pooled`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.true_random_effects("log(PROD) ~ log(AREA)", rice, effects="mundlak")
    """
    draft = Draft(
        "true_random_effects",
        formula,
        panel,
        right_sides=SIDES,
        side=side,
        effects=effects,
        correlated=correlated,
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
    unit_effects = random_effects(draft, effects, correlated, u.mean)
    kind = "" if effects == "random" else f", {RANDOM_EFFECTS[effects]}"
    title = f"True random effects{kind}, {describe(draft)}"
    return draft.finish(title, u.tier(unit_effects.frontier), unit_effects.tier(draft))
