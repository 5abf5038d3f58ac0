"""What is recorded of a saved fit once it is loaded, through its public methods."""

import html
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from frozen_cases import CASES, needs_its_model
from frozen_panels import FROZEN, later_rows, new_units
from frozen_records import noting_warnings, numbers

import bayes_sfa as sfa

CRASHED = "crashed"
MOST_ROWS = 6  # a longer table is recorded by its columns' means


def path_of(case):
    return FROZEN / "fits" / f"{case}.nc"


def load(case, *, with_model=False):
    with noting_warnings():
        return sfa.load(path_of(case), model=CASES[case]() if with_model else None)


def in_full(table):
    columns = {str(name): cells(column) for name, column in table.items()}
    return {"rows": list(map(str, table.index)), "columns": columns}


def cells(column):
    return numbers(column) if column.dtype.kind in "biuf" else list(map(str, column))


def in_brief(table):
    """Each column's mean, and a weighted one that depends on the order of the rows."""
    table = pd.DataFrame(table.with_notes() if hasattr(table, "with_notes") else table)
    if len(table) <= MOST_ROWS:
        return in_full(table)
    weights = np.linspace(0, 2, len(table))
    columns = {}
    for name, column in table.items():
        if column.dtype.kind in "biuf":
            columns[str(name)] = numbers([column.mean(), (column * weights).mean()])
        else:
            columns[str(name)] = sorted(set(map(str, column)))
    rows = f"{len(table)} by {list(table.index.names)}, from {table.index[0]} to {table.index[-1]}"
    return {"rows": re.sub(r"np\.\w+\(([^)]*)\)", r"\1", rows), "columns": columns}


def evidence(fit, method):
    result = sfa.marginal_likelihood(fit, method=method, seed=1)
    return {"log_value": numbers(result.log_value), "se": numbers(result.se)}


def loo(fit):
    result = sfa.loo(fit)
    return {"elpd": numbers(result.elpd), "se": numbers(result.se), "units": result.elpd_i.size}


def arviz_groups(fit):
    tree = fit.to_arviz()
    return {name: sorted(tree[name].data_vars) for name in sorted(tree.children)}


def report_words(fit):
    """The report's equations, and the meanings beside its estimates."""
    with tempfile.TemporaryDirectory() as folder:
        page = sfa.report(fit, Path(folder) / "report.html").read_text("utf-8")
    sections = dict(re.findall(r'(?s)<section id="[^"]*">\s*<h2>(.*?)</h2>(.*?)</section>', page))
    return {title: plain_lines(sections[title]) for title in ("The model", "Estimates")}


def plain_lines(markup):
    text = re.sub(r"<sub>(.*?)</sub>", r"_\1", markup)
    text = html.unescape(re.sub(r"<[^>]*>", " ", text))
    return [" ".join(line.split()) for line in text.splitlines() if line.strip()]


def maximum_likelihood(case):
    result = sfa.classical.maximum_likelihood(CASES[case]())
    estimates = result.tidy()[["estimate", "std_error"]]
    return {"loglik": numbers(result.loglik), "converged": bool(result.converged), **in_full(estimates)}


QUICK = {
    "summary": lambda fit: in_full(fit.summary()),
    "priors": lambda fit: in_full(fit.priors),
    "printed": lambda fit: str(fit).splitlines(),
    "efficiency": lambda fit: in_brief(fit.efficiency()),
    "efficiency by unit": lambda fit: in_brief(fit.efficiency("unit")),
    "persistent efficiency": lambda fit: in_brief(fit.efficiency("unit", component="persistent")),
    "inefficiency": lambda fit: in_brief(fit.inefficiency("sample")),
    "ranks": lambda fit: in_brief(fit.ranks()),
    "targets": lambda fit: in_brief(fit.targets("sample", relative_to="best")),
    "long run": lambda fit: in_brief(fit.long_run_efficiency()),
    "half-life": lambda fit: in_brief(fit.half_life()),
    "equilibrium gap": lambda fit: in_brief(fit.equilibrium_gap()),
    "forecast": lambda fit: in_brief(fit.forecast(2)),
    "marginal effects": lambda fit: in_full(fit.marginal_effects().with_notes()),
    "elasticities": lambda fit: in_brief(fit.elasticities()),
    "elasticities of named inputs": lambda fit: in_brief(fit.elasticities(inputs=["x1", "x2"])),
    "short-run elasticities": lambda fit: in_brief(fit.elasticities(inputs=["x1"], short_run=True)),
    "elasticities in a class": lambda fit: in_brief(fit.elasticities(inputs=["x1"], latent_class=2)),
    "regularity": lambda fit: in_brief(fit.regularity()),
    "productivity": lambda fit: in_brief(fit.productivity()),
    "class probabilities": lambda fit: in_brief(fit.class_probabilities()),
    "slopes": lambda fit: in_brief(fit.slopes()),
    "unit effects": lambda fit: in_brief(fit.unit_effects()),
    "predictive check": lambda fit: in_brief(fit.predictive_check()),
    "fitted frontier": lambda fit: in_brief(fit.predict(what="frontier")),
    "predicted later rows": lambda fit: in_brief(fit.predict(later_rows())),
    "scores of later rows": lambda fit: in_brief(fit.efficiency(data=later_rows())),
}
SLOW = {
    "diagnostics": lambda fit: in_brief(fit.diagnostics()),
    "predicted new units": lambda fit: in_brief(fit.predict(new_units(), scale="level")),
    "scores of new units": lambda fit: in_brief(fit.efficiency("unit", data=new_units())),
    "prior efficiency": lambda fit: numbers(fit.prior_efficiency_draws("sample", draws=50).mean()),
    "outliers": lambda fit: in_brief(fit.outliers(2)),
    "evidence": lambda fit: evidence(fit, "bridge"),
    "Laplace evidence": lambda fit: evidence(fit, "laplace"),
    "loo": loo,
    "ArviZ groups": arviz_groups,
    "report": report_words,
}
# A fit of a model that was written or changed by hand gives these only if it is loaded with that model.
WITH_MODEL = [
    "priors",
    "marginal effects",
    "elasticities of named inputs",
    "predicted later rows",
    "scores of later rows",
    "scores of new units",
    "evidence",
    "loo",
]


def answer(question, subject):
    """What the library says, or the type of its refusal."""
    with noting_warnings():
        try:
            return question(subject)
        except sfa.errors.SFAError as error:
            return f"refused: {type(error).__name__}"
        except ZeroDivisionError:
            return CRASHED


def answers(fit, names):
    questions = QUICK | SLOW
    return {name: answer(questions[name], fit) for name in names}


def record(case):
    recorded = {"quick": answers(load(case), QUICK), "slow": answers(load(case), SLOW)}
    if needs_its_model(case):
        recorded["with model"] = answers(load(case, with_model=True), WITH_MODEL)
    recorded["maximum likelihood"] = answer(maximum_likelihood, case)
    return recorded


def sample_and_save(case):
    """The chains are far too short to converge. They need only be the same ever after."""
    with noting_warnings():
        fit = sfa.fit(CASES[case](), draws=60, chains=2, cores=1, seed=1, retries=0, progressbar=False)
    path_of(case).parent.mkdir(exist_ok=True)
    fit.save(path_of(case))
