"""The dynamic frontier by brute force on one dense grid: slow, and simple enough to trust."""

import numpy as np
from scipy.stats import norm


def dense_filter(residual, sigma_v, delta, rho, sigma_u, nodes=2000, link="logit", width=8, first=None):
    """Each unit's log-likelihood, the grid's log efficiencies, and the smoothed weights [period, unit, node].

    `residual` is (unit, period), NaN where a period is missing; `sigma_v` may have the same shape.
    `delta` is a number, or one value a period. `first` is the mean and sd of the first period's state.
    """
    delta = np.broadcast_to(delta, residual.shape[1])
    sigma_v = np.broadcast_to(sigma_v, residual.shape)
    means, sd = delta / (1 - rho), sigma_u / np.sqrt(1 - rho**2)
    first = first or (means[0], sd)
    ends, room = np.append(means, first[0]), width * max(sd, first[1])
    state, step = np.linspace(ends.min() - room, ends.max() + room, nodes, retstep=True)
    log_te = -np.logaddexp(0, -state) if link == "logit" else -np.exp(state)
    moves = {d: step * norm.pdf(state, d + rho * state[:, None], sigma_u) for d in set(delta[1:])}
    seen = [
        np.where(np.isnan(e), 1.0, norm.pdf(e, log_te, s))
        for e, s in zip(residual.T[:, :, None], sigma_v.T[:, :, None], strict=True)
    ]

    belief = np.tile(step * norm.pdf(state, *first), (len(residual), 1))
    total, filtered = np.zeros(len(residual)), []
    for t in range(len(seen)):
        belief = (belief @ moves[delta[t]] if t else belief) * seen[t]
        mass = belief.sum(axis=1)
        total += np.log(mass)
        belief /= mass[:, None]
        filtered.append(belief.copy())

    future = np.ones_like(belief)
    for t in range(len(seen) - 2, -1, -1):
        future = (future * seen[t + 1]) @ moves[delta[t + 1]].T
        future /= future.max(axis=1, keepdims=True)
        filtered[t] *= future
    smoothed = np.array(filtered)
    return total, log_te, smoothed / smoothed.sum(axis=2, keepdims=True)
