"""The half-normal frontier by maximum likelihood, pooled or with a dummy for each unit.

For a fixed ratio λ = σ_u / σ_v the log-likelihood is concave in 1/σ and the coefficients over σ, so Newton's
method finds its only maximum. A scan over λ then finds the local maxima and looks at both boundaries.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayes_sfa.classical.goodness import LikelihoodRatio, likelihood_ratio, normal_loglik
from bayes_sfa.classical.results import caution
from bayes_sfa.data.rows import Rows
from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.densities import static

# The first ratio stands for σ_u = 0 and the last for σ_v = 0.
_LOG_RATIOS = np.log(np.r_[1e-8, np.geomspace(0.1, 1000, 41)])


class FrontierFit(NamedTuple):
    """``values`` are the coefficients, σ_v and σ_u or its own; ``residuals`` are v − u on either side."""

    values: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray
    sigma_v: float
    sigma_u: float | np.ndarray
    loglik: float
    least_squares_residuals: np.ndarray
    collapsed: str | None

    def _conditional(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and sd of the normal law that, cut at zero, is that of u given v − u."""
        sigma = np.hypot(self.sigma_u, self.sigma_v)
        return -self.residuals * (self.sigma_u / sigma) ** 2, self.sigma_u * self.sigma_v / sigma

    def efficiency(self) -> np.ndarray:
        """E[exp(−u) | v − u]."""
        mean, sd = self._conditional()
        return np.exp(sd**2 / 2 - mean + special.log_ndtr(mean / sd - sd) - special.log_ndtr(mean / sd))

    def inefficiency(self) -> np.ndarray:
        """E[u | v − u]."""
        mean, sd = self._conditional()
        return mean + sd * np.sqrt(2 / np.pi) / special.erfcx(-mean / sd / np.sqrt(2))

    def test(self, dof: int) -> LikelihoodRatio:
        """Of σ_u = 0, where σ_u has `dof` parameters. It has no p-value if σ_v has collapsed."""
        statistic = 2 * (self.loglik - normal_loglik(self.least_squares_residuals))
        if self.collapsed == "sigma_v":
            return LikelihoodRatio(statistic, dof, True, np.nan)
        return likelihood_ratio(statistic, dof, boundary=True)


class _Point(NamedTuple):
    """The maximum at one λ: the weights of the response and regressors, and the residuals over σ."""

    loglik: float
    log_ratio: float
    weights: np.ndarray
    z: np.ndarray

    def inputs(self) -> np.ndarray:
        """The frontier, log σ_v and log σ_u under which ``z`` is the composed error."""
        log_sigma_v = -np.logaddexp(0, 2 * self.log_ratio) / 2
        return np.array([0, log_sigma_v, log_sigma_v + self.log_ratio])


