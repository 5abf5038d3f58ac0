"""A frontier that bends in one of its terms, by a penalised cubic spline."""

import numpy as np
import pymc as pm
from scipy.interpolate import BSpline

import bayes_sfa as sfa


def bends(x: np.ndarray, size: int) -> np.ndarray:
    """A cubic spline's basis, as (row, size), with no part that is constant or linear in x.

    Standard normal weights give the B-spline coefficients a second-order random walk, and the curve a mean
    square of 1 over the rows.
    """
    knots = x.min() + np.ptp(x) * np.arange(-3, size + 3) / (size - 1)
    splines = BSpline.design_matrix(x, knots, 3, extrapolate=True).toarray()
    basis = splines @ np.linalg.pinv(np.diff(np.eye(size + 2), 2, axis=0))
    line = np.vander(x, 2)
    basis -= line @ np.linalg.lstsq(line, basis)[0]
    basis = basis @ np.linalg.svd(basis, full_matrices=False)[2].T  # the broadest bend first
    return basis / np.sqrt((basis**2).sum(axis=1).mean())


def build(design: sfa.Design, term: str, side: str = "production", size: int = 10) -> pm.Model:
    """The model. `term` is the one of the formula's terms in which the frontier bends."""
    B = bends(design[term], size)

    with pm.Model(coords=design.coords | {"bend": range(size)}) as model:
        beta = pm.Normal("beta", 0, np.where(design.coords["term"] == "Intercept", 10, 1), dims="term")
        tau = pm.HalfNormal("tau", 0.3)
        z = pm.Normal("z", dims="bend")
        f = pm.Deterministic("f", tau * (B @ z), dims="row")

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
