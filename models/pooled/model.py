"""The heteroscedastic frontier of Hadri, Guermat and Whittaker (2003).

y_it = x_it'β + v_it − u_it,    v_it ~ N(0, σ_v,it²),    u_it ~ N⁺(0, σ_u,it²)
log σ_u,it = z_it'α,    log σ_v,it = w_it'γ
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel, z: str = "1", w: str = "1") -> pm.Model:
    """`z` and `w` are right-hand sides. With only their intercepts, neither scale varies."""
    design = sfa.Design(formula, panel, z=z, w=w)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        alpha = pm.Normal("sigma_u_coef", 0, 1, dims="z_term")
        gamma = pm.Normal("sigma_v_coef", 0, 1, dims="w_term")

        u = sfa.inefficiency.HalfNormal(sigma_u=pm.math.exp(design.matrix("z") @ alpha))
        sigma_v = pm.math.exp(design.matrix("w") @ gamma)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    model = build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice, z="EDYRS + BANRAT", w="log(AREA)")
    fit = sfa.fit(model, seed=1)
    print(fit.summary(), fit.efficiency(by="unit"), sep="\n\n")
