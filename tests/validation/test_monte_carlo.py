"""Bias, RMSE and coverage on simulated panels, beside the classical estimators."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

pytestmark = pytest.mark.validate
Z = 1.598  # for an 89% interval
SEEDS = range(100)
COVERAGE_ERROR = np.sqrt(0.89 * 0.11 / len(SEEDS))


def posterior(model, name, seed):
    row = sample(model, seed=seed, chains=2, cores=1, draws=250, retries=0).summary().loc[name]
    return row["mean"], row["lower"], row["upper"]


def normal(estimate, error):
    return estimate, estimate - Z * error, estimate + Z * error


def score(results, truth):
    """Bias, RMSE and coverage of each estimator's (estimate, lower, upper)."""
    assert not [result for result in results if isinstance(result, Exception)]
    rows = {}
    for name in results[0]:
        estimate, lower, upper = np.array([result[name] for result in results]).T
        error = estimate - truth
        rows[name] = error.mean(), np.sqrt((error**2).mean()), ((lower < truth) & (truth < upper)).mean()
    return pd.DataFrame.from_dict(rows, "index", columns=["bias", "rmse", "coverage"])


def slow_slopes(job):
    ratio, correlation, seed = job
    data = sfa.simulate.slow_regressors(
        ratio=ratio, correlation=correlation, sigma_u=0.0, sigma_v=0.5, sigma_omega=0.5, seed=seed
    )
    options = {"invariant": "z", "slow": "x2"}
    within, stages = (
        sfa.classical.within(data.formula, data.panel),
        sfa.classical.three_stage_fevd(data.formula, data.panel, **options),
    )
    model = sfa.models.fevd(data.formula, data.panel, inefficiency="none", **options)
    return {
        "within": normal(within.params["x2"], within.std_errors["x2"]),
        "three-stage": normal(stages.params["x2"], stages.std_errors["x2"]),
        "hierarchical": posterior(model, "beta[x2]", seed),
    }


def test_shrinkage_wins_without_correlation_and_misleads_with_it(replicate):
    cells = itertools.product([0.7, 1.7, 2.8, 5.0], [0.0, 0.3, 0.5])
    table = pd.concat(
        {cell: score(replicate(slow_slopes, [(*cell, seed) for seed in SEEDS]), -1.0) for cell in cells}
    )
    print("\n", table[["rmse", "coverage"]].unstack().round(3).to_string())
    assert table.loc[(5.0, 0.0, "hierarchical"), "rmse"] < table.loc[(5.0, 0.0, "within"), "rmse"]
    assert table.loc[(5.0, 0.5, "hierarchical"), "coverage"] < 0.6
    assert (
        table.xs((0.0, "hierarchical"), level=(1, 2))["coverage"]
        .between(0.89 - 3 * COVERAGE_ERROR, 0.99)
        .all()
    )


def speeds(job):
    units, periods, speed, seed = job
    data = sfa.simulate.partial_adjustment(units=units, periods=periods, speed=speed, seed=seed)
    frame = data.panel.frame.assign(lag=lambda f: f.groupby("unit")["y"].shift()).dropna()
    dummies = sfa.classical.within("y ~ lag + x1 + x2", sfa.Panel(frame, "unit", "time"))
    x = frame[["lag", "x1", "x2"]].assign(one=1.0).to_numpy()
    slopes, squares = np.linalg.lstsq(x, frame["y"])[:2]
    gmm = sfa.classical.system_gmm(data.formula, data.panel, collapse=True)
    return {
        "Bayesian": posterior(sfa.models.partial_adjustment(data.formula, data.panel), "speed", seed),
        "unit dummies": normal(1 - dummies.params["lag"], dummies.std_errors["lag"]),
        "pooled OLS": normal(1 - slopes[0], np.sqrt(squares[0] / len(x) * np.linalg.inv(x.T @ x)[0, 0])),
        "system GMM": normal(gmm.speed, gmm.long_run.std_errors["speed"]),
    }


@pytest.mark.parametrize("design", [(200, 7, 0.5), (28, 9, 0.83)])
def test_the_speed_of_adjustment(design, replicate):
    table = score(replicate(speeds, [(*design, seed) for seed in SEEDS]), design[2])
    print(f"\nN, T, speed = {design}\n", table.round(3).to_string())
    assert abs(table.loc["Bayesian", "bias"]) < 0.03
    assert table.loc["Bayesian", "coverage"] == pytest.approx(0.89, abs=3 * COVERAGE_ERROR)


def test_rising_speeds_and_loadings_are_recovered():
    speed, theta = np.linspace(0.3, 0.8, 7), np.linspace(0.4, 1.0, 7)
    data = sfa.simulate.partial_adjustment(speed=speed, theta=theta, sigma_omega=0.3, seed=0)
    fit = sample(sfa.models.partial_adjustment(data.formula, data.panel, time_varying=True), seed=1)
    summary, scores = fit.summary().filter(regex="^speed|^theta", axis=0), fit.efficiency()["mean"]
    z = (summary["mean"] - np.r_[theta[1:-1], speed[1:]]) / summary["sd"]
    correlation = scores.corr(data.efficiency.loc[scores.index])
    print(
        "\n",
        summary.round(3).to_string(),
        f"\nlargest |z| {z.abs().max():.2f}; correlation {correlation:.3f}; {fit.verdict}",
    )
    assert fit.converged
    assert z.abs().max() < 3.5
    assert correlation > 0.9


def scales(seed):
    data = sfa.simulate.static(
        units=300, periods=4, sigma_v=0.15, sigma_u=0.3, sigma_omega=0.5, correlation=0.5, seed=seed
    )
    summary = sample(
        sfa.models.true_fixed_effects(data.formula, data.panel),
        seed=seed,
        chains=2,
        cores=1,
        draws=300,
        retries=0,
    ).summary()
    with pytest.warns(IdentificationWarning):
        dummies = sfa.classical.dummy_variable_frontier(data.formula, data.panel).params
    return [
        {
            "Bayesian": tuple(summary.loc[name, ["mean", "lower", "upper"]]),
            "dummies": normal(dummies[name], 0),
        }
        for name in ("sigma_u", "sigma_v")
    ]


def test_true_fixed_effects_in_a_short_panel(replicate):
    results = replicate(scales, range(20))
    for k, truth in enumerate([0.3, 0.15]):
        table = score([result[k] for result in results], truth)
        print(f"\ntruth {truth}\n", table.round(3).to_string())
        assert abs(table.loc["Bayesian", "bias"]) < 3 * table.loc["Bayesian", "rmse"] / np.sqrt(20)
        assert table.loc["Bayesian", "coverage"] >= 0.7


@pytest.mark.parametrize(("sigma_omega", "winner"), [(0.2, "random"), (0.0, "common")])
def test_the_true_dynamic_model_wins(sigma_omega, winner):
    data = sfa.simulate.dynamic(sigma_omega=sigma_omega, seed=0)
    fits = {
        e: sample(sfa.models.dynamic(data.formula, data.panel, effects=e), seed=1)
        for e in ("common", "random", "chamberlain")
    }
    found = {name: round(assess_evidence(fit)[0].log_value, 2) for name, fit in fits.items()}
    print(
        "\n",
        found,
        {name: (round(fit.summary().loc["rho", "mean"], 3), fit.converged) for name, fit in fits.items()},
    )
    assert max(found, key=found.get) == winner
