"""The frontier's slopes within and between units, and the units' effects."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.variation import variation
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.outline import OpenOutline, Outline
from bayes_sfa.specification.structure import Structure


def _least_squares(x: Floats, y: Floats, absorbed: int) -> tuple[Floats, Floats]:
    """Slopes and standard errors; NaN for a column that is zero, or collinear with others."""
    size = np.abs(x).max(axis=0)
    size[size == 0] = 1.0
    inverse = np.linalg.pinv(x / size, rtol=1e-9)
    resolved = np.einsum("jn,nj->j", inverse, x / size)  # 1 where the data fix a slope
    slopes, spare = inverse @ y / size, len(y) - absorbed - round(resolved.sum())
    known = np.where((resolved > 1 - 1e-6) & (spare > 0), 1.0, np.nan)
    variance = ((y - x @ slopes) ** 2).sum() / max(spare, 1)
    return slopes * known, np.sqrt(variance * (inverse**2).sum(axis=1)) / size * known


def slopes(draws: Draws, ci_prob: float | None) -> pd.DataFrame:
    """The posterior slopes beside the least-squares ones from within units and from between them."""
    structure, design = draws.structure, draws.structure.design
    beta = draws.slopes()
    rows, table = design.rows, variation(design.x, design.rows)
    x = design.x.values[:, [design.x.columns.index(term) for term in table.index]]
    means, y_means, tiny = rows.unit_means(x), rows.unit_means(design.y), ROUNDING * np.abs(x).max(axis=0)
    between = (means - means.mean(axis=0)) * (table["between_sd"].to_numpy() > tiny)
    table["slow"] = table.index.isin(structure.slow if isinstance(structure, Structure) else ())
    table["within"], table["within_se"] = _least_squares(rows.within(x), rows.within(design.y), len(means))
    table["between"], table["between_se"] = _least_squares(between, y_means - y_means.mean(), 1)
    return table.join(summarise(beta, structure.coords["term"], ci_prob))


def effect_series(structure: Outline) -> list[str]:
    """The kinds of unit effect that a model has."""
    if isinstance(structure, Structure):
        return list(structure.effect_series)
    return ["effect"] if structure.units else []


def _effects(draws: Draws, series: str) -> Floats:
    """As (draw, unit), with any persistent inefficiency still in them."""
    structure, kept = draws.structure, draws.kept(2000)
    if isinstance(structure, OpenOutline):
        return np.concatenate(
            draws.posterior[structure.effect].transpose("chain", "draw", ...).to_numpy()[:, kept]
        )
    assert isinstance(structure, Structure)
    theta, levels = (np.concatenate(array[:, kept]) for array in (draws.theta, draws.levels))
    own = structure.effect_series[series]
    effect = levels - theta @ structure.matrix(own.mean, levels.shape[1]).T - own.mean.offset
    if own.error is not None:
        effect -= draws.rng(6).standard_normal((len(effect), own.error.shape[1])) @ own.error.T
    return effect


def unit_effects(draws: Draws, efficiency: bool, ci_prob: float | None) -> pd.DataFrame:
    """Each series of unit effects about its mean, or its Schmidt–Sickles efficiency, draw by draw."""
    structure, tables = draws.structure, {}
    if not effect_series(structure):
        raise ModelError(
            "This model samples no unit effects apart from inefficiency. See efficiency(by='unit')."
        )
    for name in effect_series(structure):
        effect = _effects(draws, name)
        if (tier := structure.units) and tier.law.one_sided:
            effect = effect + tier.law.sign * np.array([draws.persistent_u(at) for at in draws.pairs(2000)])
        turned = structure.rows.law.sign * effect
        values = (
            np.exp(turned - turned.max(axis=1, keepdims=True))
            if efficiency
            else effect - effect.mean(axis=1, keepdims=True)
        )
        tables[name] = summarise(values, structure.design.rows.units, ci_prob)
    return pd.concat(tables, names=["series"])
