"""The dynamic frontier of Emvalomatis (2012)."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.kernels.dynamic import BY_DELTA, BY_LONG_RUN, BY_MEAN
from bayes_sfa.laws.dynamic import TYPICAL_RHO, TYPICAL_SIGMA_U, Dynamic
from bayes_sfa.laws.lasting_shocks import LastingShocks
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft, factory, one_of
from bayes_sfa.specification.effects import RANDOM_EFFECTS, random_effects, refuse_correlated
from bayes_sfa.specification.first_state import HELD_DRIFT, FirstState, first_state, unseen_drift
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.noise import describe_noise, with_noise
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.prior_median import loglog_long_run
from bayes_sfa.specification.structure import Predictor, Tier, unconstrain

_SIGMA_U_MEDIAN = 0.35
_LONG_RUN_SD, _DRIFT_SLOPE_SD = 0.8, 0.5  # in units of the state


@factory
def dynamic(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    effects: str = "common",
    correlated: str | Sequence[str] | None = None,
    link: str = "logit",
    drift: str | None = None,
    initial: str = "stationary",
    sigma_v: str | None = None,
    inefficiency: str = "autoregressive",
    noise: str = "normal",
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier whose efficiency follows an autoregression (Emvalomatis 2012).

    ::

        y_it = x_it'β + ω_i + v_it + log TE_it,    s_it = logit(TE_it) ~ N(δ + ρ s_i,t-1, σ_u²)

    The states s_it are integrated out, so the model has no variable for them.

    Parameters
    ----------
    formula : str or Technology
        The frontier, with the response in logs.
    panel : Panel
        The data. They may be unbalanced and have gaps.
    side : {"production", "cost"}, optional
        Whether inefficiency lowers or raises the response. By default a technology's own side, or production.
    effects : {"common", "random", "mundlak", "chamberlain"}
        The unit effect ω_i: none, independent of the regressors, or with a mean that depends on
        their unit means, or on their values in every period.
    correlated : str or list of str, optional
        The terms in that mean. By default, all that vary within units and whose unit means differ;
        for Chamberlain's effects, the first-order ones.
    link : {"logit", "loglog"}
        Under ``"loglog"``, s = log(-log TE), and a higher state is less efficient.
    drift : str, optional
        A right-hand side z for δ_it = z_it'δ. If z changes over time, the first state depends on its
        unseen past, through ``initial_coef`` and ``initial_sd_ratio``.
    initial : {"stationary", "free"}
        Each unit's first state comes from the stationary law, which assumes equilibrium; or has that
        law's mean plus ``initial_shift``, and its sd times ``initial_sd_ratio``, which tests it.
    sigma_v : str, optional
        A right-hand side for log σ_v.
    inefficiency : {"autoregressive", "none"}
        ``"none"`` is the rival with no inefficiency: log TE gives way to Gaussian shocks that last,
        s_it ~ N(ρ s_i,t-1, sigma_shock²).
    noise : {"normal", "student"}
        Under ``"student"``, v = σ_v t_ν with ``nu`` estimated, so that a few bad rows bend nothing.
    priors : "vague" or dict, optional
        Priors by name, over the defaults. The key ``"preset": "vague"`` puts them over that preset.
    prior_median_efficiency : float, optional
        The median of efficiency under the default priors; 0.8 if not given.
    prior_width : float
        Multiplies the standard deviation of the default priors, and of the vague normal ones.
    missing : {"error", "drop"}, optional
        Overrides the panel's treatment of missing values.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.dynamic("log(PROD) ~ log(AREA) + log(LABOR)", rice, effects="random")
    >>> list(model.priors.index)
    ['beta', 'sigma_omega', 'sigma_v', 'sigma_u', 'rho', 'long_run_te']
    """
    draft = Draft(
        "dynamic",
        formula,
        panel,
        right_sides=["drift", "sigma_v"],
        side=side,
        effects=effects,
        correlated=correlated,
        link=link,
        drift=drift,
        initial=initial,
        sigma_v=sigma_v,
        inefficiency=inefficiency,
        noise=noise,
        priors=priors,
        prior_median_efficiency=prior_median_efficiency,
        prior_width=prior_width,
        missing=missing,
    )
    one_of("effects", effects, ["common", *RANDOM_EFFECTS])
    one_of("link", link, ["logit", "loglog"])
    if initial != HELD_DRIFT:
        one_of("initial", initial, ["stationary", "free"])
    one_of("inefficiency", inefficiency, ["autoregressive", "none"])
    draft.needs_panel("A dynamic frontier")
    rows, scales, loglog = draft.design.rows, draft.scales, link == "loglog"
    ones, units = np.ones(len(rows.unit)), None

    spread = scales.pooled if effects == "common" else scales.within
    start_u = 0.0 if inefficiency == "none" else float(np.clip(1.5 * spread, 0.03, 1.5))
    if effects == "common":
        refuse_correlated(correlated)
        frontier = Predictor({"beta": draft.frontier(start_u)})
    else:
        unit_effects = random_effects(draft, effects, correlated, start_u)
        frontier, units = unit_effects.frontier, unit_effects.tier(draft)
    log_sigma_v, kind = draft.noise(scales.within), RANDOM_EFFECTS.get(effects, "common constant")
    if inefficiency == "none":
        shocks = _lasting_shocks(draft, frontier, log_sigma_v)
        return draft.finish(f"Lasting shocks and no inefficiency, {kind}", shocks, units)
    innovation = draft.scale(
        "sigma_u",
        median=_SIGMA_U_MEDIAN,
        start=TYPICAL_SIGMA_U,
        vague=defaults.VAGUE_INEFFICIENCY,
        size=len(ones),
    )
    rho = _persistence(draft)
    z = draft.design.sides.get("drift")
    z = None if z is None or z.columns == ("Intercept",) else z
    level, drift_row, long_run_row = _level(draft, z, loglog, np.exp(-start_u))
    unseen, first = Predictor(), FirstState()
    if initial != HELD_DRIFT:
        first = first_state(draft, z, free=initial == "free")
        if z is not None:
            unseen = Predictor(dict.fromkeys(drift_row.parts, unseen_drift(z.values, rows)))

    inputs = {
        "frontier": frontier,
        "log_sigma_v": log_sigma_v,
        "log_sigma_u": innovation,
        "drift": drift_row,
        "logit_long_run": long_run_row,
        "logit_rho": rho,
        "period": Predictor(offset=rows.period),
        "unseen_drift": unseen,
        "first_shift": first.shift,
        "log_first_ratio": first.log_ratio,
    }
    title = ["Dynamic frontier", kind]
    title += ["log-log link"] if loglog else []
    title += ["free start"] if initial == "free" else []
    law = Dynamic(draft.sign, loglog=loglog, level=level, free_start=initial == "free")
    tier = with_noise(draft, Tier(law=law, inputs=inputs, starts=rows.starts))
    return draft.finish(", ".join(title + describe_noise(draft)), tier, units)


