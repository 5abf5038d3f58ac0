"""Latent classes of technology (Orea and Kumbhakar 2004; Greene 2005)."""

import copy
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_sfa.blocks.description import Meaning
from bayes_sfa.blocks.expressions import Evaluator
from bayes_sfa.blocks.frontier import Frontier
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.inefficiency import Classes
from bayes_sfa.models.factory import FrontierModel, design_of, factory
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.static import OneSided, require_constant_within_units
from bayes_sfa.priors import defaults
from bayes_sfa.priors.prior import Choice
from bayes_sfa.priors.variables import Whiten

_MOST_CLASSES = 5
_LOG_ODDS_SD = 1.25  # of each class's own; a difference has √2 times this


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
    design = design_of(formula, panel, missing, membership=membership)
    prior = Priors(design, side, _shared_priors(priors), prior_width, prior_median_efficiency)
    _check_classes(prior.arrays, classes)
    require_constant_within_units(prior.arrays, "membership")
    law = OneSided(prior, inefficiency, prior.scales.pooled)

    with prior.model() as model:
        beta, noise_sd, laws = [], [], []
        for label in range(1, classes + 1):
            with prior.in_class(label):
                beta.append(prior.slopes(law.mean))
                noise_sd.append(prior.noise_sd(prior.scales.pooled))
                laws.append(law.block())
        u = Classes(laws, log_odds=_log_odds(prior, int(classes)))
        mu = [design.X @ slopes for slopes in beta]
        Frontier("y", design, mu=mu, beta=beta, sigma_v=noise_sd, inefficiency=u, side=side)
    return prior.described(model, f"Latent classes: {classes}, {law.in_words()}")


def _log_odds(prior: Priors, classes: int) -> list[Any]:
    """w_i'γ_c against the first class, under a prior that is the same whichever class comes first."""
    if classes == 1:
        return [0.0]
    if matrix := prior.arrays.covariates.get("membership"):
        terms = matrix.columns
        w = prior.design.matrix("membership")[prior.design._first_row]
    else:
        terms = ("Intercept",)
        w = pt.ones((1, 1))
    others = classes - 1
    sd = _LOG_ODDS_SD * prior.scales.width
    basis = defaults.orthonormal_basis(Evaluator()(w))
    differences = np.column_stack([-np.ones(others), np.eye(others)])
    zeros = np.zeros(others * len(terms))
    normal = defaults.multivariate_normal(zeros, sd * np.kron(differences, basis))
    default = Choice(normal, "default", f"Normal(0, {sd:.3g}) in each class, on orthonormalised terms")
    labels = [f"class {label}: {term}" for label in range(2, classes + 1) for term in terms]
    gamma = prior.vector(
        "membership",
        prior.choose("membership", "membership_term", labels, default, vague=normal),
        dim="membership_term",
        meaning=Meaning("γ: effect of this term on the log odds of a class against the first"),
        whiten=Whiten(start=zeros, basis=0.5 * np.kron(np.eye(others), basis)),
    )
    by_class = gamma.reshape((others, len(terms)))
    return [0.0, *(w @ by_class[c] for c in range(others))]


def _shared_priors(priors: Any) -> Any:
    """A saved fit's priors are by class, and here all classes share them."""
    if not isinstance(priors, Mapping):
        return priors
    shared = copy.copy(priors) if isinstance(priors, dict) else dict(priors)
    for name, prior in priors.items():
        if isinstance(prior, Choice):
            shared[re.sub(r"_\d$", "", name)] = shared.pop(name)
        elif name == "membership" or re.search(r"_\d$", str(name)):
            raise PriorError(
                f"A prior for {name} would tell the classes apart, and the evidence counts them as alike. "
                "Give one for beta, sigma_v or sigma_u, which all classes get; use prior_width; or write the "
                "model with sfa.inefficiency.Classes."
            )
    return shared


def _check_classes(design: DesignArrays, classes: Any) -> None:
    is_whole = isinstance(classes, int | np.integer) and not isinstance(classes, bool)
    if not (is_whole and 0 < classes <= _MOST_CLASSES):
        raise ModelError(f"classes must be a whole number from 1 to {_MOST_CLASSES}; got {classes!r}.")
    units = len(design.rows.units)
    rows = len(design.y)
    needed = len(design.x.columns) + 2
    most = max(min(units // 2, rows // (2 * needed)), 1)
    if classes > most:
        raise ModelError(
            f"{classes} classes are too many for {units:,} units with {rows:,} rows: each needs at least two "
            f"units, and two rows for each of its {needed} parameters. Use at most {most}."
        )
    if classes == 1 and "membership" in design.covariates:
        raise ModelError("With one class there is no membership to explain. Leave membership= out.")
