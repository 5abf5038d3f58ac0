"""The factories' models are ordinary PyMC models."""

import arviz as az
import numpy as np
import pymc as pm
import pytest
from families import KINDS, mostly_validated, quick_fit

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample

QUIET = {"progressbar": False}
PYTHON = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


@pytest.mark.validate
def test_plain_pymc_agrees_with_fit(tmp_path):
    data = sfa.simulate.dynamic(units=30, periods=6, sigma_v=0.1, sigma_u=0.5, seed=0)
    model = sfa.models.dynamic(data.formula, data.panel, effects="random")
    with model:
        idata = pm.sample(
            draws=2000,  # shorter chains miss the end of the intercept's ridge, and understate their error
            tune=400,
            chains=2,
            random_seed=1,
            target_accept=0.9,
            compute_convergence_checks=False,
            **QUIET,
        )
        pm.compute_log_likelihood(idata, **QUIET)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, random_seed=1, **QUIET)
    assert idata["log_likelihood"]["y"].shape == (2, 2000, 30)
    replicates = idata["posterior_predictive"]["y"].to_numpy().reshape(4000, -1)
    low, high = np.quantile(replicates, [0.05, 0.95], axis=0)
    assert 0.82 < ((low < model._subject.design.y) & (model._subject.design.y < high)).mean() < 0.99

    theirs, ours = sfa.Fit(model, idata), sample(model, seed=1, draws=500, retries=0)
    error = np.hypot(theirs.diagnostics()["mcse"], ours.diagnostics()["mcse"])
    assert ((theirs.summary()["mean"] - ours.summary()["mean"]) / error).abs().max() < 4.5
    theirs.save(tmp_path / "fit.nc")
    assert set(sfa.load(tmp_path / "fit.nc").idata.children) == set(idata.children)


@pytest.mark.parametrize("kind", mostly_validated(KINDS, *list(KINDS)[::4]))
def test_predictive_sampling_and_log_likelihood(kind):
    fit = quick_fit(kind)
    idata, rows = fit.idata.isel(draw=slice(3)).copy(), fit.model._subject.design.rows
    with fit.model:
        if "vague" not in kind:
            prior = pm.sample_prior_predictive(3, random_seed=0, **PYTHON)
            assert np.isfinite(prior["prior_predictive"]["y"]).all()
            assert set(prior["prior"].data_vars) == set(idata["posterior"].data_vars)
        replicates = pm.sample_posterior_predictive(idata, random_seed=0, **QUIET, **PYTHON)
        pm.compute_log_likelihood(idata, **QUIET, **PYTHON)
        derived = (
            pm.compute_deterministics(idata["posterior"].to_dataset(), **QUIET, **PYTHON)
            if fit.model.deterministics
            else {}
        )
    if kind != "lee-schmidt":  # its integrated fixed effects are drawn afresh, from their wide prior
        assert (
            np.corrcoef(replicates["posterior_predictive"]["y"][0, 0], idata["observed_data"]["y"])[0, 1]
            > 0.6
        )
    assert idata["log_likelihood"]["y"].shape == (2, 3, len(rows.units))
    for name in derived:
        np.testing.assert_allclose(derived[name], idata["posterior"][name])
    assert len(az.summary(fit.idata, var_names="^beta", filter_vars="regex")) >= 2


@pytest.mark.validate
def test_a_distribution_in_a_model_of_one_s_own():
    """The same priors and likelihood as the factory's give the same evidence."""
    data = sfa.simulate.static(units=200, periods=1, seed=0)
    frame, priors = (
        data.panel.frame,
        {"beta": ("Normal", 3.0), "sigma_v": ("HalfNormal", 0.5), "sigma_u": ("HalfNormal", 0.5)},
    )
    with pm.Model() as own:
        beta, sigma_v, sigma_u = (
            pm.Normal("beta", 0, 3, shape=3),
            pm.HalfNormal("sigma_v", 0.5),
            pm.HalfNormal("sigma_u", 0.5),
        )
        mu = beta[0] + beta[1] * frame["x1"].to_numpy() + beta[2] * frame["x2"].to_numpy()
        sfa.distributions.NormalHalfNormal("y", mu, sigma_v, sigma_u, observed=frame["y"].to_numpy())
        idata = pm.sample(
            random_seed=1, chains=4, target_accept=0.95, compute_convergence_checks=False, **QUIET
        )
    model = sfa.models.pooled(
        data.formula, data.panel, priors={k: sfa.Prior(d, sigma=s) for k, (d, s) in priors.items()}
    )
    theirs, ours = sfa.marginal_likelihood(own, idata), sfa.marginal_likelihood(sample(model, seed=1))
    assert theirs.log_value == pytest.approx(ours.log_value, abs=4 * np.hypot(theirs.se, ours.se))
