"""The true random effects of Greene (2005).

y_it = x_it'β + ω_i + v_it − u_it
ω_i ~ N(0, σ_ω²),    v_it ~ N(0, σ_v²),    u_it ~ N⁺(0, σ_u²)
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

        omega = sfa.UnitEffect(sigma=sigma_omega)
        u = sfa.inefficiency.HalfNormal(sigma_u=sigma_u)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u, effect=omega)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.summary(), fit.efficiency(by="unit"), sep="\n\n")
