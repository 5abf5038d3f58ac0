"""The section for whoever must check or repeat the analysis. All of it folds away."""

import math

import pandas as pd

from bayes_sfa.analysis.predictive import MISS_SDS, MISS_SIZE
from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.data.names import count, plain, quoted
from bayes_sfa.reporting.blocks import Blocks, Folded, Table, estimate, number
from bayes_sfa.reporting.traits import Traits

_SLOWEST = 5  # quantities listed for each model


def _convergence(models: list[Traits]) -> Blocks:
    rows = []
    for model in models:
        table = model.fit.diagnostics().sort_values("ess_bulk", na_position="first").iloc[:_SLOWEST]
        rows += [
            [
                "" if place else model.name,
                name,
                number(row["r_hat"], 3),
                *(number(row[column], 0) for column in ("ess_bulk", "ess_tail")),
                number(row["inefficiency_factor"], 1),
            ]
            for place, (name, row) in enumerate(table.iterrows())
        ]
        if model.fit.converged:  # any other verdict is among the reasons for distrust
            yield f"{model.name!r}: {model.fit.verdict}"
    yield Table(
        "The quantities that mix worst. R-hat compares the chains, and should be at most 1.01. An effective "
        "sample size (ESS) counts independent draws, and the bulk one should be at least 400.",
        ["Model", "Quantity", "R-hat", "Bulk ESS", "Tail ESS", "Draws per effective draw"],
        rows,
        labels=2,
    )


def _residuals(models: list[Traits]) -> Blocks:
    yield Table(
        "The residuals, beside those of data simulated from the fit. A p-value near 0 or 1 marks a feature "
        f"that the model misses. It is a caution if the two differ by over {MISS_SDS:g} sds and by over "
        f"{MISS_SIZE:g}.",
        ["Model", "Statistic", "Observed", "Simulated", "p-value"],
        [
            [
                "" if place else model.name,
                name,
                number(row["observed"]),
                estimate(row, centre="replicated", decimals=2),
                number(row["p_value"], 3),
            ]
            for model in models
            for place, (name, row) in enumerate(model.fit.predictive_check().iterrows())
        ],
        labels=2,
    )


def _priors(models: list[Traits]) -> Blocks:
    holders: dict[tuple[str, str, str], list[str]] = {}
    for model in models:
        for name, (text, origin) in model.fit.priors.iterrows():
            holders.setdefault((name, text, "the author" if origin == "user" else origin), []).append(
                model.name
            )
    order = list(dict.fromkeys(key[0] for key in holders))
    rows = [
        [*key, "all" if len(holders[key]) == len(models) else ", ".join(holders[key])]
        for key in sorted(holders, key=lambda key: order.index(key[0]))
    ]
    shown = 4 if len(models) > 1 else 3
    yield Table("", ["Parameter", "Prior", "Source", "Models"][:shown], [row[:shown] for row in rows], shown)


def _data(models: list[Traits]) -> Blocks:
    designs = [model.outline.design for model in models]
    descriptions = [panel.describe() for panel in {id(own.panel): own.panel for own in designs}.values()]
    facts = {name: fact for name, fact in descriptions[0].facts.items() if name != "Not numeric"}
    responses = " or ".join(dict.fromkeys(design.response for design in designs))
    facts["Modelled"] = f"{responses}, in {count(len(designs[0].y), 'row')}"
    yield Table("", [], [list(fact) for fact in facts.items()], labels=2)
    table = pd.concat([description.table for description in descriptions])
    used = {column for design in designs for column in design.columns_used}
    table = table[table.index.isin(used) & ~table.index.duplicated()]

    def figure(value: float) -> str:
        is_plain = 1000 <= abs(value) < 1e12 or not math.isfinite(value)
        return number(value, 0) if is_plain else f"{value:.4g}"

    yield Table(
        "The numeric columns that the models use, over all the panel's rows.",
        ["Column", *(name.capitalize() for name in table.columns)],
        [[plain(name), *map(figure, row)] for name, row in table.iterrows()],
    )


def _reproduction(comparison: Comparison, models: list[Traits]) -> Blocks:
    keys = ["seed", "chains", "draws", "tune", "target_accept"]
    caption = "The sampler's settings."
    if elsewhere := [model.name for model in models if not model.fit._sampled_here]:
        caption += (
            f" The draws of {quoted(elsewhere, 30)} came from elsewhere, so the seed is not the sampler's."
        )
    if comparison.table["log_evidence"].notna().any():
        method = "bridge sampling" if comparison._method == "bridge" else "Laplace–Metropolis"
        caption += f" The evidence is by {method}."
    settings = [[model.name, *(str(model.fit.settings.get(key, "")) for key in keys)] for model in models]
    yield Table(caption, ["Model", *keys], settings)
    yield Table(
        "",
        ["Model", "Made by"],
        [[model.name, model.outline.description.made_by] for model in models],
        labels=2,
    )
    made: dict[str, list[str]] = {}
    for model in models:
        versions = ", ".join(f"{key} {version}" for key, version in model.fit._versions.items())
        made.setdefault(versions, []).append(model.name)
    for versions, names in made.items():
        whose = f" ({quoted(names, 30)})" if len(names) < len(comparison._rivals) else ""
        yield f"{'Analysed' if set(names) & set(elsewhere) else 'Fitted'} with {versions}{whose}."


def record(comparison: Comparison, models: list[Traits]) -> Blocks:
    if models:
        yield Folded("Convergence", _convergence(models))
        yield Folded("Checks of the residuals", _residuals(models))
        yield Folded("Priors", _priors(models))
        yield Folded("Data", _data(models))
        yield Folded("Seed and versions", _reproduction(comparison, models))
