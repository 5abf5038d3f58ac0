"""What a report says, as headings, paragraphs, tables and figures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.predictive import MISS_SDS, MISS_SIZE
from bayes_sfa.analysis.technology import effect_series
from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.comparison.rivals import mixed_measures
from bayes_sfa.data.names import count, plain, quoted
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit
from bayes_sfa.plots.canvas import MOST_NAMED, interval_name
from bayes_sfa.plots.efficiencies import efficiency_name, has_inefficiency
from bayes_sfa.specification.structure import Structure

_ENDS, _MOST_PARAMETERS, _MODELS_ABREAST = 15, 40, 4
_EXPLAINED = {
    "Evidence": (
        "The log evidence says how well a model, with its priors, predicted these data; se is its Monte "
        "Carlo error, where that is known. Bayes factors are against the first row. A probability supposes "
        "that one of these models is right."
    ),
    "Leave-one-unit-out cross-validation": (
        "The elpd says how well a model predicts a unit that it has not seen; higher is better. "
        "Differences are from the highest, with their paired standard error. A Pareto k above {limit:g} "
        "makes it unreliable."
    ),
    "Efficiency": (
        "Means over the rows and, for the long run, over the units. Absolute efficiency is measured from "
        "the frontier, and relative efficiency from the best unit."
    ),
}


@dataclass(frozen=True)
class Exhibit:
    """A table or a Matplotlib figure, with its caption."""

    caption: str
    content: Any


@dataclass(frozen=True)
class Heading:
    text: str


type Blocks = Iterator[Heading | Exhibit | str]


def _fits(comparison: Comparison) -> dict[str, Fit]:
    return {name: rival for name, rival in comparison._rivals.items() if isinstance(rival, Fit)}


def _with_inefficiency(comparison: Comparison) -> dict[str, Fit]:
    return {name: fit for name, fit in _fits(comparison).items() if has_inefficiency(fit)}


def _estimate(row: pd.Series) -> str:
    decimals = 2 if row["upper"] - row["lower"] > 0.03 else 3
    mean, lower, upper = (f"{row[name]:.{decimals}f}" for name in ("mean", "lower", "upper"))
    return f"{mean} ({interval_name(None)} {lower} to {upper})"


def findings(comparison: Comparison) -> list[str]:
    """The conclusion, and what the leading model says about efficiency."""
    name, fit = next(iter(comparison._rivals.items()))
    if not isinstance(fit, Fit):
        return [comparison.conclusion]
    if not has_inefficiency(fit):
        return [
            comparison.conclusion,
            f"{name!r} assumes that there is no inefficiency, so it gives no efficiencies.",
        ]
    ranks, what = fit.ranks(), efficiency_name(fit).lower()
    subject = f"mean {what}," if "," in what else f"mean {what}"
    said = f"Under {name!r}, {subject} is {_estimate(fit.efficiency('sample').iloc[0])}."
    if fit._draws.structure.rows.law.evolves and len(long_run := fit.long_run_efficiency()) == 1:
        said += f" In the long run, median efficiency is {_estimate(long_run.iloc[0])}."
    best, unit = ranks.iloc[0], plain(ranks.index.name or "unit")
    chance = f"{best['p_best']:.2f}".replace("0.00", "below 0.01").replace("1.00", "above 0.99")
    said += (
        f" The units' means run from {ranks['efficiency'].iloc[-1]:.2f} to {best['efficiency']:.2f}. The "
        f"highest is that of {unit} {quoted(ranks.index[:1])}, whose probability of being the best is "
        f"{chance}."
    )
    return [comparison.conclusion, said]


def scope_of_checks(comparison: Comparison) -> list[str]:
    """Which checks ran on which models, so that their silence is not taken for more than it is."""
    fits, table = _fits(comparison), comparison.table
    own = [name for name in comparison._rivals if name not in fits]
    said = []
    if fits:
        whose = f" of {quoted(fits, 30)}" if own else ""
        said.append(f"The convergence, identification and residuals{whose} were checked.")
    if own:
        said.append(
            f"For {quoted(own, 30)}, of the author's own, only the chains' R-hat and any recorded "
            "divergences were checked: not identification, the residuals or the effective sample size."
        )
    if table["se"].notna().any():
        said.append("The Monte Carlo error of the evidence was checked too.")
    elif table["log_evidence"].notna().any():
        said.append("The error of the evidence is unknown, and was not checked.")
    return said


def _comparison(comparison: Comparison) -> Blocks:
    described = {
        name: (
            rival._draws.structure.title,
            rival._draws.structure.design.formula if rival._draws.structure.design.labelled else "",
        )
        if isinstance(rival, Fit)
        else ("A PyMC model of the author's own", "")
        for name, rival in comparison._rivals.items()
    }
    models = pd.DataFrame.from_dict(described, "index", columns=["kind", "formula"]).rename_axis("model")
    if comparison._log_odds.nunique() > 1:
        models["prior odds"] = np.exp(comparison._log_odds).map("{:g}".format)
    ordered = comparison.table["probability"].notna().sum() > 1
    caption = "The models, in order of estimated probability." if ordered else "The models."
    yield Exhibit(caption if len(models) > 1 else "The model.", models)
    limit = comparison._validation.pareto_limit if comparison._validation else None
    notes = iter(comparison._remarks.notes)  # they explain blanks in the tables before that of efficiency
    for title, part in comparison._parts().items():
        if title == "Efficiency":
            yield from notes
        if len(models) > 1:
            yield Heading(title)
            yield Exhibit(_EXPLAINED[title].format(limit=limit), part)
        elif title != "Efficiency":
            against = ["log_bayes_factor", "probability", "elpd_diff", "elpd_diff_se"]
            yield Exhibit(f"{title}.", part.drop(columns=against, errors="ignore"))
    yield from notes


def _shortened(table: pd.DataFrame, caption: str, source: str) -> Exhibit:
    """A long table of parameters, without the later elements of its longest vectors."""
    if len(table) <= _MOST_PARAMETERS:
        return Exhibit(caption, table)
    kept = table.groupby(table.index.str.partition("[").get_level_values(0).to_numpy()).cumcount().to_numpy()
    shown = kept < np.where(table.index.str.startswith("pi["), 6, 25)
    if shown.all():
        return Exhibit(caption, table)
    left_out = f" Left out: {count((~shown).sum(), 'later element')} of long vectors; see {source}."
    return Exhibit(caption + left_out, table[shown])


def _optional(caption: str, make: Callable[[], Any]) -> Blocks:
    """An exhibit that only some models can give."""
    try:
        yield Exhibit(caption, make())
    except ModelError:
        return


def _estimates(comparison: Comparison) -> Blocks:
    fits = _fits(comparison)
    if len(names := list(fits)) > 1:
        table = comparison.coefficients()
        for start in range(0, len(names), _MODELS_ABREAST):
            part = table[names[start : start + _MODELS_ABREAST]].dropna(how="all")
            caption = "Posterior means and sds. A parameter's meaning can differ between kinds of model."
            yield _shortened(part, caption, "comparison.coefficients()")
    for name, fit in fits.items():
        structure = fit._draws.structure
        yield Heading(f"{name}: {structure.title}")
        yield from structure.notes
        caption = f"Posterior means, with {interval_name(None)}s from lower to upper."
        yield _shortened(fit.summary().drop(columns=["ess_bulk", "r_hat"]), caption, "fit.summary()")
        yield from _optional("Elasticities of the frontier, averaged over the rows.", fit.elasticities)
        yield from _optional("Marginal effects of the determinants on inefficiency u.", fit.marginal_effects)
        yield from _optional("The half-life of a shock, in periods.", fit.half_life)
        yield from _optional("How fast output closes its gap to the frontier.", fit.plot.speed)
        yield from _optional("Where efficiency settles in the long run.", fit.plot.long_run)
        if isinstance(structure, Structure) and structure.slow:
            yield Exhibit(
                "Least-squares slopes within and between units, and the posterior.", fit.plot.slopes()
            )
        if len(effect_series(structure)) > 1:
            yield Exhibit("Unit effects, before and after adjustment.", fit.plot.unit_effects())
            yield Exhibit(
                "The efficiencies that those effects imply.", fit.plot.unit_effects(efficiency=True)
            )


def _efficiency(comparison: Comparison) -> Blocks:
    fits = _with_inefficiency(comparison)
    if not fits:
        return
    name, fit = next(iter(fits.items()))
    if len(comparison._rivals) > 1:
        which = "" if name == comparison.table.index[0] else " that gives efficiencies"
        yield f"The figures and the ranking are those of {name!r}, the first in the comparison{which}."
    yield Exhibit(
        "Each row's posterior mean. Means vary less than the efficiencies themselves.", fit.plot.efficiency()
    )
    yield from _optional("Units spread from the best to the worst.", fit.plot.paths)
    yield Heading("Ranking")
    yield Exhibit("Where intervals overlap widely, the order is uncertain.", fit.plot.ranking())
    ranks = fit.ranks().rename(columns={"lower": "rank_lower", "upper": "rank_upper"})
    caption = f"The median rank, its {interval_name(None)}, and the probability of being the best."
    all_weighed = comparison.table["log_evidence"].notna().all()
    if (
        all_weighed
        and len(comparison._rivals) == len(_fits(comparison)) > 1
        and not mixed_measures(_fits(comparison))
    ):
        ranks["model_averaged"] = comparison.efficiency("unit")["mean"]
        caption += " The last column is efficiency averaged over the models by their probabilities."
    if len(ranks) > MOST_NAMED:
        caption += (
            f" The best {_ENDS} and the worst {_ENDS} of {len(ranks):,} units; fit.ranks() has them all."
        )
        ranks = ranks.iloc[np.r_[:_ENDS, -_ENDS:0]]
    yield Exhibit(caption, ranks.rename_axis(ranks.index.name or "unit"))
    if len(fits) < 2:
        return
    yield Heading("Agreement between the models")
    caption = "Each row's efficiency under two models. A grey line marks equality if they measure one thing."
    yield Exhibit(caption, comparison.plot.agreement())
    table = comparison.agreement().dropna(subset="pearson")
    caption = (
        "Correlations over the rows, and the first model's mean less the second's if they are alike in kind."
    )
    if len(table) > MOST_NAMED:
        table, caption = table.loc[[name]], f"{caption} comparison.agreement() has the other pairs."
    yield Exhibit(caption, table)
    evolving = [other for other, own in fits.items() if own._draws.structure.rows.law.evolves]
    for static, dynamic in product([other for other in fits if other not in evolving], evolving):
        if not mixed_measures({static: fits[static], dynamic: fits[dynamic]}):
            yield Heading(f"Static against dynamic: {static} and {dynamic}")
            caption = "Overstatement is static less dynamic efficiency; 0.01 is one percentage point."
            yield Exhibit(caption, comparison.overstatement(static, dynamic).to_frame())
            yield Exhibit("Each unit's mean under both.", comparison.plot.overstatement(static, dynamic))
            break


def _diagnostics(comparison: Comparison) -> Blocks:
    for place, (name, fit) in enumerate(_fits(comparison).items()):
        yield Heading(name)
        yield fit.verdict
        table = fit.diagnostics().drop(columns="divergences")
        caption = "Convergence."
        if len(table) > 8:
            caption = f"The 8 of {len(table):,} quantities with the smallest effective sample size."
            table = table.sort_values("ess_bulk", na_position="first").iloc[:8]
        yield Exhibit(caption, table)
        if not place:
            yield Exhibit("How well the sampler mixed; lower is better.", fit.plot.inefficiency_factors())
        caption = (
            "The residuals, beside those of data simulated from the fit. A p-value near 0 or 1 marks a "
            f"feature that the model misses. It is a caution if the two differ by over {MISS_SDS:g} sds and "
            f"by over {MISS_SIZE:g}."
        )
        yield Exhibit(caption, fit.predictive_check())


def _priors(comparison: Comparison) -> Blocks:
    for name, fit in _fits(comparison).items():
        yield Exhibit(f"The priors of {name!r}.", fit.priors)


def _data(comparison: Comparison) -> Blocks:
    structures = [fit._draws.structure for fit in _fits(comparison).values()]
    if not structures:
        return
    first, used = structures[0], {column for own in structures for column in own.design.columns_used}
    description = first.design.panel.describe()
    facts = {name: fact for name, fact in description.facts.items() if name != "Not numeric"}
    responses = " or ".join(dict.fromkeys(own.design.response for own in structures))
    facts["Modelled"] = f"{responses}, in {count(len(first.design.y), 'row')}"
    yield Exhibit("The panel.", pd.Series(facts).to_frame(""))
    table = pd.concat([own.design.panel.describe().table for own in structures])
    table = table[table.index.isin(used) & ~table.index.duplicated()].rename_axis("column")
    yield Exhibit("The numeric columns that the models use, over all the panel's rows.", table)


def _call(fit: Fit) -> tuple[str, str]:
    structure = fit._draws.structure
    if not isinstance(structure, Structure):
        return "None: the author wrote it in PyMC", ""
    given = {key: value for key, value in structure.recipe.options.items() if value is not None}
    return structure.recipe.family, ", ".join(f"{key}={value!r}" for key, value in given.items())


def _reproduction(comparison: Comparison) -> Blocks:
    if not (fits := _fits(comparison)):
        return
    keys = ["seed", "chains", "draws", "tune", "target_accept"]
    settings = {name: {key: str(fit.settings.get(key, "")) for key in keys} for name, fit in fits.items()}
    caption = "The sampler's settings."
    if elsewhere := [name for name, fit in fits.items() if not fit._sampled_here]:
        caption += (
            f" The draws of {quoted(elsewhere, 30)} came from elsewhere, so the seed is not the sampler's."
        )
    if comparison.table["log_evidence"].notna().any():
        method = "bridge sampling" if comparison._method == "bridge" else "Laplace–Metropolis"
        caption += f" The evidence is by {method}."
    yield Exhibit(caption, pd.DataFrame(settings).T.rename_axis("model"))
    calls = pd.DataFrame.from_dict(
        {name: _call(fit) for name, fit in fits.items()}, "index", columns=["factory", "options"]
    )
    yield Exhibit("How each model was made.", calls.rename_axis("model"))
    made: dict[str, list[str]] = {}
    for name, fit in fits.items():
        made.setdefault(", ".join(f"{key} {number}" for key, number in fit._versions.items()), []).append(
            name
        )
    for versions, names in made.items():
        whose = f" ({quoted(names, 30)})" if len(names) < len(comparison._rivals) else ""
        yield f"{'Analysed' if set(names) & set(elsewhere) else 'Fitted'} with {versions}{whose}."


def sections(comparison: Comparison) -> dict[str, Blocks]:
    """Each section's blocks, made as they are read, so that only one figure is held at a time."""
    return {
        "Comparison" if len(comparison._rivals) > 1 else "Model": _comparison(comparison),
        "Estimates": _estimates(comparison),
        "Efficiency": _efficiency(comparison),
        "Diagnostics": _diagnostics(comparison),
        "Priors": _priors(comparison),
        "Data": _data(comparison),
        "Seed and versions": _reproduction(comparison),
    }
