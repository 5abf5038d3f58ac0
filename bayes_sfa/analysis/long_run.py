"""Where efficiency is heading, and how fast."""

import warnings

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.analysis.efficiency import Efficiency
from bayes_sfa.errors import IdentificationWarning, ModelError
from bayes_sfa.kernels.compiled import Floats


def _with_persistent(efficiency: Efficiency, transient: Floats, most: int) -> Floats:
    """The component that is asked for, from (draw, unit, ...) values of transient efficiency."""
    if not efficiency.two_parts or efficiency.component == "transient":
        return transient
    draws = efficiency.draws
    persistent = np.exp(-np.array([draws.persistent_u(at) for at in draws.pairs(most)]))
    persistent = persistent.reshape(*persistent.shape, *[1] * (transient.ndim - 2))
    return persistent * (transient if efficiency.component == "overall" else np.ones_like(transient))


def long_run_draws(efficiency: Efficiency, most: int = 4000) -> dict[str, Floats]:
    """(draw, unit) values of "long_run_te" and what belongs beside it; one column if all units share them."""
    draws = efficiency.draws
    tier, y = draws.outline.rows, np.array(draws.outline.design.y)

    def one(rng: np.random.Generator, predictors: Floats) -> dict[str, Floats]:
        found = tier.law.long_run(rng, y, predictors, tier.starts)
        return {name: values[:1].copy() if np.ptp(values) == 0 else values for name, values in found.items()}

    found = draws.each(one, most, stream=2)
    width = max(len(values) for draw in found for values in draw.values())
    by_name = {name: np.array([np.broadcast_to(draw[name], width) for draw in found]) for name in found[0]}
    return {name: _with_persistent(efficiency, values, most) for name, values in by_name.items()}


def long_run_table(efficiency: Efficiency, ci_prob: float | None) -> pd.DataFrame:
    values = long_run_draws(efficiency)
    main = values.pop("long_run_te")
    index = ["long_run_te"] if main.shape[1] == 1 else efficiency.rows.units
    return summarise(main, index, ci_prob).assign(
        **{name: other.mean(axis=0) for name, other in values.items()}
    )


def persistence_draws(draws: Draws) -> Floats:
    """The share of a shock that is left a period later, as (draw, unit); one column if all units share it."""
    process = draws.outline.rows

    def one(_: np.random.Generator, predictors: Floats) -> Floats:
        values = process.law.persistence_by_unit(predictors, process.starts)
        return values[:1].copy() if np.ptp(values) == 0 else values

    return np.array(np.broadcast_arrays(*draws.each(one, 4000, stream=3)))


def half_lives(persistence: Floats) -> Floats:
    return np.log(0.5) / np.log(persistence)


def half_life(draws: Draws, ci_prob: float | None) -> pd.DataFrame:
    periods = half_lives(persistence_draws(draws))
    index = ["half_life"] if periods.shape[1] == 1 else draws.outline.design.rows.units
    return summarise(periods, index, ci_prob, median=True)


def equilibrium_gap(efficiency: Efficiency, ci_prob: float | None) -> pd.DataFrame:
    """Mean efficiency in the sample, less each long-run figure averaged over the same rows."""
    law = efficiency.draws.outline.rows.law
    if law.relative and law.evolves:
        raise ModelError(
            "Under partial adjustment the long-run shortfall u / λ always exceeds u, so their gap says "
            "nothing about equilibrium. See long_run_efficiency(), or use sfa.models.dynamic."
        )
    sizes, sample = np.diff(efficiency.rows.starts), efficiency.values("sample")[0][:, 0]
    long_run = long_run_draws(efficiency, efficiency.most)
    gaps = {
        f"sample mean - {name}": sample
        - np.broadcast_to(long_run[name], (len(sample), len(sizes))) @ sizes / sizes.sum()
        for name in ("long_run_te", "stationary_mean")
        if name in long_run
    }
    values = np.column_stack(list(gaps.values()))
    if law.assumes_equilibrium:
        warnings.warn(
            "This model starts every unit from its long run, so the gap assumes its own answer and is no "
            'test of equilibrium. To test it, fit the model with initial="free".',
            IdentificationWarning,
            stacklevel=3,
        )
    return summarise(values, list(gaps), ci_prob).assign(
        p_positive=(values > 0).mean(axis=0), assumes_equilibrium=law.assumes_equilibrium
    )


def forecast(efficiency: Efficiency, horizon: int, ci_prob: float | None) -> pd.DataFrame:
    draws = efficiency.draws
    if isinstance(horizon, bool) or not isinstance(horizon, int | np.integer) or not 1 <= horizon <= 1000:
        raise ModelError(f"horizon must be a whole number of periods from 1 to 1000; got {horizon!r}.")
    tier, y, units = (
        draws.outline.rows,
        np.array(draws.outline.design.y),
        draws.outline.design.rows.units,
    )
    most = int(np.clip(40_000_000 // (len(units) * horizon), 400, 2000))
    paths = draws.each(
        lambda rng, predictors: np.exp(-tier.law.forecast(rng, y, predictors, tier.starts, horizon)),
        most,
        stream=4,
    )
    index = pd.MultiIndex.from_product([units, range(horizon + 1)], names=[units.name, "ahead"])
    return summarise(_with_persistent(efficiency, np.array(paths), most), index, ci_prob)
