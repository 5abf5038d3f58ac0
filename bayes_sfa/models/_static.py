"""Frontiers whose inefficiency has no dynamics: pooled, with unit effects, persistent, four-component."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError
from bayes_sfa.laws.persistent import Persistent
from bayes_sfa.laws.truncated_normal import HalfNormal
from bayes_sfa.models import defaults
from bayes_sfa.models.draft import Draft, factory, one_of
from bayes_sfa.models.effects import RANDOM_EFFECTS, fixed_effects, random_effects, split_frontier
from bayes_sfa.models.inefficiency import (
    SIDES,
    Inefficiency,
    describe,
    one_sided_prior,
    one_sided_scale,
    per_unit,
)
from bayes_sfa.models.model import FrontierModel
from bayes_sfa.models.prior import Prior
from bayes_sfa.models.structure import Predictor, Tier


@factory
def pooled(
    formula: str,
    panel: Panel,
    *,
    side: str = "production",
    inefficiency: str = "halfnormal",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    mu_u: str | None = None,
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier with independent rows, whose scales may vary (Hadri, Guermat and Whittaker 2003).

    ::

        y_it = x_it'β + v_it - u_it,    log σ_u,it = z_it'α,    log σ_v,it = w_it'γ

    Parameters
    ----------
    formula, panel, side, priors, prior_median_efficiency, prior_width, missing
        As for `dynamic`. The panel may be a cross-section.
    inefficiency : {"halfnormal", "exponential", "truncnormal", "rayleigh", "none"}
        The law of u.
    sigma_u, sigma_v : str, optional
        Right-hand sides for the log standard deviations, such as ``"size + age"``, or
        ``"0 + size"`` for no intercept. The coefficients are ``sigma_u_coef`` and ``sigma_v_coef``.
    mu_u : str, optional
        A right-hand side for the truncated normal's location (Battese and Coelli 1995).

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(LABOR)", rice, sigma_u="EDYRS + BANRAT")
    >>> list(model.priors.index)
    ['beta', 'sigma_v', 'sigma_u_coef']
    """
    draft = Draft("pooled", locals(), SIDES)
    u = Inefficiency(draft, draft.scales.pooled)
    frontier = Predictor({"beta": draft.frontier(u.mean)})
    return draft.finish(f"Pooled frontier, {describe(draft)}", u.tier(frontier))


