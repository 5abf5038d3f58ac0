"""The true fixed effects of Greene (2005).

y_it = α_i + x_it'β + v_it − u_it,    v_it ~ N(0, σ_v²),    u_it ~ N⁺(0, σ_u²)
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    terms = design.coords["term"]
    is_slope = terms != "Intercept"  # the α_i take the intercept's place
    with pm.Model(coords=design.coords | {"slope": terms[is_slope]}) as model:
        beta = pm.Normal("beta", 0, 2, dims="slope")
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sigma_u = pm.LogNormal("sigma_u", -1, 1)

        x_beta = design.X[:, is_slope] @ beta
        # Nothing is pooled: each unit's level α_i + x̄_i'β has its own wide prior, N(0, 10²).
        alpha = sfa.UnitEffect(mean=-design.unit_means(x_beta), sigma=10)
        u = sfa.inefficiency.HalfNormal(sigma_u=sigma_u)
        sfa.Frontier("y", design, mu=x_beta, sigma_v=sigma_v, inefficiency=u, effect=alpha)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.summary(), fit.efficiency(by="unit"), sep="\n\n")
