"""The layout of the tables that a release returns: their columns, indexes and types.

To record a release, run this file with that release first on the path:

    PYTHONPATH=folder/of/the/release python tests/validation/compatibility/released_tables.py COMMIT

A call that the release refuses, or does not have, is not recorded.
"""

import json
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_sfa as sfa

RICE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
KEYS = ("FMERCODE", "YEARDUM")
OF_EVERY_FIT = [
    "summary()",
    "priors",
    "model.priors",
    *(f"efficiency('{by}')" for by in ("row", "unit", "period", "sample")),
    *(f"elasticities('{by}')" for by in ("row", "unit", "sample")),
    "ranks()",
    "inefficiency()",
    "diagnostics()",
    "predictive_check()",
    "slopes()",
]
OF_SOME_FITS = {
    "pooled": ["marginal_effects()", "outliers()", "predict(rice())", "targets()"],
    "effects": ["unit_effects()"],
    "dynamic": ["long_run_efficiency()", "half_life()", "equilibrium_gap()", "forecast(2)"],
    "technology": ["elasticities()", "regularity()", "regularity('row')", "productivity()"],
}
CALLS = {
    "data": [
        "sfa.datasets.available()",
        "rice().frame",
        "rice().describe().table",
        "sfa.simulate.static(seed=0).panel.frame",
        "sfa.simulate.dynamic(seed=0).panel.frame",
        "terms(RICE, saved(rice().frame.astype({'PROD': str, 'AREA': str}), 'to_parquet', *KEYS))",
        "terms('log(PROD) ~ grid', with_labels(['20kV', '110kV', '400kV']))",
        *(f"firms('{name}').frame" for name in ("Total", "Mean Well", "Median Technologies")),
        "months('2019-01', '2019-04', '2020-01')",
        "with_unsaved_formulas().frame",
    ],
    "fits": [
        *(f"fit('{kind}').{call}" for kind in ("pooled", "dynamic") for call in OF_EVERY_FIT),
        *(f"fit('{kind}').{call}" for kind, calls in OF_SOME_FITS.items() for call in calls),
        "comparison().table",
        "comparison().coefficients()",
        "comparison().bayes_factors()",
        "comparison().agreement()",
        "comparison().efficiency()",
        "comparison().overstatement('pooled', 'dynamic')",
        "likelihood().tidy()",
        "likelihood().params",
        "likelihood().efficiency",
    ],
}


@cache
def rice():
    return sfa.Panel(sfa.datasets.load("rice_philippines").frame.query("FMERCODE <= 12"), *KEYS)


@cache
def model(kind):
    if kind == "technology":
        technology = sfa.technology.production("PROD", ["AREA", "LABOR"], trend="YEARDUM")
        return sfa.models.pooled(technology, rice())
    if kind == "pooled":
        return sfa.models.pooled(RICE, rice(), sigma_u="AGE")
    return {"effects": sfa.models.true_random_effects, "dynamic": sfa.models.dynamic}[kind](RICE, rice())


@cache
def fit(kind):
    return sfa.fit(model(kind), seed=1, draws=200, chains=2, cores=1, retries=0, progressbar=False)


@cache
def comparison():
    return sfa.compare({kind: fit(kind) for kind in ("pooled", "dynamic")})


@cache
def likelihood():
    return sfa.classical.maximum_likelihood(sfa.models.pooled(RICE, sfa.datasets.load("rice_philippines")))


def saved(frame, method, *keys):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.xlsx" if method == "to_excel" else "data")
        getattr(frame, method)(path, index=False)
        return sfa.read_panel(path, *keys)


def terms(formula, panel):
    return pd.Series(0.0, pd.Index(sfa.models.pooled(formula, panel).coords["term"]))


def with_labels(labels):
    return sfa.Panel(rice().frame.assign(grid=np.resize(labels, len(rice().frame))), *KEYS)


def firms(name):
    return saved(pd.DataFrame({"firm": ["Alpha", name, "Zeta"], "y": [7.5, 2.5, 3.5]}), "to_csv", "firm")


def months(*labels):
    panel = sfa.Panel(pd.DataFrame({"firm": "a", "t": labels, "y": 1.5}), "firm", "t")
    return pd.Series(0.0, [panel.describe().facts["Step"]])


def with_unsaved_formulas():
    frame = pd.DataFrame({"firm": ["a", "b"], "y": [1.5, 2.5], "spare": ["=B2*2", "=B3*2"]})
    return saved(frame, "to_excel", "firm")


def layout(table, asked_for=()):
    """Rows may be ranked by value, so their labels are sorted. `asked_for` are columns to try by name."""
    frame = table.to_frame("") if isinstance(table, pd.Series) else table
    levels = frame.index.to_frame(index=False)
    labels = sorted(map(str, frame.index))
    by_name = {}
    for name in (name for name in asked_for if name not in map(str, frame.columns)):
        try:
            by_name[name] = str(frame[name].dtype)
        except KeyError:
            continue
    return {
        "dimensions": table.ndim,
        "columns": {str(name): str(dtype) for name, dtype in frame.dtypes.items()},
        "index": [[name, str(dtype)] for name, dtype in zip(frame.index.names, levels.dtypes, strict=True)],
        "rows": labels if len(labels) <= 20 else [len(labels), labels[0], labels[-1]],
    } | ({"by name": by_name} if by_name else {})


def layout_of(call, asked_for=()):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.errors.SFAWarning)  # The fits are too short to converge.
        return layout(eval(call), asked_for)


def breaks(old, new):
    """How a program written for the old layout could fail. Columns may be added at the end."""
    if new is None:
        return ["refused"]
    problems = [
        f"{key}: {old[key]} is now {new[key]}"
        for key in ("dimensions", "index", "rows")
        if old[key] != new[key]
    ]
    columns = list((new["columns"] | new.get("by name", {})).items())
    if columns[: len(old["columns"])] != list(old["columns"].items()):
        problems.append(f"columns: {old['columns']} are now {dict(columns)}")
    if _all_numbers(old) and not _all_numbers(new):
        problems.append("it is no longer all numbers")
    return problems


def _all_numbers(table):
    return all(dtype.lower().startswith(("float", "int", "bool")) for dtype in table["columns"].values())


def recorded(commit):
    return json.loads(Path(__file__).with_name(f"{commit}.json").read_text("utf-8"))


def record(commit):
    lines = []
    for call in (call for calls in CALLS.values() for call in calls):
        try:
            lines.append(f"{json.dumps(call)}: {json.dumps(layout_of(call))}")
        except (AttributeError, TypeError, ValueError) as error:
            print(f"Not in this release: {call}: {error}"[:200])
    Path(__file__).with_name(f"{commit}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")


if __name__ == "__main__":
    record(sys.argv[1])
