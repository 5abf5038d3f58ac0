"""Many candidate determinants of inefficiency, under a regularised horseshoe prior."""

import numpy as np
import pymc as pm

import bayes_sfa as sfa


def build(design: sfa.Design, global_scale: float = 0.1, slab: float = 1.0) -> pm.Model:
    """The model. The design's matrix ``z`` holds the determinants, with no intercept."""
    rows = len(design.index)
    centre, spread = design.matrix("z").mean(axis=0), design.matrix("z").std(axis=0)
    if not spread.all():
        raise ValueError('A determinant is constant. Leave out the intercept, as in z="0 + age + size".')

    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, np.where(design.coords["term"] == "Intercept", 10, 1), dims="term")

        tau = pm.HalfNormal("tau", global_scale)
        lam = pm.HalfCauchy("lam", 1, dims="z_term")
        scale = tau * lam / pm.math.sqrt(1 + (tau * lam / slab) ** 2)
        stretch = pm.math.sqrt(1 + rows * scale**2)  # it cancels in gamma ~ N(0, scale²), but spares a funnel
        xi = pm.Normal("xi", 0, stretch, dims="z_term")
        gamma = pm.Deterministic("gamma", scale * xi / stretch, dims="z_term")

        z = (design.matrix("z") - centre) / spread
        u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5) * pm.math.exp(z @ gamma))
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=pm.LogNormal("sigma_v", -2, 1), inefficiency=u)
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    formula = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
    determinants = "AGE + EDYRS + HHSIZE + NADULT + BANRAT"
    fit = sfa.fit(build(sfa.Design(formula, rice, z=f"0 + {determinants}")), seed=1)
    stock = {
        "all": sfa.fit(sfa.models.pooled(formula, rice, sigma_u=determinants), seed=1),
        "none": sfa.fit(sfa.models.pooled(formula, rice), seed=1),
    }
    print(fit, sfa.compare({"horseshoe": fit} | stock), sep="\n\n")
