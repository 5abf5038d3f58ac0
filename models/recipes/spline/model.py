"""A frontier that bends in one of its terms, by a penalised cubic spline."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayes_sfa as sfa


def b_splines(x: Any, low: float, high: float, count: int) -> Any:
    """Cubic B-splines on equally spaced knots, as (row, count). In PyTensor, so that they move with x."""
    step = (high - low) / (count - 3)
    distance = abs((x[:, None] - low) / step - np.arange(-1, count - 1))
    return (pt.maximum(2 - distance, 0) ** 3 - 4 * pt.maximum(1 - distance, 0) ** 3) / 6


def bends(x: Any, fitted: np.ndarray, size: int) -> Any:
    """A cubic spline's basis, as (row, size), with no part that is constant or linear in the `fitted` x.

    Standard normal weights give the B-spline coefficients a second-order random walk, and the curve a mean
    square of 1 over the rows. Beyond the fitted range it is flat.
    """
    low, high = fitted.min(), fitted.max()
    walk = np.linalg.pinv(np.diff(np.eye(size + 2), 2, axis=0))
    basis = b_splines(pt.as_tensor(fitted), low, high, size + 2).eval(mode="FAST_COMPILE") @ walk
    slope, level = np.polyfit(fitted, basis, 1)
    basis -= np.outer(fitted, slope) + level
    rotation = np.linalg.svd(basis, full_matrices=False)[2].T  # the broadest bend first
    rotation /= np.sqrt((basis**2).sum(axis=1).mean())

    margin = 0.01 * (high - low)
    x = pt.clip(x, low - margin, high + margin)
    return (b_splines(x, low, high, size + 2) @ walk - x[:, None] * slope - level) @ rotation


def build(design: sfa.Design, term: str, side: str = "production", size: int = 10) -> pm.Model:
    """The model. `term` is the one of the formula's terms in which the frontier bends."""
    fitted = design[term]  # an array out here, and a data node inside the model

    with pm.Model(coords=design.coords | {"bend": range(size)}) as model:
        beta = pm.Normal("beta", 0, np.where(design.coords["term"] == "Intercept", 10, 1), dims="term")
        tau = pm.HalfNormal("tau", 0.3)
        z = pm.Normal("z", dims="bend")
        f = pm.Deterministic("f", tau * (bends(design[term], fitted, size) @ z), dims="row")

        u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))
        sigma_v = pm.LogNormal("sigma_v", -2, 1)
        sfa.Frontier("y", design, mu=design.X @ beta + f, sigma_v=sigma_v, inefficiency=u, side=side)
    return model


if __name__ == "__main__":
    firms = sfa.datasets.load("electricity1970_158")
    formula = "log(cost / fuel) ~ log(output) + log(labor / fuel) + log(capital / fuel)"
    fit = sfa.fit(build(sfa.Design(formula, firms), "log(output)", side="cost"), seed=1)
    stock = {
        "linear": sfa.fit(sfa.models.pooled(formula, firms, side="cost"), seed=1),
        "quadratic": sfa.fit(sfa.models.pooled(f"{formula} + I(log(output)**2)", firms, side="cost"), seed=1),
    }
    print(fit, sfa.compare({"spline": fit} | stock), sep="\n\n")
