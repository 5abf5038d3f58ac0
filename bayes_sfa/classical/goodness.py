"""How well an estimator fits, and the tests that go with that."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayes_sfa.data.rows import Rows


@dataclass(frozen=True)
class LikelihoodRatio:
    """A likelihood-ratio test. On a `boundary`, its law is ½ χ²(dof - 1) + ½ χ²(dof)."""

    statistic: float
    dof: int
    boundary: bool
    p_value: float


def likelihood_ratio(statistic: float, dof: int, *, boundary: bool) -> LikelihoodRatio:
    statistic = max(float(statistic), 0.0)
    p_value = stats.chi2.sf(statistic, dof)
    if boundary:
        p_value = (p_value + (stats.chi2.sf(statistic, dof - 1) if dof > 1 else float(statistic < 1e-6))) / 2
    return LikelihoodRatio(statistic, dof, boundary, float(p_value))


def normal_loglik(residuals: np.ndarray) -> float:
    """The highest log-likelihood that normal noise of mean zero can give these residuals."""
    return float(-len(residuals) / 2 * (np.log(2 * np.pi * np.mean(residuals**2)) + 1))


def criteria(loglik: float, *, parameters: int, rows: int) -> dict[str, float]:
    """Akaike's and Schwarz's criteria. `parameters` counts the scales too."""
    return {"aic": 2 * parameters - 2 * loglik, "bic": parameters * np.log(rows) - 2 * loglik}


def r_squared(y: np.ndarray, fitted: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The squared correlation of a response with its fitted values; 0 if those are constant."""
    (spread, shared), (_, explained) = np.cov(y, fitted, aweights=weights)
    return float(shared**2 / (spread * explained)) if explained > 1e-20 * spread else 0.0


def wald_f(slopes: np.ndarray, covariance: np.ndarray, dof: float) -> dict[str, float]:
    """The test that all these slopes are zero: Wald's statistic over their number, as F(number, dof)."""
    if not len(slopes):
        return {}
    errors = np.sqrt(np.diag(covariance))
    ratios = slopes / errors
    statistic = ratios @ np.linalg.solve(covariance / np.outer(errors, errors), ratios) / len(slopes)
    p_value = stats.f.sf(statistic, len(slopes), dof)
    return {"f": float(statistic), "f_df": len(slopes), "f_residual_df": dof, "f_p_value": float(p_value)}


def within_statistics(
    y: np.ndarray, x: np.ndarray, slopes: np.ndarray, covariance: np.ndarray, rows: Rows
) -> dict[str, float]:
    """Those of least squares with a dummy for each unit."""
    own, fitted, coefficients = rows.within(y), rows.within(x) @ slopes, len(slopes) + len(rows.units)
    return {
        "r_squared": r_squared(own, fitted),
        **criteria(normal_loglik(own - fitted), parameters=coefficients + 1, rows=len(y)),
        **wald_f(slopes, covariance, len(y) - coefficients),
    }