def _persistence(draft: Draft) -> Predictor:
    return draft.scalar(
        "rho",
        support="unit",
        default=defaults.choose(Prior("Beta", alpha=2, beta=2)),
        vague=Prior("Beta", alpha=4, beta=2),
        start=logit(TYPICAL_RHO),
        column=np.ones(len(draft.design.y)),
    )


def _lasting_shocks(draft: Draft, frontier: Predictor, log_sigma_v: Predictor) -> Tier:
    plain = {"link": "logit", "drift": None, "initial": "stationary", "noise": "normal"}
    for option, value in plain.items():
        if (given := draft.recipe.options[option]) != value:
            raise ModelError(
                f'inefficiency="none" is a stationary Gaussian autoregression, so it has no '
                f"{option}={given!r}. Leave that out."
            )
    rows, typical = draft.design.rows, 0.6 * draft.scales.within
    inputs = {
        "frontier": frontier,
        "log_sigma_v": log_sigma_v,
        "log_sigma_shock": draft.scale(
            "sigma_shock", median=typical, start=typical, vague=defaults.VAGUE_NOISE, size=len(rows.unit)
        ),
        "logit_rho": _persistence(draft),
        "period": Predictor(offset=rows.period),
    }
    return Tier(law=LastingShocks(draft.sign), inputs=inputs, starts=rows.starts)


