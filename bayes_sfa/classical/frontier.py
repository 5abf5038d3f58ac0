"""The half-normal frontier by maximum likelihood, pooled or with a dummy for each unit.

For a fixed ratio λ = σ_u / σ_v the log-likelihood is concave in 1/σ and the coefficients over σ, so Newton's
method finds its only maximum. A scan over λ then finds the local maxima and looks at both boundaries.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayes_sfa.classical.common import check_within, panel_design, slopes_of
from bayes_sfa.classical.results import Estimates, caution, facts_of, labelled
from bayes_sfa.data.names import count
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.rows import Rows
from bayes_sfa.distributions.composed import sign_of
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.technology import Technology, side_of
from bayes_sfa.kernels import static

# The first ratio stands for σ_u = 0 and the last for σ_v = 0.
_LOG_RATIOS = np.log(np.r_[1e-8, np.geomspace(0.1, 1000, 41)])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DummyVariableFrontier(Estimates):
    """`Estimates` of the slopes, ``sigma_v`` and ``sigma_u``.

    Attributes
    ----------
    effects : pandas.Series
        Each unit's intercept.
    efficiency : pandas.Series
        E[exp(−u) | residual], by (unit, time).
    loglik : float
        The log-likelihood at the estimates.
    collapsed : str or None
        ``"sigma_v"`` or ``"sigma_u"`` if that scale went to zero.
    """

    effects: pd.Series
    efficiency: pd.Series
    loglik: float
    collapsed: str | None


class FrontierFit(NamedTuple):
    """``values`` are the coefficients, σ_v and σ_u; ``residuals`` are v − u on either side."""

    values: np.ndarray
    covariance: np.ndarray
    residuals: np.ndarray
    loglik: float
    collapsed: str | None

    def efficiency(self) -> np.ndarray:
        """E[exp(−u) | v − u]."""
        sigma_v, sigma_u = self.values[-2:]
        sigma = np.hypot(sigma_u, sigma_v)
        mean, sd = -self.residuals * (sigma_u / sigma) ** 2, sigma_u * sigma_v / sigma
        return np.exp(sd**2 / 2 - mean + special.log_ndtr(mean / sd - sd) - special.log_ndtr(mean / sd))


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


def _score(z: np.ndarray, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    """The log-likelihood, and each row's derivatives in the three inputs."""
    loglik, grad = np.zeros(1), np.zeros((3, len(z)))
    by_row = np.repeat(inputs[:, None], len(z), axis=1)
    static.half_normal(z, by_row, np.array([0, len(z)], dtype=np.int64), np.ones(1), loglik, grad)
    return float(loglik[0]), grad


def _curvature(z: np.ndarray, inputs: np.ndarray, k: int) -> np.ndarray:
    """Minus each row's second derivatives in input ``k`` and each of the three."""
    step = 1e-4 * np.eye(3)[k] * (1 if k else np.exp(inputs[1]))
    return (_score(z, inputs - step)[1] - _score(z, inputs + step)[1]) / (2 * step[k])


def _unit_ratio(top: np.ndarray, bottom: np.ndarray, rows: Rows | None) -> np.ndarray:
    """On each row, its unit's sum of ``top`` over that of ``bottom``; zero if there are no unit dummies."""
    if rows is None:
        return np.zeros_like(top)
    return (rows.unit_means(top).T / rows.unit_means(bottom)).T[rows.unit]


def _maximise(columns: np.ndarray, rows: Rows | None, start: _Point, log_ratio: float) -> _Point:
    """Newton's method at one λ. The unit dummies are eliminated from each step by weighted demeaning."""
    n, weights, z = len(columns), start.weights, start.z
    inputs = start._replace(log_ratio=log_ratio).inputs()
    for _ in range(200):
        value, grad = _score(z, inputs)
        value += n * np.log(weights[0])
        slope, bend = -grad[0], np.maximum(_curvature(z, inputs, 0)[0], 1.0)
        swept = columns - _unit_ratio(bend[:, None] * columns, bend, rows)
        gradient, information = swept.T @ slope, swept.T @ (bend[:, None] * swept)
        gradient[0] += n / weights[0]
        information[0, 0] += n / weights[0] ** 2
        step, shift = np.linalg.solve(information, gradient), _unit_ratio(slope, bend, rows)
        move, gain, size = swept @ step + shift, gradient @ step + slope @ shift, 1.0
        if gain < 1e-12 * n:
            return _Point(value + gain / 2, log_ratio, weights + step, z + move)
        while size > 1e-12 and (
            (height := weights[0] + size * step[0]) <= 0
            or _score(z + size * move, inputs)[0] + n * np.log(height) < value + 0.1 * size * gain
        ):
            size /= 2
        weights, z = weights + size * step, z + size * move
    raise ModelError(
        f"The frontier's likelihood could not be maximised at σ_u / σ_v = {np.exp(log_ratio):.3g}. "
        "Look for outliers, or use fewer terms."
    )


