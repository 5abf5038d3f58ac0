"""An input that is correlated with the noise, with its first stage in the same model."""

import numpy as np
import pymc as pm

import bayes_sfa as sfa


def build(design: sfa.Design, term: str) -> pm.Model:
    """The model. The design's matrix ``w`` holds the instruments and every term but the endogenous `term`."""
    width = {dim: np.where(design.coords[dim] == "Intercept", 10, 1) for dim in ("term", "w_term")}

    with pm.Model(coords=design.coords) as model:
        pi = pm.Normal("pi", 0, width["w_term"], dims="w_term")
        sigma_e = pm.LogNormal("sigma_e", -1, 1)
        x, expected = design[term], design.matrix("w") @ pi
        pm.Normal("x", expected, sigma_e, observed=x, dims="row")

        beta = pm.Normal("beta", 0, width["term"], dims="term")
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        rho = pm.Uniform("rho", -1, 1)
        explained = rho * sigma_v * (x - expected) / sigma_e  # the part of v that goes with x
        left = sigma_v * pm.math.sqrt(1 - rho**2)

        u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))
        sfa.Frontier("y", design, mu=design.X @ beta, noise_mean=explained, sigma_v=left, inefficiency=u)
    return model


if __name__ == "__main__":
    rice, formula = sfa.datasets.load("rice_philippines"), "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
    model = build(sfa.Design(formula, rice, w="log(AREA) + log(LABOR) + log(NPKP / PRICE)"), "log(NPK)")
    fit = sfa.fit(model, seed=1)
    exogenous = sfa.fit(pm.do(model, {"rho": 0.0}), seed=1)
    print(fit, sfa.compare({"endogenous": fit, "exogenous": exogenous}), sep="\n\n")
