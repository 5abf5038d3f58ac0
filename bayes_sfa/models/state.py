"""The priors of the dynamic frontier's state: its shocks, its persistence, its long run and its start."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logit

from bayes_sfa.blocks.description import Meaning
from bayes_sfa.blocks.expressions import Evaluator
from bayes_sfa.blocks.unseen_drift import BY_TERM, HELD
from bayes_sfa.errors import PriorError
from bayes_sfa.formulas.variation import dependent_columns
from bayes_sfa.inefficiency import Dynamic
from bayes_sfa.laws import dynamic as law
from bayes_sfa.models.persistence import unit_persistence
from bayes_sfa.models.priors import Priors
from bayes_sfa.priors import defaults
from bayes_sfa.priors.median import long_run_mean, state_draws
from bayes_sfa.priors.prior import Prior
from bayes_sfa.priors.variables import Whiten

HELD_DRIFT = "held_drift"  # the ``initial=`` of a fit of format 1 that has a drift
_LONG_RUN_SD = 0.8  # in units of the state
_DRIFT_SLOPE_SD = 0.5
_FIRST_TERM_SD = 0.8
_TREND_ERRORS = 4.0  # standard errors by which the first values must miss the units' means, to show a trend

_DELTA = Meaning(
    "δ: effect of this term on the state's drift", "δ: drift of the state where its terms are zero"
)
_LONG_RUN_STATE = Meaning(
    "δ / (1 − ρ): effect of this term on the state's long-run mean",
    "δ / (1 − ρ): the state's long-run mean where its terms are zero",
)
_LONG_RUN_TE = Meaning(law.LONG_RUN_TE.explanation)


def _state(efficiency: Any, link: str) -> Any:
    return pt.log(-pt.log(efficiency)) if link == "loglog" else pm.math.logit(efficiency)


def _efficiency(state: Any, link: str) -> Any:
    return pt.exp(-pt.exp(state)) if link == "loglog" else pt.sigmoid(state)


def _has_prior_on_delta(prior: Priors, long_run: str) -> bool:
    """δ and the long run determine each other, so one has the prior and the other is derived."""
    given = prior.given
    if "delta" in given.given and long_run in given.given:
        raise PriorError(
            f"delta and {long_run} determine each other, given rho. Give a prior for only one of them."
        )
    on_delta = "delta" in given.given or (given.preset is not None and long_run not in given.given)
    given.valid.append(long_run if on_delta else "delta")
    prior.median_is_used |= not on_delta and given.origin_of(long_run) == "default"
    return on_delta


def _spreads(prior: Priors) -> tuple[float, float, float]:
    """The default sd of logit(long-run TE), and the median and the log sd of σ_u."""
    return _LONG_RUN_SD * prior.scales.width, law.SIGMA_U_MEDIAN, prior.scales.width


def prior_draws_of_u(prior: Priors, link: str, median_efficiency: float) -> np.ndarray:
    """Under the defaults, with no drift."""
    return state_draws(link == "loglog", median_efficiency, *_spreads(prior))


def _constant_long_run(prior: Priors, rho: Any, link: str, median_efficiency: float) -> dict[str, Any]:
    if _has_prior_on_delta(prior, "long_run_te"):
        delta = prior.scalar(law.DELTA)
        prior.derived("long_run_te", _efficiency(delta / (1 - rho), link), _LONG_RUN_TE, support="unit")
        return {"delta": delta}
    mean = long_run_mean(link == "loglog", median_efficiency, *_spreads(prior))
    sd = _LONG_RUN_SD * prior.scales.width
    long_run_te = prior.scalar(law.LONG_RUN_TE, Prior("LogitNormal", mu=mean, sigma=sd))
    prior.derived("delta", (1 - rho) * _state(long_run_te, link), Meaning(law.DELTA.explanation))
    return {"long_run_te": long_run_te}


def _refuse_partial_delta(prior: Priors) -> None:
    delta = prior.given.given.get("delta")
    if not isinstance(delta, Mapping) or "distribution" in delta or prior.given.preset:
        return
    if set(delta) < set(prior.arrays.covariates["drift"].columns):
        raise PriorError(
            "delta has no default for the terms that its prior leaves out, since the default is on "
            "long_run_state = delta / (1 - rho). Give a prior for every term, or put yours on long_run_state."
        )


def _drifting_long_run(
    prior: Priors, rho: Any, link: str, mean_u: float, median_efficiency: float
) -> dict[str, Any]:
    """δ_it = z_it'δ."""
    on_delta = _has_prior_on_delta(prior, "long_run_state")
    _refuse_partial_delta(prior)
    sds = _LONG_RUN_SD * prior.scales.width, _DRIFT_SLOPE_SD * prior.scales.width
    if not np.allclose(defaults.row_moments(prior.arrays.covariates["drift"], *sds)[0], 1):
        prior.missed_median("drift")
    efficiencies = np.array([median_efficiency, np.exp(-mean_u)])
    level, start = np.log(-np.log(efficiencies)) if link == "loglog" else logit(efficiencies)
    shared: dict[str, Any] = {"level": level, "sds": sds, "what": "the long-run state"}
    z = prior.design.matrix("drift")
    prior.equations.append("δ_{it} = z_{it}′δ")
    if on_delta:
        delta = prior.coefficients(
            "delta", "drift", start=start * (1 - law.TYPICAL_RHO), meaning=_DELTA, **shared
        )
        state = prior.derived("long_run_state", delta / (1 - rho), _LONG_RUN_STATE, "drift_term")
    else:
        state = prior.coefficients("long_run_state", "drift", start=start, meaning=_LONG_RUN_STATE, **shared)
        delta = prior.derived("delta", state * (1 - rho), _DELTA, "drift_term")
    by_unit = _efficiency(prior.design.unit_means(z) @ state, link)
    prior.derived("long_run_te", by_unit, _LONG_RUN_TE, "unit", support="unit")
    return {"delta": z @ delta} if on_delta else {"long_run_state": z @ state}


