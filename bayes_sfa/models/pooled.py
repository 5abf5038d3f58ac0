"""The pooled frontier, with the varying scales of Hadri, Guermat and Whittaker (2003)."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.blocks.frontier import Frontier
from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.models.factory import FrontierModel, design_of, factory
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.static import OneSided


@factory
def pooled(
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
    """A frontier with independent rows, whose scales may vary (Hadri, Guermat and Whittaker 2003).

    ::

        y_it = x_it'β + v_it - u_it,    log σ_u,it = z_it'α,    log σ_v,it = w_it'γ

    Parameters
    ----------
    formula, panel, side, noise, priors, prior_median_efficiency, prior_width, missing
        As for `dynamic`. The panel may be a cross-section.
    inefficiency : str
        The law of u: ``"halfnormal"``, ``"exponential"``, ``"truncnormal"``, ``"rayleigh"`` or ``"none"``;
        or ``"gamma"``, ``"lognormal"`` or ``"weibull"``, which have a ``shape`` beside their scale σ_u.
    sigma_u, sigma_v : str, optional
        Right-hand sides for the log standard deviations, such as ``"size + age"``, or
        ``"0 + size"`` for no intercept. The coefficients are ``sigma_u_coef`` and ``sigma_v_coef``.
    mu_u : str, optional
        A right-hand side for the truncated normal's location (Battese and Coelli 1995).

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(LABOR)", rice, sigma_u="EDYRS + BANRAT")
    >>> list(model.priors.index)
    ['beta', 'sigma_v', 'sigma_u_coef']
    """
    design = design_of(formula, panel, missing, sigma_u=sigma_u, sigma_v=sigma_v, mu_u=mu_u)
    prior = Priors(design, side, priors, prior_width, prior_median_efficiency)
    law = OneSided(prior, inefficiency, prior.scales.pooled)

    with prior.model() as model:
        beta = prior.slopes(law.mean)
        noise_sd = prior.noise_sd(prior.scales.pooled, noise)
        u = law.block()
        nu = prior.degrees_of_freedom(noise)
        Frontier(
            "y", design, mu=design.X @ beta, beta=beta, sigma_v=noise_sd, nu=nu, inefficiency=u, side=side
        )
    return prior.described(model, f"Pooled frontier, {law.in_words(noise)}")
