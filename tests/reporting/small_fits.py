"""Small fits that the tests of plots, comparisons and reports share. Each is made once."""

from functools import cache

import numpy as np
import pymc as pm
import xarray as xr

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample

NAMES = ["<b>x</b>", "=1+1", "a_b & 5%", "$x$", "_$^$"]
FORMULA = "y ~ x1 + x2"


@cache
def frame(kind="static"):
    if kind == "sluggish":
        return sfa.simulate.partial_adjustment(units=25, periods=5, seed=1).panel.frame
    if kind == "slow":
        return sfa.simulate.slow_regressors(units=15, periods=5, seed=1).panel.frame
    if kind == "dynamic":
        return sfa.simulate.dynamic(units=12, periods=6, sigma_omega=0, drift=0.1, seed=1).panel.frame
    if kind == "wide":
        return sfa.simulate.static(units=400, periods=1, seed=1).panel.frame
    rows = sfa.simulate.static(units=20, periods=6, seed=1).panel.frame
    rows = rows[(rows["unit"] != 1) | ~rows["time"].isin([3, 5])]
    names = [*NAMES, *(f"farm {k}" for k in range(6, 21))]
    return rows.assign(unit=[names[k - 1] for k in rows["unit"]], time=rows["time"] + 2000)


def panel(rows):
    return sfa.Panel(rows, unit="unit", time="time")


def quick(model):
    return sample(model, seed=1, cores=1, draws=100, chains=2, retries=0)


@cache
def fitted(family, kind="static", **options):
    """A fit that has converged if it is of a pooled model; the others are only long enough to draw."""
    rows = sfa.Panel(frame(kind)) if kind == "wide" else panel(frame(kind))
    model = getattr(sfa.models, family)(FORMULA, rows, **options)
    return sample(model, seed=1, cores=1) if (family, kind) == ("pooled", "static") else quick(model)


def own_model(y):
    """y ~ N(μ, 1.5²) and μ ~ N(0, 1), with exact draws."""
    with pm.Model() as model:
        pm.Normal("obs", pm.Normal("mu"), 1.5, observed=y)
    precision = 1 + len(y) / 1.5**2
    draws = np.random.default_rng(0).normal(y.sum() / 1.5**2 / precision, precision**-0.5, (4, 500))
    return model, xr.DataTree.from_dict({"posterior": xr.Dataset({"mu": (("chain", "draw"), draws)})})
