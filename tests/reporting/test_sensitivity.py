from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import spearmanr

import bayes_sfa as sfa
from bayes_sfa.comparison.reweighting import evidence_gain
from bayes_sfa.comparison.sensitivity import width_effects
from bayes_sfa.errors import ConvergenceWarning, ModelError, SFAError, SFAWarning
from bayes_sfa.fitting import tasks
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.jobs import run_jobs
from bayes_sfa.fitting.sampling import sample

FORMULA = "log(PROD) ~ log(AREA) + log(NPK)"
RICE = sfa.datasets.load("rice_philippines")
NOISE = {"sigma_v": sfa.Prior("HalfNormal", sigma=1)}


def fitted(factory=sfa.models.persistent, **options):
    return sample(factory(FORMULA, RICE, **options), seed=2)


@pytest.fixture(scope="module")
def fits():
    return {"none": fitted(inefficiency="none"), "lasting": fitted(priors=NOISE)}


@pytest.fixture(scope="module")
def result(fits):
    return sfa.prior_sensitivity(fits, median_efficiency=0.5, width=[0.5, 1])


def test_a_row_is_the_fit_that_one_would_make_by_hand(fits, result):
    row = result.table.loc["lasting", "median_efficiency=0.5"]
    by_hand = fitted(priors=NOISE, prior_median_efficiency=0.5)
    assert row["status"] == "converged"
    assert row["mean_efficiency"] == pytest.approx(by_hand.efficiency()["mean"].mean())
    assert row["mean_efficiency"] < result.table.loc[("lasting", "as fitted"), "mean_efficiency"]
    assert row["log_evidence"] == sfa.marginal_likelihood(by_hand).log_value
    units = [fit.efficiency("unit")["mean"] for fit in (by_hand, fits["lasting"])]
    assert row["rank_correlation"] == pytest.approx(spearmanr(*units).statistic)
    assert "lasting: width leaves the prior of sigma_v as it is." in result.notes


def test_bayes_factors_are_between_models_under_one_setting(result):
    evidence, factors = result.table["log_evidence"], result.table["log_bayes_factor"]
    assert factors["none", "width=0.5"] == evidence["none", "width=0.5"] - evidence["lasting", "width=0.5"]
    assert factors["none", "width=0.5"] != factors["none", "as fitted"] == factors["none", "width=1"]
    median = "median_efficiency=0.5"
    assert factors["none", median] == evidence["none", "as fitted"] - evidence["lasting", median]


def test_a_model_without_inefficiency_shows_no_efficiency(result):
    assert result.table.loc[("none", "median_efficiency=0.5"), "status"] == "does not apply"
    assert result.table.loc["none", ["mean_efficiency", "rank_correlation"]].isna().all(axis=None)
    assert "none: median_efficiency does not apply, as it has no inefficiency." in repr(result)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"priors": "vague"}, "the vague one"),
        ({"priors": {"sigma_u": NOISE["sigma_v"]}}, "is your own"),
        ({"factory": sfa.models.schmidt_sickles, "effects": "random"}, "relative to the best unit"),
    ],
)
def test_a_median_that_sets_no_prior_is_not_shown_as_no_change(options, reason):
    found = sfa.prior_sensitivity({"m": fitted(**options)}, median_efficiency=0.7, width=())
    row = found.table.loc["m", "median_efficiency=0.7"]
    assert row["status"] == "does not apply"
    assert row.drop("status").isna().all()
    assert reason in found.notes[0]


def test_a_width_does_not_apply_if_every_prior_is_the_users():
    fit = fitted(priors={"beta": sfa.Prior("Normal", mu=0, sigma=3), "sigma_u": NOISE["sigma_v"], **NOISE})
    table = sfa.prior_sensitivity({"a": fit, "b": fit}, median_efficiency=(), width=2).table
    assert list(table["status"]) == ["converged", "does not apply"] * 2
    assert list(table["log_bayes_factor"].isna()) == [False, True] * 2


def test_a_long_run_is_shown_and_other_rows_get_no_bayes_factor(fits):
    lagged = fitted(sfa.models.partial_adjustment)
    found = sfa.prior_sensitivity({"static": fits["none"], "lagged": lagged}, median_efficiency=(), width=0.5)
    long_run = found.table["long_run_te"]
    assert long_run["lagged", "as fitted"] == pytest.approx(lagged.long_run_efficiency()["mean"].mean())
    assert np.isfinite(long_run["lagged", "width=0.5"])
    assert found.table["log_bayes_factor"].isna().all()
    assert any("different rows" in note for note in found.notes)