def _long_run_prior(scales: defaults.Scales, loglog: bool) -> Choice:
    median, sd = scales.median_efficiency, _LONG_RUN_SD * scales.width
    mean = loglog_long_run(median, sd, _SIGMA_U_MEDIAN, scales.width) if loglog else logit(median)
    return defaults.choose(Prior("LogitNormal", mu=mean, sigma=sd), f", median {expit(mean):.3g}")


def _level(draft: Draft, z: Matrix | None, loglog: bool, start_te: float) -> tuple[int, Predictor, Predictor]:
    """Add whichever of δ and the long run has the prior, and derive the other.

    Returns how the kernel is to find the stationary mean, and its inputs DRIFT and LOGIT_LONG_RUN.
    """

    def state(efficiency: Any, xp: Any = np) -> Any:
        return xp.log(-xp.log(efficiency)) if loglog else unconstrain("unit", efficiency, xp)

    def efficiency(s: Any, xp: Any) -> Any:
        return xp.exp(-xp.exp(s) if loglog else -xp.logaddexp(0.0, -s))

    book, scales, rows = draft.book, draft.scales, draft.design.rows
    ones = np.ones(len(rows.unit))
    other = "long_run_te" if z is None else "long_run_state"
    if "delta" in book.given and other in book.given:
        raise PriorError(
            f"delta and {other} determine each other, given rho. Give a prior for only one of them."
        )
    on_delta = "delta" in book.given or (book.preset is not None and other not in book.given)
    book.valid.append(other if on_delta else "delta")
    draft.median_used = not on_delta and book.is_default(other)
    start, vague = state(start_te), Prior("Normal", mu=0, sigma=defaults.VAGUE_SD * scales.width)

    if z is None and on_delta:
        draft.derive("long_run_te", None, lambda v, xp: efficiency(v["delta"] / (1 - v["rho"]), xp))
        delta = draft.scalar(
            "delta",
            support="real",
            default=defaults.choose(vague),
            vague=vague,
            start=start * (1 - TYPICAL_RHO),
            column=ones,
        )
        return BY_DELTA, delta, Predictor()
    if z is None:
        draft.derive("delta", None, lambda v, xp: (1 - v["rho"]) * state(v["long_run_te"], xp))
        return (
            BY_LONG_RUN,
            Predictor(),
            draft.scalar(
                other,
                support="unit",
                default=_long_run_prior(scales, loglog),
                vague=vague,
                start=logit(start_te),
                column=ones,
            ),
        )

    given = book.given.get("delta")
    by_term = isinstance(given, Mapping) and "distribution" not in given
    if by_term and book.preset is None and set(given) < set(z.columns):  # type: ignore[arg-type]
        raise PriorError(
            "delta has no default for the terms that its prior leaves out, since the default is on "
            "long_run_state = delta / (1 - rho). Give a prior for every term, or put yours on long_run_state."
        )
    name, sds = "delta" if on_delta else other, (_LONG_RUN_SD * scales.width, _DRIFT_SLOPE_SD * scales.width)
    if not np.allclose(defaults.row_moments(z, *sds)[0], 1):
        draft.missed_median("drift")
    start *= 1 - TYPICAL_RHO if on_delta else 1
    row = draft.regression(
        name,
        dim="drift_term",
        x=z,
        level=state(scales.median_efficiency),
        sds=sds,
        what="the long-run state",
        start=start,
    )
    if on_delta:
        draft.derive(other, "drift_term", lambda v, xp: v["delta"] / (1 - v["rho"])[..., None])
    else:
        draft.derive("delta", "drift_term", lambda v, xp: v[other] * (1 - v["rho"])[..., None])
    means = rows.unit_means(z.values)
    draft.derive("long_run_te", "unit", lambda v, xp: efficiency(v[other] @ means.T, xp))
    draft.determinants[name] = z.columns
    return BY_DELTA if on_delta else BY_MEAN, row, Predictor()
