"""Latent classes of technology (Orea and Kumbhakar 2004; Greene 2005)."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.specification.classes import check_classes, in_classes, shared_priors
from bayes_sfa.specification.draft import Draft, factory
from bayes_sfa.specification.inefficiency import Inefficiency, describe
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.structure import Predictor


@factory
def latent_class(
    formula: str | Technology,
    panel: Panel,
    *,
    classes: int = 2,
    membership: str | None = None,
    side: str | None = None,
    inefficiency: str = "halfnormal",
    priors: str | Mapping[str, Any] | None = None,
    prior_median_efficiency: float | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """Each unit has one of several technologies, and is measured against its own (Orea and Kumbhakar 2004).

    ::

        y_it = x_it'β_c + v_it - u_it,    P(unit i is in class c) = softmax(w_i'γ)_c

    Each class has its own ``beta_c``, ``sigma_v_c`` and ``sigma_u_c``. Class 1 is the largest, and
    ``membership`` holds the others' log odds against it. In a cross-section each row has a class.

    Parameters
    ----------
    classes : int
        From 1 to 5. `sfa.compare` weighs one number against another.
    membership : str, optional
        A right-hand side w, constant within a unit.
    priors : "vague" or dict, optional
        For ``beta``, ``sigma_v`` and ``sigma_u``. Every class gets the same, as labels mean nothing.
    formula, panel, **others
        As for `pooled`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice = sfa.datasets.load("rice_philippines")
    >>> model = sfa.models.latent_class("log(PROD) ~ log(AREA) + log(LABOR)", rice, classes=2)
    >>> list(model.priors.index)
    ['beta_1', 'sigma_v_1', 'sigma_u_1', 'beta_2', 'sigma_v_2', 'sigma_u_2', 'membership']
    """
    draft = Draft(
        "latent_class",
        formula,
        panel,
        right_sides=["membership"],
        classes=classes,
        membership=membership,
        side=side,
        inefficiency=inefficiency,
        priors=shared_priors(priors),
        prior_median_efficiency=prior_median_efficiency,
        prior_width=prior_width,
        missing=missing,
    )
    check_classes(draft, classes)
    u = Inefficiency(draft, draft.scales.pooled)
    one_class = u.tier(Predictor({"beta": draft.frontier(u.mean)}))
    title = f"Latent classes: {classes}, {describe(draft)}"
    return draft.finish(title, in_classes(draft, one_class, int(classes)))
