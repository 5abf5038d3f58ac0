"""Fits of a technology: elasticities, growth, targets, saving and study files."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from technologies import KINDS, world

import bayes_sfa as sfa
from bayes_sfa.analysis import productivity
from bayes_sfa.errors import IdentificationWarning, ModelError, StudyError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.studies.study_file import read_study


@cache
def fitted(kind, family="pooled"):
    data = world(kind, units=30, gaps=0.2)
    return data, sample(
        getattr(sfa.models, family)(data.technology(), data.panel), seed=1, draws=100, retries=0
    )


@pytest.mark.parametrize("kind", KINDS)
def test_at_the_true_frontier_each_part_is_the_true_one(kind):
    data, fit = fitted(kind)
    exact, draws = world(kind, units=30, gaps=0.2, noise=0), fit._draws
    design, sign = draws.outline.design, draws.outline.rows.law.sign
    y = sfa.Design(exact.technology(), exact.panel).y
    beta = np.linalg.lstsq(design.x.values, y + sign * exact.truth["u"])[0]
    theta = draws.theta.copy()
    theta[..., fit._reading.layout.slices["beta"]] = beta
    posterior = draws.posterior.assign(beta=0 * draws.posterior["beta"] + beta)
    true = sfa.Fit.__new__(sfa.Fit)
    true._hold(None, fit.idata, replace(draws, theta=theta, posterior=posterior))
    truth, found = data.truth.dropna(), true.productivity("row")["mean"]
    for part in ("technical", "scale"):
        np.testing.assert_allclose(found[part], truth[part] / truth["steps"], atol=1e-10)
        assert true.productivity().loc[part, "mean"] == pytest.approx(
            truth[part].sum() / truth["steps"].sum()
        )
    returns = true.elasticities("row").loc["returns_to_scale", "mean"]
    np.testing.assert_allclose(returns, data.truth["returns"])


def test_the_parts_sum_to_output_growth_less_input_growth_and_noise():
    data, fit = fitted("production")
    frame = np.log(data.frame.set_index(["firm", "year"]))
    x, beta = (
        fit._draws.outline.design.x,
        pd.DataFrame(fit._draws.slopes(), columns=fit.idata["posterior"]["term"].values),
    )
    s1, s2, t = (x.values[:, x.columns.index(term), None] for term in ("log(s1)", "log(s2)", "year"))
    b = {term: beta[term].to_numpy() for term in beta}
    e1 = b["log(s1)"] + 2 * b["log(s1)^2"] * s1 + b["log(s1):log(s2)"] * s2 + b["log(s1):year"] * t
    e2 = b["log(s2)"] + 2 * b["log(s2)^2"] * s2 + b["log(s1):log(s2)"] * s1 + b["log(s2):year"] * t
    share = (e1 / (e1 + e2)).mean(axis=1)
    share, growth = (share + np.roll(share, 1)) / 2, frame.groupby("firm").diff()
    noise = frame["q"] - x.values @ beta.mean() + fit.inefficiency()["mean"]
    total = growth["q"] - noise.groupby("firm").diff() - share * growth["s1"] - (1 - share) * growth["s2"]
    found = fit.productivity("row").loc["total", "mean"] * data.truth["steps"].dropna()
    np.testing.assert_allclose(found, total.dropna(), atol=1e-12)


def test_a_change_is_spread_over_the_periods_of_its_gap(monkeypatch):
    monkeypatch.setattr(productivity, "_CHUNK", 7)
    data, fit = fitted("cost")
    rates, steps = fit.productivity("row").loc["total", "mean"], data.truth["steps"].dropna()
    assert steps.max() > 1
    spread = [(year - k, rates[firm, year]) for (firm, year), n in steps.items() for k in range(int(n))]
    by_period = pd.DataFrame(spread).groupby(0)[1].mean()
    np.testing.assert_allclose(fit.productivity("period").loc["total", "mean"], by_period)
    by_unit = (rates * steps).groupby("firm").sum() / steps.groupby("firm").sum()
    np.testing.assert_allclose(fit.productivity("unit").loc["total", "mean"], by_unit)

    efficiency = pd.DataFrame(np.concatenate(fit.efficiency_draws().to_numpy()).T, data.truth.index)
    index = (efficiency / efficiency.groupby("firm").transform("first")).mean(axis=1)
    np.testing.assert_allclose(fit.productivity("row", cumulative=True).loc["efficiency", "mean"], index)
    chained = fit.productivity("period", cumulative=True).loc["total", "mean"]
    np.testing.assert_allclose(chained, np.exp(np.r_[0, by_period.cumsum()]), rtol=1e-3)
    np.testing.assert_allclose(fit.plot.productivity().axes[0].lines[1].get_ydata(), chained)


def test_period_dummies_are_technical_change():
    data = world("cost", units=20, gaps=0)
    technology = data.technology(form="cobb-douglas", trend=None, neutral=True, controls="C(year)")
    fit = sample(sfa.models.pooled(technology, data.panel), seed=1, draws=50, retries=0)
    last = fit.summary().loc["beta[C(year)[T.2015]]", "mean"]
    assert fit.productivity().loc["technical", "mean"] == pytest.approx(-last / 5)


def test_the_best_unit_s_progress_is_technical_change():
    """Under Lee and Schmidt's model the parts must add up to the change in θ_t a_i."""
    rng, t = np.random.default_rng(0), np.tile(np.arange(4), 30)
    effect, x = np.repeat(rng.normal(0.6, 0.3, 30), 4), rng.normal(size=120)
    frame = pd.DataFrame({"i": np.repeat(range(30), 4), "t": t, "x": x})
    frame["y"] = x + (0.4 + 0.2 * t) * effect + rng.normal(0, 0.01, 120)
    technology = sfa.technology.production("y", "x", form="cobb-douglas", logged=True)
    fit = sample(sfa.models.lee_schmidt(technology, sfa.Panel(frame, "i", "t")), seed=1, draws=100, retries=0)
    found = fit.productivity()
    for part, true in {"technical": 0.2 * effect.max(), "total": 0.2 * effect.mean()}.items():
        assert abs(found.loc[part, "mean"] - true) < 4 * found.loc[part, "sd"] < 0.02


