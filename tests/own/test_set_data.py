"""A factory's data are nodes of its graph, so ``pm.set_data`` changes what is fitted."""

import numpy as np
import pymc as pm
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.sampling import sample

FORMULA = "y ~ x1 + x2"
PRIORS = {
    "beta": sfa.Prior("Normal", sigma=3.0),
    "sigma_v": sfa.Prior("LogNormal", mu=-2, sigma=0.5),
    "sigma_u": sfa.Prior("HalfNormal", sigma=0.5),
    "sigma_omega": sfa.Prior("HalfNormal", sigma=0.5),
}
FIRST = sfa.simulate.static(units=30, periods=5, gaps=0.1, sigma_omega=0.2, seed=0).panel
SECOND = sfa.Panel(FIRST.frame.eval("x1 = 2 * x1 + x2").eval("y = y + 0.5 * x2"), "unit", "time")


def model_of(panel):
    return sfa.models.true_random_effects(FORMULA, panel, priors=PRIORS)


def with_second_data():
    model = model_of(FIRST)
    design = sfa.Design(FORMULA, SECOND)
    pm.set_data({"design_X": design.X, "design_y": design.y}, model=model)
    return model


def test_the_fit_is_that_of_the_new_data(tmp_path):
    changed = sample(with_second_data(), seed=1)
    fresh = sample(model_of(SECOND), seed=2)
    ours, theirs = changed.summary(), fresh.summary()
    error = theirs["sd"] * np.sqrt(1 / ours["ess_bulk"] + 1 / theirs["ess_bulk"])
    assert ((ours["mean"] - theirs["mean"]).abs() < 4 * error).all()
    assert "design_X was replaced" in str(changed)
    changed.save(tmp_path / "fit.nc")
    assert np.allclose(sfa.load(tmp_path / "fit.nc").efficiency(), changed.efficiency())


def test_maximum_likelihood_is_that_of_the_new_data():
    changed, fresh = map(sfa.classical.maximum_likelihood, [with_second_data(), model_of(SECOND)])
    assert changed.loglik == pytest.approx(fresh.loglik, abs=1e-5)
    assert np.allclose(changed.params, fresh.params, atol=1e-3)


def test_a_fit_keeps_the_data_that_it_was_made_with():
    model = model_of(FIRST)
    fit = sample(model, seed=1, draws=20, tune=30, chains=1, retries=0)
    before = fit.predict(what="frontier")
    pm.set_data({"design_X": 2 * model["design_X"].get_value()}, model=model)
    assert fit.predict(what="frontier").equals(before)


@pytest.mark.parametrize("question", ["slopes", "elasticities"])
def test_tables_that_follow_from_the_formula_are_refused_once_its_terms_are_replaced(question):
    fit = sample(with_second_data(), seed=1, draws=20, tune=30, chains=1, retries=0)
    with pytest.raises(ModelError):
        getattr(fit, question)()
