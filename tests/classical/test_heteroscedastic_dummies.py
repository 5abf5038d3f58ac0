"""Model 2 of Greene, Orea and Wall, and their test of σ_u = 0."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bayes_sfa import classical, models, simulate
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import FormulaError, IdentificationWarning, ModelError


@pytest.mark.parametrize(("side", "sign"), [("production", 1), ("cost", -1)])
def test_it_agrees_with_a_general_optimiser_on_the_skew_normal(side, sign):
    data = simulate.static(
        units=3, periods=150, sigma_omega=1, sigma_u_slope=0.5, gaps=0.2, side=side, seed=1
    )
    frame = data.panel.frame.assign(z=lambda rows: rows["z"] + 2)
    x, y = np.column_stack([np.eye(3)[frame["unit"] - 1], frame[["x1", "x2"]]]), frame["y"].to_numpy()
    z = frame["z"].to_numpy()

    def cost(p):
        sigma_u = np.exp(p[6] + p[7] * z)
        return -stats.skewnorm.logpdf(y - x @ p[:5], -sign * sigma_u / p[5], 0, np.hypot(sigma_u, p[5])).sum()

    best = optimize.minimize(cost, np.r_[2 + data.effect, 1, -1, 0.1, -2.2, 0.5], method="SLSQP", tol=1e-12)
    steps, p = 1e-4 * np.eye(8), best.x
    hessian = [
        [cost(p + a + b) - cost(p + a - b) - cost(p - a + b) + cost(p - a - b) for a in steps] for b in steps
    ]
    panel = Panel(frame, "unit", "time")
    result = classical.dummy_variable_frontier(data.formula, panel, sigma_u="z", side=side)
    assert_allclose(np.r_[result.effects, result.params], p, atol=1e-4)
    assert_allclose(
        result.std_errors, np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-8)))[3:], rtol=1e-3
    )
    ordinary = y - x @ np.linalg.lstsq(x, y)[0]
    without = stats.norm.logpdf(ordinary, scale=ordinary.std()).sum()
    assert_allclose(result.inefficiency_test.statistic, 2 * (-best.fun - without))
    assert_allclose(result.statistics["aic"], 2 * 8 + 2 * best.fun)
    u = np.linspace(0, 5, 50_001)
    weight = stats.norm.pdf(sign * (y - x @ p[:5])[0] + u, scale=p[5])
    weight *= stats.norm.pdf(u, scale=np.exp(p[6] + p[7] * z[0]))
    expected = np.trapezoid(weight * [np.exp(-u), u]) / np.trapezoid(weight)
    assert_allclose([result.efficiency.iloc[0], result.inefficiency.iloc[0]], expected, atol=1e-4)


def test_the_three_stages_recover_the_truth_and_stage_3_is_the_pooled_maximum():
    data = simulate.static(units=10, periods=400, sigma_omega=0.5, sigma_u_slope=0.5, seed=2)
    result = classical.three_stage_fevd(data.formula, data.panel, slow="x2", frontier=True, sigma_u="z")
    first = result.first_stage
    assert (abs(first.params - [1, -1, 0.1, np.log(0.3), 0.5]) < 4 * first.std_errors).all()

    theta = result.effects["fully adjusted"] - result.effects["raw"].mean()
    panel = Panel(data.panel.frame.join(theta.rename("theta"), on="unit"), "unit", "time")
    full, restricted = (
        classical.maximum_likelihood(models.pooled("y ~ x1 + x2 + theta", panel, **options))
        for options in ({"sigma_u": "z"}, {"inefficiency": "none"})
    )
    assert_allclose(result.params, full.params, atol=1e-4)
    assert_allclose(result.std_errors, full.std_errors, rtol=0.01)
    assert_allclose(result.inefficiency, full.inefficiency(), atol=1e-4)
    test = classical.likelihood_ratio_test(restricted, full)
    assert_allclose(result.inefficiency_test.statistic, test.statistic, atol=1e-3)
    assert result.inefficiency_test.dof == test.dof == 2


def test_collapses_are_warned_of():
    short = simulate.static(units=60, periods=3, sigma_omega=0.5, sigma_u_slope=0.3, seed=1)
    with pytest.warns(IdentificationWarning, match="σ_v has collapsed"):
        result = classical.dummy_variable_frontier(short.formula, short.panel, sigma_u="z")
    assert result.std_errors.isna().all()
    assert np.isnan(result.inefficiency_test.p_value)
    with pytest.warns(IdentificationWarning, match="σ_v has collapsed"):
        result = classical.three_stage_fevd(short.formula, short.panel, slow="x1", frontier=True)
    assert np.isnan(result.inefficiency_test.p_value)

    wrong = simulate.static(units=5, periods=200, side="cost", seed=1)
    frame = wrong.panel.frame.assign(large=lambda rows: 1.0 * (rows["unit"] > 2))
    with pytest.warns(IdentificationWarning, match="σ_u has collapsed"):
        result = classical.dummy_variable_frontier(
            "y ~ x1 + x2", Panel(frame, "unit", "time"), sigma_u="large"
        )
    assert result.std_errors.isna().all()


@pytest.mark.validate
@pytest.mark.filterwarnings("ignore:.*has collapsed")
def test_with_21_periods_the_test_s_size_is_under_twice_its_level():
    runs, rejected = 300, []
    for seed in range(runs):
        data = simulate.slow_regressors(units=50, periods=21, sigma_u=0, correlation=0, seed=seed)
        result = classical.three_stage_fevd(data.formula, data.panel, invariant="z", frontier=True)
        rejected.append([stage.inefficiency_test.p_value < 0.05 for stage in (result.first_stage, result)])
    print("Rejected at 5% in stages 1 and 3:", np.mean(rejected, axis=0))
    assert (np.mean(rejected, axis=0) < 0.1 + 3 * np.sqrt(0.1 * 0.9 / runs)).all()
    assert (np.mean(rejected, axis=0) > 0.05 - 3 * np.sqrt(0.05 * 0.95 / runs)).all()


def test_bad_input_is_named():
    data = simulate.slow_regressors(seed=1)
    with pytest.raises(ModelError, match="Add frontier=True"):
        classical.three_stage_fevd(data.formula, data.panel, sigma_u="z")
    with pytest.raises(FormulaError, match="needs its intercept"):
        classical.dummy_variable_frontier(data.formula, data.panel, sigma_u="0 + z")
