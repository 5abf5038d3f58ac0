"""Inefficiency that each unit keeps, with the decay of Battese and Coelli (1992).

y_it = x_it'β + v_it − exp(−η (t − T)) u_i,    v_it ~ N(0, σ_v²),    u_i ~ N⁺(0, σ_u²)
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sigma_u = pm.LogNormal("sigma_u", -1, 1)
        eta = pm.Normal("eta", 0, 0.1)  # η = 0 is the model of Pitt and Lee (1981)

        u_i = sfa.inefficiency.HalfNormal(sigma_u=sigma_u)
        u = sfa.inefficiency.Persistent(u_i, eta=eta)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=u)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.summary(), fit.efficiency(by="unit"), sep="\n\n")
