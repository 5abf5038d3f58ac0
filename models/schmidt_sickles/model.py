"""Efficiency as the distance from the best unit (Schmidt and Sickles 1984), with fixed effects.

y_it = x_it'β + a_i + v_it,    v_it ~ N(0, σ_v²)
u_i  = max_j a_j − a_i
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        sigma_v = pm.LogNormal("sigma_v", -2, 1)

        # Each a_i has its own wide prior, N(0, 10²). For random effects, give sigma a prior and drop `fixed`.
        u = sfa.inefficiency.Relative(sigma=10, fixed=True)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u)
    return model


if __name__ == "__main__":
    states = sfa.datasets.load("produc")
    fit = sfa.fit(build("log(gsp) ~ log(pc) + log(emp) + unemp", states), seed=1)
    print(fit.summary(), fit.efficiency(by="unit"), sep="\n\n")
