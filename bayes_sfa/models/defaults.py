"""The default priors, scaled to the data, and the vague preset.

Coefficients get Zellner's g-prior: independent normals on orthonormal combinations of the
regressors. It is the same prior whatever the units and origins of the regressors.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize
from scipy.special import logit

from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.models.prior import Prior
from bayes_sfa.models.structure import Choice

MEDIAN_EFFICIENCY = 0.8
VAGUE_SD = 1000**0.5
VAGUE_NOISE = Prior("InverseGamma", alpha=0.001, beta=0.001, on_variance=True)
VAGUE_INEFFICIENCY = Prior("InverseGamma", alpha=0.1, beta=0.01, on_variance=True)


def choose(prior: Prior, remark: str = "") -> Choice:
    return Choice(prior, "default", f"{prior!r}{remark}")


def orthonormal_basis(x: Floats, intercept: int | None = None) -> Floats:
    """B such that the columns of x @ B are orthogonal with mean square 1; the first is the intercept."""
    order = np.argsort(np.arange(x.shape[1]) != intercept, kind="stable")
    triangle = np.linalg.qr(x[:, order] / np.sqrt(len(x)), mode="r")
    basis = np.empty_like(triangle)
    basis[order] = np.linalg.inv(triangle)
    return basis


def least_squares(x: Floats, y: Floats) -> Floats:
    """Coefficients of y on x. Columns are scaled first, so that a small one is not taken for zero."""
    size = np.sqrt((x**2).sum(axis=0))
    size[size == 0] = 1.0
    return np.linalg.lstsq(x / size, y, rcond=1e-13)[0] / size


def multivariate_normal(mean: Floats, factor: Floats) -> Prior:
    """N(mean, factor factorᵀ). The covariance is never formed, as it may be too ill-conditioned."""
    lower = np.linalg.qr(factor.T, mode="r").T
    return Prior("MvNormal", mu=mean, chol=lower * np.sign(np.diag(lower)))


def g_prior(
    x: Floats, intercept: int | None, level: float, level_sd: float, slope_sd: float, what: str
) -> Choice:
    """`what` is near `level` at the mean regressors, and an orthonormal regressor moves it by `slope_sd`."""
    sd = np.full(x.shape[1], slope_sd)
    text = f"Normal(0, {slope_sd:.3g}) on orthonormalised terms"
    if intercept is not None:
        sd[0] = level_sd
        text = f"{what} at the mean terms Normal({level:.3g}, {level_sd:.3g}); slopes {text}"
    mean = (
        least_squares(x, np.full(len(x), level))
        if intercept is None
        else level * (np.arange(len(sd)) == intercept)
    )
    return Choice(multivariate_normal(mean, orthonormal_basis(x, intercept) * sd), "default", text)


@dataclass(frozen=True)
class Scales:
    """What the defaults are scaled to."""

    sd_y: float
    pooled: float  # sd of least-squares residuals
    within: float  # the same within units
    between: float  # sd of the units' mean residuals
    median_efficiency: float
    width: float  # multiplies every prior's sd

    @property
    def median_u(self) -> float:
        return -float(np.log(self.median_efficiency))

    @property
    def coefficient_sd(self) -> float:
        return 2 * self.sd_y * self.width

    def long_run_te(self) -> Choice:
        prior = Prior("LogitNormal", mu=logit(self.median_efficiency), sigma=0.8 * self.width)
        return choose(prior, f", median {self.median_efficiency:g}")

    def sigma_u_median(self, law: StaticLaw) -> float:
        """The median of a log-normal σ_u under which efficiency has the prior median."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(41)

        def excess(log_median: float) -> float:
            return float(
                law.cdf(self.median_u * np.exp(-log_median - self.width * nodes)) @ weights / weights.sum()
                - 0.5
            )

        return float(np.exp(optimize.brentq(excess, -40, 40)))
