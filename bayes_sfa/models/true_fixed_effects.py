"""Greene's (2005) true fixed effects."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.blocks.effect import UnitEffect
from bayes_sfa.blocks.frontier import Frontier
from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.models.effects import UNIT_INTERCEPT, require_within_variation, wide_prior
from bayes_sfa.models.factory import FrontierModel, design_of, factory, needs_panel
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.static import OneSided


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
    design = design_of(formula, panel, missing, sigma_u=sigma_u, sigma_v=sigma_v, mu_u=mu_u)
    prior = Priors(design, side, priors, prior_width, prior_median_efficiency)
    law = OneSided(prior, inefficiency, prior.scales.within)
    needs_panel(design, "A unit effect")
    require_within_variation(prior.arrays, "Fixed effects")
    x = prior.arrays.x
    changing = [j for j in range(len(x.columns)) if j != x.intercept]  # the α_i take the intercept's place

    with prior.model() as model:
        beta = prior.slopes(law.mean, intercept=False) if changing else None
        x_beta = design.X[:, changing] @ beta if changing else 0.0
        mean, sigma = wide_prior(prior, centre=prior.arrays.y.mean())
        name = "effect" if changing else None
        alpha = UnitEffect(mean=mean, sigma=sigma, fixed=True, intercept=UNIT_INTERCEPT, name=name)
        noise_sd = prior.noise_sd(prior.scales.within, noise)
        u = law.block()
        nu = prior.degrees_of_freedom(noise)
        Frontier(
            "y",
            design,
            mu=x_beta,
            beta=beta,
            sigma_v=noise_sd,
            nu=nu,
            inefficiency=u,
            effect=alpha,
            side=side,
        )
    return prior.described(model, f"True fixed effects, {law.in_words(noise)}")