def test_shares_sum_to_one_and_targets_are_in_the_data_s_units():
    data, fit = fitted("input_distance")
    assert fit.elasticities().loc[["a", "b"], "mean"].sum() == pytest.approx(1)
    saved = data.frame["a"].to_numpy() * (1 - fit.efficiency()["mean"])
    np.testing.assert_allclose(fit.targets().loc["a", "mean"], saved)
    data, fit = fitted("cost")
    costs = fit.predict(data.frame.drop(columns="q"), scale="level")
    assert np.abs(np.log(costs["mean"].to_numpy() / data.frame["q"])).max() < 0.25


def test_a_saved_fit_keeps_its_technology(tmp_path):
    fit = fitted("output_distance")[1]
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(sfa.load(tmp_path / "fit.nc").productivity(), fit.productivity())


def test_each_latent_class_has_its_own_technology():
    data = world("production", units=20)
    frame = data.frame.assign(q=data.frame["q"] * data.frame["s1"] ** (0.5 * (data.frame["firm"] < 7)))
    panel, options = sfa.Panel(frame, "firm", "year"), {"form": "cobb-douglas", "neutral": True}
    fit = sample(sfa.models.latent_class(data.technology(**options), panel), seed=1, draws=50, retries=0)
    for label, true in {1: 0.8, 2: 1.3}.items():
        found = fit.elasticities(latent_class=label).loc["returns_to_scale"]
        assert abs(found["mean"] - true) < 4 * found["sd"] < 0.4
    with pytest.raises(ModelError, match="take latent_class="):
        fit.regularity()
    with pytest.raises(ModelError, match="impose= restricts one frontier"):
        sfa.models.latent_class(data.technology(**options, impose="monotonicity"), panel)


def test_a_formula_cannot_say_what_productivity_needs():
    data = world("production", units=10)
    fit = sample(sfa.models.pooled("log(q) ~ log(s1)", data.panel), seed=1, draws=20, retries=0)
    for question in (fit.productivity, fit.regularity):
        with pytest.raises(ModelError, match=r"sfa\.technology"):
            question()


def test_classical_estimators_take_the_side_from_the_technology():
    data = world("cost", units=20, periods=12, noise=0.1)
    technology = data.technology(form="cobb-douglas", neutral=True)
    ours = sfa.classical.dummy_variable_frontier(technology, data.panel)
    formula = "log(q / b) ~ log(s1) + log(s2) + log(a / b) + year"
    theirs = sfa.classical.dummy_variable_frontier(formula, data.panel, side="cost")
    pd.testing.assert_series_equal(ours.params, theirs.params)


STUDY = """
data.dataset = "electricity1970_158"
[defaults]
family = "pooled"
technology = { kind = "cost", cost = "cost", outputs = "output", prices = ["labor", "fuel"] }
[models.free]
[models.regular]
technology.impose = "curvature"
[models.plain]
formula = "log(cost) ~ log(output)"
"""


def test_a_study_file_takes_a_technology(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(STUDY)
    found = {name: model._subject.description.call.formula for name, model in read_study(file).models.items()}
    assert found["regular"] == sfa.technology.cost("cost", "output", ["labor", "fuel"], impose="curvature")
    assert (found["free"].impose, found["plain"]) == ((), "log(cost) ~ log(output)")
    for old, new, message in [
        ("prices", "price", "Did you mean 'prices'"),
        ('cost = "cost", ', "", "needs cost"),
    ]:
        file.write_text(STUDY.replace(old, new))
        with pytest.raises(StudyError, match=message):
            read_study(file)


def test_returns_to_scale_that_may_be_zero_are_named():
    rng, rows = np.random.default_rng(0), pd.MultiIndex.from_product([range(20), range(4)])
    frame = pd.DataFrame(np.exp(rng.normal(size=(80, 2))), rows, ["q", "k"]).reset_index(
        names=["firm", "year"]
    )
    technology = sfa.technology.production("q", ["k"], form="cobb-douglas", trend="year")
    fit = sample(
        sfa.models.pooled(technology, sfa.Panel(frame, "firm", "year")), seed=1, draws=200, retries=0
    )
    with pytest.warns(IdentificationWarning, match=r"elasticities of k may sum to zero in 80 rows: \(firm 0"):
        table = fit.productivity()
    assert list(table.index[table["mean"].isna()]) == ["scale", "total"]
    assert table["median"].between(table["lower"], table["upper"]).all()
