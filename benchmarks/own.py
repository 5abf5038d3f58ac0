"""The utilities' model written by hand, or changed, beside its factory's under the same priors."""

import os
import time
from pathlib import Path
from unittest import mock

import pandas as pd
import pymc as pm

import bayes_sfa as sfa
from bayes_sfa.fitting import sampling
from bayes_sfa.graph.reading import read_model

FORMULA = "log(q) ~ translog(K, L, F) + t + I(t**2)"
SCALES = ("sigma_v", "sigma_u", "sigma_omega")
SEEDS = (1, 2, 3, 4, 5)


def from_the_factory(panel: sfa.Panel, rho: str = "Beta") -> pm.Model:
    priors = dict.fromkeys(SCALES, sfa.Prior("LogNormal", mu=-2, sigma=2))
    priors["beta"] = sfa.Prior("Normal", mu=0, sigma=30)
    priors["long_run_te"] = sfa.Prior("Beta", alpha=8, beta=2)
    priors["rho"] = sfa.Prior("Beta", alpha=4, beta=2) if rho == "Beta" else sfa.Prior(rho, a=4, b=2)
    return sfa.models.dynamic(FORMULA, panel, effects="random", priors=priors)


def by_hand(panel: sfa.Panel) -> pm.Model:
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 30, dims="term")
        sd = {name: pm.LogNormal(name, -2, 2) for name in SCALES}
        u = sfa.inefficiency.Dynamic(
            rho=pm.Beta("rho", 4, 2), sigma_u=sd["sigma_u"], long_run_te=pm.Beta("long_run_te", 8, 2)
        )
        effect = sfa.UnitEffect(sigma=sd["sigma_omega"])
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sd["sigma_v"], inefficiency=u, effect=effect)
    return model


def with_a_potential(panel: sfa.Panel) -> pm.Model:
    with from_the_factory(panel) as model:
        pm.Potential("near constant returns", -0.5 * (model["beta"][1:4].sum() - 1) ** 2)
    return model


def main() -> None:
    if not (folder := os.environ.get("BAYES_SFA_REFERENCE_DATA")):
        print("Skipped: set BAYES_SFA_REFERENCE_DATA to a folder that holds us_utilities.csv.")
        return
    frame = pd.read_csv(Path(folder) / "us_utilities.csv")
    panel = sfa.Panel(frame.assign(t=frame["year"] - frame["year"].mean()), "firmID", "year")
    models = {
        "The factory's": from_the_factory(panel),
        "Written by hand": by_hand(panel),
        "With an unusual prior": from_the_factory(panel, rho="Kumaraswamy"),
        "With a potential": with_a_potential(panel),
    }
    sampling.sample(models["The factory's"], seed=0, draws=10, tune=20, retries=0)  # loads the kernels
    readings = {}
    table = pd.DataFrame()
    for name, model in models.items():
        start = time.perf_counter()
        readings[name] = read_model(model)
        _ = readings[name].outline, readings[name].addresses
        table.loc[name, "reading and compiling s"] = time.perf_counter() - start
    rates = pd.DataFrame()
    for seed in SEEDS:
        for name, model in models.items():
            with mock.patch.object(sampling, "read_model", return_value=readings[name]):
                fit = sampling.sample(model, seed=seed, cores=2)
            rates.loc[name, seed] = fit.summary()["ess_bulk"].min() / fit.settings["seconds"]
    table["ESS/s"] = rates.median(axis=1)
    table["ratio"] = table["ESS/s"] / table["ESS/s"].iloc[0]
    print(table.round(2).to_string())
