"""What each option costs, against the plain model of the same simulated data."""

import time
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample


def seconds(model: Any) -> float:
    sample(model, seed=0, draws=10, tune=20, chains=1, retries=0)  # loads the compiled kernels
    times = []
    for seed in (1, 2, 3):
        start = time.perf_counter()
        converged = sample(model, seed=seed, cores=2).converged
        times.append(time.perf_counter() - start if converged else np.inf)
    return median(times)


def two_technologies() -> sfa.Panel:
    first, second = (
        sfa.simulate.static(units=40, beta=(1, b, 0.3), seed=k) for k, b in enumerate((0.8, 0.4))
    )
    frames = first.panel.frame, second.panel.frame.assign(unit=lambda frame: frame["unit"] + 40)
    return sfa.Panel(pd.concat(frames, ignore_index=True), "unit", "time")


def next_to_no_inefficiency() -> sfa.Panel:
    rng = np.random.default_rng(3)
    x, u = rng.normal(size=(1000, 2)), 0.01 * abs(rng.normal(size=1000))
    y = 1 + x @ [0.5, 0.3] + 0.4 * rng.normal(size=1000) - u
    return sfa.Panel(pd.DataFrame({"y": y, "x1": x[:, 0], "x2": x[:, 1]}))


def main() -> None:
    pooled, formula = sfa.models.pooled, "y ~ x1 + x2"
    static, moving = sfa.simulate.static(units=80, seed=0).panel, sfa.simulate.dynamic(units=80, seed=0).panel
    laws = {name: partial(pooled, inefficiency=name) for name in ("gamma", "lognormal", "weibull")}
    dynamic = partial(sfa.models.dynamic, effects="random")
    contests = [
        ("pooled", static, pooled, {"Student noise": partial(pooled, noise="student"), **laws}),
        ("pooled", two_technologies(), pooled, {"two classes": sfa.models.latent_class}),
        (
            "pooled",
            next_to_no_inefficiency(),
            pooled,
            {"truncnormal": partial(pooled, inefficiency="truncnormal")},
        ),
        (
            "dynamic",
            moving,
            dynamic,
            {
                "Student noise": partial(dynamic, noise="student"),
                "none": partial(dynamic, inefficiency="none"),
            },
        ),
    ]
    for family, data, plain, rivals in contests:
        base = seconds(plain(formula, data))
        for name, rival in rivals.items():
            own = seconds(rival(formula, data))
            print(f"{family}, {name}: {own:.2f} s against {base:.2f} s, {own / base:.2f} times", flush=True)
