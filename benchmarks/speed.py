"""Effective draws a second on the 81 utilities. It writes docs/images/speed.png."""

import os
import time
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pymc as pm
from arviz_stats.base import array_stats
from matplotlib.figure import Figure

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample
from benchmarks import rivals
from benchmarks.isolated import isolated

SEEDS = (1, 2, 3)
OURS, YARDSTICK = "sfa.fit", "The paper's Gibbs sampler"


def utilities(effects: str) -> pm.Model:
    frame = pd.read_csv(Path(os.environ["BAYES_SFA_REFERENCE_DATA"]) / "us_utilities.csv")
    panel = sfa.Panel(frame.assign(t=frame["year"] - frame["year"].mean()), "firmID", "year")
    return sfa.models.dynamic(
        "log(q) ~ translog(K, L, F) + t + I(t**2)", panel, effects=effects, priors="vague"
    )


def quality(draws: np.ndarray, seconds: float) -> dict[str, float]:
    ess, r_hat = (statistic(np.moveaxis(draws, -1, 0)) for statistic in (array_stats.ess, array_stats.rhat))
    return {"seconds": seconds, "ESS": ess.min(), "R-hat": r_hat.max(), "ESS/s": ess.min() / seconds}


def ours(effects: str) -> list[dict[str, float]]:
    """Default settings: the mode, warm-up, any retries and the diagnostics are all counted."""
    model, runs = utilities(effects), []
    sample(model, seed=0, draws=10, tune=20, retries=0)  # loads the compiled kernels
    for seed in SEEDS:
        start = time.perf_counter()
        fit = sample(model, seed=seed, cores=2)
        fitted = time.perf_counter()
        sfa.marginal_likelihood(fit)
        runs.append(
            quality(rivals.structural(fit.idata["posterior"]), fitted - start)
            | {"evidence s": time.perf_counter() - fitted}
        )
    return runs


def pooled_seconds(**options: str) -> tuple[float, float]:
    """The median time of a short fit of 1,000 simulated rows, and the smallest ESS that any reached."""
    data = sfa.simulate.static(sigma_u_slope=0.3, sigma_v_slope=0.3, seed=0)
    model = sfa.models.pooled(data.formula, data.panel, **options)
    fits = [sample(model, seed=seed, draws=250, cores=2) for seed in (0, *SEEDS)][1:]
    return median(fit.settings["seconds"] for fit in fits), min(
        fit.summary()["ess_bulk"].min() for fit in fits
    )


def plot(rates: pd.Series) -> None:
    figure = Figure(figsize=(7.5, 2.4), layout="constrained")
    ax, rates = figure.subplots(), rates.sort_values()
    ax.scatter(
        rates,
        rates.index,
        s=60,
        color=["#c2570c" if name == OURS else "#1f5f8b" for name in rates.index],
    )
    for name, rate in rates.items():
        ax.annotate(f"{rate:.3g}", (rate, name), (8, -3), textcoords="offset points")
    ax.set(
        xscale="log", xlabel="Smallest bulk ESS a second (log scale)", xlim=(rates.min() / 2, rates.max() * 3)
    )
    ax.margins(y=0.15)
    ax.grid(axis="y", color="0.9")
    ax.set_axisbelow(True)
    figure.savefig(Path(__file__).parents[1] / "docs" / "images" / "speed.png", dpi=110)


def main() -> None:
    if not os.environ.get("BAYES_SFA_REFERENCE_DATA"):
        print("Skipped: set BAYES_SFA_REFERENCE_DATA to a folder that holds us_utilities.csv.")
        return
    (random, memory), (chamberlain, _) = isolated(ours, "random"), isolated(ours, "chamberlain")
    random, chamberlain = pd.DataFrame(random).median(), pd.DataFrame(chamberlain).median()
    print(
        f"Random effects: {random['seconds']:.1f} s, evidence {random['evidence s']:.1f} s, peak memory "
        f"{memory:.2f} GB"
    )
    print(
        f"Chamberlain: {chamberlain['seconds']:.1f} s ({chamberlain['seconds'] / random['seconds']:.2f} "
        f"times), evidence {chamberlain['evidence s']:.1f} s"
    )
    for options in (
        {},
        {"inefficiency": "exponential"},
        {"inefficiency": "truncnormal"},
        {"sigma_u": "z", "sigma_v": "w"},
    ):
        seconds, ess = pooled_seconds(**options)
        print(
            f"Pooled {options}: ESS at least {ess:.0f} in {seconds:.2f} s "
            f"({seconds / random['seconds']:.3f} times)",
            flush=True,
        )

    model = utilities("random")
    design, units = model._subject.design, len(model.coords["unit"])
    y, x = design.y.reshape(units, -1), design.x.values.reshape(units, -1, len(design.x.columns))
    others = {
        YARDSTICK: rivals.gibbs(y, x, SEEDS),
        "pm.sample on our model": rivals.with_nutpie(model, SEEDS[:1]),
        "Plain PyMC, states sampled": rivals.plain_pymc(y, x, SEEDS[:1]),
        "JAGS": rivals.jags(y, x, SEEDS[:1]),
    }
    rows = {OURS: random.drop("evidence s")}
    for name, runs in others.items():
        if measured := [quality(*run) for run in runs]:
            rows[name] = pd.DataFrame(measured).median()
            print(name, rows[name].round(3).to_dict(), flush=True)
    table = pd.DataFrame(rows).T
    print(
        table.assign(**{"times Gibbs": table["ESS/s"] / table.loc[YARDSTICK, "ESS/s"]}).round(3).to_string()
    )
    plot(table["ESS/s"])
