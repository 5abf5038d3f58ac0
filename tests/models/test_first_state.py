"""The dynamic frontier where the industry is not at rest."""

import dynamic_worlds as worlds
import numpy as np
import pytest
from families import build, panels

import bayes_sfa as sfa
from bayes_sfa.analysis.equilibrium import contradicted_start
from bayes_sfa.blocks.expressions import Evaluator, as_floats
from bayes_sfa.blocks.unseen_drift import BY_TERM, unseen_drift
from bayes_sfa.errors import IdentificationWarning, ModelError
from bayes_sfa.fitting.sampling import sample


def fit(panel, **options):
    return sample(sfa.models.dynamic("y ~ x", panel, **options), seed=1, chains=2, draws=150, retries=0)


def test_a_free_start_sees_an_industry_catch_up():
    panel, truth = worlds.starting_from(0.0, seed=0, units=50)
    free = fit(panel, initial="free")
    gap = free.equilibrium_gap().loc["sample mean - stationary_mean"]
    assert gap["mean"] == pytest.approx(truth, abs=3.5 * gap["sd"])
    assert gap["p_positive"] < 0.01
    assert not gap["assumes_equilibrium"]
    assert not contradicted_start(free._draws)


def test_a_stationary_start_says_what_it_assumes_and_that_the_data_contradict_it():
    stationary = fit(worlds.starting_from(0.0, seed=0, units=50)[0])
    with pytest.warns(IdentificationWarning, match="assumes its own answer"):
        assert stationary.equilibrium_gap()["assumes_equilibrium"].all()
    assert any("start out less efficient" in caution for caution in stationary.cautions)


def test_a_changing_drift_biases_neither_rho_nor_delta():
    table = fit(worlds.changing_drift(0.0, seed=0, units=40, periods=6), drift="z").summary()
    for name, truth in {"rho": worlds.RHO, "delta[z]": worlds.DRIFT}.items():
        assert table.loc[name, "mean"] == pytest.approx(truth, abs=3 * table.loc[name, "sd"])


def test_only_a_free_start_or_a_changing_drift_adds_parameters():
    def added(**options):
        return [
            name for name in build("dynamic common", **options).priors.index if name.startswith("initial")
        ]

    assert added(drift="z") == []
    assert added(drift="z", initial="free") == ["initial_shift", "initial_sd_ratio"]
    assert added(drift="z + x1") == ["initial_coef", "initial_sd_ratio"]
    with pytest.raises(ModelError, match="initial must be one of 'stationary', 'free'"):
        added(initial="diffuse")


def test_a_trend_is_interpolated_over_a_gap():
    rows = sfa.models.dynamic("y ~ x1", panels()["dynamic"])._subject.design.rows
    after_gap = np.flatnonzero((np.diff(rows.period) > 1) & (np.diff(rows.unit) == 0)) + 1
    guess = rows.period + Evaluator()(unseen_drift(as_floats(rows.period), rows, BY_TERM))
    assert len(after_gap)
    np.testing.assert_allclose(guess[after_gap], (rows.period[after_gap - 1] + rows.period[after_gap]) / 2)
