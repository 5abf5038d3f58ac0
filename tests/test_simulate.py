"""The simulators' laws, checked by moments to five standard errors and by Kolmogorov–Smirnov tests."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from bayes_sfa import simulate
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import build_design

ALL = [getattr(simulate, name) for name in simulate.__all__ if name != "Simulation"]


def wide(series):
    return series.unstack().to_numpy()


def column(sim, name):
    return wide(sim.panel.frame.set_index(["unit", "time"])[name])


def frontier(sim):
    design = build_design(sim.formula, sim.panel)
    return (design.x.values @ sim.truth["beta"]).reshape(len(sim.effect), -1)


def has_mean(values, expected):
    return abs(values.mean() - expected) < 5 * values.std() / np.sqrt(values.size)


def is_standard_normal(values):
    values = values.ravel()
    return has_mean(values**2, 1) and stats.kstest(values, "norm").pvalue > 1e-5


@pytest.mark.parametrize("make", ALL[:2] + ALL[3:])
@pytest.mark.parametrize(("side", "sign"), [("production", 1), ("cost", -1)])
def test_what_the_truth_leaves_is_the_noise(make, side, sign):
    sim = make(units=2000, side=side, seed=1)
    left = column(sim, "y") - frontier(sim) - sim.effect.to_numpy()[:, None]
    left -= sign * np.log(wide(sim.efficiency))
    if "gamma" in sim.truth:
        left -= sim.truth["gamma"] * column(sim, "z")
    assert is_standard_normal(left / sim.truth["sigma_v"])


@pytest.mark.parametrize("make", ALL)
def test_gaps_remove_rows_and_change_nothing_else(make):
    full, holed = make(units=40, periods=5, seed=2), make(units=40, periods=5, gaps=0.7, seed=2)
    rows = holed.panel.frame.set_index(["unit", "time"])
    assert len(rows) == 60
    assert rows.index.get_level_values("unit").nunique() == 40
    pd.testing.assert_frame_equal(rows, full.panel.frame.set_index(["unit", "time"]).loc[rows.index])
    pd.testing.assert_series_equal(holed.efficiency, full.efficiency.loc[rows.index])
    assert repr(holed).startswith("Simulated data")


@pytest.mark.parametrize("link", ["logit", "loglog"])
def test_the_state_is_a_stationary_autoregression(link):
    sim = simulate.dynamic(units=4000, link=link, delta=-0.3, drift=0.1, seed=3)
    to_state = special.logit if link == "logit" else lambda te: np.log(-np.log(te))
    s, drift = to_state(wide(sim.efficiency)), -0.3 + 0.1 * column(sim, "z")
    assert is_standard_normal((s[:, 0] - drift[:, 0] / 0.2) * 0.6 / 0.25)
    assert is_standard_normal((s[:, 1:] - drift[:, 1:] - 0.8 * s[:, :-1]) / 0.25)
    np.testing.assert_allclose(to_state(sim.truth["long_run_te"]), drift[:, 0] / 0.2)


@pytest.mark.parametrize("law", ["halfnormal", "exponential", "truncnormal"])
def test_static_laws_and_their_slopes(law):
    mean = {"mu_u": 0.2, "mu_u_slope": -0.3} if law == "truncnormal" else {}
    sim = simulate.static(
        units=20_000, periods=1, inefficiency=law, sigma_u_slope=0.4, sigma_v_slope=-0.5, seed=4, **mean
    )
    u, z = -np.log(wide(sim.efficiency)), column(sim, "z")
    scale, mu = 0.3 * np.exp(0.4 * z), 0.2 - 0.3 * z if mean else 0
    above = (
        np.exp(-u / scale)
        if law == "exponential"
        else special.ndtr((mu - u) / scale) / special.ndtr(mu / scale)
    )
    assert is_standard_normal(special.ndtri(above))
    assert is_standard_normal(
        (column(sim, "y") - frontier(sim) + u) / (0.1 * np.exp(-0.5 * column(sim, "w")))
    )


def test_the_effect_has_the_stated_correlation():
    sim = simulate.static(units=10_000, periods=2, sigma_omega=0.5, correlation=0.4, seed=5)
    assert has_mean(column(sim, "x2")[:, 1] * sim.effect.to_numpy() / 0.5, 0.4)
    sim = simulate.slow_regressors(units=10_000, periods=3, ratio=2.5, correlation=0.5, seed=5)
    x2 = column(sim, "x2")
    assert has_mean(x2.mean(axis=1) * sim.effect.to_numpy() / 0.2, 0.5)
    assert is_standard_normal(x2.mean(axis=1))
    assert has_mean(x2.var(axis=1), 1 / 2.5**2)


def test_persistent_parts():
    u = -np.log(wide(simulate.persistent(units=5000, periods=4, eta=0.2, seed=6).efficiency))
    np.testing.assert_allclose(u[:, 0], u[:, -1] * np.exp(0.6))
    assert has_mean(u[:, -1] ** 2, 0.3**2)
    sim = simulate.four_component(units=5000, seed=6)
    np.testing.assert_allclose(sim.persistent_efficiency * sim.transient_efficiency, sim.efficiency)
    assert has_mean(np.log(wide(sim.persistent_efficiency)[:, 0]) ** 2, 0.3**2)
    assert has_mean(np.log(wide(sim.transient_efficiency)) ** 2, 0.2**2)


@pytest.mark.parametrize(("side", "best"), [("production", np.max), ("cost", np.min)])
def test_partial_adjustment_starts_from_its_stationary_law(side, best):
    speed, theta = np.array([0.2, 0.4, 0.6, 1.0]), np.array([2.0, 1.5, 1.2, 1.0])
    sim = simulate.partial_adjustment(
        units=5000, periods=4, speed=speed, theta=theta, trend=0.05, side=side, seed=7
    )
    y, shift = column(sim, "y"), theta * sim.effect.to_numpy()[:, None]
    noise = (y - speed * frontier(sim) - shift)[:, 1:] - (1 - speed[1:]) * y[:, :-1]
    assert is_standard_normal(noise / 0.1)
    mean = 1 + 0.05 * (1 - 0.8 / 0.2) + shift[:, 0] / 0.2
    assert is_standard_normal((y[:, 0] - mean) / np.sqrt((0.2**2 * 0.45 + 0.1**2) / (1 - 0.8**2)))
    np.testing.assert_allclose(wide(sim.efficiency), np.exp(-abs(shift - best(shift, axis=0))))


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (simulate.dynamic, {"rho": 1}, r"rho must be a number in \[0, 1\)"),
        (simulate.dynamic, {"side": "costs"}, "side must be one of"),
        (simulate.dynamic, {"units": 2.5}, "units must be a whole number"),
        (simulate.static, {"mu_u": 1}, "truncnormal"),
        (simulate.static, {"correlation": 0.3}, "needs a unit effect"),
        (simulate.static, {"periods": 1, "gaps": 0.1}, "no row"),
        (simulate.static, {"beta": [1, np.nan]}, "beta must be a list"),
        (simulate.partial_adjustment, {"speed": [0.5, 0.6]}, "speed must be a list of 7"),
        (simulate.partial_adjustment, {"periods": 2, "theta": [1, 2]}, "end in 1"),
    ],
)
def test_bad_options_are_named(make, options, message):
    with pytest.raises(ModelError, match=message):
        make(**options)
