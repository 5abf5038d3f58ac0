"""Hand-written models beside the factories' that have the same priors, on simulated panels."""

from functools import cache

import pymc as pm

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample

FORMULA = "y ~ x1 + x2"
PRIORS = {
    "beta": sfa.Prior("Normal", mu=0, sigma=2),
    "rho": sfa.Prior("Beta", alpha=2, beta=2),
    "sigma_u": sfa.Prior("LogNormal", mu=-1, sigma=0.5),
    "long_run_te": sfa.Prior("Beta", alpha=16, beta=4),
    "sigma_omega": sfa.Prior("HalfNormal", sigma=0.5),
    "sigma_v": sfa.Prior("LogNormal", mu=-2, sigma=0.5),
}


@cache
def panel():
    return sfa.simulate.dynamic(units=30, periods=5, sigma_v=0.1, sigma_u=0.5, delta=0.3, seed=0).panel


def dynamic(rho_prior=2):
    design = sfa.Design(FORMULA, panel())
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        u = sfa.inefficiency.Dynamic(
            rho=pm.Beta("rho", rho_prior, 2),
            sigma_u=pm.LogNormal("sigma_u", -1, 0.5),
            long_run_te=pm.Beta("long_run_te", 16, 4),
        )
        omega = sfa.UnitEffect(sigma=pm.HalfNormal("sigma_omega", 0.5))
        sigma_v = pm.LogNormal("sigma_v", -2, 0.5)
        pm.Deterministic("slope_sum", beta[1:].sum())
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u, effect=omega)
    return model


@cache
def own_fit():
    return sample(dynamic(), seed=1, draws=300, retries=0)


@cache
def factory_fit():
    model = sfa.models.dynamic(FORMULA, panel(), effects="random", priors=PRIORS)
    return sample(model, seed=2, draws=300, retries=0)
