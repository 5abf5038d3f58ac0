"""Inefficiency that each unit keeps, perhaps with a decay."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.laws.persistent import Persistent
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft, factory, one_of
from bayes_sfa.specification.inefficiency import (
    SIDES,
    Inefficiency,
    describe,
    per_unit,
)
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Predictor


@factory
def persistent(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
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
    draft = Draft(
        "persistent",
        formula,
        panel,
        right_sides=SIDES,
        side=side,
        decay=decay,
        decay_to=decay_to,
        inefficiency=inefficiency,
        sigma_u=sigma_u,
        sigma_v=sigma_v,
        mu_u=mu_u,
        priors=priors,
        prior_median_efficiency=prior_median_efficiency,
        prior_width=prior_width,
        missing=missing,
    )
    one_of("decay", decay, [False, True])
    one_of("decay_to", decay_to, ["panel", "unit"])
    if decay_to == "unit" and not decay:
        raise ModelError('decay_to="unit" has no effect without a decay. Add decay=True, or leave it out.')
    draft.needs_panel("Persistent inefficiency")
    for option in ("sigma_u", "mu_u"):
        per_unit(draft, option)
    u, rows = Inefficiency(draft, draft.scales.between), draft.design.rows
    frontier = Predictor({"beta": draft.frontier(u.mean)})
    age, span = rows.periods_left(decay_to), np.ptp(rows.period)
    eta_sd = draft.scales.width / span
    if decay:
        u.parts = [replace(u.parts[0], log_decay_sd=eta_sd * age)]
    tier, log_h = u.tier(frontier, draft.scales.within), Predictor()
    if decay and u.law.one_sided:
        default = defaults.choose(Prior("Normal", mu=0, sigma=eta_sd))
        log_h = draft.scalar(
            "eta",
            support="real",
            default=default,
            vague=Prior("Normal", mu=0, sigma=10 * draft.scales.width),
            start=0.0,
            column=age,
            step=0.2 / span,
        )
    tier = replace(tier, law=Persistent(draft.sign, base=u.law), inputs={**tier.inputs, "log_decay": log_h})
    kind = (
        {"panel": " with decay", "unit": " with decay to each unit's last period"}[decay_to] if decay else ""
    )
    return draft.finish(f"Persistent inefficiency{kind}, {describe(draft)}", tier)
