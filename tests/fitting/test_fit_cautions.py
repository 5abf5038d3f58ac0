"""Cautions stay with a fit, and are not raised falsely. tests/validation measures their rates."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.analysis import checks
from bayes_sfa.errors import IdentificationWarning
from bayes_sfa.fitting.sampling import sample


def quick(model):
    return sample(model, seed=1, draws=200, chains=2, retries=0)


@pytest.fixture(scope="module")
def rice():
    frame = sfa.datasets.load("rice_philippines").frame
    frame = frame.eval("cardiology_cost = 1000 * PROD").eval("profit = PROD - 1").eval("share = PROD / 100")
    return sfa.Panel(frame.eval("loss = -cardiology_cost").eval("q = log(PROD)"), "FMERCODE", "YEARDUM")


@pytest.mark.parametrize("terms", ["AREA + LABOR + NPK", "log(AREA) + log(LABOR) + log(NPK)"])
def test_a_response_in_levels_is_known_by_its_values(rice, terms):
    for response in ("PROD", "cardiology_cost", "share", "profit", "loss"):
        with pytest.warns(IdentificationWarning, match="does not look like a logarithm") as caught:
            sfa.models.pooled(f"{response} ~ {terms}", rice)
        assert ('write "log(' in str(caught[0].message)) == (response in ("PROD", "cardiology_cost", "share"))
    for response in ("q", "I(q + 20)", "I(-q)", "I(log(PROD) - log(AREA))", "log(cardiology_cost)"):
        assert "Caution" not in repr(sfa.models.pooled(f"{response} ~ {terms}", rice))


def test_a_model_s_caution_is_warned_of_once_and_stays(rice, tmp_path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = sfa.models.pooled("PROD ~ AREA + LABOR + NPK", rice)
        fit = sfa.fit(model, seed=1, draws=200, retries=0, progressbar=False)
        fit.save(tmp_path / "fit.nc")
        loaded = sfa.load(tmp_path / "fit.nc")
        comparison = sfa.compare({"levels": loaded}, loo=False)
    (caution,) = [str(w.message) for w in caught if "logarithm" in str(w.message)]
    assert fit.cautions[0] == caution
    assert loaded.cautions == fit.cautions
    for shown in (repr(model), model._repr_mimebundle_()["text/html"], repr(loaded), repr(comparison)):
        assert "does not look like a logarithm" in " ".join(shown.split())


def test_units_that_were_left_out_stay_among_the_cautions():
    frame = sfa.simulate.partial_adjustment(units=40, seed=0).panel.frame.query("unit != 3 or time == 1")
    with pytest.warns(IdentificationWarning, match="Left out 1 unit"):
        model = sfa.models.partial_adjustment("y ~ x1 + x2", sfa.Panel(frame, "unit", "time"))
    assert quick(model).cautions[0].startswith("Left out 1 unit")


@pytest.mark.parametrize("sign", [1, -1])
def test_what_a_determinant_explains_is_no_reason_for_caution(sign):
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=400), (rng.random(400) < 0.75) * 1.0
    u = stats.truncnorm.rvs(3 - 9 * z, np.inf, 0.9 * z - 0.3, 0.1, random_state=1)
    data = sfa.Panel(pd.DataFrame({"y": 0.6 * x + 0.1 * rng.normal(size=400) - sign * u, "x": x, "z": z}))
    side = "production" if sign > 0 else "cost"
    assert (
        quick(sfa.models.pooled("y ~ x", data, inefficiency="truncnormal", mu_u="z", side=side)).cautions
        == ()
    )


def test_the_wrong_side_shows_through_a_determinant():
    data = sfa.simulate.static(sigma_u_slope=0.5, seed=0)
    fit = quick(sfa.models.pooled(data.formula, data.panel, sigma_u="z", side="cost"))
    assert any("skewed the wrong way" in caution for caution in fit.cautions)


@pytest.mark.parametrize("seed", range(4))
def test_two_periods_show_no_skew_and_no_autocorrelation(seed):
    data = sfa.simulate.static(units=40, periods=2, sigma_omega=0.5, seed=seed)
    fit = sample(sfa.models.true_fixed_effects(data.formula, data.panel), seed=1, draws=25, retries=0)
    assert checks.wrong_skew(fit._draws) == []
    assert fit.predictive_check().loc["within-unit autocorrelation", "p_value"] == 0.5


def test_a_failed_predictive_check_is_a_warning_with_the_table_s_figures():
    data = sfa.simulate.static(sigma_omega=0.2, seed=0)
    with pytest.warns(IdentificationWarning, match="does not reproduce the residuals' autocorrelation"):
        fit = sfa.fit(sfa.models.pooled(data.formula, data.panel), seed=1, progressbar=False)
    quoted = float(fit.cautions[-1].partition("autocorrelation (about ")[2].split()[0])
    assert quoted == pytest.approx(fit.predictive_check().loc["autocorrelation", "observed"], abs=0.01)
