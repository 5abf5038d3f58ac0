"""The half-normal frontier with log σ_u,it = z_it'α, by maximum likelihood, pooled or with unit dummies.

Given the scales, the log-likelihood is concave in the frontier, so Newton's method finds its only maximum.
What is left is a search over the few parameters of the scales, from several starts.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayes_sfa.classical.half_normal import FrontierFit, collapse_caution, curvature, score, unit_ratio
from bayes_sfa.classical.results import caution
from bayes_sfa.data.rows import Rows
from bayes_sfa.errors import ModelError

_START_RATIOS = (0.3, 1.0, 3.0)  # of σ_u to σ_v
# The search keeps log σ_v and each coefficient of log σ_u within these bounds, for residuals of sd 1.
_LOG_NOISE, _COEFFICIENT = (np.log(0.003), 1.0), (-12.0, 12.0)
_FLAT = 0.02  # information below this, an error of 7 in a log scale, marks a ridge


class _Peak(NamedTuple):
    loglik: float
    scales: np.ndarray  # log σ_v, then the coefficients of log σ_u
    residuals: np.ndarray


class _Profile:
    """The log-likelihood at the best frontier for each value of the scales.

    The columns of `x` are orthonormal, and those of `z` orthogonal with a mean square of 1.
    """

    def __init__(self, residuals: np.ndarray, x: np.ndarray, z: np.ndarray, rows: Rows | None) -> None:
        self.residuals, self.x, self.z, self.rows = residuals, x, z, rows

    def inputs(self, scales: np.ndarray) -> np.ndarray:
        size = len(self.z)
        return np.array([np.zeros(size), np.full(size, scales[0]), np.clip(self.z @ scales[1:], -30, 30)])

    def descent(self, scales: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the mean log-likelihood, and its gradient. It leaves `residuals` at the best frontier."""
        inputs, x, rows, size = self.inputs(scales), self.x, self.rows, len(self.z)
        least_bend = 1 / np.exp(2 * inputs[1:]).sum(axis=0)
        for _ in range(500):
            value, grad = score(self.residuals, inputs)
            slope, bend = grad[0], np.maximum(curvature(self.residuals, inputs, 0)[0], least_bend)
            swept = x - unit_ratio(bend[:, None] * x, bend, rows)
            step = np.linalg.solve(swept.T @ (bend[:, None] * swept), swept.T @ slope)
            rise = swept @ step + unit_ratio(slope, bend, rows)
            gain, share = slope @ rise, 1.0
            if gain < 1e-14 * size:
                break
            while share > 1e-12 and (
                score(self.residuals - share * rise, inputs)[0] < value + 0.1 * share * gain - 1e-13 * size
            ):
                share /= 2
            self.residuals = self.residuals - share * rise
        return -value / size, -np.r_[grad[1].sum(), grad[2] @ self.z] / size

    def information(self, peak: _Peak) -> np.ndarray:
        """For the coefficients of `x` and then the scales, with any unit dummies eliminated."""
        inputs = self.inputs(peak.scales)
        bend = np.array([curvature(peak.residuals, inputs, k) for k in range(3)])
        columns = [self.x, np.ones((len(self.z), 1)), self.z]
        whole = np.block(
            [[a.T @ (bend[j, k][:, None] * b) for k, b in enumerate(columns)] for j, a in enumerate(columns)]
        )
        cross = np.hstack([bend[0, k][:, None] * b for k, b in enumerate(columns)])
        return whole - cross.T @ unit_ratio(cross, bend[0, 0], self.rows)

    def is_interior(self, peak: _Peak) -> bool:
        """Whether the gradient vanishes there, and the likelihood falls in every direction."""
        information = self.information(peak)
        if np.linalg.eigvalsh(information)[0] < _FLAT:
            return False
        grad = score(peak.residuals, self.inputs(peak.scales))[1]
        gradient = np.r_[grad[0] @ self.x, grad[1].sum(), grad[2] @ self.z]
        return bool(gradient @ np.linalg.solve(information, gradient) < 1e-4)


