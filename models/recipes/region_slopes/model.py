"""A frontier whose level and slopes vary by region, partially pooled."""

import pymc as pm

import bayes_sfa as sfa


def build(design: sfa.Design, region: str) -> pm.Model:
    """The model, for a formula with an intercept. `region` is a column of labels."""
    intercept = design.coords["term"] == "Intercept"
    centre = design.X.mean(axis=0) * ~intercept  # so that the intercept is the frontier at the mean inputs
    level = design.y.mean() * intercept

    with pm.Model(coords=design.coords | {"region": design.levels(region)}) as model:
        beta = pm.Normal("beta", level, 1, dims="term")
        tau = pm.HalfNormal("tau", 0.2, dims="term")
        z = pm.ZeroSumNormal("z", dims=("term", "region"))
        beta_region = pm.Deterministic("beta_region", beta + tau * z.T, dims=("region", "term"))

        mu = ((design.X - centre) * beta_region[design.codes(region)]).sum(axis=1)
        u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))
        sfa.Frontier("y", design, mu=mu, sigma_v=pm.LogNormal("sigma_v", -2, 1), inefficiency=u)
    return model


if __name__ == "__main__":
    farms = sfa.datasets.load("ricefarms")
    formula = "log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor)"
    fit = sfa.fit(build(sfa.Design(formula, farms), "region"), seed=1)
    stock = sfa.fit(sfa.models.pooled(formula, farms), seed=1)
    print(fit, sfa.compare({"by region": fit, "pooled": stock}), sep="\n\n")
