"""Two latent classes, each with a frontier of its own.

y_it = x_it'β_c + v_it − u_it,    v_it ~ N(0, σ_v,c²),    u_it ~ N⁺(0, σ_u,c²)
P(unit i is in class 2) = logistic(membership)
"""

import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords | {"membership_term": ["class 2: Intercept"]}) as model:
        beta = [pm.Normal(f"beta_{c}", 0, 2, dims="term") for c in (1, 2)]
        sigma_v = [pm.LogNormal(f"sigma_v_{c}", -2, 1) for c in (1, 2)]
        sigma_u = [pm.LogNormal(f"sigma_u_{c}", -1, 1) for c in (1, 2)]
        membership = pm.Normal("membership", 0, 1.25 * 2**0.5, dims="membership_term")

        laws = [sfa.inefficiency.HalfNormal(sigma_u=scale) for scale in sigma_u]
        u = sfa.inefficiency.Classes(laws, log_odds=[0, membership])
        sfa.Frontier("y", design, mu=[design.X @ slopes for slopes in beta], sigma_v=sigma_v, inefficiency=u)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    fit = sfa.fit(build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice), seed=1)
    print(fit.class_probabilities(), fit.efficiency(by="unit"), sep="\n\n")
