"""A unit effect, persistent and transient inefficiency, and noise."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.laws.truncated_normal import HalfNormal
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft, factory
from bayes_sfa.specification.effects import split_frontier
from bayes_sfa.specification.inefficiency import (
    Inefficiency,
    one_sided_prior,
    one_sided_scale,
    per_unit,
)
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.noise import describe_noise
from bayes_sfa.specification.structure import Tier


@factory
def four_component(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    sigma_u: str | None = None,
    sigma_v: str | None = None,
    sigma_persistent: str | None = None,
    noise: str = "normal",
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
    draft = Draft(
        "four_component",
        formula,
        panel,
        right_sides=["sigma_u", "sigma_v", "sigma_persistent"],
        side=side,
        sigma_u=sigma_u,
        sigma_v=sigma_v,
        sigma_persistent=sigma_persistent,
        noise=noise,
        priors=priors,
        prior_median_efficiency=prior_median_efficiency,
        prior_width=prior_width,
        missing=missing,
    )
    scales, law, count = draft.scales, HalfNormal(draft.sign), len(draft.design.rows.units)
    u = Inefficiency(draft, scales.within)
    draft.needs_panel("The four-component model")
    within, mean = split_frontier(draft, u.mean + 0.6 * scales.between)
    # A level less the frontier is ω - p here, so ω is drawn afterwards, with the efficiencies.
    draft.derived = [derived for derived in draft.derived if derived.name != "effect"]
    # ω is the noise of a composed error here, so it gets the same kind of prior as σ_v.
    log_sigma_omega = draft.scale(
        "sigma_omega",
        median=0.5 * scales.between,
        start=0.7 * scales.between,
        vague=defaults.VAGUE_NOISE,
        size=count,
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
    units = Tier(
        law=law,
        inputs={"frontier": mean, "log_sigma_v": log_sigma_omega, "log_sigma_u": scale},
        starts=np.arange(count + 1),
    )
    return draft.finish(", ".join(["Four-component frontier", *describe_noise(draft)]), rows, units)
