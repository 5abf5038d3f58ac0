"""The three-stage fixed-effects vector decomposition of Greene, Orea and Wall (2010)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_sfa.blocks.composed import sign_of
from bayes_sfa.classical.common import (
    check_columns,
    check_flags,
    check_within,
    least_squares,
    panel_design,
    relative_efficiency,
    slopes_of,
    varies_within,
)
from bayes_sfa.classical.frontier import fact_of_test, fit_composed, fit_dummies, scale_side
from bayes_sfa.classical.goodness import LikelihoodRatio, r_squared, wald_f, within_statistics
from bayes_sfa.classical.results import Estimates, facts_of, labelled
from bayes_sfa.data.names import quoted
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import FormulaError, ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.technology import Technology, side_of
from bayes_sfa.formulas.variation import slow_terms, variation

_TOO_SMALL = (
    "Stage 3's standard errors are too small: they treat the unexplained effect as known, though it is "
    "estimated. Do not use them for tests or intervals."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ThreeStageFEVD(Estimates):
    """Stage 3's `Estimates`, in which θ̂ is the term ``"unexplained effect"``.

    Attributes
    ----------
    first_stage, second_stage : Estimates
        The fit with unit dummies, and the regression of its effects.
    ratios : pandas.Series
        Each regressor's between / within ratio of standard deviations.
    slow : tuple of str
        The regressors whose unit means are in stage 2.
    effects : pandas.DataFrame
        By unit: ``raw`` from stage 1, ``partly adjusted`` for the slow regressors only, and ``fully
        adjusted`` for the invariant terms too. The three have the same mean over rows.
    unit_efficiency : pandas.DataFrame
        Schmidt and Sickles's efficiency from each of those series.
    efficiency, inefficiency : pandas.Series or None
        In the frontier version, stage 3's E[exp(−u) | residual] and E[u | residual], by (unit, time).
    inefficiency_test : LikelihoodRatio or None
        In the frontier version, stage 3's test of σ_u = 0. Stage 1's is in `first_stage`.
    """

    first_stage: Estimates
    second_stage: Estimates
    ratios: pd.Series
    slow: tuple[str, ...]
    effects: pd.DataFrame
    unit_efficiency: pd.DataFrame
    efficiency: pd.Series | None
    inefficiency: pd.Series | None
    inefficiency_test: LikelihoodRatio | None

    def _tables(self) -> dict[str, pd.DataFrame]:
        first = self.first_stage.tidy().assign(**{"between / within": self.ratios})
        return {"Stage 1": first, "Stage 3": self.tidy()}


def _linear_first_stage(design: DesignArrays) -> tuple[Estimates, np.ndarray]:
    rows, (x, terms) = design.rows, slopes_of(design.x)
    check_within(x, terms, design)
    beta, covariance, dof = least_squares(rows.within(design.y), rows.within(x), len(rows.units))
    facts = facts_of("FEVD stage 1: within", design, "classical")
    statistics = within_statistics(design.y, x, beta, covariance, rows)
    estimates = Estimates(**labelled(terms, beta, covariance), facts=facts, dof=dof, statistics=statistics)
    return estimates, rows.unit_means(design.y - x @ beta)


def _invariant_terms(design: DesignArrays) -> tuple[np.ndarray, list[str]]:
    if "invariant" not in design.covariates:
        return np.empty((len(design.y), 0)), []
    z, terms = slopes_of(design.covariates["invariant"])
    if (varies := varies_within(z, design.rows.unit)).any():
        raise FormulaError(
            f"invariant: {quoted(np.array(terms)[varies])} changes within a unit. Put it in the formula, and "
            "name it in slow= if it changes little."
        )
    return z, terms


def three_stage_fevd(
    formula: str | Technology,
    panel: Panel,
    *,
    invariant: str | None = None,
    slow: str | Sequence[str] | None = "auto",
    frontier: bool = False,
    sigma_u: str | None = None,
    side: str | None = None,
) -> ThreeStageFEVD:
    """Fixed effects, then a regression of the effects, then a pooled fit on what that leaves unexplained.

        1.  y_it = α_i + x_it'β + ε_it
        2.  α̂_i = α + z_i'γ + x̄_i'π + θ_i,    over the slow regressors, weighted by each unit's rows
        3.  y_it = α + x_it'β + z_i'γ + δ θ̂_i + ε_it

    Stage 3's standard errors are too small, and its slopes are biased if a slow regressor or an invariant
    term is correlated with θ.

    Parameters
    ----------
    formula : str or Technology
        The regressors x, all of which must change within some unit.
    panel : Panel
    invariant : str, optional
        A right-hand side of terms z that are constant within units.
    slow : "auto", str, list of str or None
        The slow regressors. ``"auto"`` takes those whose between / within ratio of standard deviations is
        at least 1.7.
    frontier : bool
        Whether ε is v − u with half-normal u, so that stage 1 is `dummy_variable_frontier`.
    sigma_u : str, optional
        A right-hand side for log σ_u in stages 1 and 3, which gives the paper's Model 2. It needs
        ``frontier=True``.
    side : {"production", "cost"}, optional

    Returns
    -------
    ThreeStageFEVD
        With ``params``, ``std_errors``, ``tidy()``, the earlier stages, ``effects`` and ``unit_efficiency``.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> data = sfa.simulate.slow_regressors(seed=1)
    >>> sfa.classical.three_stage_fevd(data.formula, data.panel, invariant="z").slow
    ('x2',)
    """
    side = side_of(formula, side)
    sign = sign_of(side)
    check_flags(frontier=frontier)
    if sigma_u is not None and not frontier:
        raise ModelError("The linear version has no inefficiency for sigma_u to explain. Add frontier=True.")
    sides = scale_side(sigma_u) | ({} if invariant is None else {"invariant": invariant})
    design = panel_design(formula, panel, sides)
    if design.x.intercept is None:
        raise FormulaError("Stages 2 and 3 have an intercept, so the formula needs its own. Put it back.")
    rows, (x, terms), (z, z_terms) = design.rows, slopes_of(design.x), _invariant_terms(design)
    ratios = variation(design.x, rows)["ratio"].rename("between / within")
    named = [design.x.columns[j] for j in slow_terms(design.x, rows, slow)]
    chosen = np.isin(terms, named) & (ratios.to_numpy() > 1e-10)
    slow_names = [term for term, is_slow in zip(terms, chosen, strict=True) if is_slow]

    first: Estimates
    if frontier:
        first = dummies = fit_dummies(design, side, "Stage 1: ")
        raw = dummies.effects.to_numpy()
    else:
        first, raw = _linear_first_stage(design)

    sizes = np.diff(rows.starts)
    between = rows.unit_means(np.column_stack([np.ones(len(x)), x[:, chosen], z]))
    between_terms = ["Intercept", *(f"mean of {term}" for term in slow_names), *z_terms]
    check_columns(between, between_terms, "Stage 2, with one row for each unit,")
    target, weighted = np.sqrt(sizes) * raw, np.sqrt(sizes)[:, None] * between
    gamma, covariance, dof = least_squares(target, weighted)
    second = Estimates(
        **labelled(between_terms, gamma, covariance),
        facts=facts_of("FEVD stage 2: regression of the unit effects", design, "classical"),
        dof=dof,
        statistics={
            "r_squared": r_squared(raw, between @ gamma, sizes),
            **wald_f(gamma[1:], covariance[1:, 1:], dof),
        },
    )
    theta, part = raw - between @ gamma, slice(1 + len(slow_names))
    partly = raw - between[:, part] @ least_squares(target, weighted[:, part])[0]
    level = np.average(raw, weights=sizes)
    effects = pd.DataFrame(
        {"raw": raw, "partly adjusted": level + partly, "fully adjusted": level + theta}, rows.units
    )

    pooled = np.column_stack([design.x.values, z, theta[rows.unit]])
    pooled_terms = [*design.x.columns, *z_terms, "unexplained effect"]
    check_columns(pooled, pooled_terms, "Stage 3")
    notes, efficiency, inefficiency, test = [_TOO_SMALL, *first.notes], None, None, None
    third_dof, statistics = np.inf, {}
    if frontier:
        fit, scales = fit_composed(design, pooled, None, sign, notes, "Stage 3: ")
        values, covariance, pooled_terms = fit.values, fit.covariance, [*pooled_terms, *scales]
        efficiency = pd.Series(fit.efficiency(), rows.index, name="efficiency")
        inefficiency = pd.Series(fit.inefficiency(), rows.index, name="inefficiency")
        test = fit.test(len(scales) - 1)
        if dummies.collapsed == "sigma_v":  # such effects skew stage 3's residuals, whatever the truth
            test = replace(test, p_value=np.nan)
    else:
        values, covariance, third_dof = least_squares(design.y, pooled)
        statistics = {"r_squared": r_squared(design.y, pooled @ values)}
    if not slow_names:
        notes.append("No regressor is treated as slow, so the slopes are those of stage 1.")
    version = f"half-normal {side} frontier" if frontier else "linear"
    facts = facts_of(f"Three-stage FEVD, {version}", design, "classical, too small in stage 3")
    return ThreeStageFEVD(
        **labelled(pooled_terms, values, covariance),
        facts=facts | {"Slow": ", ".join(slow_names) or "none"} | (fact_of_test(test) if test else {}),
        statistics=statistics,
        notes=notes,
        dof=third_dof,
        first_stage=first,
        second_stage=second,
        ratios=ratios,
        slow=tuple(slow_names),
        effects=effects,
        unit_efficiency=pd.DataFrame(
            relative_efficiency(effects.to_numpy(), sign), rows.units, effects.columns
        ),
        efficiency=efficiency,
        inefficiency=inefficiency,
        inefficiency_test=test,
    )