@factory
def true_fixed_effects(
    formula: str,
    panel: Panel,
    *,
    side: str = "production",
    inefficiency: str = "halfnormal",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    mu_u: str | None = None,
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier with a free intercept for each unit (Greene 2005).

    ::

        y_it = α_i + x_it'β + v_it - u_it

    The α_i have independent wide priors. Averaging over them, rather than maximising, avoids the
    incidental-parameter bias. The options are those of `pooled`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.true_fixed_effects("log(PROD) ~ log(AREA) + log(LABOR)", rice)
    """
    draft = Draft("true_fixed_effects", locals(), SIDES)
    u = Inefficiency(draft, draft.scales.within)
    effects = fixed_effects(draft, u.mean)
    return draft.finish(
        f"True fixed effects, {describe(draft)}", u.tier(effects.frontier), effects.tier(draft)
    )


@factory
def true_random_effects(
    formula: str,
    panel: Panel,
    *,
    side: str = "production",
    effects: str = "random",
    correlated: str | Sequence[str] | None = None,
    inefficiency: str = "halfnormal",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    mu_u: str | None = None,
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier with a normal effect for each unit (Greene 2005).

    ::

        y_it = x_it'β + ω_i + v_it - u_it,    ω_i ~ N(0, σ_ω²)

    `effects` (``"random"``, ``"mundlak"`` or ``"chamberlain"``) and `correlated` are as for
    `dynamic`; the other options are those of `pooled`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.true_random_effects("log(PROD) ~ log(AREA)", rice, effects="mundlak")
    """
    draft = Draft("true_random_effects", locals(), SIDES)
    u = Inefficiency(draft, draft.scales.within)
    unit_effects = random_effects(draft, effects, correlated, u.mean)
    kind = "" if effects == "random" else f", {RANDOM_EFFECTS[effects]}"
    title = f"True random effects{kind}, {describe(draft)}"
    return draft.finish(title, u.tier(unit_effects.frontier), unit_effects.tier(draft))


@factory
def persistent(
    formula: str,
    panel: Panel,
    *,
    side: str = "production",
    decay: bool = False,
    decay_to: str = "panel",
    inefficiency: str = "halfnormal",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    mu_u: str | None = None,
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """Each unit keeps its inefficiency over time (Pitt and Lee 1981; Battese and Coelli 1988, 1992).

    ::

        y_it = x_it'β + v_it - exp(-η (t - T)) u_i

    Parameters
    ----------
    decay : bool
        Whether η is estimated. Otherwise it is 0.
    decay_to : {"panel", "unit"}
        T is the panel's last period, as in FRONTIER, or each unit's own, as in Stata's xtsf2g. They
        differ only where units leave early.
    formula, panel, **others
        As for `pooled`, but the terms of `sigma_u` and `mu_u` must be constant within a unit.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.persistent("log(PROD) ~ log(AREA) + log(LABOR)", rice, decay=True)
    """
    draft = Draft("persistent", locals(), SIDES)
    one_of("decay", decay, [False, True])
    one_of("decay_to", decay_to, ["panel", "unit"])
    if decay_to == "unit" and not decay:
        raise ModelError('decay_to="unit" has no effect without a decay. Add decay=True, or leave it out.')
    draft.needs_panel("Persistent inefficiency")
    for option in ("sigma_u", "mu_u"):
        per_unit(draft, option)
    u, rows = Inefficiency(draft, draft.scales.between), draft.design.rows
    frontier = Predictor({"beta": draft.frontier(u.mean)})
    last = rows.period.max() if decay_to == "panel" else rows.period[rows.starts[1:] - 1][rows.unit]
    age, span = last - rows.period, np.ptp(rows.period)
    eta_sd = draft.scales.width / span
    if decay:
        u.parts = [replace(u.parts[0], log_decay_sd=eta_sd * age)]
    tier, log_h = u.tier(frontier, draft.scales.within), Predictor()
    if decay and u.law.one_sided:
        default = defaults.choose(Prior("Normal", mu=0, sigma=eta_sd))
        log_h = draft.scalar(
            "eta", "real", default, Prior("Normal", mu=0, sigma=10 * draft.scales.width), 0.0, age, 0.2 / span
        )
    tier = Tier(Persistent(draft.sign, base=u.law), (*tier.predictors, log_h), rows.starts)
    kind = (
        {"panel": " with decay", "unit": " with decay to each unit's last period"}[decay_to] if decay else ""
    )
    return draft.finish(f"Persistent inefficiency{kind}, {describe(draft)}", tier)


@factory
def four_component(
    formula: str,
    panel: Panel,
    *,
    side: str = "production",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    sigma_persistent: str | None = None,
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier with a unit effect, persistent and transient inefficiency, and noise.

    ::

        y_it = x_it'β + ω_i - p_i + v_it - u_it,    p_i ~ N⁺(0, σ_persistent²),    u_it ~ N⁺(0, σ_u²)

    `sigma_persistent` is a right-hand side for its log scale, constant within a unit. The other
    options are those of `pooled`. The two scales have the same default prior.
    ``fit.efficiency(component=...)`` gives ``"persistent"``, ``"transient"`` or ``"overall"``.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.four_component("log(PROD) ~ log(AREA) + log(LABOR)", rice)
    """
    draft = Draft("four_component", locals(), ["sigma_u", "sigma_v", "sigma_persistent"])
    scales, law, count = draft.scales, HalfNormal(draft.sign), len(draft.design.rows.units)
    u = Inefficiency(draft, scales.within)
    draft.needs_panel("The four-component model")
    within, mean = split_frontier(draft, u.mean + 0.6 * scales.between)
    # A level less the frontier is ω - p here, so ω is drawn afterwards, with the efficiencies.
    draft.derived = [derived for derived in draft.derived if derived.name != "effect"]
    # ω is the noise of a composed error here, so it gets the same kind of prior as σ_v.
    noise = draft.scale(
        "sigma_omega", 0.5 * scales.between, 0.7 * scales.between, defaults.VAGUE_NOISE, None, count
    )
    u.parts.append(one_sided_prior(draft, law, "sigma_persistent"))
    rows = u.tier(within)
    scale = one_sided_scale(
        draft,
        "sigma_persistent",
        u.median_scale,
        0.75 * scales.between,
        per_unit(draft, "sigma_persistent"),
        count,
    )
    units = Tier(law, (mean, noise, scale), np.arange(count + 1))
    return draft.finish("Four-component frontier", rows, units)
