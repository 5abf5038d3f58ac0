"""Jondrow's score, and the tables that describe samples and efficiencies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from bayes_sfa import classical, datasets, models, simulate
from bayes_sfa.errors import DataError, ModelError


def residuals(result, frame, sign=1):
    beta = result.params[["beta[Intercept]", "beta[x1]", "beta[x2]"]].to_numpy()
    return sign * (frame["y"] - beta[0] - frame[["x1", "x2"]] @ beta[1:]).to_numpy()


@pytest.mark.parametrize(("side", "sign"), [("production", 1), ("cost", -1)])
def test_inefficiency_is_hadri_s_equation_3(side, sign):
    data = simulate.static(sigma_u_slope=0.4, side=side, seed=1)
    result = classical.maximum_likelihood(models.pooled(data.formula, data.panel, sigma_u="z", side=side))
    p, frame = result.params, data.panel.frame
    sigma_u, sigma_v = np.exp(p["sigma_u_coef[Intercept]"] + p["sigma_u_coef[z]"] * frame["z"]), p["sigma_v"]
    sigma = np.hypot(sigma_u, sigma_v)
    z = residuals(result, frame, sign) * sigma_u / sigma_v / sigma
    expected = sigma_u * sigma_v / sigma * (stats.norm.pdf(z) / stats.norm.sf(z) - z)
    assert_allclose(result.inefficiency(), expected, atol=1e-7)
    line = stats.linregress(result.inefficiency(), -np.log(data.efficiency))
    assert abs(line.slope - 1) < 0.06  # a conditional mean is calibrated; σ_u has an error of 1.5%
    assert_allclose(result.statistics["bic"], 6 * np.log(1000) - 2 * result.loglik)
    table = classical.efficiency_statistics({"HV": result}, score="jondrow")
    assert_allclose(table.loc["HV", "mean"], np.exp(-expected).mean(), atol=1e-7)


def test_inefficiency_averages_over_a_unit_s_effect():
    data = simulate.static(units=40, periods=5, sigma_omega=0.2, inefficiency="exponential", seed=1)
    result = classical.maximum_likelihood(
        models.true_random_effects(data.formula, data.panel, inefficiency="exponential")
    )
    p, own = result.params, residuals(result, data.panel.frame)[:5]
    omega, u = np.linspace(-1.5, 1.5, 301)[:, None, None], np.linspace(0, 4, 2001)
    joint = stats.norm.pdf(own[:, None] - omega + u, scale=p["sigma_v"]) * np.exp(-u / p["sigma_u"])
    by_row = np.trapezoid(joint) + 1e-300
    weights = by_row.prod(axis=1) * stats.norm.pdf(omega.ravel(), scale=p["sigma_omega"])
    expected = weights @ (np.trapezoid(joint * u) / by_row) / weights.sum()
    assert_allclose(result.inefficiency().iloc[:5], expected, atol=1e-4)


def test_sample_statistics_are_scipy_s():
    rice = datasets.load("rice_philippines")
    values = rice.frame["NPK"]
    shape = stats.skew(values, bias=False), stats.kurtosis(values, bias=False)
    expected = [values.min(), values.max(), values.mean(), stats.tstd(values), *shape]
    assert_allclose(classical.sample_statistics(rice).loc["NPK"], expected)
    with pytest.raises(DataError, match="'npk' is not a numeric column"):
        classical.sample_statistics(rice, "npk")


def test_a_rank_correlation_has_a_p_value_only_over_units():
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(50), range(3)], names=["unit", "time"])
    a, b = pd.Series(rng.random(150), index), pd.Series(rng.random(150), index)
    found = classical.efficiency_correlations({"a": a, "b": b.sample(frac=1, random_state=0)}).iloc[0]
    first, second = (own.groupby("unit").mean().rank().to_numpy() for own in (a, b))
    assert_allclose(found["spearman"], 1 - 6 * ((first - second) ** 2).sum() / (50 * 2499))
    shuffled = (
        1 - 6 * ((first - rng.permuted(np.tile(second, (20_000, 1)), axis=1)) ** 2).sum(axis=1) / 124_950
    )
    assert abs(found["p_value"] - (abs(shuffled) >= abs(found["spearman"])).mean()) < 4 * 0.5 / np.sqrt(
        20_000
    )
    assert np.isnan(classical.efficiency_correlations({"a": a, "b": b}, by="row")["p_value"]).all()
    with pytest.raises(ModelError, match='Use by="unit"'):
        classical.efficiency_correlations({"a": a, "b": b.groupby("unit").mean()}, by="row")
    with pytest.raises(ModelError, match="'b' has no efficiencies"):
        classical.efficiency_correlations({"a": a, "b": [0.5]})
