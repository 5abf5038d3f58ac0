"""Fixed-effects vector decomposition (Greene, Orea and Wall 2010), as hierarchical shrinkage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.data.names import quoted
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.formulas.variation import slow_terms
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification import defaults, effects
from bayes_sfa.specification.draft import Draft, factory
from bayes_sfa.specification.inefficiency import SIDES, Inefficiency, describe, per_unit
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Coupling, EffectSeries, Predictor
from bayes_sfa.specification.within import within_estimate


@factory
def fevd(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    invariant: str | None = None,
    slow: str | Sequence[str] = "auto",
    shrinkage: str | float = "full",
    inefficiency: str = "halfnormal",
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    mu_u: str | None = None,
    noise: str = "normal",
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """A frontier whose slowly changing regressors borrow from the variation between units.

    ::

        y_it = α_i + x_it'β + v_it - u_it,    α_i = α_0 + z_i'γ + x̄_i'π + θ_i,    θ_i ~ N(0, σ_ω²)

    π_k is the gap between regressor k's between and within slopes. It is free for a fast regressor,
    and N(0, κ²) for a slow one, in units of sd(y) / sd(x_k). Shrinkage trades bias for variance, and
    the intervals do not cover the bias.

    Parameters
    ----------
    invariant : str, optional
        A right-hand side z of regressors that are constant within a unit, such as ``"C(region)"``.
    slow : "auto", str or list of str
        The slow terms. ``"auto"`` takes those with a between / within sd ratio of at least 1.7.
    shrinkage : {"full", "learned", "none"} or float
        κ = 0; a prior on κ; no shrinkage, which gives the within slopes; or κ itself.
    formula, panel, **others
        As for `pooled`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> states = sfa.datasets.load("produc")
    >>> model = sfa.models.fevd("log(gsp) ~ log(pcap) + log(emp) + unemp", states, invariant="C(region)")
    """
    draft = Draft(
        "fevd",
        formula,
        panel,
        right_sides=[*SIDES, "invariant"],
        side=side,
        invariant=invariant,
        slow=slow,
        shrinkage=shrinkage,
        inefficiency=inefficiency,
        sigma_u=sigma_u,
        sigma_v=sigma_v,
        mu_u=mu_u,
        noise=noise,
        priors=priors,
        prior_median_efficiency=prior_median_efficiency,
        prior_width=prior_width,
        missing=missing,
    )
    is_number = isinstance(shrinkage, int | float) and not isinstance(shrinkage, bool)
    if not (0 <= float(shrinkage) < np.inf if is_number else shrinkage in ("full", "learned", "none")):
        raise ModelError(
            f'shrinkage must be "full", "learned", "none" or a number from 0 up; got {shrinkage!r}.'
        )
    draft.needs_panel("FEVD")
    effects.require_within_variation(draft, "FEVD's frontier")
    x, rows, u = draft.design.x, draft.design.rows, Inefficiency(draft, draft.scales.within)
    varying = effects.informative_means(draft, range(len(x.columns)))
    chosen = [j for j in slow_terms(x, rows, slow) if j in varying or slow != "auto"]
    draft.slow = tuple(x.columns[j] for j in chosen)
    draft.notes.append(f"Slow terms: {quoted(draft.slow, 30) or 'none'}; shrinkage: {shrinkage}.")
    within, mean = effects.split_frontier(draft, u.mean)

    means = rows.unit_means(x.values)
    if timeless := [x.columns[j] for j in chosen if j not in varying]:
        raise ModelError(
            f"slow: {quoted(timeless)} does not differ between units, so it has nothing to borrow. Leave it "
            "out."
        )
    terms = [j for j in varying if j not in chosen or shrinkage not in ("full", 0)]
    if terms:
        shrunk = np.isin(terms, chosen) & (shrinkage != "none")
        mean += _gaps(draft, terms, means[:, terms], shrunk, shrinkage)
    adjustment = _series(draft, mean, means, chosen)
    if (z := per_unit(draft, "invariant")) is not None:
        keep = [j for j in range(len(z.columns)) if j != z.intercept]
        labels = [z.columns[j] for j in keep]
        lasting = effects.unit_regression(draft, "gamma", labels, z.values[:, keep])
        mean, adjustment = mean + lasting, adjustment + lasting
    draft.effect_series["fully adjusted"] = EffectSeries(adjustment)
    units = effects.Effects(within, mean, effects.effect_sd(draft, len(rows.units))).tier(draft)
    for gaps in (parameter for parameter in draft.parameters if parameter.scaled_by):
        # The gaps' spread is κ where that is small, and is set by the data where it is large.
        zeros = np.zeros(gaps.scaled.sum())
        units = replace(units, coupling=Coupling("pi", gaps.scaled, zeros, "kappa", -0.5, -2.0, np.log(0.07)))
    return draft.finish(f"FEVD as shrinkage, {describe(draft)}", u.tier(within), units)


def _gaps(draft: Draft, terms: list[int], means: Floats, shrunk: Any, shrinkage: str | float) -> Predictor:
    """Add π, with a wide prior where it is not `shrunk`."""
    x, scales = draft.design.x, draft.scales
    labels = [x.columns[j] for j in terms]
    if not shrunk.any():
        return effects.unit_regression(draft, "pi", labels, means)
    scaling: dict[str, Any] = {}
    if shrinkage == "learned":
        median = 0.5 * effects.effects_spread(draft) / scales.sd_y
        prior = Prior("LogNormal", mu=np.log(median), sigma=scales.width)
        draft.scalar(
            "kappa",
            support="positive",
            default=defaults.choose(prior, f", median {median:.3g}"),
            vague=Prior("LogNormal", mu=np.log(0.1), sigma=scales.width),
            start=np.log(median),
            column=np.zeros(0),
        )
        scaling = {"scaled_by": "kappa", "scaled": shrunk}
    wide = np.zeros(len(terms))
    if not shrunk.all():
        free = means[:, ~shrunk] - means[:, ~shrunk].mean(axis=0)
        wide[~shrunk] = np.linalg.norm(effects.unit_term_prior(draft, free, len(free.T) ** -0.5)[0], axis=1)
    narrow = (1.0 if scaling else float(shrinkage)) * scales.sd_y / x.values[:, terms].std(axis=0)
    sd = np.where(shrunk, narrow, wide)
    prior = Prior("Normal", mu=0, sigma=sd)
    text = f"{prior!r}, times kappa for the slow terms" if scaling else repr(prior)
    vague = Prior(
        "Normal", mu=0, sigma=np.where(shrunk, narrow, 2 * scales.width * scales.sd_y / means.std(axis=0))
    )
    # The shrinkage is part of the model, so the vague preset widens only the other terms.
    basis = np.diag(np.minimum(0.1 * sd, 0.3 * scales.between / means.std(axis=0)))
    draft.vector(
        "pi",
        dim="pi_term",
        labels=labels,
        default=Choice(prior, "default", text),
        start=np.zeros(len(sd)),
        basis=basis,
        vague=vague,
        **scaling,
    )
    if draft.parameters[-1].choice.origin == "user":
        raise ModelError(
            'With shrinkage, the prior of pi is set by shrinkage=. Use shrinkage="none" to give your own.'
        )
    return Predictor({"pi": means - means.mean(axis=0)})


def _series(draft: Draft, mean: Predictor, means: Floats, slow: list[int]) -> Predictor:
    """Add the paper's raw and partly adjusted effects, and return what the second takes from each level.

    The raw one takes slow terms at their within slopes. Fast terms' gaps stay in every series, as the
    paper's second stage does not have them.
    """
    design, is_slow = draft.design, np.isin(range(means.shape[1]), slow)
    within = within_estimate(draft.within_x, design.rows.within(design.y), design.rows)
    # The within slopes are estimates, so their sampling error widens the raw effects' intervals.
    draft.effect_series.clear()
    draft.effect_series["raw"] = EffectSeries(
        Predictor({"beta": means * ~is_slow}, (means * is_slow) @ within.slopes),
        means[:, slow] @ within.error[slow],
    )
    partly = Predictor({"beta": means})
    if "pi" in mean.parts:
        partly += Predictor({"pi": mean.parts["pi"] * draft.coords["pi_term"].isin(draft.slow)})
    draft.effect_series["adjusted for slow terms"] = EffectSeries(partly)
    return partly
