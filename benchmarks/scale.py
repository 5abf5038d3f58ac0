"""Time and memory from 1,000 to 100,000 simulated rows."""

import time

import numpy as np
import pandas as pd

import bayes_sfa as sfa
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample
from benchmarks.isolated import isolated

SIZES, DRAWS = (1_000, 10_000, 100_000), 250


def measure(family: str, rows: int) -> dict[str, float]:
    def model(units: int) -> object:
        if family == "dynamic":
            data = sfa.simulate.dynamic(units=units, seed=0)
            return sfa.models.dynamic(data.formula, data.panel, effects="random")
        data = sfa.simulate.static(units=units, sigma_v=0.15, sigma_omega=0.3, seed=0)
        return sfa.models.true_fixed_effects(data.formula, data.panel)

    sample(model(20), seed=0, draws=10, tune=20, retries=0).efficiency()  # loads the compiled kernels
    fit = sample(model(rows // 10), seed=1, draws=DRAWS, cores=2, retries=0)
    diagnostics, start = fit.diagnostics(), time.perf_counter()
    fit.efficiency()
    middle, error = time.perf_counter(), assess_evidence(fit)[0].se
    ess = diagnostics["ess_bulk"].iloc[:-1].min()
    return {
        "fit s": fit.settings["seconds"],
        "ESS": ess,
        "s for ESS 400": fit.settings["seconds"] * 400 / ess,
        "divergences": diagnostics["divergences"].iloc[0],
        "efficiency s": middle - start,
        "evidence s": time.perf_counter() - middle,
        "evidence se": error,
    }


def main() -> None:
    for family in ("dynamic", "true fixed effects"):
        runs = {rows: isolated(measure, family, rows) for rows in SIZES}
        table = pd.DataFrame({rows: found | {"peak GB": peak} for rows, (found, peak) in runs.items()}).T
        table["exponent"] = np.log10(table["s for ESS 400"]).diff()
        print(f"{family}, 4 × {DRAWS} draws\n{table.round(2).to_string()}", flush=True)