def score(z: np.ndarray, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood, and each row's derivatives in the three inputs, which may differ by row."""
    loglik, grad = np.zeros(1), np.zeros((3, len(z)))
    by_row = np.broadcast_to(inputs.reshape(3, -1), grad.shape).copy()
    static.half_normal(z, by_row, np.array([0, len(z)], dtype=np.int64), np.ones(1), loglik, grad)
    return float(loglik[0]), grad


def curvature(z: np.ndarray, inputs: np.ndarray, k: int) -> np.ndarray:
    """Minus each row's second derivatives in input ``k`` and each of the three."""
    inputs = inputs.reshape(3, -1)
    step = 1e-4 * np.eye(3)[k, :, None] * (1 if k else np.exp(inputs[1]))
    return (score(z, inputs - step)[1] - score(z, inputs + step)[1]) / (2 * step[k])


def unit_ratio(top: np.ndarray, bottom: np.ndarray, rows: Rows | None) -> np.ndarray:
    """On each row, its unit's sum of ``top`` over that of ``bottom``; zero if there are no unit dummies."""
    if rows is None:
        return np.zeros_like(top)
    return (rows.unit_means(top).T / rows.unit_means(bottom)).T[rows.unit]


def _maximise(columns: np.ndarray, rows: Rows | None, start: _Point, log_ratio: float) -> _Point:
    """Newton's method at one λ. The unit dummies are eliminated from each step by weighted demeaning."""
    n, weights, z = len(columns), start.weights, start.z
    inputs = start._replace(log_ratio=log_ratio).inputs()
    for _ in range(200):
        value, grad = score(z, inputs)
        value += n * np.log(weights[0])
        slope, bend = -grad[0], np.maximum(curvature(z, inputs, 0)[0], 1.0)
        swept = columns - unit_ratio(bend[:, None] * columns, bend, rows)
        gradient, information = swept.T @ slope, swept.T @ (bend[:, None] * swept)
        gradient[0] += n / weights[0]
        information[0, 0] += n / weights[0] ** 2
        step, shift = np.linalg.solve(information, gradient), unit_ratio(slope, bend, rows)
        move, gain, size = swept @ step + shift, gradient @ step + slope @ shift, 1.0
        if gain < 1e-12 * n:
            return _Point(value + gain / 2, log_ratio, weights + step, z + move)
        while size > 1e-12 and (
            (height := weights[0] + size * step[0]) <= 0
            or score(z + size * move, inputs)[0] + n * np.log(height) < value + 0.1 * size * gain
        ):
            size /= 2
        weights, z = weights + size * step, z + size * move
    raise ModelError(
        f"The frontier's likelihood could not be maximised at σ_u / σ_v = {np.exp(log_ratio):.3g}. "
        "Look for outliers, or use fewer terms."
    )


def _covariance(point: _Point, x: np.ndarray, rows: Rows | None, free: int) -> np.ndarray:
    """The inverse information for (coefficients over σ, log σ_v, log σ_u), of which ``free`` scales vary."""
    bend = np.array([curvature(point.z, point.inputs(), k) for k in range(3)])
    scales = slice(1, 1 + free)
    swept = x - unit_ratio(bend[0, 0][:, None] * x, bend[0, 0], rows)
    cross = bend[0, scales].T
    corner = bend[scales, scales].sum(axis=2) - cross.T @ unit_ratio(cross, bend[0, 0], rows)
    information = np.block(
        [[swept.T @ (bend[0, 0][:, None] * swept), swept.T @ cross], [cross.T @ swept, corner]]
    )
    return np.linalg.inv(information)


def collapse_caution(notes: list[str], where: str, stop: str) -> None:
    caution(
        notes,
        f"{where}σ_v has collapsed to zero: the likelihood is highest at that boundary, where all noise "
        f"counts as inefficiency. The estimates are those {stop} and have no standard errors. Unit dummies "
        "often do this in short panels; models.true_fixed_effects integrates them out.",
    )


def fit_frontier(
    y: np.ndarray, x: np.ndarray, rows: Rows | None, sign: float, notes: list[str], where: str = ""
) -> FrontierFit:
    """The best maximum with both scales positive, or else the better boundary.

    With ``rows`` each unit has a dummy. Warnings begin with ``where`` and are added to ``notes``.
    """
    n, y = len(y), sign * y
    if rows is not None:
        y, x = rows.within(y), rows.within(x)
    q, r = np.linalg.qr(x)
    ordinary = q.T @ y
    spread = np.linalg.norm(y - q @ ordinary) / np.sqrt(n)
    columns = np.column_stack([(y - q @ ordinary) / spread, -q])
    scan = [_Point(0.0, 0.0, np.eye(len(r) + 1)[0], columns[:, 0].copy())]
    for log_ratio in _LOG_RATIOS:
        scan.append(_maximise(columns, rows, scan[-1], log_ratio))
    no_u, *inner, no_v = scan = scan[1:]
    peaks = [
        point
        for before, point, after in zip(scan, inner, scan[2:], strict=False)
        if point.loglik > max(before.loglik, after.loglik, no_u.loglik + 1e-9 * n)
    ]
    collapsed = None
    if peaks:
        peak, width = max(peaks, key=lambda point: point.loglik), _LOG_RATIOS[-1] - _LOG_RATIOS[-2]
        bounds = peak.log_ratio - width, peak.log_ratio + width
        found = optimize.minimize_scalar(lambda at: -_maximise(columns, rows, peak, at).loglik, bounds=bounds)
        best = _maximise(columns, rows, peak, found.x)
        if no_v.loglik > best.loglik:
            notes.append(
                f"{where}This is a local maximum: the log-likelihood is {no_v.loglik - best.loglik:.1f} "
                "higher where σ_v collapses to zero."
            )
    elif no_v.loglik > no_u.loglik:
        best, collapsed = no_v, "sigma_v"
        collapse_caution(notes, where, "at σ_u / σ_v = 1,000")
    else:
        best, collapsed = no_u, "sigma_u"
        caution(
            notes,
            f"{where}σ_u has collapsed to zero, so this is least squares and every efficiency is 1. The "
            "residuals are not skewed as inefficiency would skew them: check side=.",
        )
    sigma = spread / best.weights[0]
    scales = sigma * np.exp(best.inputs()[1:])
    beta = sign * np.linalg.solve(r, ordinary + sigma * best.weights[1:])
    covariance = np.full((len(r) + 2, len(r) + 2), np.nan)
    if collapsed != "sigma_v":
        free = 1 if collapsed else 2
        to_user = np.diag(np.r_[np.zeros(len(r)), scales[:free]])
        to_user[: len(r), : len(r)] = sign * sigma * np.linalg.inv(r)
        covariance[: len(to_user), : len(to_user)] = to_user @ _covariance(best, q, rows, free) @ to_user.T
    return FrontierFit(
        values=np.r_[beta, scales],
        covariance=covariance,
        residuals=sigma * best.z,
        sigma_v=scales[0],
        sigma_u=scales[1],
        loglik=float(best.loglik - n * np.log(spread)),
        least_squares_residuals=y - q @ ordinary,
        collapsed=collapsed,
    )
