"""Simulated panels with things that look like inefficiency: a typo, lasting shocks, several technologies."""

import numpy as np
import pandas as pd

import bayes_sfa as sfa


def panel(**columns):
    unit, time = np.indices(columns["y"].shape)
    flat = {name: values.ravel() for name, values in (columns | {"unit": unit, "time": time}).items()}
    return sfa.Panel(pd.DataFrame(flat), "unit", "time")


def autoregression(rng, shape, rho, sd):
    """Stationary, with this sd."""
    s = rng.normal(0, sd, shape)
    for t in range(1, shape[1]):
        s[:, t] = rho * s[:, t - 1] + np.sqrt(1 - rho**2) * s[:, t]
    return s


def one_typo(factor, seed=0, dynamic=False, units=80, column="y"):
    """Unit 3's value in period 4 is `factor` times the truth. Returns the panel and each row's efficiency."""
    rng, shape = np.random.default_rng(seed), (units, 10)
    x, u = rng.normal(size=shape), 0.15 * abs(rng.normal(size=shape))
    if dynamic:
        u = np.logaddexp(0, -1.8 - autoregression(rng, shape, 0.8, 0.9))
    columns = {"x": x, "y": 1 + 0.6 * x + 0.08 * rng.normal(size=shape) - u}
    columns[column][3, 4] += np.log(factor)
    return panel(**columns), np.exp(-u).ravel()


def lasting(seed, inefficient):
    """Unit effects and noise, with Gaussian shocks that last or else a dynamic frontier of clear skew."""
    rng, shape = np.random.default_rng(seed), (80, 10)
    x, s = rng.normal(size=shape), autoregression(rng, shape, 0.8, 0.15)
    if inefficient:
        s = -np.logaddexp(0, -1.8 - 6 * s)
    return panel(x=x, y=0.6 * x + rng.normal(0, 0.2, (80, 1)) + s + rng.normal(0, 0.04, shape))


def technologies(classes, seed=0, units=60, periods=5):
    """Returns the panel and each unit's class. The first is the largest."""
    rng, shape = np.random.default_rng(seed), (units, periods)
    shares = np.array([6, 3, 2][:classes])
    label = np.searchsorted(shares.cumsum() / shares.sum(), (np.arange(units) + 0.5) / units)
    x, level, slope = rng.normal(size=shape), np.array([1.0, 1.0, 1.5]), np.array([0.8, 0.4, 0.6])
    error = 0.1 * rng.normal(size=shape) - 0.25 * abs(rng.normal(size=shape))
    return panel(x=x, y=level[label, None] + slope[label, None] * x + error), label + 1
