"""The model of model.py as a textbook has it, with a variable for every state. It mixes badly.

Units may have gaps, but each period must be seen in some unit.
"""

import arviz as az
import pymc as pm

import bayes_sfa as sfa


def build(formula: str, panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(formula, panel)
    with pm.Model(coords=design.coords | {"period": design.periods}) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        sigma_omega = pm.HalfNormal("sigma_omega", 0.5)
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sigma_u = pm.LogNormal("sigma_u", -1, 1)
        rho = pm.Beta("rho", 2, 2)
        long_run_te = pm.Beta("long_run_te", 8, 2)  # logistic(δ / (1 − ρ))
        delta = pm.Deterministic("delta", (1 - rho) * pm.math.logit(long_run_te))

        omega = pm.Normal("effect", 0, sigma_omega, dims="unit")
        first = pm.Normal.dist(delta / (1 - rho), sigma_u / pm.math.sqrt(1 - rho**2))
        s = pm.AR("s", [delta, rho], sigma_u, constant=True, init_dist=first, dims=("unit", "period"))
        log_te = pm.math.log(pm.math.sigmoid(s[design.unit, design.period]))
        pm.Normal("y", design.X @ beta + omega[design.unit] + log_te, sigma_v, observed=design.y, dims="row")
    return model


if __name__ == "__main__":
    rice = sfa.datasets.load("rice_philippines")
    model = build("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice)
    draws = pm.sample(model=model, chains=4, random_seed=1)
    print(az.summary(draws, var_names=["~s", "~effect"]))
