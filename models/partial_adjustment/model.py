"""Bhattacharyya's partial-adjustment frontier, with a constant speed λ.

y_it = (1 − λ) y_i,t−1 + λ x_it'β + a_i + v_it,    v_it ~ N(0, σ_v²),    u_i = max_j a_j − a_i
a_i ~ N(c_i'π, σ_ω²),    c_i = (y_i1, x_i1, x̄_i), as in Wooldridge (2005)
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel, condition_on_first=True)  # a first row is only a lag
    with pm.Model(coords=design.coords) as model:
        speed = pm.Beta("speed", 1, 1)
        beta = pm.Normal("beta", 0, 2, dims="term")  # long-run elasticities
        pi = pm.Normal("pi", 0, 1, dims="first_term")
        sigma_omega = pm.HalfNormal("sigma_omega", 0.5)
        sigma_v = pm.LogNormal("sigma_v", -2, 1)

        c = design.matrix("first")  # centred below, so that the intercept is the average unit's
        u = sfa.inefficiency.Relative(mean=(c - c.mean(axis=0)) @ pi, sigma=sigma_omega, speed=speed)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.summary(), fit.long_run_efficiency(), sep="\n\n")
