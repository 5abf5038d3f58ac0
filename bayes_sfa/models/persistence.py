"""Persistence that differs between units (Skevas, Emvalomatis and Brümmer 2018)."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.blocks.description import Meaning
from bayes_sfa.blocks.expressions import Evaluator
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.variation import dependent_columns
from bayes_sfa.laws.parameters import Parameter, PriorRule
from bayes_sfa.models.effects import centred
from bayes_sfa.models.priors import Priors
from bayes_sfa.priors import defaults
from bayes_sfa.priors.variables import Whiten

_SLOPE_SD = 0.7  # of logit ρ, for an orthonormal term: from 0.8, that is to 0.67 or 0.89
SIGMA_RHO = Parameter(
    name="sigma_rho",
    support="positive",
    letter="σ",
    subscript="ρ",
    meaning="sd of the units' logit ρ, beyond what terms explain",
    noun="persistence of shocks",
    default=PriorRule("HalfNormal", {"sigma": 0.7}),
    vague=PriorRule("HalfNormal", {"sigma": 3.0}),
)
_ETA = Meaning("η: effect of this term on a unit's logit ρ")


def _explained(prior: Priors) -> Any:
    """(z_i - z̄)'η."""
    matrix = prior.arrays.covariates["rho"]
    columns = [j for j in range(len(matrix.columns)) if j != matrix.intercept]
    labels = [matrix.columns[j] for j in columns]
    z = centred(prior.design.matrix("rho")[prior.design._first_row][:, columns])
    values = Evaluator()(z)
    if lost := dependent_columns(np.column_stack([np.ones(len(values)), values])):
        raise ModelError(
            f"rho: across the units, {quoted([labels[j - 1] for j in lost])} is constant or follows from the "
            "other terms. Leave it out, and keep the intercept."
        )
    default = defaults.g_prior(values, None, 0.0, 0.0, _SLOPE_SD * prior.scales.width, "logit rho")
    eta = prior.vector(
        "rho_coef",
        prior.choose("rho_coef", "rho_term", labels, default),
        dim="rho_term",
        meaning=_ETA,
        whiten=Whiten(start=np.zeros(len(labels)), basis=0.2 * defaults.orthonormal_basis(values)),
    )
    return z @ eta


def unit_persistence(prior: Priors, rho: Any, is_random: bool) -> Any:
    """logit ρ_i = logit ρ + (z_i - z̄)'η + σ_ρ ξ_i. With neither part, it is ρ itself."""
    logit_rho = pm.math.logit(rho)
    parts = []
    if prior.has_terms("rho"):
        logit_rho += _explained(prior)
        parts.append("(z_{i} − z̄)′η")
    if is_random:
        logit_rho += prior.scalar(SIGMA_RHO) * pm.Normal("rho_deviation", dims="unit")
        parts.append("σ_{ρ} ξ_{i}, with ξ_{i} ~ N(0, 1)")
    if not parts:
        return rho
    prior.equations.append(" + ".join(["logit ρ_{i} = logit ρ", *parts]))
    return prior.derived("unit_rho", pt.sigmoid(logit_rho), Meaning("a unit's own ρ"), "unit", support="unit")
