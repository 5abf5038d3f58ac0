"""A factory's model that was added to, copied or intervened on; unusual priors; and the composed errors."""

from functools import cache

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

FRAME = sfa.simulate.static(units=200, periods=1, seed=0).panel.frame[["y", "x1", "x2"]]
PRIORS = {
    "beta": sfa.Prior("Normal", sigma=3.0),
    "sigma_v": sfa.Prior("LogNormal", mu=-2, sigma=0.5),
    "sigma_u": sfa.Prior("HalfNormal", sigma=0.5),
}


def pooled(**priors):
    return sfa.models.pooled("y ~ x1 + x2", FRAME, priors=PRIORS | priors)


@cache
def stock():
    return sample(pooled(), seed=1)


def slopes(fit):
    return fit.idata["posterior"]["beta"].sel(term="x1").to_numpy().ravel()


def log_factor(fit):
    """Against the factory's model, and its error."""
    ours, theirs = assess_evidence(fit)[0], assess_evidence(stock())[0]
    return ours.log_value - theirs.log_value, np.hypot(ours.se, theirs.se)


def test_a_copy_with_a_deterministic_has_the_same_draws_and_keeps_it(tmp_path):
    with pooled().copy() as model:
        pm.Deterministic("ratio", model["sigma_u"] / model["sigma_v"])
    sfa.fit(model, random_seed=1, progressbar=False).save(tmp_path / "fit.nc")
    loaded, posterior = sfa.load(tmp_path / "fit.nc"), stock().idata["posterior"]
    expected = (posterior["sigma_u"] / posterior["sigma_v"]).mean()
    assert loaded.summary().loc["ratio", "mean"] == pytest.approx(expected)
    pd.testing.assert_frame_equal(loaded.efficiency(), stock().efficiency())


def test_a_constraint_s_bayes_factor_is_its_posterior_over_its_prior_probability(tmp_path):
    bound = np.quantile(slopes(stock()), 0.2)
    with pooled() as model:
        pm.Potential("constraint", pt.switch(model["beta"][1] > bound, 0, -np.inf))
    fit = sample(model, seed=2, retries=0)
    assert slopes(fit).min() > bound
    found, error = log_factor(fit)
    error = np.hypot(error, np.sqrt(0.2 / 0.8 / stock().summary().loc["beta[x1]", "ess_bulk"]))
    assert found == pytest.approx(np.log(0.8 / stats.norm.sf(bound, scale=3)), abs=4 * error)
    fit.save(tmp_path / "fit.nc")
    assert "constraint was added" in str(sfa.load(tmp_path / "fit.nc"))
    with pytest.raises(ModelError, match="another model"):
        sfa.load(tmp_path / "fit.nc", model=pooled())


@pytest.mark.parametrize("intervene", [pm.do, pytest.param(pm.observe, marks=pytest.mark.validate)])
def test_a_fixed_parameter_s_bayes_factor_is_savage_and_dickey_s(intervene):
    """The posterior density over the prior's, at the value."""
    draws = stock().idata["posterior"]["sigma_u"].to_numpy().ravel()
    value, half_width = np.median(draws), 0.3 * draws.std()
    fit = sample(intervene(pooled(), {"sigma_u": value}), seed=2)
    near = np.abs(draws - value) < half_width
    found, error = log_factor(fit)
    expected = np.log(near.mean() / (2 * half_width)) - stats.halfnorm.logpdf(value, scale=0.5)
    assert found == pytest.approx(expected, abs=4 * np.hypot(error, np.sqrt(2 / near.sum())))
    assert fit.efficiency()["mean"].corr(stock().efficiency()["mean"]) > 0.99


def test_fixing_what_the_factory_only_derives_is_refused():
    model = sfa.models.dynamic("y ~ x1", sfa.simulate.dynamic(units=10, seed=0).panel)
    with pytest.raises(ModelError, match="delta follows from other parameters"):
        sample(pm.do(model, {"delta": 0.2}))


@pytest.mark.validate
def test_any_prior_on_one_term_reweights_the_posterior(tmp_path):
    old = slopes(stock())
    low, high = np.median(old), np.median(old) + 1
    fit = sample(pooled(beta={"x1": sfa.Prior("Uniform", lower=low, upper=high)}), seed=2)
    assert low < slopes(fit).min()
    assert slopes(fit).mean() == pytest.approx(old[old > low].mean(), abs=4 * old.std() / np.sqrt(400))
    fit.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert "Uniform" in loaded.priors.loc["beta", "prior"]
    assert assess_evidence(loaded)[0].log_value == pytest.approx(assess_evidence(fit)[0].log_value)


def test_a_nested_prior_has_its_joint_density():
    model = pooled(sigma_u=sfa.Prior("HalfNormal", sigma=sfa.Prior("Exponential", lam=2)))
    (scale,) = (v for v in model.free_RVs if v.name not in PRIORS)
    logp = model.compile_logp([model["sigma_u"], scale], jacobian=False, mode="FAST_COMPILE")
    found = logp(model.initial_point() | {"sigma_u_log__": np.log(0.3), f"{scale.name}_log__": np.log(0.7)})
    assert found == pytest.approx(stats.halfnorm.logpdf(0.3, scale=0.7) + stats.expon.logpdf(0.7, scale=0.5))
    with pytest.raises(PriorError, match="must be positive"):
        sfa.Prior("HalfNormal", sigma=sfa.Prior("Normal"))


def test_a_composed_error_gets_the_analysis(tmp_path):
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 3, shape=3)
        sigma_v, sigma_u = pm.LogNormal("sigma_v", -2, 0.5), pm.HalfNormal("sigma_u", 0.5)
        mu = beta[0] + FRAME[["x1", "x2"]].to_numpy() @ beta[1:]
        sfa.distributions.NormalHalfNormal("y", mu, sigma_v, sigma_u, observed=FRAME["y"])
    fit = sample(model, seed=2)
    found, error = log_factor(fit)
    assert abs(found) < 4 * error
    fit.save(tmp_path / "fit.nc")
    ours, theirs = sfa.load(tmp_path / "fit.nc").efficiency(), stock().efficiency()
    assert (np.abs(ours["mean"].to_numpy() - theirs["mean"]) / theirs["sd"]).max() < 4.5 * np.sqrt(2 / 1000)
    table = sfa.compare({"own": fit, "stock": stock()}).table
    assert abs(table["elpd_diff"]).max() < 0.5