def test_a_loaded_fit_and_an_executor_give_the_same(fits, result, tmp_path):
    fits["lasting"].save(tmp_path / "fit.nc")
    with ThreadPoolExecutor(2) as executor:
        loaded = {"lasting": sfa.load(tmp_path / "fit.nc")}
        table = sfa.prior_sensitivity(loaded, median_efficiency=0.5, width=0.5, executor=executor).table
    columns = table.columns.drop("log_bayes_factor")
    pd.testing.assert_frame_equal(table[columns], result.table.loc[table.index, columns])


def test_refits_that_fail_or_do_not_converge_say_so(fits, monkeypatch):
    monkeypatch.setattr(tasks, "sample", lambda model, **_: sample(model, seed=1, draws=100, chains=2))
    with pytest.warns(ConvergenceWarning, match="persistent, width=2: Not converged"):
        table = sfa.prior_sensitivity(fits["none"], median_efficiency=(), width=2).table
    assert list(table["status"]) == ["converged", "not converged"]

    monkeypatch.setattr(tasks, "sample", lambda *_, **__: 1 / 0)
    with pytest.warns(SFAWarning, match="The refit failed. ZeroDivisionError"):
        table = sfa.prior_sensitivity(fits, median_efficiency=(), width=2).table
    assert list(table["status"]) == ["converged", "failed"] * 2
    assert list(table["log_bayes_factor"].isna()) == [False, True] * 2


def test_a_model_that_a_refit_would_not_reproduce_is_refused(fits):
    model = sfa.models.persistent(FORMULA, RICE, priors=NOISE)
    fit = sfa.Fit(model, fits["lasting"].idata)
    with model:
        pm.Potential("extra", -model["sigma_u"])
    with pytest.raises(ModelError, match="you wrote or added to"):
        sfa.prior_sensitivity(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"median_efficiency": [0.7, 90]}, "between 0 and 1; got 90"),
        ({"width": "2"}, "width must hold numbers"),
        ({"width": (), "median_efficiency": ()}, "nothing to vary"),
        ({"executor": 4}, "executor must be"),
        ({"fits": {"a": 1}}, "a name and a Fit"),
        ({"fits": {}}, "Expected a Fit"),
    ],
)
def test_bad_arguments(fits, options, message):
    with pytest.raises(SFAError, match=message):
        sfa.prior_sensitivity(**{"fits": fits} | options)


@pytest.mark.parametrize("threads", [0, 2])
def test_each_job_gives_its_result_or_its_error(threads):
    with ThreadPoolExecutor(2) as executor:
        found = dict(run_jobs(lambda x: 6 // x, [3, 0, 2], executor if threads else None))
    assert (found[0], type(found[1]), found[2]) == (2, ZeroDivisionError, 3)


@pytest.mark.parametrize(
    "factory",
    [
        sfa.models.pooled,
        pytest.param(sfa.models.schmidt_sickles, marks=pytest.mark.validate),
        pytest.param(sfa.models.partial_adjustment, marks=pytest.mark.validate),
    ],
)
def test_reweighting_gives_the_evidence_of_a_refit(factory):
    fit, again = (sample(factory(FORMULA, RICE, prior_width=width), seed=1) for width in (1, 2))
    gain, before, after = evidence_gain(fit, again.model), assess_evidence(fit)[0], assess_evidence(again)[0]
    error = np.linalg.norm([gain.se, before.se, after.se])
    assert abs(gain.log_value - (after.log_value - before.log_value)) < 4 * error
    assert width_effects(fit, [2], refit=False) == [(pytest.approx(gain.log_value), "reweighted")]


@pytest.mark.validate
def test_reweighting_gives_way_to_a_refit_where_the_draws_do_not_reach():
    fit = sample(sfa.models.pooled(FORMULA, RICE), seed=1)
    assert width_effects(fit, [0.02], refit=False)[0].source == "unknown"
    again = sample(sfa.models.pooled(FORMULA, RICE, prior_width=0.02), seed=2)
    expected = assess_evidence(again)[0].log_value - assess_evidence(fit)[0].log_value
    assert width_effects(fit, [0.02], refit=True)[0] == (pytest.approx(expected, abs=0.07), "refitted")


@pytest.mark.validate
@pytest.mark.parametrize("width", [0.5, 2])
def test_reweighting_a_truncated_prior_agrees_with_a_refit(width):
    technology = sfa.technology.production(
        "PROD", ["AREA", "NPK"], form="cobb-douglas", impose="monotonicity"
    )
    fit = sample(sfa.models.pooled(technology, RICE), seed=1, ess=400)
    assert fit.converged
    again = sample(sfa.models.pooled(technology, RICE, prior_width=width), seed=2)
    gain, before, after = evidence_gain(fit, again.model), assess_evidence(fit)[0], assess_evidence(again)[0]
    error = np.linalg.norm([gain.se, before.se, after.se])
    assert width_effects(fit, [width], refit=False) == [
        (pytest.approx(after.log_value - before.log_value, abs=4 * error), "reweighted")
    ]
