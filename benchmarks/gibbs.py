"""The paper's sampler for the random-effects dynamic frontier, compiled: the speed to beat.

Gibbs steps, with random-walk Metropolis for each state and for rho, under the "vague" priors.
"""

# Compiled code has one generator for each thread, reached through these functions.
# ruff: noqa: NPY002

import numba
import numpy as np

THIN = 50
type Array = np.ndarray
compiled = numba.njit(nogil=True, fastmath=True)


@compiled
def inverse_gamma(shape: float, scale: float) -> float:
    return scale / np.random.gamma(shape, 1.0)


@compiled
def update_states(
    s: Array, u: Array, residual: Array, var_v: float, var_u: float, delta: float, rho: float
) -> None:
    """One Metropolis step for each state of one unit, in place."""
    for t in range(len(s)):
        old, new = s[t], s[t] + 0.35 * np.random.randn()
        new_u = np.log1p(np.exp(-new))
        gain = ((residual[t] + u[t]) ** 2 - (residual[t] + new_u) ** 2) / var_v
        mean = delta + rho * s[t - 1] if t else delta / (1 - rho)
        gain += ((old - mean) ** 2 - (new - mean) ** 2) / var_u * (1.0 if t else 1 - rho**2)
        if t + 1 < len(s):
            ahead = s[t + 1] - delta
            gain += ((ahead - rho * old) ** 2 - (ahead - rho * new) ** 2) / var_u
        if gain > 0 or np.log(np.random.rand()) < gain / 2:
            s[t], u[t] = new, new_u


@compiled
def innovation_squares(s: Array, delta: float, rho: float) -> float:
    total = 0.0
    for i in range(s.shape[0]):
        total += (1 - rho**2) * (s[i, 0] - delta / (1 - rho)) ** 2
        for t in range(1, s.shape[1]):
            total += (s[i, t] - delta - rho * s[i, t - 1]) ** 2
    return total


@compiled
def rho_logp(s: Array, delta: float, rho: float, var_u: float) -> float:
    prior = 3 * np.log(rho) + np.log(1 - rho)
    return prior + len(s) / 2 * np.log(1 - rho**2) - innovation_squares(s, delta, rho) / (2 * var_u)


@compiled
def chain(y: Array, x: Array, sweeps: int, seed: int) -> Array:
    """Thinned draws of β, σ_v, σ_u, σ_ω, δ and ρ."""
    np.random.seed(seed)
    n, periods, k = x.shape
    design = x.reshape(n * periods, k)
    gram = design.T @ design
    s, omega = np.full(y.shape, 1.5), np.zeros(n)
    u = np.log1p(np.exp(-s))
    var_v, var_u, var_omega, delta, rho = 0.01, 0.1, 0.05, 0.15, 0.9
    draws = np.empty((sweeps // THIN, k + 5))
    for sweep in range(len(draws) * THIN):
        precision = gram / var_v + np.eye(k) / 1000
        score = design.T @ (y + u - omega.reshape(n, 1)).ravel() / var_v
        beta = np.linalg.solve(precision, score + np.linalg.cholesky(precision) @ np.random.randn(k))
        residual = y - (design @ beta).reshape(n, periods)

        weight = periods / var_v + 1 / var_omega
        omega = (residual + u).sum(axis=1) / var_v / weight + np.random.randn(n) / np.sqrt(weight)
        residual -= omega.reshape(n, 1)
        for i in range(n):
            update_states(s[i], u[i], residual[i], var_v, var_u, delta, rho)
        var_v = inverse_gamma(0.001 + y.size / 2, 0.001 + ((residual + u) ** 2).sum() / 2)
        var_omega = inverse_gamma(0.001 + n / 2, 0.001 + (omega**2).sum() / 2)

        weight = n * (periods - 1 + (1 + rho) / (1 - rho)) / var_u + 0.001
        drift = s[:, 1:].sum() - rho * s[:, :-1].sum() + (1 + rho) * s[:, 0].sum()
        delta = drift / var_u / weight + np.random.randn() / np.sqrt(weight)
        proposal = rho + 0.015 * np.random.randn()
        if 0 < proposal < 1:
            gain = rho_logp(s, delta, proposal, var_u) - rho_logp(s, delta, rho, var_u)
            rho = proposal if np.log(np.random.rand()) < gain else rho
        var_u = inverse_gamma(0.1 + y.size / 2, 0.01 + innovation_squares(s, delta, rho) / 2)

        if sweep % THIN == 0:
            draws[sweep // THIN, :k] = beta
            draws[sweep // THIN, k:] = np.array([var_v**0.5, var_u**0.5, var_omega**0.5, delta, rho])
    return draws
