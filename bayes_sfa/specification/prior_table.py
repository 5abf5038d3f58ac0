"""Priors in the form that compiled code evaluates."""

from typing import Any

import numpy as np
from scipy.special import betaln, gammaln

from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.specification.gaussian import gaussian
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Structure


def _gamma(shape: Any, rate: Any, power: float) -> tuple[Any, ...]:
    """exp(power x) ~ Gamma(shape, rate)."""
    return shape * power, rate, power, 0, 0, 0, shape * np.log(rate) - gammaln(shape) + np.log(abs(power))


def _beta_prime(a: Any, b: Any, power: float, shift: Any) -> tuple[Any, ...]:
    """logistic(power (x - shift)) ~ Beta(a, b)."""
    return a * power, 0, 0, a + b, power, shift, np.log(power) - betaln(a, b) - a * power * shift


def _shape(prior: Prior, support: str) -> tuple[Any, ...] | None:
    """A row of `PriorTable.shape`, and its normalising constant."""
    p, power = prior.parameters, 2.0 if prior.on_variance else 1.0
    match support, prior.distribution, *sorted(p):
        case "positive", "HalfNormal", "sigma":
            return _gamma(0.5, 0.5 / p["sigma"] ** 2, 2 * power)
        case "positive", "Gamma", "alpha", "beta":
            return _gamma(p["alpha"], p["beta"], power)
        case "positive", "Exponential", "lam":
            return _gamma(1.0, p["lam"], power)
        case "positive", "InverseGamma", "alpha", "beta":
            return _gamma(p["alpha"], p["beta"], -power)
        case "positive", "HalfCauchy", "beta":
            return _beta_prime(0.5, 0.5, 2 * power, np.log(p["beta"]) / power)
        case "positive", "HalfStudentT", "nu", "sigma":
            return _beta_prime(0.5, p["nu"] / 2, 2 * power, np.log(p["sigma"] * np.sqrt(p["nu"])) / power)
        case "unit", "Beta", "alpha", "beta" if not prior.on_variance:
            return _beta_prime(p["alpha"], p["beta"], 1.0, 0.0)
        case "unit", "Uniform", *_ if (
            not prior.on_variance and np.all(p.get("lower", 0) == 0) and np.all(p.get("upper", 1) == 1)
        ):
            return _beta_prime(1.0, 1.0, 1.0, 0.0)
    return None


def prior_table(structure: Structure) -> PriorTable | None:
    """The table, or None if some prior is of a kind that only PyMC evaluates."""
    size = structure.size
    root, centre, scaled = np.zeros((size, size)), np.zeros(size), np.zeros(size, np.int64)
    shape, used, constant = np.zeros((size, 6)), np.zeros(size, bool), 0.0
    for parameter in structure.parameters:
        prior, at, k = parameter.choice.prior, structure.slices[parameter.name], len(parameter.start)
        if not isinstance(prior, Prior) or prior.hyperpriors:
            return None
        if parts := gaussian(parameter):
            root[at, at], centre[at], scaled[at] = parts.root, parts.root @ parts.mean, parts.scaled
            used[at], constant = True, constant + parts.constant
        elif row := _shape(prior, parameter.support):
            table = np.column_stack([np.broadcast_to(value, k) for value in row])
            shape[at], constant = table[:, :6], constant + table[:, 6].sum()
        else:
            return None
    driver = structure.driver
    elements = np.arange(size)[structure.slices[driver.name] if driver else slice(0)]
    share = int(driver is not None and driver.support == "unit")
    return PriorTable(root[used], centre[used], scaled[used], elements, share, shape, float(constant))
