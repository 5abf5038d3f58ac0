"""Greene's (2005) true random effects."""

from collections.abc import Mapping, Sequence
from typing import Any

from bayes_sfa.blocks.frontier import Frontier
from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.models.effects import EFFECT_MEANS, RANDOM_EFFECTS, random_effect
from bayes_sfa.models.factory import FrontierModel, design_of, factory
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.static import OneSided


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
    design = design_of(formula, panel, missing, sigma_u=sigma_u, sigma_v=sigma_v, mu_u=mu_u)
    prior = Priors(design, side, priors, prior_width, prior_median_efficiency)
    law = OneSided(prior, inefficiency, prior.scales.within)

    with prior.model() as model:
        beta = prior.slopes(law.mean)
        omega = random_effect(prior, effects, correlated)
        noise_sd = prior.noise_sd(prior.scales.within, noise)
        u = law.block()
        nu = prior.degrees_of_freedom(noise)
        Frontier(
            "y",
            design,
            mu=design.X @ beta,
            beta=beta,
            sigma_v=noise_sd,
            nu=nu,
            inefficiency=u,
            effect=omega,
            side=side,
        )
    kind = "" if effects == "random" else f", {RANDOM_EFFECTS[effects]}"
    title = f"True random effects{kind}, {law.in_words(noise)}"
    return prior.described(model, title, effect_mean=EFFECT_MEANS[effects])
