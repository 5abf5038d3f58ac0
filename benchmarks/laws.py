"""What a law of one's own costs, what persistence by unit costs, and what the check of the priors adds."""

import os
import time
from pathlib import Path
from statistics import median
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
import pymc as pm

import bayes_sfa as sfa
from bayes_sfa.analysis.prior_influence import prior_cautions
from bayes_sfa.fitting import sampling
from bayes_sfa.graph.reading import read_model
from benchmarks.isolated import isolated

UTILITIES = "log(q) ~ translog(K, L, F) + t + I(t**2)"
LAWS = {
    "stock gamma": lambda scale, shape: sfa.inefficiency.Gamma(sigma_u=scale, shape=shape),
    "Custom gamma": lambda scale, shape: sfa.inefficiency.Custom(pm.Gamma.dist(shape, 1 / scale)),
    "Custom inverse Gaussian": lambda scale, shape: sfa.inefficiency.Custom(pm.Wald.dist(1, shape), scale),
}
DYNAMICS: dict[str, dict[str, Any]] = {
    "plain": {},
    "rho=": {"rho": "size"},
    "random_rho=True": {"random_rho": True},
    "persistent=": {"persistent": "halfnormal"},
}


def with_law(name: str) -> pm.Model:
    design = sfa.Design("y ~ x1 + x2", sfa.simulate.static(units=80, seed=0).panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 2, dims="term")
        u = LAWS[name](pm.LogNormal("scale", -1.5, 1), pm.LogNormal("shape", 0, 0.7))
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=pm.LogNormal("sigma_v", -2, 1), inefficiency=u)
    return model


def utilities(name: str) -> pm.Model:
    frame = pd.read_csv(Path(os.environ["BAYES_SFA_REFERENCE_DATA"]) / "us_utilities.csv")
    frame["t"] = frame["year"] - frame["year"].mean()
    frame["size"] = np.log(frame["K"]).groupby(frame["firmID"]).transform("mean")
    return sfa.models.dynamic(
        UTILITIES, sfa.Panel(frame, "firmID", "year"), effects="random", **DYNAMICS[name]
    )


def timed(models: dict[str, pm.Model], seeds: tuple[int, ...]) -> dict[str, tuple[float, float, float]]:
    """Median seconds of a whole fit, compiling aside; its least ESS; and the seconds of the priors' check."""
    readings = {name: read_model(model) for name, model in models.items()}
    runs: dict[str, list[tuple[float, float, float]]] = {name: [] for name in models}
    for seed in (0, *seeds):  # the first compiles
        for name, model in models.items():
            settings: dict[str, Any] = {} if seed else {"draws": 10, "tune": 20, "chains": 1, "retries": 0}
            with mock.patch.object(sampling, "read_model", return_value=readings[name]):
                start = time.perf_counter()
                fit = sampling.sample(model, seed=seed, cores=2, **settings)
            _ = fit._prior_cautions
            fitted = time.perf_counter()
            prior_cautions(readings[name], fit._draws)
            check = time.perf_counter() - fitted
            seconds = fitted - start if fit.converged else np.inf
            runs[name].append((seconds, fit.summary()["ess_bulk"].min(), check))
    return {name: tuple(map(median, zip(*own[1:], strict=True))) for name, own in runs.items()}


def of_dynamics() -> dict[str, tuple[float, float, float]]:
    return timed({name: utilities(name) for name in DYNAMICS}, (1,))


def show(results: dict[str, tuple[float, float, float]]) -> None:
    base = next(iter(results.values()))[0]
    for name, (seconds, ess, check) in results.items():
        print(
            f"{name}: {seconds:.2f} s, {seconds / base:.2f} times, ESS {ess:.0f}; priors' check "
            f"{check / seconds:.1%}"
        )


def main() -> None:
    rice = sfa.datasets.load("rice_philippines")
    show(
        timed({"pooled": sfa.models.pooled("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice)}, (1, 2, 3))
    )
    show(timed({name: with_law(name) for name in LAWS}, (1, 2, 3)))
    if "BAYES_SFA_REFERENCE_DATA" not in os.environ:
        print("The utilities are skipped: BAYES_SFA_REFERENCE_DATA is not set.")
        return
    results, peak = isolated(of_dynamics)
    show(results)
    print(f"All four in one process peak at {peak:.2f} GB.")
