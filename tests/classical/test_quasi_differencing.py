import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_sfa import classical, simulate
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, IdentificationWarning

RISING = {"speed": np.linspace(0.3, 0.7, 5), "theta": np.linspace(0.6, 1, 5)}
CONSTANT = {"speed": np.full(5, 0.5), "theta": np.ones(5)}


def truth_of(path):
    return np.r_[0.6, 0.3, path["speed"][1:], path["theta"][1:-1]]


@pytest.mark.parametrize("path", [RISING, CONSTANT], ids=["rising", "constant"])
def test_it_recovers_the_truth_at_large_n(path):
    data = simulate.partial_adjustment(
        units=20_000, periods=5, trend=0.05, correlation=0.4, gaps=0.1, seed=1, **path
    )
    result = classical.quasi_differencing(data.formula, data.panel)
    assert (abs(result.params - truth_of(path)) < 4.5 * result.std_errors).all()
    assert (result.std_errors < [0.01] * 6 + [0.06] * 3).all()
    assert "'time'" in result.notes[0]


def test_the_standard_errors_are_the_spread_of_the_estimates():
    scores, runs = [], 40
    for seed in range(runs):
        data = simulate.partial_adjustment(units=1500, periods=5, sigma_omega=0.2, seed=seed, **RISING)
        result = classical.quasi_differencing(data.formula, data.panel)
        scores.append((result.params - truth_of(RISING)) / result.std_errors)
    assert (abs(np.mean(scores, axis=0)) < 4 / np.sqrt(runs)).all()
    assert (abs(np.log(np.std(scores, axis=0, ddof=1))) < 4 / np.sqrt(2 * runs)).all()


@pytest.mark.parametrize("side", ["production", "cost"])
def test_without_noise_the_efficiencies_are_exact(side):
    data = simulate.partial_adjustment(periods=5, sigma_v=1e-7, trend=0.1, side=side, seed=2, **RISING)
    frame = data.panel.frame.query("time < 5 or unit % 3 > 0")
    result = classical.quasi_differencing(data.formula, Panel(frame, "unit", "time"), side=side)
    assert_allclose(result.params, truth_of(RISING), atol=1e-4)
    assert len(result.efficiency) == len(frame) - 200
    assert_allclose(result.efficiency, data.efficiency.loc[result.efficiency.index], atol=1e-4)


def test_few_units_are_warned_of():
    data = simulate.partial_adjustment(units=28, periods=5, sigma_v=0.001, seed=3, **RISING)
    with pytest.warns(IdentificationWarning, match="28 units are few"):
        classical.quasi_differencing(data.formula, data.panel)


def test_a_theta_that_changes_sign_is_warned_of():
    data = simulate.partial_adjustment(periods=5, sigma_v=0.001, theta=[-1, -1, -1, 1, 1], seed=4)
    with pytest.warns(IdentificationWarning, match="keeps its sign"):
        result = classical.quasi_differencing(data.formula, data.panel)
    assert_allclose(result.theta, [-1, -1, 1, 1], atol=0.05)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("time < 4", "at least 4 periods"),
        ("time != 4", "the period after time 3"),
        ("time < 7 or unit < 5", "time 7 has 4"),
    ],
)
def test_too_few_periods_or_units_are_named(rows, message):
    frame = simulate.partial_adjustment(seed=5).panel.frame.query(rows)
    with pytest.raises(DataError, match=message):
        classical.quasi_differencing("y ~ x1 + x2", Panel(frame, "unit", "time"))
