"""Each table and sentence names the quantity that the model estimated."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from lookalikes import autoregression
from scipy.special import expit
from studies import OPEX, cover, fitted, long_table, networks, panel_of, report_text, with_warnings

import bayes_sfa as sfa
from bayes_sfa.comparison.merging import once_each
from bayes_sfa.errors import IdentificationWarning, ModelError

LAW = sfa.inefficiency


def growing_farms():
    rng, shape = np.random.default_rng(0), (25, 6)
    x = rng.normal(size=shape)
    y = 0.8 * x + 0.03 * np.arange(6) + rng.normal(0, 0.03, shape) - 0.1 * abs(rng.normal(size=shape))
    frame = long_table(x=np.exp(x), y=np.exp(y))
    return panel_of(frame.assign(t=frame["year"] - 1999))


def test_technical_change_that_is_assumed_away_is_said_to_be(tmp_path):
    technology = sfa.technology.production("y", ["x"], form="cobb-douglas")
    fit = fitted(sfa.models.pooled(technology, growing_farms()), 50)
    with pytest.warns(IdentificationWarning, match="no technical change.*trend="):
        fit.productivity()
    text = report_text(fit, tmp_path)
    assert "technical change is assumed to be zero" in text
    assert "the frontier moves 0, assumed" in text


@pytest.mark.parametrize(
    "option", [{"trend": "year"}, {"controls": "C(year)"}, {"controls": "C(t)"}, {"controls": "t"}]
)
def test_a_copy_of_the_time_column_measures_technical_change(option):
    technology = sfa.technology.production("y", ["x"], form="cobb-douglas", **option)
    change = fitted(sfa.models.pooled(technology, growing_farms()), 50).productivity().loc["technical"]
    assert abs(change["mean"] - 0.03) < 4 * change["sd"] < 0.02


def test_targets_under_partial_adjustment_are_the_lasting_ones(tmp_path):
    rng, shape = np.random.default_rng(1), (80, 8)
    x, effect = rng.normal(0, 0.6, (80, 1)) + rng.normal(0, 0.3, shape), rng.normal(0, 0.05, 80)
    y = [1 + 0.7 * x[:, 0] + effect / 0.3 + rng.normal(0, 0.1, 80)]
    for t in range(1, 8):
        y.append(0.7 * y[-1] + 0.3 * (1 + 0.7 * x[:, t]) + effect + rng.normal(0, 0.02, 80))
    y = np.exp(np.transpose(y))
    fit = fitted(sfa.models.partial_adjustment("log(y) ~ log(x)", panel_of(long_table(x=np.exp(x), y=y))))
    target = fit.targets("sample").iloc[0]
    truth = (y[:, 1:] * np.expm1((effect.max() - effect) / 0.3)[:, None]).sum()
    assert abs(target["mean"] - truth) < 3 * target["sd"] < 0.5 * truth
    assert "once it had fully adjusted" in report_text(fit, tmp_path, unit=3)


@pytest.mark.validate
def test_the_report_names_the_efficiency(tmp_path):
    rice, models = sfa.datasets.load("rice_philippines"), sfa.models
    distance = sfa.technology.input_distance(["PROD"], ["AREA", "LABOR", "NPK"], form="cobb-douglas")
    fits = {
        law: fitted(models.pooled(distance, rice, inefficiency=law)) for law in ("halfnormal", "exponential")
    }
    text = report_text(fits, tmp_path)
    assert "Mean input-oriented technical efficiency" in text
    assert "cost efficiency" not in text.lower()
    fixed = fitted(models.true_fixed_effects("log(PROD) ~ log(AREA)", rice))
    assert "best practice on its own frontier" in report_text(fixed, tmp_path)
    negated = fitted(models.pooled("I(-log(NPK)) ~ log(PROD) + log(AREA / NPK) + log(LABOR / NPK)", rice))
    assert "of its inputs for the same outputs" in report_text(negated, tmp_path)


def test_ranks_on_a_staggered_panel():
    rng = np.random.default_rng(0)
    u, x = abs(rng.normal(0, 0.15, 60)), rng.normal(size=(60, 12))
    y = 0.7 * x - u[:, None] * np.exp(-0.12 * (np.arange(12) - 11)) + rng.normal(0, 0.03, x.shape)
    data = long_table(x=x, y=y)
    staggered = data[np.where(data["id"] % 2, data["year"] < 2006, data["year"] > 2004)]
    fit = fitted(sfa.models.persistent("y ~ x", panel_of(staggered), decay=True))
    with pytest.warns(IdentificationWarning, match=r"favour those seen late.*period="):
        fit.ranks()
    ranks = fit.ranks(period=2005)
    truth = pd.Series(u).rank().reindex(ranks.index)
    assert truth.between(ranks["lower"], ranks["upper"]).mean() > 0.8
    with pytest.raises(ModelError, match="no period 1990"):
        fit.ranks(period=1990)


@pytest.mark.parametrize(
    "response", ["scale(log(PROD))", "I(100 * log(PROD))", "I(log(PROD) / 2)", "scale(PROD)"]
)
@pytest.mark.parametrize("make", [sfa.models.pooled, sfa.Design])
def test_a_rescaled_response_is_refused(response, make):
    with pytest.raises(ModelError, match="is rescaled"):
        make(f"{response} ~ log(AREA)", sfa.datasets.load("rice_philippines"))


@pytest.mark.parametrize(
    "response", ["log(PROD / AREA)", "I(-log(PROD))", "center(log(PROD))", "log(1000 * PROD)"]
)
def test_a_shifted_or_negated_response_is_not(response):
    assert len(sfa.Design(f"{response} ~ log(AREA)", sfa.datasets.load("rice_philippines")).y) == 344


def own_model(design, inefficiency, extra=0.0, **options):
    mu = design.X @ pm.Normal("beta", 0, 2, dims="term") + extra
    sfa.Frontier(
        "y", design, mu=mu, sigma_v=pm.LogNormal("sigma_v", -2, 1), inefficiency=inefficiency, **options
    )


def test_the_long_run_has_the_persistent_part():
    rng, shape = np.random.default_rng(0), (30, 6)
    x, state = rng.normal(size=shape), 1.8 + autoregression(rng, shape, 0.6, 0.75)
    y = 1 + 0.5 * x + rng.normal(0, 0.08, shape) + np.log(expit(state)) - 0.3 * abs(rng.normal(size=(30, 1)))
    design = sfa.Design("y ~ x", panel_of(long_table(x=x, y=y)))
    with pm.Model(coords=design.coords) as model:
        u = LAW.Dynamic(rho=pm.Beta("rho", 4, 3), sigma_u=0.6, long_run_te=pm.Beta("long_run_te", 34, 6))
        own_model(design, u, effect=sfa.UnitEffect(sigma=0.05, inefficiency=LAW.HalfNormal(sigma_u=0.3)))
    fit = fitted(model)
    for component in ("overall", "transient", "persistent"):
        last = fit.efficiency("period", component=component).iloc[-1]
        now = fit.forecast(1, component=component).xs(0, level="ahead")["mean"].mean()
        assert abs(now - last["mean"]) < 4 * last["sd"] * np.sqrt(2 / 400)
    transient = fit.long_run_efficiency(component="transient")["mean"].item()
    kept = fit.efficiency("unit", component="persistent")["mean"]
    np.testing.assert_allclose(fit.long_run_efficiency()["mean"], transient * kept, atol=0.01)
    assert abs(with_warnings(fit.equilibrium_gap)[0]["mean"].iloc[-1]) < 0.03


@pytest.mark.validate
def test_a_latent_u_is_not_called_fully_efficient():
    design = sfa.Design("y ~ x1", sfa.simulate.static(units=10, periods=4, seed=0).panel)
    with pm.Model(coords=design.coords) as model:
        own_model(design, None, -pm.Gamma("u", 2, 8, dims="row"))
    with pytest.raises(ModelError, match="u may be inefficiency of your own"):
        fitted(model, 50).efficiency("sample")


def test_the_fair_rival_of_kept_inefficiency():
    given = OPEX, panel_of(networks(2))
    fits = {
        "frontier": fitted(sfa.models.persistent(*given, side="cost"), 500),
        "none": fitted(sfa.models.persistent(*given, side="cost", inefficiency="none"), 500),
        "symmetric": fitted(sfa.models.true_random_effects(*given, side="cost", inefficiency="none"), 500),
    }
    rival = 'sfa.models.true_random_effects(inefficiency="none")'
    assert rival in " ".join(fits["frontier"].cautions)
    pair, warned = with_warnings(lambda: sfa.compare({k: fits[k] for k in ("frontier", "none")}, loo=False))
    assert rival in warned
    assert "no test for inefficiency" in pair.conclusion
    table, warned = with_warnings(lambda: sfa.compare(fits, loo=False).table)
    assert rival not in warned
    assert table.index[0] == "symmetric"
    assert table["mean_efficiency"].notna().to_dict() == {"symmetric": False, "frontier": True, "none": False}


def test_kept_inefficiency_withstands_a_bad_row_under_student_noise():
    data = sfa.simulate.persistent(units=25, periods=5, seed=0)
    frame = data.panel.frame
    frame.loc[5, "y"] -= np.log(30)
    panel = sfa.Panel(frame, "unit", "time")
    assert "Student noise" in " ".join(fitted(sfa.models.persistent(data.formula, panel), 50).cautions)
    scores = fitted(sfa.models.persistent(data.formula, panel, noise="student"), 100).efficiency()
    truth = data.efficiency.to_numpy()
    assert cover(scores, truth) > 0.7
    assert abs(scores["mean"].iloc[5] - truth[5]) < 3 * scores["sd"].iloc[5] < 0.2


def test_losses_get_advice_that_works():
    rng, n = np.random.default_rng(0), 400
    loans = rng.lognormal(8, 1, n)
    profit = 0.02 * loans**0.95 * np.exp(rng.normal(0, 0.2, n) - abs(rng.normal(0, 0.5, n)))
    frame = pd.DataFrame({"loans": loans, "profit": np.where(rng.random(n) < 0.1, -0.5, 1) * profit})
    with pytest.raises(sfa.errors.DataError) as refusal:
        sfa.models.pooled("log(profit) ~ log(loans)", sfa.Panel(frame))
    assert "without a log" not in str(refusal.value)
    response, _, rest = str(refusal.value).partition("the response as ")[2].partition(", and add the term ")
    formula = f"{response} ~ log(loans) + {rest.partition('. Otherwise')[0]}"
    assert np.isfinite(fitted(sfa.models.pooled(formula, sfa.Panel(frame)), 50).efficiency()["mean"]).all()
    with pytest.raises(sfa.errors.DataError, match="Remove those rows"):
        sfa.models.pooled("log(profit) ~ log(loans)", sfa.Panel(frame.clip(lower=0)))


def test_cautions_that_differ_only_in_their_figures_are_stated_once():
    merged = once_each(
        {
            "a": ["From 0.1 to 2 (90%) in x1.", "Other."],
            "b": ["From 0.3 to 2 (90%) in x1."],
            "c": ["From 0.3 to 2 (90%) in x2."],
        }
    )
    assert merged == [
        "'a', 'b': From 0.1 / 0.3 to 2 (90%) in x1.",
        "'a': Other.",
        "'c': From 0.3 to 2 (90%) in x2.",
    ]


def test_a_prior_with_an_array_is_legible():
    design = sfa.Design("y ~ x1 + x2", sfa.simulate.static(units=10, seed=0).panel)
    with pm.Model(coords=design.coords) as model:
        mu = design.X @ pm.Normal("beta", [2.0, 1.0, -1.0], [3.0, 1.0, 1.0], dims="term")
        sfa.Frontier("y", design, mu=mu, sigma_v=pm.HalfNormal("sigma_v"), inefficiency=None)
    text = fitted(model, 20).priors.loc["beta", "prior"]
    assert "<constant>" not in text
    assert "-1" in text
