"""Bhattacharyya's efficiencies, the Lee–Schmidt estimator, and the statistics of fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from linearmodels.iv import IV2SLS
from numpy.testing import assert_allclose

from bayes_sfa import classical, simulate
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, IdentificationWarning, ModelError

SIDES = pytest.mark.parametrize(("side", "sign"), [("production", 1), ("cost", -1)])
THETA = np.array([1.6, 1.4, 1.2, 1.0])


@SIDES
@pytest.mark.parametrize("estimator", [classical.difference_gmm, classical.system_gmm])
def test_gmm_s_efficiencies_are_equations_3_2_and_3_3(estimator, side, sign):
    data = simulate.partial_adjustment(units=100, periods=5, sigma_v=0.002, side=side, seed=1)
    result = estimator(data.formula, data.panel, period_effects=True, collapse=True, side=side)
    frame, b = data.panel.frame, result.params
    fitted = b.iloc[0] * frame.groupby("unit")["y"].shift() + frame[["x1", "x2"]] @ b[["x1", "x2"]]
    effects = sign * (frame["y"] - fitted).groupby(frame["unit"]).mean()
    assert_allclose(result.efficiency, np.exp(effects - effects.max()))
    # Two effects, each with noise of sd 0.001, separate a unit from the best.
    assert_allclose(result.efficiency, data.efficiency.groupby("unit").first(), atol=5 * 0.0015)
    slopes = b.drop("Intercept", errors="ignore")
    wald = slopes @ np.linalg.solve(result.covariance.loc[slopes.index, slopes.index], slopes)
    assert_allclose([result.statistics["f"], result.statistics["f_residual_df"]], [wald / len(slopes), 99])


def test_period_effects_stay_out_of_gmm_s_efficiencies_across_a_missing_period():
    data = simulate.partial_adjustment(units=100, periods=9, sigma_v=0.002, trend=0.3, seed=1)
    frame = data.panel.frame.query("time != 5 and (time < 5 or unit > 30)")
    panel = Panel(frame, "unit", "time")
    result = classical.difference_gmm("y ~ x1 + x2", panel, period_effects=True, collapse=True)
    assert_allclose(result.efficiency, data.efficiency.groupby("unit").first(), atol=5 * 0.0017)


@SIDES
def test_gls_predicts_each_effect_by_its_conditional_mean(side, sign):
    data = simulate.static(units=40, periods=6, inefficiency="none", sigma_omega=0.3, gaps=0.3, seed=1)
    result, frame = classical.random_effects(data.formula, data.panel, side=side), data.panel.frame
    residuals = frame["y"] - frame.assign(Intercept=1.0)[result.params.index] @ result.params
    dummies = pd.get_dummies(frame["unit"]).to_numpy(float)
    covariance = result.sigma_omega**2 * dummies @ dummies.T + result.sigma_v**2 * np.eye(len(frame))
    effects = result.sigma_omega**2 * dummies.T @ np.linalg.solve(covariance, residuals)
    assert_allclose(result.effects, effects)
    assert_allclose(result.efficiency, np.exp(sign * effects - (sign * effects).max()))
    assert np.std(result.effects - data.effect) < 0.1 / np.sqrt(2)
    assert_allclose(result.statistics["r_squared"], frame["y"].corr(frame["y"] - residuals) ** 2)


def test_the_statistics_of_least_squares_are_statsmodels_s():
    data = simulate.slow_regressors(gaps=0.2, seed=1)
    frame, ours = data.panel.frame, classical.within(data.formula, data.panel).statistics
    full, dummies = (smf.ols(f"y ~ C(unit){terms}", frame).fit() for terms in (" + x1 + x2", ""))
    assert_allclose(ours["r_squared"], 1 - full.ssr / dummies.ssr)
    assert_allclose([ours["f"], ours["f_p_value"]], full.compare_f_test(dummies)[:2])
    assert_allclose([ours["aic"], ours["bic"]], [full.info_criteria(k, dk_params=1) for k in ("aic", "bic")])

    result = classical.three_stage_fevd(data.formula, data.panel, invariant="z")
    units = frame.groupby("unit").agg(x2=("x2", "mean"), z=("z", "first"), rows=("y", "size"))
    second = smf.wls("raw ~ x2 + z", units.join(result.effects), weights=units["rows"]).fit()
    assert_allclose(
        [result.second_stage.statistics[k] for k in ("r_squared", "f")], [second.rsquared, second.fvalue]
    )
    assert "R2 0." in repr(result)


def test_each_period_s_coefficients_are_two_stage_least_squares():
    speed, theta = np.linspace(0.3, 0.7, 5), np.linspace(0.6, 1, 5)
    data = simulate.partial_adjustment(units=3000, periods=5, speed=speed, theta=theta, seed=1)
    table = classical.quasi_differencing(data.formula, data.panel).by_period
    wide = data.panel.frame.pivot(index="unit", columns="time")
    y, x = wide["y"], wide[["x1", "x2"]].swaplevel(axis=1)
    exogenous = np.column_stack([np.ones(len(y)), y[3], x[5], x[4]])
    theirs = IV2SLS(y[5], exogenous, y[4], np.column_stack([x[3], y[2]])).fit(cov_type="robust")
    order = [6, 1, 2, 3, 4, 5]
    assert_allclose(table.loc[5, "estimate"], theirs.params.iloc[order], rtol=1e-6)
    assert_allclose(table.loc[5, "std_error"], theirs.std_errors.iloc[order], rtol=1e-6)
    first_lag = table.xs("lag(y, 1)", level="term")
    truth = 1 + theta[2:] / theta[1:-1] - speed[2:]
    assert (abs(first_lag["estimate"] - truth) < 4 * first_lag["std_error"]).all()


def lee_schmidt_world(seed, units=200, intercept=0.0, noise=0.1):
    """Simulated: y = intercept + 0.6 x + θ_t a_i + v."""
    rng = np.random.default_rng(seed)
    x, effects = rng.normal(1, 1, (units, 4)), rng.normal(2, 0.3, units)
    y = intercept + 0.6 * x + np.outer(effects, THETA) + noise * rng.normal(size=x.shape)
    index = pd.MultiIndex.from_product([range(units), range(4)], names=["unit", "time"])
    frame = pd.DataFrame({"x": x.ravel(), "y": y.ravel()}, index).reset_index()
    return Panel(frame, "unit", "time"), effects


@SIDES
def test_lee_schmidt_is_equation_4_7(side, sign):
    panel, truth = lee_schmidt_world(1, units=3000, noise=0.01)
    result, frame = classical.lee_schmidt("y ~ x + time", panel, side=side), panel.frame
    options = {"groups": frame["unit"], "use_correction": False}
    theirs = smf.ols("y ~ 0 + C(time) + x", frame).fit(cov_type="cluster", cov_kwds=options)
    assert_allclose([result.params["x"], result.std_errors["x"]], [theirs.params["x"], theirs.bse["x"]])
    means = theirs.params.to_numpy()[:4]
    xi = means / means[0]
    kappa = theirs.resid.to_numpy().reshape(-1, 4) @ xi / (xi @ xi)
    shifts = sign * np.outer(kappa, xi)
    assert_allclose(result.efficiency, np.exp(shifts - shifts.max(axis=0)).ravel())
    assert np.std(result.effects - truth) < 0.02


@pytest.mark.filterwarnings("ignore:θ is read from")
@pytest.mark.parametrize("theta_from", ["means", "covariances"])
def test_lee_schmidt_s_errors_are_the_spread_of_its_estimates(theta_from):
    runs = 40
    results = [
        classical.lee_schmidt("y ~ x", lee_schmidt_world(k)[0], theta_from=theta_from) for k in range(runs)
    ]
    scores = np.array([(result.params - [0.6, *THETA[:3]]) / result.std_errors for result in results])
    assert (abs(scores.mean(axis=0)) < 4 / np.sqrt(runs)).all()
    assert (abs(np.log(scores.std(axis=0, ddof=1))) < 4 / np.sqrt(2 * runs)).all()
    assert sum("another pattern" in str(result.notes) for result in results) <= 3  # each has a chance of 1%


def test_an_intercept_misleads_the_means_and_not_the_covariances():
    panel = lee_schmidt_world(1, intercept=10)[0]
    with pytest.warns(IdentificationWarning, match="another pattern"):
        classical.lee_schmidt("y ~ x", panel)
    result = classical.lee_schmidt("y ~ x", panel, theta_from="covariances")
    assert (abs(result.params - [0.6, *THETA[:3]]) < 4 * result.std_errors).all()


def test_lee_schmidt_names_bad_input():
    panel = lee_schmidt_world(1)[0]
    with pytest.raises(DataError, match="every unit in every period"):
        classical.lee_schmidt("y ~ x", Panel(panel.frame.iloc[1:], "unit", "time"))
    with pytest.raises(ModelError, match="theta_from must be"):
        classical.lee_schmidt("y ~ x", panel, theta_from="mean")
