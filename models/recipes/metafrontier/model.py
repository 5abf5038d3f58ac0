"""A frontier for each known group, their envelope, and each group's gap from it."""

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import bayes_sfa as sfa


def build(design: sfa.Design, group: str) -> pm.Model:
    """The model, for a production frontier. `group` is a column of labels."""
    member = np.equal.outer(np.arange(len(design.levels(group))), design.codes(group))  # (group, row)
    is_intercept = design.coords["term"] == "Intercept"
    width = np.where(is_intercept, 10, 1)

    with pm.Model(coords=design.coords | {"group": design.levels(group)}) as model:
        beta = pm.Normal("beta", 0, width, dims=("group", "term"))
        sigma_u = pm.HalfNormal("sigma_u", 0.5, dims="group")
        sigma_v = pm.LogNormal("sigma_v", -2, 1, dims="group")

        # Centred, so that the intercept is a height at the mean terms, and not in the year zero.
        x = design.X - design.X.mean(axis=0) * ~is_intercept
        g = design.codes(group)
        own = (x * beta[g]).sum(axis=1)
        meta = (x @ beta.T).max(axis=1)
        gap_ratio = pm.Deterministic("gap_ratio", pm.math.exp(own - meta), dims="row")
        pm.Deterministic("mean_gap_ratio", member @ gap_ratio / member.sum(axis=1), dims="group")

        u = sfa.inefficiency.HalfNormal(sigma_u=sigma_u[g])
        sfa.Frontier("y", design, mu=own, sigma_v=sigma_v[g], inefficiency=u)
    return model


def meta_efficiency(fit: sfa.Fit) -> xr.DataArray:
    """Draws of each row's efficiency against the metafrontier."""
    efficiency = fit.efficiency_draws()
    return efficiency * fit.idata["posterior"]["gap_ratio"].sel(draw=efficiency["draw"]).to_numpy()


def rice_by_size() -> sfa.Panel:
    """The Philippine rice farms, with each row's tercile of area in the column ``size``."""
    rice = sfa.datasets.load("rice_philippines")
    size = pd.qcut(rice.frame["AREA"], 3, labels=["small", "medium", "large"])
    return sfa.Panel(rice.frame.assign(size=size), rice.unit, rice.time)


if __name__ == "__main__":
    rice, formula = rice_by_size(), "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
    fit = sfa.fit(build(sfa.Design(formula, rice), "size"), seed=1)
    stock = sfa.fit(sfa.models.pooled(formula, rice), seed=1)
    print(fit, sfa.compare({"by size": fit, "pooled": stock}), sep="\n\n")
    print(f"\nMean efficiency against the metafrontier: {meta_efficiency(fit).mean().item():.3f}")
