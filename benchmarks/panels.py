"""The random-effects dynamic frontier at its defaults on real panels, beside the utilities."""

import os
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_sfa as sfa
from bayes_sfa.errors import SFAWarning
from bayes_sfa.fitting.sampling import sample
from benchmarks.isolated import isolated

RICE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
# The formula; and for data that are not bundled, the unit and the period.
PANELS = {
    "us_utilities": ("log(q) ~ translog(K, L, F) + center(year) + I(center(year)**2)", "firmID", "year"),
    "rice_philippines": (RICE,),
    "rice_philippines, a year missing": (RICE,),
    "rice_philippines, a fifth missing": (RICE,),
    "produc": ("log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",),
    "ricefarms": ("log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor)",),
    "dairyspain": ("log(MILK) ~ log(COWS) + log(LAND) + log(LABOR) + log(FEED) + YEAR", "FARM", "YEAR"),
    "empluk": ("log(emp) ~ log(wage) + log(capital) + log(output)", "firm", "year"),
    "grunfeld": ("log(inv) ~ log(value) + log(capital)", "firm", "year"),
    "india_paddy_wang": ("yvar ~ Lland + PIland + Llabor + Lbull + Lcost + yr", "farm", "yr"),
    "pwt10_oecd": ("lnY ~ lnK + lnL + lnH + year", "country", "year"),
    "swissrailways": ("LNCT ~ LNQ2 + LNQ3 + LNNET + LNPL + LNPK + T", "ID", "YEAR"),
    "us_banks": ("log(tc / w2) ~ translog(y1, y2, w1 / w2) + trend + I(trend**2)", "id", "year"),
    "us_utilities_cost": ("log(tc / wf) ~ log(y) + log(wl / wf) + log(wk / wf) + year", "firm", "year"),
    "usda_africa": (
        "log(output) ~ log(labour) + log(land) + log(machinery) + log(fertilizer) + time",
        "ID",
        "time",
    ),
    "usda_states": (
        "log(q_crops) ~ log(x_capital) + log(x_land) + log(x_labor) + log(x_materials) + year",
        "state",
        "year",
    ),
    "worldprod": ("ly ~ lk + ll + yr", "country", "yr"),
}
COSTS = ("swissrailways", "us_banks", "us_utilities_cost", "empluk")


def panel(name: str) -> sfa.Panel:
    _, *keys = PANELS[name]
    if keys:
        frame = pd.read_csv(Path(os.environ["BAYES_SFA_REFERENCE_DATA"]) / f"{name}.csv")
        if name == "india_paddy_wang":  # it names no farms, but each of the 34 has its years in order
            frame["farm"] = (frame["yr"].diff() <= 0).cumsum()
        return sfa.Panel(frame, *keys)
    source, _, missing = name.partition(", ")
    whole = sfa.datasets.load(source)
    if not missing:
        return whole
    frame = whole.frame
    kept = frame.query("YEARDUM != 4") if "year" in missing else frame.sample(frac=0.8, random_state=0)
    return sfa.Panel(kept, "FMERCODE", "YEARDUM")


def model(name: str, **options: Any) -> Any:
    side = "cost" if name in COSTS else "production"
    with warnings.catch_warnings(action="ignore", category=SFAWarning):  # of the data, not the time
        return sfa.models.dynamic(PANELS[name][0], panel(name), side=side, effects="random", **options)


def timed(built: Any) -> dict[str, Any]:
    start = time.perf_counter()
    fit = sample(built, seed=1, cores=2)
    seconds, rows = time.perf_counter() - start, len(fit._draws.outline.design.y)
    return {
        "rows": rows,
        "seconds": seconds,
        "ms a row": 1000 * seconds / rows,
        "converged": fit.converged,
        "runs": fit.settings["attempts"],
        "ESS": fit.diagnostics()["ess_bulk"].min(),
        "steps": float(fit.idata["sample_stats"]["n_steps"].mean()),
    }


def measure() -> pd.DataFrame:
    sample(model("rice_philippines"), seed=0, draws=10, tune=20, retries=0)  # loads the compiled kernels
    models = {name: model(name) for name in PANELS}
    models["us_utilities, a drift"] = model("us_utilities", drift="log(K)")
    models["us_utilities, varying noise"] = model("us_utilities", sigma_v="log(K)")
    found = {}
    for name, built in models.items():
        found[name] = timed(built)
        print(name, found[name], flush=True)
    utilities = [found["us_utilities"], timed(models["us_utilities"]), timed(models["us_utilities"])]
    found["us_utilities"] = sorted(utilities, key=lambda run: run["seconds"])[1]  # every ratio rests on it
    return pd.DataFrame.from_dict(found, orient="index")


def main() -> None:
    if not os.environ.get("BAYES_SFA_REFERENCE_DATA"):
        print("Skipped: set BAYES_SFA_REFERENCE_DATA to the folder that holds the real panels.")
        return
    table, peak = isolated(measure)
    table["times the utilities"] = table["ms a row"] / table["ms a row"].iloc[0]
    print(f"{table.round(2).to_string()}\nPeak memory over all of them: {peak:.2f} GB")
