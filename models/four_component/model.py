"""Heterogeneity, persistent and transient inefficiency, and noise.

y_it = x_it'β + ω_i − p_i + v_it − u_it
ω_i ~ N(0, σ_ω²),    p_i ~ N⁺(0, σ_persistent²),    v_it ~ N(0, σ_v²),    u_it ~ N⁺(0, σ_u²)
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        sigma_omega = pm.LogNormal("sigma_omega", -2, 1)
        sigma_persistent = pm.LogNormal("sigma_persistent", -2, 1)
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sigma_u = pm.LogNormal("sigma_u", -2, 1)

        p = sfa.inefficiency.HalfNormal(sigma_u=sigma_persistent)
        lasting = sfa.UnitEffect(sigma=sigma_omega, inefficiency=p)  # ω_i − p_i
        u = sfa.inefficiency.HalfNormal(sigma_u=sigma_u)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u, effect=lasting)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.summary(), fit.efficiency(by="unit", component="persistent"), sep="\n\n")