def _terms_of_the_past(prior: Priors, changing: np.ndarray, free: bool) -> tuple[list[str], Any]:
    """What a unit's rows say of its drift's past: each changing term's first value and its mean."""
    design = prior.design
    drift = prior.arrays.covariates["drift"]
    z = design.matrix("drift")[:, changing]
    means = design.unit_means(z)
    # A first value is taken from the unit's mean, so that a trend shifts the first state of every unit.
    firsts = z[design._first_row] - means
    terms = pt.concatenate([firsts, means - means.mean(axis=0), pt.ones_like(firsts[:, :1])], axis=1)
    labels = [*(f"{when} {drift.columns[j]}" for when in ("first", "mean") for j in changing), "trend"]

    values = np.array(Evaluator()(terms))
    sizes = np.abs(prior.arrays.rows.within(drift.values[:, changing])).max(axis=0)
    values[:, :-1] *= np.abs(values[:, :-1]).max(axis=0) > 1e-9 * np.tile(sizes, 2)
    first_values = values[:, : len(changing)]
    errors = first_values.std(axis=0) / np.sqrt(len(values))
    # What a trend says of the past is not what one unit's own first value does.
    values[:, -1] = not free and (np.abs(first_values.mean(axis=0)) > _TREND_ERRORS * errors).any()
    constant = np.ones((len(values), int(free)))
    lost = {j - constant.shape[1] for j in dependent_columns(np.column_stack([constant, values]))}
    keep = [j for j in range(len(labels)) if j not in lost]
    return [labels[j] for j in keep], terms[:, np.array(keep, np.int64)]


def _shift_from_the_past(prior: Priors, changing: np.ndarray, free: bool) -> Any:
    labels, terms = _terms_of_the_past(prior, changing, free)
    if not labels:
        return 0.0
    values = Evaluator()(terms)
    default = defaults.g_prior(values, None, 0.0, 0.0, _FIRST_TERM_SD * prior.scales.width, "the first state")
    coefficients = prior.vector(
        "initial_coef",
        prior.choose("initial_coef", "initial_term", labels, default),
        dim="initial_term",
        meaning=Meaning("effect of this term's unseen past on the first state"),
        whiten=Whiten(start=np.zeros(len(labels)), basis=0.2 * defaults.orthonormal_basis(values)),
    )
    return terms @ coefficients


def _first_state(prior: Priors, free: bool) -> dict[str, Any]:
    """The parameters of a free start, and those that a changing drift needs for its unseen past."""
    drift = prior.arrays.covariates.get("drift")
    changing = np.flatnonzero(prior.arrays.rows.within(drift.values).any(axis=0) if drift else [])
    if not (free or len(changing)):
        return {}
    shift = prior.scalar(law.INITIAL_SHIFT) if free else 0.0
    if len(changing):
        shift = shift + _shift_from_the_past(prior, changing, free)
    return {"initial_shift": shift, "initial_sd_ratio": prior.scalar(law.INITIAL_SD_RATIO, start=1.0)}


def autoregressive_state(
    prior: Priors,
    link: str,
    initial: str,
    mean_u: float,
    *,
    random_rho: bool = False,
    median_efficiency: float | None = None,
) -> Dynamic:
    """s_it ~ N(δ + ρ s_i,t-1, σ_u²). `mean_u` guesses how far the data lie from the frontier.

    `median_efficiency` is the state's own, if inefficiency has another part too.
    """
    median_efficiency = median_efficiency or prior.scales.median_efficiency
    sigma_u = prior.scalar(law.SIGMA_U, start=law.TYPICAL_SIGMA_U)
    rho = prior.scalar(law.RHO)
    unit_rho = unit_persistence(prior, rho, random_rho)
    if prior.has_terms("drift"):
        long_run = _drifting_long_run(prior, rho, link, mean_u, median_efficiency)
    else:
        long_run = _constant_long_run(prior, rho, link, median_efficiency)
    if unit_rho is not rho and "delta" in long_run:  # a unit's own ρ must not move its long run
        long_run = {"long_run_state": long_run["delta"] / (1 - rho)}
    first = {} if initial == HELD_DRIFT else _first_state(prior, free=initial == "free")
    return Dynamic(
        rho=unit_rho,
        sigma_u=sigma_u,
        link=link,
        initial="free" if initial == "free" else "stationary",
        _unseen_rule=HELD if initial == HELD_DRIFT else BY_TERM,
        **long_run,
        **first,
    )
