"""Simulated industries that are not at rest: they start off their long run, or their drift moves."""

import numpy as np
import pandas as pd
from scipy.special import expit

import bayes_sfa as sfa

RHO, SIGMA_U, SIGMA_V, LONG_RUN, DRIFT = 0.8, 0.25, 0.03, 2.0, 0.3


def _panel(rng, state, seen=True, **columns):
    x, (unit, time) = rng.normal(size=state.shape), np.indices(state.shape)
    columns |= dict(
        x=x, y=2 + x + np.log(expit(state)) + rng.normal(0, SIGMA_V, x.shape), unit=unit, time=time
    )
    frame = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return sfa.Panel(frame[np.broadcast_to(seen, state.shape).ravel()], "unit", "time")


def starting_from(first_mean, seed, units=100, periods=10, sd_ratio=1.0):
    """A panel, and its mean efficiency less the stationary mean."""
    rng, sd = np.random.default_rng([seed, 11]), SIGMA_U / np.sqrt(1 - RHO**2)
    state = np.tile(rng.normal(first_mean, sd_ratio * sd, (units, 1)), periods)
    for t in range(1, periods):
        state[:, t] = rng.normal(LONG_RUN + RHO * (state[:, t - 1] - LONG_RUN), SIGMA_U)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return _panel(rng, state), expit(state).mean() - np.average(expit(LONG_RUN + sd * nodes), weights=weights)


def changing_drift(memory, seed, units=100, periods=10, trend=0.0, gaps=0.0):
    """δ = (0.3, DRIFT) on a z whose autocorrelation is `memory`, seen after 60 periods."""
    rng = np.random.default_rng([seed, 12])
    z, state = rng.normal(size=(units, 60 + periods)), np.full((units, 60 + periods), 1.5)
    for t in range(1, z.shape[1]):
        z[:, t] = memory * z[:, t - 1] + np.sqrt(1 - memory**2) * z[:, t]
    z += trend * (np.arange(z.shape[1]) - 65)
    for t in range(1, z.shape[1]):
        state[:, t] = rng.normal(0.3 + RHO * state[:, t - 1] + DRIFT * z[:, t], SIGMA_U)
    return _panel(rng, state[:, 60:], rng.random((units, periods)) >= gaps, z=z[:, 60:])


def persistence_by_unit(seed, slope, units=100, periods=10, sigma_rho=0.0):
    """A panel in which logit ρ_i = logit 0.7 + slope z_i + sigma_rho ξ_i, and each unit's ρ."""
    rng = np.random.default_rng(seed)
    z, xi = rng.normal(size=(2, units))
    rho = 1 / (1 + np.exp(-(np.log(0.7 / 0.3) + slope * z + sigma_rho * xi)))
    states = [0.5 / np.sqrt(1 - rho**2) * rng.normal(size=units)]
    for _ in range(periods - 1):
        states.append(rho * states[-1] + 0.5 * rng.normal(size=units))
    x = rng.normal(size=(units, periods))
    y = 1 + 0.5 * x + rng.normal(0, 0.04, x.shape) - np.logaddexp(0, -1.4 - np.transpose(states))
    unit, time = np.indices(x.shape).reshape(2, -1)
    frame = pd.DataFrame({"unit": unit, "time": time, "x": x.ravel(), "y": y.ravel(), "z": z[unit]})
    return sfa.Panel(frame, "unit", "time"), rho
