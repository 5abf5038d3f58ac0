"""Greene's true fixed effects by maximum likelihood, with a dummy for each unit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.blocks.composed import sign_of
from bayes_sfa.classical.common import check_within, panel_design, slopes_of
from bayes_sfa.classical.goodness import LikelihoodRatio, criteria
from bayes_sfa.classical.half_normal import FrontierFit, fit_frontier
from bayes_sfa.classical.heteroscedastic import fit_heteroscedastic
from bayes_sfa.classical.results import Estimates, facts_of, labelled
from bayes_sfa.data.names import count
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.rows import Rows
from bayes_sfa.errors import FormulaError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.technology import Technology, side_of

_LIBERAL = (
    "A test of σ_u = 0 that rests on unit dummies rejects too often, and the more so the fewer the periods. "
    "For a close call, use likelihood_ratio_test on models.true_fixed_effects."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DummyVariableFrontier(Estimates):
    """`Estimates` of the slopes, ``sigma_v``, and ``sigma_u`` or the ``sigma_u_coef`` of its log.

    Attributes
    ----------
    effects : pandas.Series
        Each unit's intercept.
    efficiency, inefficiency : pandas.Series
        E[exp(−u) | residual] and E[u | residual], by (unit, time).
    loglik : float
        The log-likelihood at the estimates.
    inefficiency_test : LikelihoodRatio
        The test of σ_u = 0, against least squares with the same dummies.
    collapsed : str or None
        ``"sigma_v"`` or ``"sigma_u"`` if that scale went to zero.
    """

    effects: pd.Series
    efficiency: pd.Series
    inefficiency: pd.Series
    loglik: float
    inefficiency_test: LikelihoodRatio
    collapsed: str | None


def scale_side(sigma_u: str | None) -> dict[str, str]:
    """The right-hand sides of a design whose σ_u may vary."""
    return {} if sigma_u is None else {"sigma_u": sigma_u}


def fact_of_test(test: LikelihoodRatio) -> dict[str, str]:
    verdict = "no p-value, as σ_v has collapsed" if np.isnan(test.p_value) else f"p = {test.p_value:.3g}"
    return {"Test": f"of σ_u = 0: likelihood ratio {test.statistic:.2f}, {verdict}"}


def fit_composed(
    design: DesignArrays, x: np.ndarray, rows: Rows | None, sign: float, notes: list[str], where: str
) -> tuple[FrontierFit, list[str]]:
    """The frontier on `x`, with the design's σ_u, and the names of the scales' parameters."""
    z = design.covariates.get("sigma_u")
    if z is None or z.columns == ("Intercept",):
        return fit_frontier(design.y, x, rows, sign, notes, where), ["sigma_v", "sigma_u"]
    if z.intercept is None:
        raise FormulaError(
            "sigma_u needs its intercept here, or σ_u = 0 would not be a special case. Put it back, or use "
            "maximum_likelihood(models.true_fixed_effects(...))."
        )
    fit = fit_heteroscedastic(design.y, x, z.values, rows, sign, notes, where)
    return fit, ["sigma_v", *(f"sigma_u_coef[{term}]" for term in z.columns)]


def fit_dummies(design: DesignArrays, side: str, where: str = "") -> DummyVariableFrontier:
    """`dummy_variable_frontier` on a design."""
    rows, sign, (x, terms) = design.rows, sign_of(side), slopes_of(design.x)
    check_within(x, terms, design)
    notes: list[str] = []
    fit, scales = fit_composed(design, x, rows, sign, notes, where)
    if single := int(np.sum(np.diff(rows.starts) == 1)):
        notes.append(
            f"{where}Dummies fit the only row of {count(single, 'unit')}, which shrinks both scales."
        )
    facts = facts_of(f"Half-normal {side} frontier with unit dummies", design, "observed information")
    effects = rows.unit_means(design.y - x @ fit.values[: len(terms)] - sign * fit.residuals)
    test = fit.test(len(scales) - 1)
    return DummyVariableFrontier(
        **labelled([*terms, *scales], fit.values, fit.covariance),
        facts=facts | {"Log-likelihood": f"{fit.loglik:.3f}"} | fact_of_test(test),
        notes=[*notes, _LIBERAL],
        statistics=criteria(fit.loglik, parameters=len(fit.values) + len(effects), rows=len(x)),
        effects=pd.Series(effects, rows.units, name="effect"),
        efficiency=pd.Series(fit.efficiency(), rows.index, name="efficiency"),
        inefficiency=pd.Series(fit.inefficiency(), rows.index, name="inefficiency"),
        loglik=fit.loglik,
        inefficiency_test=test,
        collapsed=fit.collapsed,
    )


def dummy_variable_frontier(
    formula: str | Technology, panel: Panel, *, sigma_u: str | None = None, side: str | None = None
) -> DummyVariableFrontier:
    """Greene's true fixed effects: a half-normal frontier, maximised over an intercept for each unit.

        y_it = α_i + x_it'β + v_it − u_it,    u_it ~ N⁺(0, σ_u,it²),    log σ_u,it = z_it'γ

    With few periods the scales are biased however many units there are, and σ_v often collapses to zero.
    A collapse gives an `IdentificationWarning`.

    Parameters
    ----------
    formula : str or Technology
        Its intercept is absorbed by the α_i. Every other term must change within some unit.
    panel : Panel
    sigma_u : str, optional
        A right-hand side z, which gives Model 2 of Greene, Orea and Wall (2010). Their coefficients are on
        the log variance, and so twice these.
    side : {"production", "cost"}, optional

    Returns
    -------
    DummyVariableFrontier
        With ``params``, ``std_errors``, ``tidy()``, ``effects``, ``efficiency``, ``inefficiency_test`` and
        ``collapsed``.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> data = sfa.simulate.static(units=30, periods=60, sigma_omega=0.5, seed=1)
    >>> result = sfa.classical.dummy_variable_frontier(data.formula, data.panel)
    >>> round(float(result.params["sigma_u"]), 1)
    0.3
    """
    return fit_dummies(panel_design(formula, panel, scale_side(sigma_u)), side_of(formula, side))
