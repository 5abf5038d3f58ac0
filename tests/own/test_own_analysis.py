"""A hand-written model gets the analysis of the factory's that it equals."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from families import loo_errors
from own_models import PRIORS, dynamic, factory_fit, own_fit
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError, SFAWarning
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

# ArviZ's own use of xarray, and its notes on so few draws.
pytestmark = pytest.mark.filterwarnings(
    "ignore:(DataTree.ds|Dataset.to_array) is deprecated", "ignore:Estimated shape parameter of Pareto"
)
TABLES = ["efficiency", "inefficiency", "long_run_efficiency", "half_life", "forecast", "unit_effects"]


def test_parameters_and_evidence_agree():
    own, factory = own_fit(), factory_fit()
    shared = own.summary().index.drop("slope_sum")
    error = np.hypot(own.diagnostics()["mcse"], factory.diagnostics()["mcse"])[shared]
    gap = (own.summary()["mean"] - factory.summary()["mean"])[shared]
    assert (gap / error).abs().max(skipna=False) < 4.5
    ours, theirs = assess_evidence(own)[0], assess_evidence(factory)[0]
    assert ours.log_value == pytest.approx(theirs.log_value, abs=4 * np.hypot(ours.se, theirs.se))


@pytest.mark.parametrize("table", TABLES)
def test_tables_agree(table):
    own, factory = getattr(own_fit(), table)(), getattr(factory_fit(), table)()
    pd.testing.assert_index_equal(own.index, factory.index)
    ess = min(fit.diagnostics()["ess_bulk"].min() for fit in (own_fit(), factory_fit()))
    assert ((own["mean"] - factory["mean"]).abs() / factory["sd"]).max() < 4.5 * np.sqrt(2 / ess)


def test_a_deterministic_is_kept_and_diagnosed():
    posterior = own_fit().idata["posterior"]
    np.testing.assert_allclose(posterior["slope_sum"], posterior["beta"][..., 1:].sum("term"))
    assert own_fit().diagnostics().loc["slope_sum", "r_hat"] < 1.05


def test_the_table_of_u_is_that_of_the_efficiency_draws():
    u = -np.log(own_fit().efficiency_draws()).mean(["chain", "draw"])
    np.testing.assert_allclose(own_fit().inefficiency()["mean"], u, rtol=1e-5)


def test_the_prior_of_efficiency_against_plain_numpy():
    rng, size = np.random.default_rng(0), 200_000
    sd = rng.lognormal(-1, 0.5, size) / np.sqrt(1 - rng.beta(2, 2, size) ** 2)
    expected = special.expit(special.logit(rng.beta(16, 4, size)) + sd * rng.standard_normal(size))
    for fit in own_fit(), factory_fit():
        assert stats.ks_2samp(fit.prior_efficiency_draws(draws=600)[0, :, 7], expected).pvalue > 0.001


def test_a_file_gives_the_tables_and_with_the_model_the_rest(tmp_path):
    fit, path = own_fit(), tmp_path / "own.nc"
    fit.save(path)
    sfa.load(path).save(path)
    loaded = sfa.load(path)
    for table in [*TABLES, "summary", "ranks"]:
        pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)(), atol=1e-6)
    assert (loaded.model, loaded.cautions, str(loaded)) == (None, fit.cautions, str(fit))
    assert loaded.priors.equals(fit.priors)
    assert loaded.plot.efficiency().axes
    with pytest.raises(ModelError, match=r"sfa\.load\(path, model="):
        sfa.marginal_likelihood(loaded)
    with pytest.raises(ModelError, match=r"another model.*rho"):
        sfa.load(path, model=dynamic(rho_prior=3))
    restored = assess_evidence(sfa.load(path, model=dynamic()))[0]
    assert restored.log_value == pytest.approx(assess_evidence(fit)[0].log_value)

    with pytest.warns(SFAWarning):
        comparison = sfa.compare({"loaded": loaded, "factory": factory_fit(), "own": fit}, loo=False)
    assert comparison.table["log_evidence"].isna().to_dict() == {
        "loaded": True,
        "factory": False,
        "own": False,
    }
    assert "sfa.load(path, model=" in str(comparison).replace("\n", " ")


def test_the_report_has_it(tmp_path):
    page = sfa.report({"mine": own_fit(), "stock": factory_fit()}, tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "slope_sum" in page
    assert "PyMC model with Dynamic inefficiency" in page


@pytest.fixture(scope="module")
def tree():
    return own_fit().to_arviz(prior=True, predictive=True)


def test_arviz_gets_efficiency_by_unit_and_time(tree):
    efficiency = tree["posterior"]["efficiency"]
    assert efficiency.dims == ("chain", "draw", "unit", "time")
    np.testing.assert_allclose(efficiency, np.exp(-tree["posterior"]["u"]), rtol=1e-6)
    expected = own_fit().efficiency().loc[(7, 3), "mean"]
    assert efficiency.sel(unit=7, time=3).mean() == pytest.approx(expected, abs=1e-5)
    assert len(az.summary(tree, var_names="efficiency")) == 150
    np.testing.assert_allclose(tree["log_prior"]["rho"], stats.beta.logpdf(tree["posterior"]["rho"], 2, 2))


def test_arviz_cross_validates_as_we_do(tree):
    theirs, ours = az.loo(tree, pointwise=True), sfa.loo(own_fit())
    # ArviZ takes the length of the Pareto tail from other variables' ESS, and nothing else differs.
    assert (np.abs(theirs.elpd_i - ours.elpd_i) < 0.5 * loo_errors(ours)).all()
    table = az.compare({"own": tree, "factory": factory_fit().to_arviz()})
    assert table["elpd"].max() - table["elpd"].min() < 1


def test_arviz_checks_sensitivity_and_plots(tree):
    assert (az.psense_summary(tree, var_names=["rho", "beta"])["likelihood"] > 0).all()
    for figure in (
        az.plot_trace(tree, var_names="rho"),
        az.plot_forest(tree, var_names="efficiency", coords={"time": 1}, combined=True),
        az.plot_ppc_dist(tree, num_samples=5),
        az.plot_ppc_dist(tree, group="prior_predictive", num_samples=5),
    ):
        assert figure.viz["figure"].item().axes
    plt.close("all")


def test_an_effect_written_into_mu_has_efficiencies_and_cross_validation():
    design = sfa.Design("y ~ x1 + x2", factory_fit().model._subject.description.call.panel)
    with pm.Model(coords=design.coords) as model:
        beta, shift = pm.Normal("beta", 0, 2, dims="term"), pm.Normal("shift", 0, 0.2, dims="unit")
        u = sfa.inefficiency.HalfNormal(sigma_u=PRIORS["sigma_u"].create_variable("sigma_u"))
        sfa.Frontier("y", design, mu=design.X @ beta + shift[design.unit], sigma_v=0.1, inefficiency=u)
    fit = sample(model, seed=1, draws=150, tune=200, chains=2, retries=0)
    assert np.corrcoef(fit.efficiency()["mean"], own_fit().efficiency()["mean"])[0, 1] > 0.5
    assert np.isfinite(sfa.loo(fit).elpd)
    assert "u" in fit.to_arviz()["posterior"]
