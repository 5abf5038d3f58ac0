"""The frontier's slopes within and between units, and the units' effects."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.variation import variation
from bayes_sfa.kernels.compiled import Floats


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
    rows, table = design.rows, variation(design.x, design.rows)
    x = design.x.values[:, [design.x.columns.index(term) for term in table.index]]
    means, y_means, tiny = rows.unit_means(x), rows.unit_means(design.y), ROUNDING * np.abs(x).max(axis=0)
    between = (means - means.mean(axis=0)) * (table["between_sd"].to_numpy() > tiny)
    table["slow"] = table.index.isin(structure.slow)
    table["within"], table["within_se"] = _least_squares(rows.within(x), rows.within(design.y), len(means))
    table["between"], table["between_se"] = _least_squares(between, y_means - y_means.mean(), 1)
    return table.join(summarise(draws.values("beta"), structure.coords["term"], ci_prob))


def unit_effects(draws: Draws, efficiency: bool, ci_prob: float | None) -> pd.DataFrame:
    """Each series of unit effects about its mean, or its Schmidt–Sickles efficiency, draw by draw."""
    structure, units = draws.structure, draws.structure.design.rows.units
    if not structure.effect_series:
        raise ModelError(
            "This model samples no unit effects apart from inefficiency. See efficiency(by='unit')."
        )
    kept, tables = draws.kept(2000), {}
    theta, levels = (np.concatenate(array[:, kept]) for array in (draws.theta, draws.levels))
    if (tier := structure.units) and tier.law.one_sided:  # the levels hold persistent inefficiency too
        levels = levels + tier.law.sign * np.array([draws.persistent_u(at) for at in draws.pairs(2000)])
    for name, series in structure.effect_series.items():
        effect = levels - theta @ structure.matrix(series.mean, len(units)).T - series.mean.offset
        if series.error is not None:
            effect -= draws.rng(6).standard_normal((len(effect), series.error.shape[1])) @ series.error.T
        turned = structure.rows.law.sign * effect
        values = (
            np.exp(turned - turned.max(axis=1, keepdims=True))
            if efficiency
            else effect - effect.mean(axis=1, keepdims=True)
        )
        tables[name] = summarise(values, units, ci_prob)
    return pd.concat(tables, names=["series"])
