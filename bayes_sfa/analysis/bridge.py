"""The normalising constant of a density, from draws of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from numpy.random import Generator
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp

from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.special import LOG_SQRT_2PI

type LogDensity = Callable[[Floats], Floats]  # of (point, coordinate)


@dataclass(frozen=True)
class Constant:
    log_value: float
    se: float
    pareto_k: float


def _gaussian(points: Floats) -> tuple[Floats, Floats]:
    """The mean, and the Cholesky factor of the covariance, found without squaring its condition number."""
    count, size = points.shape
    if count < max(5 * size, 40):
        raise ModelError(
            f"There are too few draws to place a proposal in {size} dimensions. Use at least "
            f"{max(10 * size, 200)}."
        )
    mean = points.mean(axis=0)
    lower = np.linalg.qr((points - mean) / np.sqrt(count - 1), mode="r").T
    if not np.all(np.abs(np.diag(lower)) > 1e-13 * np.abs(points).max(axis=0)):
        raise ModelError(
            "Some parameter never moved, or follows exactly from the others, so the draws have no density."
        )
    return mean, lower * np.sign(np.diag(lower))


def laplace_metropolis(log_density: LogDensity, draws: Floats) -> Constant:
    """Lewis and Raftery's (1997) estimate, at whichever of the mean and the median has the higher density."""
    points = draws.reshape(-1, draws.shape[-1])
    mean, lower = _gaussian(points)
    peak = log_density(np.array([mean, np.median(points, axis=0)])).max()
    return Constant(float(peak + len(mean) * LOG_SQRT_2PI + np.log(np.diag(lower)).sum()), np.nan, np.nan)


def _tail_shape(terms: Floats) -> float:
    return (
        float(array_stats.pareto_khat(terms[None], r_eff=1.0, tail="right"))
        if terms.std() > 1e-9
        else -np.inf
    )


def bridge_sample(log_density: LogDensity, draws: Floats, most: int, rng: Generator) -> Constant:
    """Meng and Wong's (1996) optimal bridge between a standard normal and the warped density.

    Warp III (Meng and Schilling 2002) standardises the density and averages it with its mirror
    image, which removes its skew. The early part of each chain fits the warp, and at most `most`
    later draws are bridged. The error is Frühwirth-Schnatter's (2004), with the chains' ESS.
    """
    chains, length, size = draws.shape
    kept = max(min(most // chains, length // 2), 1)
    stride = min(length // 2 // kept, 3) or 1
    mean, lower = _gaussian(draws[:, : length - kept * stride].reshape(-1, size))
    posterior = solve_triangular(
        lower, (draws[:, length - kept * stride :: stride].reshape(-1, size) - mean).T, lower=True
    ).T
    z = np.vstack([posterior, rng.standard_normal(posterior.shape)])

    both = log_density(np.vstack([mean + z @ lower.T, mean - z @ lower.T])).reshape(2, -1)
    if np.isnan(both).any() or np.isposinf(both).any() or not np.isfinite(both[0, : len(posterior)]).all():
        raise ModelError(
            "The model's log density is not finite at some of the draws. Were they made with this model?"
        )
    warped = np.logaddexp(*both) - np.log(2) + np.log(np.diag(lower)).sum()
    at_draws, at_proposals = (warped + 0.5 * (z**2).sum(axis=1) + size * LOG_SQRT_2PI).reshape(2, -1)

    def effective(values: Floats) -> float:
        ess = (
            array_stats.ess(values.reshape(chains, -1), method="mean")
            if values.std() > 1e-12
            else len(values)
        )
        return float(np.minimum(np.nan_to_num(ess, nan=1.0), len(values)))

    log_odds = np.log(effective(at_draws) / len(at_proposals))
    log_value = float(np.median(at_draws))
    for _ in range(1000):
        above = -np.logaddexp(0, log_value - at_proposals - log_odds)
        below = -np.logaddexp(0, at_draws + log_odds - log_value)
        step = logsumexp(above) - logsumexp(below) - log_odds
        log_value += 2 / 3 * float(step)  # full steps oscillate when the overlap is poor
        if not abs(step) > 1e-10:
            break
    if not abs(step) <= 1e-10:
        raise ModelError(
            "The bridge did not settle: the proposal and the posterior barely overlap. Draw more."
        )
    terms = expit(at_proposals + log_odds - log_value), expit(log_value - at_draws - log_odds)
    relative = [values.var() / values.mean() ** 2 for values in terms]
    variance = relative[0] / len(terms[0]) + relative[1] / effective(terms[1])
    return Constant(log_value, float(np.sqrt(variance)), max(map(_tail_shape, terms)))
