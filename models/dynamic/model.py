"""The dynamic frontier of Emvalomatis (2012), with random effects. The states are integrated out.

y_it = x_it'β + ω_i + v_it + log TE_it,    ω_i ~ N(0, σ_ω²),    v_it ~ N(0, σ_v²)
s_it = logit(TE_it) ~ N(δ + ρ s_i,t−1, σ_u²),    s_i1 ~ N(δ / (1 − ρ), σ_u² / (1 − ρ²))
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        sigma_omega = pm.HalfNormal("sigma_omega", 0.5)
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sigma_u = pm.LogNormal("sigma_u", -1, 1)
        rho = pm.Beta("rho", 2, 2)
        long_run_te = pm.Beta("long_run_te", 8, 2)  # logistic(δ / (1 − ρ))
        pm.Deterministic("delta", (1 - rho) * pm.math.logit(long_run_te))

        omega = sfa.UnitEffect(sigma=sigma_omega)
        u = sfa.inefficiency.Dynamic(rho=rho, sigma_u=sigma_u, long_run_te=long_run_te)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u, effect=omega)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.summary(), fit.long_run_efficiency(), sep="\n\n")