def _climb(ordinary: np.ndarray, x: np.ndarray, z: np.ndarray, rows: Rows | None, ratio: float) -> _Peak:
    """From the constant scales that have this ratio and the variance of the least-squares residuals."""
    log_sigma_v = -np.log1p(ratio**2 * (1 - 2 / np.pi)) / 2
    start = np.r_[log_sigma_v, z.mean(axis=0) * (log_sigma_v + np.log(ratio))]
    profile = _Profile(ordinary, x, z, rows)
    found = optimize.minimize(
        profile.descent,
        start,
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_NOISE, *[_COEFFICIENT] * z.shape[1]],
        options={"ftol": 1e-14, "gtol": 1e-8, "maxiter": 300},
    )
    return _Peak(-len(z) * profile.descent(found.x)[0], found.x, profile.residuals)


def fit_heteroscedastic(
    y: np.ndarray,
    x: np.ndarray,
    z: np.ndarray,
    rows: Rows | None,
    sign: float,
    notes: list[str],
    where: str = "",
) -> FrontierFit:
    """The best maximum with every scale positive, or else the best point on a boundary.

    `z` must span a constant. The values are the coefficients, σ_v and α.
    """
    n, y = len(y), sign * y
    if rows is not None:
        y, x = rows.within(y), rows.within(x)
    (q, r), (basis, factor) = np.linalg.qr(x), np.linalg.qr(z)
    basis, factor, ordinary = basis * np.sqrt(n), factor / np.sqrt(n), y - q @ (q.T @ y)
    spread = np.linalg.norm(ordinary) / np.sqrt(n)
    profile = _Profile(ordinary / spread, q, basis, rows)
    peaks = [_climb(ordinary / spread, q, basis, rows, ratio) for ratio in _START_RATIOS]
    if not all(np.isfinite(peak.loglik) for peak in peaks):
        raise ModelError(
            f"{where}The frontier's likelihood could not be maximised. Look for outliers, or use fewer terms "
            "in sigma_u."
        )
    peaks.sort(key=lambda peak: -peak.loglik)
    inside = next((peak for peak in peaks if profile.is_interior(peak)), None)
    best, collapsed = inside or peaks[0], None
    if inside is None:
        collapsed = "sigma_v" if best.scales[0] < _LOG_NOISE[0] + 1 else "sigma_u"
        if collapsed == "sigma_v":
            collapse_caution(notes, where, "at the edge of the search")
        else:
            caution(
                notes,
                f"{where}σ_u has collapsed to zero in some rows or in all, so its coefficients are not "
                "identified and there are no standard errors. Use fewer terms in sigma_u, and check side=.",
            )
    elif (excess := peaks[0].loglik - best.loglik) > 0.05:
        notes.append(
            f"{where}This is a local maximum: the log-likelihood is {excess:.1f} higher where a scale "
            "collapses to zero."
        )

    residuals, k = spread * best.residuals, len(r)
    moved = residuals if rows is None else rows.within(residuals)
    sigma_v, log_sigma_u = spread * np.exp(best.scales[0]), np.log(spread) + profile.inputs(best.scales)[2]
    alpha = np.linalg.solve(factor, best.scales[1:] + basis.mean(axis=0) * np.log(spread))
    values = np.r_[sign * np.linalg.solve(r, q.T @ (y - moved)), sigma_v, alpha]
    covariance = np.full((len(values), len(values)), np.nan)
    if inside is not None:
        to_user = np.zeros_like(covariance)
        to_user[:k, :k], to_user[k, k] = sign * spread * np.linalg.inv(r), sigma_v
        to_user[k + 1 :, k + 1 :] = np.linalg.inv(factor)
        covariance = to_user @ np.linalg.solve(profile.information(best), to_user.T)
    return FrontierFit(
        values=values,
        covariance=covariance,
        residuals=residuals,
        sigma_v=sigma_v,
        sigma_u=np.exp(log_sigma_u),
        loglik=float(best.loglik - n * np.log(spread)),
        least_squares_residuals=ordinary,
        collapsed=collapsed,
    )
