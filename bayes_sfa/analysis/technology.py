"""The frontier's slopes within and between units, and the units' effects."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.variation import variation
from bayes_sfa.graph.evaluation import at_each_draw, draws_of
from bayes_sfa.graph.outline import Outline
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.priors.within import within_estimate

_RAW, _PARTLY, _FULLY = "raw", "adjusted for slow terms", "fully adjusted"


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
    outline, design = draws.outline, draws.outline.design
    beta = draws.slopes()
    rows, table = design.rows, variation(design.x, design.rows)
    x = design.x.values[:, [design.x.columns.index(term) for term in table.index]]
    means, y_means, tiny = rows.unit_means(x), rows.unit_means(design.y), ROUNDING * np.abs(x).max(axis=0)
    between = (means - means.mean(axis=0)) * (table["between_sd"].to_numpy() > tiny)
    table["slow"] = table.index.isin(outline.slow or ())
    table["within"], table["within_se"] = _least_squares(rows.within(x), rows.within(design.y), len(means))
    table["between"], table["between_se"] = _least_squares(between, y_means - y_means.mean(), 1)
    return table.join(summarise(beta, outline.coords["term"], ci_prob))


def effect_series(outline: Outline) -> list[str]:
    """The kinds of unit effect that a model has."""
    if not (outline.effect or (outline.units and outline.is_of_formula)):
        return []
    has_parts = outline.slow is not None and outline.slopes and outline.graph
    return [_RAW, _PARTLY, _FULLY] if has_parts else ["effect"]


def _effects(draws: Draws, series: str) -> Floats:
    """As (draw, unit), with any persistent inefficiency still in them."""
    outline = draws.outline
    kept = draws.kept(2000)
    draws = replace(draws, posterior=draws.posterior.isel(draw=kept))
    if outline.effect:
        effect = draws.values(outline.effect)
    else:
        effect = np.concatenate(draws.intercepts[:, kept]) - draws.slopes() @ _mean_terms(outline).T
    if series == _RAW:
        return effect + _of_within_slopes(draws)
    if series in (_PARTLY, _FULLY) and (graph := outline.graph) and graph.subject:
        block = graph.subject.blocks.effect
        explained = block.slow_part + (block.invariant_part if series == _FULLY else 0.0)
        (part,) = at_each_draw(graph, [graph.own(explained)], draws_of(graph.parameters, draws.posterior))
        return effect - part.reshape(len(effect), -1)
    return effect


def _mean_terms(outline: Outline) -> Floats:
    x = outline.design.x
    return outline.design.rows.unit_means(
        x.values[:, [x.columns.index(term) for term in outline.coords["term"]]]
    )


def _of_within_slopes(draws: Draws) -> Floats:
    """What the effects gain if slow terms are taken at their within slopes, as the paper's raw ones are.

    Fast terms' gaps stay in every series, as the paper's second stage does not have them.
    """
    outline = draws.outline
    design = outline.design
    within = within_estimate(design.rows.within(design.x.values), design.rows.within(design.y), design.rows)
    slow = [design.x.columns.index(term) for term in outline.slow or ()]
    beta = draws.slopes()[:, outline.coords["term"].get_indexer(outline.slow or ())]
    # The within slopes are estimates, so their sampling error widens the raw effects' intervals.
    errors = draws.rng(6).standard_normal((len(beta), within.error.shape[1])) @ within.error[slow].T
    return (beta - within.slopes[slow] - errors) @ design.rows.unit_means(design.x.values[:, slow]).T


def unit_effects(draws: Draws, efficiency: bool, ci_prob: float | None) -> pd.DataFrame:
    """Each series of unit effects about its mean, or its Schmidt–Sickles efficiency, draw by draw."""
    outline, tables = draws.outline, {}
    if not effect_series(outline):
        raise ModelError(
            "This model samples no unit effects apart from inefficiency. See efficiency(by='unit')."
        )
    for name in effect_series(outline):
        effect = _effects(draws, name)
        if (tier := outline.units) and tier.law.one_sided:
            effect = effect + tier.law.sign * np.array([draws.persistent_u(at) for at in draws.pairs(2000)])
        turned = outline.rows.law.sign * effect
        values = (
            np.exp(turned - turned.max(axis=1, keepdims=True))
            if efficiency
            else effect - effect.mean(axis=1, keepdims=True)
        )
        tables[name] = summarise(values, outline.design.rows.units, ci_prob)
    return pd.concat(tables, names=["series"])
