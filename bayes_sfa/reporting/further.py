"""What only some fits have: outlying rows, and a technology's regularity and productivity growth."""

import pandas as pd

from bayes_sfa.analysis.outliers import screen_of
from bayes_sfa.analysis.productivity import assumed_parts
from bayes_sfa.data.names import plain
from bayes_sfa.reporting.blocks import Blocks, Cell, Heading, Picture, Table, abreast, chance, number, percent
from bayes_sfa.reporting.traits import Traits

_MOST_OUTLIERS = 5  # each costs a search for a mode
_GROWTH = {
    "technical": "Technical change: the frontier moves",
    "efficiency": "Efficiency change: units catch up with it",
    "scale": "Scale: units change in size",
    "total": "Total",
}


def outliers(models: list[Traits]) -> Blocks:
    """Those of the first model that has any. The cautions name the others'."""
    model = next((model for model in models if screen_of(model.fit._draws).outlying), None)
    if model is None:
        return
    found = len(screen_of(model.fit._draws).outlying)
    table = model.fit.outliers(top=min(found, _MOST_OUTLIERS))
    levels = [plain(name or "row") for name in table.index.names]
    yield Table(
        f"The rows that {model.name!r}, given all the others, would least expect, in "
        f"{model.outline.design.response}. The surprise is a row's tail probability, in sds of a normal. "
        "Its effect is mean efficiency, less what it would be with the row at its expected value.",
        [", ".join(levels), "Observed", "Expected", "Surprise", "Effect"],
        [
            [
                ", ".join(map(plain, labels if len(levels) > 1 else [labels])),
                number(row["observed"]),
                number(row["expected"]),
                number(row["surprise"], 1),
                number(row["moves_mean_efficiency"], 3) or "not known",
            ]
            for labels, row in table.iterrows()
        ],
    )


def _regularity(models: list[Traits]) -> Blocks:
    rows = [
        [
            *(["" if place else model.name] if models[1:] else []),
            condition.replace("both", "monotonicity and curvature"),
            chance(row["at_means"]),
            chance(row["at_every_row"]),
            number(row["share_of_rows"]),
        ]
        for model in models
        if model.regularity is not None
        for place, (condition, row) in enumerate(model.regularity.iterrows())
    ]
    if rows:
        labels = ["Model", "Condition"] if models[1:] else ["Condition"]
        yield Heading("Regularity")
        yield Table(
            "The probability that the frontier behaves as theory says, and the expected share of rows at "
            "which it does. Monotonicity is that no elasticity is negative. A condition that was imposed "
            "holds by assumption.",
            [*labels, "At the means", "At every row", "Share of rows"],
            rows,
            labels=len(labels),
        )


def _growth(table: pd.DataFrame) -> dict[tuple, Cell]:
    assumed = assumed_parts(table)
    return {
        (words,): "0, assumed" if part in assumed else percent(table.loc[part])
        for part, words in _GROWTH.items()
    }


def technology(models: list[Traits]) -> Blocks:
    growing = {model: model.productivity for model in models if model.productivity is not None}
    if growing:
        yield Heading("Productivity")
        yield from abreast(
            "Mean growth a period, as 100 times the change in logs.",
            ["Source"],
            {model.name: _growth(table) for model, table in growing.items()},
        )
        first = next(iter(growing))
        figure = first.optional(first.fit.plot.productivity)
        yield Picture(f"Productivity and its parts over time, under {first.name!r}.", figure)
    yield from _regularity(models)
