import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from readings import outline_of
from reporting.small_fits import fitted, quick
from scipy.stats import norm

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.graph.model import find_frontier
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.models.unit_root import random_walk, with_free_start

WALK = {"sigma_v": 0.05, "sigma_u": 0.3, "drift": 0.05, "first_mean": 1.2, "first_sd": 0.8}


def walk_of(model):
    graph = find_frontier(model)
    return outline_of(random_walk(graph, with_free_start(graph), 0.25))


def world(units, periods, rho, seed):
    """Simulated: y = 1 + log TE + v, whose state starts as in WALK and has this ρ."""
    rng = np.random.default_rng(seed)
    states = [rng.normal(1.2, 0.8, units)]
    for _ in range(periods - 1):
        states.append(rng.normal(0.05 + 1.2 + rho * (states[-1] - 1.2), 0.3))
    y = 1 - np.logaddexp(0, -np.array(states).T) + rng.normal(0, 0.05, (units, periods))
    index = pd.MultiIndex.from_product([range(units), range(periods)], names=["unit", "time"])
    return pd.DataFrame({"y": y.ravel()}, index).reset_index()


@pytest.mark.parametrize("link", ["logit", "loglog"])
def test_the_walk_s_likelihood_is_that_of_an_exact_unit_root_across_gaps(link):
    frame = world(12, 6, rho=1, seed=0).drop([2, 9, 10, 17])
    model = sfa.models.dynamic("y ~ 1", sfa.Panel(frame, "unit", "time"), initial="free", link=link)
    walk = walk_of(model)
    values = WALK | {"beta": 1.0}
    supports = walk.graph.layout.supports
    theta = np.array(
        [values[name] if supports[name] == "real" else np.log(values[name]) for name in supports]
    )

    state, step = np.linspace(-9, 11, 1500, retstep=True)
    log_te = -np.logaddexp(0, -state) if link == "logit" else -np.exp(state)
    move, belief, total = (
        step * norm.pdf(state, 0.05 + state[:, None], 0.3),
        step * norm.pdf(state, 1.2, 0.8),
        0,
    )
    for t, y in enumerate(frame.pivot(index="time", columns="unit", values="y").to_numpy()[:, :, None]):
        belief = (belief @ move if t else belief) * np.where(np.isnan(y), 1, norm.pdf(y - 1, log_te, 0.05))
        total += np.log(belief.sum(axis=1))
        belief /= belief.sum(axis=1, keepdims=True)
    assert_allclose(Likelihood(walk)(theta).by_unit, total, atol=1e-3)


def test_the_walk_keeps_student_noise():
    panel = sfa.Panel(world(12, 6, rho=1, seed=0), "unit", "time")
    model = sfa.models.dynamic("y ~ 1", panel, initial="free", noise="student")
    walk = walk_of(model)
    assert walk.rows.law.heavy_tailed
    assert "nu" in walk.graph.layout.slices


def test_bad_input_is_named():
    with pytest.raises(ModelError, match=r"Only the state of sfa\.models\.dynamic"):
        sfa.unit_root(fitted("pooled"))
    with pytest.raises(ModelError, match="Fit it first"):
        sfa.unit_root(fitted("pooled").model)
    with pytest.raises(PriorError, match="drift_sd must be"):
        sfa.unit_root(fitted("dynamic", "dynamic"), drift_sd=0)


@pytest.mark.validate
@pytest.mark.parametrize(("rho", "truth"), [(1, "unit root"), (0.8, "stationary")])
def test_it_finds_the_truth(rho, truth):
    panel = sfa.Panel(world(100, 10, rho, seed=0), "unit", "time")
    result = sfa.unit_root(quick(sfa.models.dynamic("y ~ 1", panel)))
    print(f"rho = {rho}: {result.conclusion}")
    assert result.table.index[0] == truth
    if rho == 1:
        found = result.walk.loc[list(WALK)]
        assert (abs(found["mean"] - pd.Series(WALK)) < 4 * found["sd"]).all()
