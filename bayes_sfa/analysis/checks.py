"""Signs that an answer comes from the prior, or that the model misses a feature of the data."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.data.rows import Rows
from bayes_sfa.kernels.compiled import LOG_SIGMA_V, Floats
from bayes_sfa.models.defaults import least_squares
from bayes_sfa.models.likelihood import Likelihood

_LEVEL_SPREAD = 0.25  # posterior sd of log E[u] above which the level is called weakly identified
_LEVEL_RANGE = 0.03  # unless its 90% interval is narrower than this
_FAR_FROM_FRONTIER = 4.0  # E[u] / sd(u) above which u is all but symmetric, so that its skew fixes no level
_COLLAPSE_SPREAD = 0.3  # posterior sd of log σ_v above which a small σ_v is said to collapse


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float((centred**3).mean() / (centred**2).mean() ** 1.5)


def _least_squares_residual(draws: Draws) -> Floats:
    design = draws.structure.design
    x, y, rows = design.x.values, design.y, design.rows
    if draws.structure.units:
        x, y = rows.within(x), rows.within(y)
    return y - x @ least_squares(x, y)


def cautions(draws: Draws) -> list[str]:
    """Reasons to distrust a fit even if it has converged."""
    structure, found = draws.structure, []
    tier, rows, likelihood = structure.rows, structure.design.rows, Likelihood(structure)
    theta = [draws.theta[at] for at in draws.pairs(400 if len(rows.unit) < 20_000 else 100)]
    size, residual = len(theta[0]), _least_squares_residual(draws)

    if (spare := len(rows.unit) - len(rows.units) * bool(structure.fixed_effects)) < max(30, 5 * size):
        found.append(
            f"There are very few rows ({spare:,} for {size} parameters), so the priors shape every estimate. "
            "See how much with sfa.prior_sensitivity, or use fewer terms."
        )
    part = tier.law.skewed_part(tier.law.sign * residual, tier.starts)
    if part is not None and (skew := _skewness(part)) > 0:
        found.append(
            f"The least-squares residuals are skewed the wrong way for this side (by {skew:.2f}), so the "
            "data show no one-sided error and the efficiencies reflect the prior. Check side=, and compare "
            'with inefficiency="none".'
        )

    def measure(point: Floats) -> Floats:
        inputs, moments = likelihood.inputs(point), np.zeros(2)
        if tier.law.one_sided:
            moments += np.mean(tier.law.moments(inputs), axis=1)
        if structure.units:
            moments += np.mean(structure.units.law.moments(likelihood.unit_inputs(point)), axis=1)
        return np.append(moments, inputs[LOG_SIGMA_V].mean())

    mean_u, variance_u, log_sigma_v = np.array([measure(point) for point in theta]).T
    low, high = np.quantile(mean_u, [0.05, 0.95])
    if tier.law.one_sided and (distance := np.median(mean_u / np.sqrt(variance_u))) > _FAR_FROM_FRONTIER:
        found.append(
            f"The level of efficiency is weakly identified: mean inefficiency is {distance:.0f} of its "
            "standard deviations from zero, so no unit is near the frontier, and nothing but the prior and "
            "the shape of the law fixes the frontier's height. Use ranks and changes over time, not "
            "levels, and check side=."
        )
    elif tier.law.one_sided and np.log(mean_u).std() > _LEVEL_SPREAD and high - low > _LEVEL_RANGE:
        found.append(
            "The level of efficiency is weakly identified: mean inefficiency could be anywhere from "
            f"{low:.2f} to {high:.2f} (90% interval), as the data can hardly tell a higher frontier from "
            "lower efficiency. The level then depends on the prior; ranks and changes over time depend on "
            "it less. Vary prior_median_efficiency, or run sfa.prior_sensitivity."
        )
    if log_sigma_v.std() > _COLLAPSE_SPREAD and np.exp(np.median(log_sigma_v)) < 0.35 * residual.std():
        found.append(
            f"The noise is collapsing: sigma_v is about {np.exp(np.median(log_sigma_v)):.2g}, and only its "
            "prior keeps it from zero. Nearly every deviation from the frontier is then read as "
            "inefficiency, and the efficiencies' intervals depend on that prior."
        )
    if tier.law.evolves and not tier.law.one_sided:
        left = np.quantile([tier.law.persistence(likelihood.inputs(point)) for point in theta], 0.95)
        if left ** (periods := np.diff(rows.starts).max()) > 0.5:
            found.append(
                f"The long run lies beyond the data: the speed may be as low as {1 - left:.2g}, which closes "
                f"under half of a gap in the panel's {periods} periods. Long-run figures are divided by it, "
                "so use the short-run ones."
            )
    return found


def _statistics(residual: Floats, rows: Rows) -> list[float]:
    """Skewness; and, in a panel, the correlation of neighbouring rows, raw and about each unit's mean."""
    follows = (np.diff(rows.unit) == 0) & (np.diff(rows.period) == 1)
    found = [_skewness(residual)]
    if follows.sum() > 2:
        for values in (residual - residual.mean(), rows.within(residual)):
            found.append(float((values[1:] * values[:-1])[follows].mean() / (values**2).mean()))
    return found


def predictive_check(draws: Draws, ci_prob: float | None) -> pd.DataFrame:
    """Statistics of the composed residuals, in the data and in replicates with fresh u and v."""
    tier, rows, y = draws.structure.rows, draws.structure.design.rows, np.array(draws.structure.design.y)

    def one(rng: Generator, inputs: Floats) -> list[list[float]]:
        replicate = tier.law.replicate(rng, y, inputs, tier.starts)
        return [_statistics(tier.law.residual(values, inputs), rows) for values in (y, replicate)]

    observed, replicated = np.array(draws.each(one, 1000, stream=5)).transpose(1, 0, 2)
    names = ["skewness", "autocorrelation", "within-unit autocorrelation"][: observed.shape[1]]
    table = summarise(replicated, pd.Index(names, name="statistic"), ci_prob).drop(columns="sd")
    table.insert(0, "observed", observed.mean(axis=0))
    return table.rename(columns={"mean": "replicated"}).assign(p_value=(replicated >= observed).mean(axis=0))
