"""Fixed-effects vector decomposition (Greene, Orea and Wall 2010), as hierarchical shrinkage."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_sfa.blocks.description import Meaning
from bayes_sfa.blocks.effect import UnitEffect
from bayes_sfa.blocks.expressions import Evaluator
from bayes_sfa.blocks.frontier import Frontier
from bayes_sfa.data.names import quoted
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.formulas.variation import slow_terms
from bayes_sfa.laws.parameters import Parameter, log_normal
from bayes_sfa.models.effects import (
    EFFECT_MEANS,
    PI,
    UNIT_INTERCEPT,
    centred,
    effect_sd,
    effects_spread,
    informative_means,
    require_within_variation,
    unit_coefficients,
    unit_term_prior,
)
from bayes_sfa.models.factory import FrontierModel, design_of, factory, needs_panel
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.static import OneSided, require_constant_within_units
from bayes_sfa.priors.gaussian import Scaling
from bayes_sfa.priors.prior import Choice, Prior
from bayes_sfa.priors.variables import Whiten

_KAPPA = Parameter(
    name="kappa",
    support="positive",
    meaning="how far the slow terms' slopes between units may differ from those within",
    noun="shrinkage",
    vague=log_normal(0.1, 1.0),
)
_GAMMA = Meaning("γ: effect of this term, which does not change over time")
_PARTIAL_SHRINKAGE = (
    'Partial shrinkage is a prior, which maximum likelihood ignores. Use shrinkage="full" or "none".'
)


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
    design = design_of(
        formula, panel, missing, sigma_u=sigma_u, sigma_v=sigma_v, mu_u=mu_u, invariant=invariant
    )
    prior = Priors(design, side, priors, prior_width, prior_median_efficiency)
    is_number = isinstance(shrinkage, int | float) and not isinstance(shrinkage, bool)
    if not (0 <= float(shrinkage) < np.inf if is_number else shrinkage in ("full", "learned", "none")):
        raise ModelError(
            f'shrinkage must be "full", "learned", "none" or a number from 0 up; got {shrinkage!r}.'
        )
    needs_panel(design, "FEVD")
    require_within_variation(prior.arrays, "FEVD's frontier")
    require_constant_within_units(prior.arrays, "invariant")
    law = OneSided(prior, inefficiency, prior.scales.within)
    columns = prior.arrays.x.columns
    differing = informative_means(prior.arrays, range(len(columns)))
    slow_columns = _slow_columns(prior.arrays, slow, differing)
    slow_labels = [columns[j] for j in slow_columns]
    prior.notes.append(f"Slow terms: {quoted(slow_labels, 30) or 'none'}; shrinkage: {shrinkage}.")
    with_gap = [j for j in differing if j not in slow_columns or shrinkage not in ("full", 0)]
    is_slow = np.isin(with_gap, slow_columns)

    with prior.model() as model:
        beta = prior.slopes(law.mean)
        x_bar_pi = slow_part = z_gamma = 0.0
        if with_gap:
            x_bar = design.unit_means(design.X[:, with_gap])
            pi = _gaps(prior, with_gap, x_bar, is_slow & (shrinkage != "none"), shrinkage)
            x_bar_pi = centred(x_bar) @ pi
            slow_part = centred(x_bar) @ (is_slow * pi)
        if invariant is not None:
            z_gamma = _invariant_part(prior)
        alpha = UnitEffect(
            mean=x_bar_pi + z_gamma,
            sigma=effect_sd(prior),
            intercept=UNIT_INTERCEPT,
            slow=slow_labels,
            slow_part=slow_part,
            invariant_part=z_gamma,
        )
        noise_sd = prior.noise_sd(prior.scales.within, noise)
        u = law.block()
        nu = prior.degrees_of_freedom(noise)
        Frontier(
            "y",
            design,
            mu=design.X @ beta,
            beta=beta,
            sigma_v=noise_sd,
            nu=nu,
            inefficiency=u,
            effect=alpha,
            side=side,
        )

    symbols = (["z_{i}′γ"] if invariant is not None else []) + ([EFFECT_MEANS["mundlak"]] if with_gap else [])
    return prior.described(
        model,
        f"FEVD as shrinkage, {law.in_words(noise)}",
        effect_mean=" + ".join(symbols) or "0",
        prior_is_needed=None if shrinkage in ("full", "none", 0) else _PARTIAL_SHRINKAGE,
    )


def _slow_columns(design: DesignArrays, slow: str | Sequence[str], differing: list[int]) -> list[int]:
    chosen = [j for j in slow_terms(design.x, design.rows, slow) if j in differing or slow != "auto"]
    if timeless := [design.x.columns[j] for j in chosen if j not in differing]:
        raise ModelError(
            f"slow: {quoted(timeless)} does not differ between units, so it has nothing to borrow. Leave it "
            "out."
        )
    return chosen


def _invariant_part(prior: Priors) -> Any:
    """z_i'γ."""
    matrix = prior.arrays.covariates["invariant"]
    keep = [j for j in range(len(matrix.columns)) if j != matrix.intercept]
    z = prior.design.matrix("invariant")[prior.design._first_row][:, keep]
    return centred(z) @ unit_coefficients(prior, "gamma", [matrix.columns[j] for j in keep], z, _GAMMA)


def _gaps(prior: Priors, columns: list[int], x_bar: Any, shrunk: np.ndarray, shrinkage: str | float) -> Any:
    """π, with a wide prior where it is not `shrunk`."""
    x = prior.arrays.x
    scales = prior.scales
    labels = [x.columns[j] for j in columns]
    if not shrunk.any():
        return unit_coefficients(prior, "pi", labels, x_bar, PI)
    scaling = None
    if shrinkage == "learned":
        median = 0.5 * effects_spread(prior) / scales.sd_y
        prior.scalar(_KAPPA, prior.from_rule(log_normal(median, 1.0)), start=median)
        scaling = Scaling("kappa", share=False, elements=shrunk)
    means = Evaluator()(x_bar)
    wide = np.zeros(len(columns))
    if not shrunk.all():
        fast = centred(means[:, ~shrunk])
        wide[~shrunk] = np.linalg.norm(unit_term_prior(prior, fast, len(fast.T) ** -0.5)[0], axis=1)
    narrow = (1.0 if scaling else float(shrinkage)) * scales.sd_y / x.values[:, columns].std(axis=0)
    sd = np.where(shrunk, narrow, wide)
    default = Prior("Normal", mu=0, sigma=sd)
    text = f"{default!r}, times kappa for the slow terms" if scaling else repr(default)
    # The shrinkage is part of the model, so the vague preset widens only the other terms.
    vague_sd = np.where(shrunk, narrow, 2 * scales.width * scales.sd_y / means.std(axis=0))
    choice = prior.choose(
        "pi", "pi_term", labels, Choice(default, "default", text), Prior("Normal", mu=0, sigma=vague_sd)
    )
    if choice.origin == "user":
        raise ModelError(
            'With shrinkage, the prior of pi is set by shrinkage=. Use shrinkage="none" to give your own.'
        )
    basis = np.diag(np.minimum(0.1 * sd, 0.3 * scales.between / means.std(axis=0)))
    whiten = Whiten(start=np.zeros(len(sd)), basis=basis)
    return prior.vector("pi", choice, dim="pi_term", meaning=PI, whiten=whiten, scaling=scaling)