def _covariance(point: _Point, x: np.ndarray, rows: Rows | None, free: int) -> np.ndarray:
    """The inverse information for (coefficients over σ, log σ_v, log σ_u), of which ``free`` scales vary."""
    bend = np.array([_curvature(point.z, point.inputs(), k) for k in range(3)])
    scales = slice(1, 1 + free)
    swept = x - _unit_ratio(bend[0, 0][:, None] * x, bend[0, 0], rows)
    cross = bend[0, scales].T
    corner = bend[scales, scales].sum(axis=2) - cross.T @ _unit_ratio(cross, bend[0, 0], rows)
    information = np.block(
        [[swept.T @ (bend[0, 0][:, None] * swept), swept.T @ cross], [cross.T @ swept, corner]]
    )
    return np.linalg.inv(information)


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
        caution(
            notes,
            f"{where}σ_v has collapsed to zero: the likelihood is highest at that boundary, where all "
            "noise counts as inefficiency. The estimates are those at σ_u / σ_v = 1,000 and have no standard "
            "errors. Unit dummies often do this in short panels; models.true_fixed_effects integrates "
            "them out.",
        )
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
    loglik = float(best.loglik - n * np.log(spread))
    return FrontierFit(np.r_[beta, scales], covariance, sigma * best.z, loglik, collapsed)


def fit_dummies(design: DesignArrays, side: str, where: str = "") -> DummyVariableFrontier:
    """`dummy_variable_frontier` on a design."""
    rows, sign, (x, terms) = design.rows, sign_of(side), slopes_of(design.x)
    check_within(x, terms, design)
    notes: list[str] = []
    fit = fit_frontier(design.y, x, rows, sign, notes, where)
    if single := int(np.sum(np.diff(rows.starts) == 1)):
        notes.append(
            f"{where}Dummies fit the only row of {count(single, 'unit')}, which shrinks both scales."
        )
    facts = facts_of(f"Half-normal {side} frontier with unit dummies", design, "observed information")
    effects = rows.unit_means(design.y - x @ fit.values[:-2] - sign * fit.residuals)
    return DummyVariableFrontier(
        **labelled([*terms, "sigma_v", "sigma_u"], fit.values, fit.covariance),
        facts=facts | {"Log-likelihood": f"{fit.loglik:.3f}"},
        notes=notes,
        effects=pd.Series(effects, rows.units, name="effect"),
        efficiency=pd.Series(fit.efficiency(), rows.index, name="efficiency"),
        loglik=fit.loglik,
        collapsed=fit.collapsed,
    )


def dummy_variable_frontier(
    formula: str | Technology, panel: Panel, *, side: str | None = None
) -> DummyVariableFrontier:
    """Greene's true fixed effects: a half-normal frontier, maximised over an intercept for each unit.

        y_it = α_i + x_it'β + v_it − u_it,    u_it ~ N⁺(0, σ_u²)

    With few periods the scales are biased however many units there are, and σ_v often collapses to zero.
    A collapse gives an `IdentificationWarning`.

    Parameters
    ----------
    formula : str or Technology
        Its intercept is absorbed by the α_i. Every other term must change within some unit.
    panel : Panel
    side : {"production", "cost"}, optional

    Returns
    -------
    DummyVariableFrontier
        With ``params``, ``std_errors``, ``tidy()``, ``effects``, ``efficiency`` and ``collapsed``.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> data = sfa.simulate.static(units=30, periods=60, sigma_omega=0.5, seed=1)
    >>> result = sfa.classical.dummy_variable_frontier(data.formula, data.panel)
    >>> round(float(result.params["sigma_u"]), 1)
    0.3
    """
    return fit_dummies(panel_design(formula, panel), side_of(formula, side))
