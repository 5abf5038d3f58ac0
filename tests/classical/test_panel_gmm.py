"""Published figures are from the saved test output and the vignettes of R's plm."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from textbook_gmm import textbook_gmm

from bayes_sfa import classical, simulate
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, FormulaError, IdentificationWarning, ModelError

BOTH = pytest.mark.parametrize("estimator", [classical.difference_gmm, classical.system_gmm])


def test_difference_gmm_matches_plm(reference):
    result = classical.difference_gmm(
        "log(emp) ~ log(wage) + log(capital) + log(output)",
        Panel(reference("empluk.csv"), "firm", "year"),
        lags=2,
        lagged=["wage", "output"],
        period_effects=True,
    )
    estimates = [0.474151, -0.052967, -0.513205, 0.22464, 0.292723, 0.609775, -0.446373]
    errors = [0.185398, 0.051749, 0.145565, 0.14195, 0.062627, 0.156263, 0.217302]
    assert_allclose(result.params[:7], estimates, atol=1e-6)
    assert_allclose(result.std_errors[:7], errors, atol=1e-6)
    assert_allclose(result.tests["statistic"][1:], [30.11247, -1.53845, -0.2796829], atol=1e-5)
    assert (result.tests.loc["Hansen", "df"], result.equations) == (25, 611)


def test_system_gmm_matches_plm(reference):
    result = classical.system_gmm(
        "log(emp) ~ log(wage) + log(capital)",
        Panel(reference("empluk.csv"), "firm", "year"),
        lagged="wage + capital",
        endogenous="wage + capital",
        period_effects=True,
        steps=1,
    )
    assert_allclose(result.params[:5], [0.935605, -0.630976, 0.48262, 0.48393, -0.424393], atol=1e-6)
    assert_allclose(result.std_errors[:5], [0.026295, 0.118054, 0.136887, 0.053867, 0.058479], atol=1e-6)
    assert (result.tests.loc["Hansen", "df"], result.equations) == (100, 1642)


@BOTH
@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("limit", [{}, {"collapse": True}, {"max_lag": 3}])
def test_it_agrees_with_the_textbook_across_gaps(estimator, steps, limit):
    data = simulate.partial_adjustment(units=120, gaps=0.15, seed=1)
    roles = {"endogenous": "x1", "predetermined": "x2"} if "max_lag" in limit else {}
    nearest = {"y": 2} | ({"x1": 2, "x2": 1} if roles else {})
    shuffled = Panel(data.panel.frame.sample(frac=1, random_state=1), "unit", "time")
    result = estimator(data.formula, shuffled, steps=steps, **roles, **limit)
    beta, errors, tests, instruments = textbook_gmm(
        data.panel.frame, system=estimator is classical.system_gmm, steps=steps, nearest=nearest, **limit
    )
    assert_allclose(result.params, beta)
    assert_allclose(result.std_errors, errors, rtol=1e-6)
    assert_allclose(result.tests["statistic"], tests, atol=1e-6)
    assert result.instruments == instruments


@BOTH
def test_it_recovers_the_long_run_when_no_unit_has_some_period(estimator):
    data = simulate.partial_adjustment(units=1000, periods=9, speed=0.6, trend=0.03, correlation=0.5, seed=2)
    panel = Panel(data.panel.frame.query("time != 5"), "unit", "time")
    result = estimator(data.formula, panel)
    assert (abs(result.long_run.params - [0.6, 0.6, 0.3, 0.03]) < 4.5 * result.long_run.std_errors).all()
    assert result.long_run.std_errors["speed"] < 0.02
    assert result.equations == 1000 * (4 if estimator is classical.difference_gmm else 10)
    assert result.tests.loc["AR(2)"].isna().all()


def test_long_run_errors_are_the_spread_of_the_transformed_estimates():
    data = simulate.partial_adjustment(units=500, seed=3)
    result = classical.difference_gmm(data.formula, data.panel, lags=2, lagged={"x1": 2}, collapse=True)
    draws = np.random.default_rng(0).multivariate_normal(result.params, result.covariance, 100_000)
    speed = 1 - draws[:, :2].sum(axis=1)
    long_run = np.column_stack([speed, draws[:, 2:5].sum(axis=1) / speed, draws[:, 5] / speed])
    assert_allclose(result.long_run.params, np.median(long_run, axis=0), atol=1e-3)
    half_range = np.subtract(*np.quantile(long_run, [0.8413, 0.1587], axis=0)) / 2
    assert_allclose(result.long_run.std_errors, half_range, rtol=0.05)


@BOTH
def test_the_units_of_measurement_do_not_matter(estimator):
    frame = simulate.partial_adjustment(seed=4).panel.frame
    rescaled = frame.assign(y=frame["y"] * 1e-4, x1=frame["x1"] * 1e9, time=frame["time"] * 5 + 1990)
    a, b = (
        estimator("y ~ x1 + x2 + time", Panel(f, "unit", "time"), endogenous="x1") for f in (frame, rescaled)
    )
    assert_allclose(a.tidy()["statistic"][:4], b.tidy()["statistic"][:4])
    assert_allclose(a.tests, b.tests)


def test_too_many_instruments_fall_back_to_one_step():
    data = simulate.partial_adjustment(units=28, periods=9, seed=5)
    with pytest.warns(IdentificationWarning, match="too many for 28 units"):
        two, one = (classical.system_gmm(data.formula, data.panel, steps=steps) for steps in (2, 1))
    assert_allclose(two.tidy(), one.tidy())
    assert "One-step" in repr(two)
    assert two.tests.loc["Hansen"].isna().all()
    assert classical.system_gmm(data.formula, data.panel, collapse=True).tests.loc["Hansen"].notna().all()


def test_three_periods_give_estimates_and_no_tests():
    data = simulate.partial_adjustment(periods=3, seed=6)
    result = classical.difference_gmm(data.formula, data.panel)
    assert result.std_errors.notna().all()
    assert result.tests.isna().all(axis=None)


def test_an_explosive_response_has_no_long_run():
    frame = simulate.partial_adjustment(seed=7).panel.frame
    frame["y"] += 1.5 ** frame["time"] * (frame["unit"] % 7)
    with pytest.warns(IdentificationWarning, match="no long run"):
        result = classical.difference_gmm("y ~ x1", Panel(frame, "unit", "time"))
    assert np.isnan(result.long_run.params["x1"])


@BOTH
@pytest.mark.parametrize(
    ("rows", "options", "error", "message"),
    [
        ("time < 3", {}, DataError, "3 consecutive periods"),
        ("time % 3 > 0", {}, DataError, "3 consecutive periods"),
        ("time < 7 or unit < 3", {}, ModelError, "instruments are collinear"),
        ("time > 0", {"steps": 3}, ModelError, "steps must be 1 or 2"),
        ("time > 0", {"max_lag": 1}, ModelError, "max_lag must be"),
        ("time > 0", {"lagged": "x3"}, FormulaError, "lagged: 'x3'"),
        ("time > 0", {"endogenous": "x1", "predetermined": "x1"}, ModelError, "both"),
        ("time > 0", {"lags": 3, "max_lag": 2, "collapse": True}, ModelError, "too few"),
    ],
)
def test_bad_input_is_named(estimator, rows, options, error, message):
    frame = simulate.partial_adjustment(units=60, seed=8).panel.frame.query(rows)
    formula = "y ~ 1" if "lags" in options else "y ~ x1 + x2"
    with pytest.raises(error, match=message):
        estimator(formula, Panel(frame, "unit", "time"), **options)
