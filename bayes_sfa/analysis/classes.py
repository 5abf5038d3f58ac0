"""Which latent class each unit is in."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.kernels.compiled import Floats

_FEWEST_UNITS = 1.5  # in a typical draw, below which a class is called empty


def _probabilities(draws: Draws, most: int) -> Floats:
    """As (draw, class, unit)."""
    tier, y = draws.outline.rows, np.array(draws.outline.design.y)
    most = int(np.clip(10_000_000 // len(y), 50, most))
    return np.array(
        draws.each(lambda _, predictors: tier.law.probabilities(y, predictors, tier.starts), most, stream=11)
    )


def class_probabilities(draws: Draws) -> pd.DataFrame:
    table = pd.DataFrame(
        _probabilities(draws, 1000).mean(axis=0).T,
        index=draws.outline.design.rows.units,
        columns=[f"class {label}" for label in draws.outline.rows.law.labels],
    )
    return table.assign(most_likely=table.to_numpy().argmax(axis=1) + 1)


def empty_classes(draws: Draws) -> list[str]:
    """A class is as good as empty if it has under two units, or fewer rows than parameters."""
    if len(labels := draws.outline.rows.law.labels) < 2:
        return []
    chances, sizes = _probabilities(draws, 100), np.diff(draws.outline.rows.starts)
    units, rows = np.median(chances.sum(axis=2), axis=0), np.median(chances @ sizes, axis=0)
    return [
        f"Class {label} is all but empty: it holds about {own_units:.1f} of the {len(sizes):,} units, so its "
        "estimates are little but the prior. Fit fewer classes, and look at fit.outliers()."
        for label, own_units, own_rows in zip(labels, units, rows, strict=True)
        if own_units < _FEWEST_UNITS or own_rows < draws.outline.size / len(labels)
    ]
