"""Elasticities, slopes, unit effects and marginal effects, against identities and known truth."""

import numpy as np
import pytest
from families import quick_fit

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.sampling import sample


def short_fit(model):
    return sample(model, seed=1, draws=250, retries=0)


def test_dividing_the_response_by_an_input_changes_no_elasticity():
    rice = sfa.datasets.load("rice_philippines")
    plain, divided = (
        short_fit(sfa.models.pooled(formula, rice)).elasticities()
        for formula in ("log(PROD) ~ log(NPK) + log(AREA)", "log(PROD / AREA) ~ log(NPK / AREA) + log(AREA)")
    )
    assert ((plain["mean"] - divided["mean"]) / plain["sd"]).abs().max() < 0.3
    constant = short_fit(sfa.models.pooled("log(PROD / AREA) ~ log(NPK / AREA)", rice)).elasticities()
    assert constant.loc["returns_to_scale", ["lower", "upper"]].tolist() == pytest.approx([1, 1])
    unnamed = short_fit(sfa.models.pooled("log(PROD / AREA) ~ log(NPK)", rice)).elasticities()
    assert list(unnamed.index) == ["NPK"]


def test_a_normalised_cost_frontier_is_homogeneous_in_prices():
    firms = sfa.datasets.load("electricity1970_158")
    formula = "log(cost / fuel) ~ log(output) + log(labor / fuel) + log(capital / fuel)"
    table = short_fit(sfa.models.pooled(formula, firms, side="cost")).elasticities()
    assert table.loc[["labor", "capital", "fuel"], "mean"].sum() == pytest.approx(1)


@pytest.mark.parametrize("periods", ["time", "C(time)"])
@pytest.mark.parametrize(
    ("factory", "options"),
    [(sfa.models.true_random_effects, {"effects": "mundlak"}), (sfa.models.fevd, {"shrinkage": "none"})],
)
def test_unit_means_give_the_within_slopes_in_an_unbalanced_panel(factory, options, periods):
    data = sfa.simulate.static(units=80, periods=6, sigma_omega=0.2, seed=0)
    frame = data.panel.frame
    late = frame["unit"].map(data.effect > 0)  # the better units enter later
    panel = sfa.Panel(frame[~late | (frame["time"] > 3)], "unit", "time")
    formula = f"y ~ x1 + x2 + {periods}"
    estimates = sfa.classical.maximum_likelihood(
        factory(formula, panel, inefficiency="none", **options)
    ).params
    within = sfa.classical.within(formula, panel).params
    np.testing.assert_allclose(estimates[[f"beta[{term}]" for term in within.index]], within, atol=1e-5)


def test_collinear_within_slopes_are_blank():
    frame = sfa.simulate.static(units=40, periods=5, seed=0).panel.frame
    panel = sfa.Panel(frame.assign(age=frame["time"] + frame["unit"] % 7), "unit", "time")
    table = short_fit(sfa.models.pooled("y ~ x1 + x2 + age + time", panel)).slopes()
    assert table.loc[["age", "time"], ["within", "within_se"]].isna().all(axis=None)
    within = sfa.classical.within("y ~ x1 + x2 + time", panel)
    np.testing.assert_allclose(table.loc[["x1", "x2"], "within"], within.params[["x1", "x2"]])
    np.testing.assert_allclose(table.loc[["x1", "x2"], "within_se"], within.std_errors[["x1", "x2"]])


def test_raw_effects_are_as_uncertain_with_shrinkage_as_without():
    data = sfa.simulate.slow_regressors(ratio=10, sigma_u=0.0, sigma_v=0.3, sigma_omega=1.0, seed=0)
    fit = short_fit(sfa.models.fevd(data.formula, data.panel, inefficiency="none"))
    fixed = short_fit(sfa.models.true_fixed_effects(data.formula, data.panel, inefficiency="none"))
    ratio = fit.unit_effects().loc["raw", "sd"] / fixed.unit_effects().loc["effect", "sd"]
    assert ratio.mean() == pytest.approx(1, abs=0.12)


def test_four_component_effects_leave_out_persistent_inefficiency():
    data = sfa.simulate.four_component(units=200, periods=5, sigma_persistent=0.6, sigma_omega=0.1, seed=0)
    fit = short_fit(sfa.models.four_component(data.formula, data.panel))
    table = fit.unit_effects().loc["effect"]
    assert table["mean"].std() < 0.15  # ω - p has an sd of 0.37
    assert (data.effect - data.effect.mean()).between(table["lower"], table["upper"]).mean() > 0.7
    assert "effect" not in fit.idata["posterior"]


def test_marginal_effects_include_the_persistent_part():
    fit = quick_fit("four-component")
    z = fit.model._subject.design.covariates["sigma_persistent"].values[:, 1]
    coef = fit.idata["posterior"]["sigma_persistent_coef"].to_numpy().reshape(-1, 2)
    expected = (coef[:, 1:] * np.exp(coef[:, :1] + coef[:, 1:] * z)).mean() * np.sqrt(2 / np.pi)
    assert fit.marginal_effects().loc[("E[u]", "z"), "mean"] == pytest.approx(expected, rel=1e-5)


def test_partial_adjustment_has_no_equilibrium_gap():
    with pytest.raises(ModelError, match="always exceeds u"):
        quick_fit("partial adjustment").equilibrium_gap()
