"""A model that is written by hand takes the same route as its factory's, and so gives the same answers."""

import pickle

import lookalikes
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from families import mostly_validated
from twins import FAMILIES, TABLES, answer, code_and_factory, simulated

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.graph import compiled

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.IdentificationWarning")


@pytest.fixture(autouse=True)
def no_compiling(monkeypatch):
    def refuse(*arguments):
        raise AssertionError("A graph was compiled.")

    monkeypatch.setattr(compiled, "_compiled", refuse)


def with_the_same_draws(code, factory):
    """The factory's fit, and the hand-written model with those draws."""
    stock = sample(factory, seed=1, draws=20, tune=30, chains=1, retries=0)
    posterior = stock.idata["posterior"].to_dataset()
    if "unit_level" in posterior and "effect" not in posterior:
        design = stock._draws.outline.design
        x_bar = xr.DataArray(design.rows.unit_means(design.x.values), dims=("unit", "term"))
        posterior["effect"] = posterior["unit_level"] - (x_bar * posterior["beta"]).sum("term")
    draws = xr.Dataset()
    for variable in code.free_RVs:
        dims = code.named_vars_to_dims.get(variable.name, ())
        coords = {dim: list(code.coords[dim]) for dim in dims}
        draws[variable.name] = xr.DataArray(posterior[variable.name].data, coords, ("chain", "draw", *dims))
    return sfa.Fit(code, xr.DataTree.from_dict({"posterior": draws}), seed=1), stock


@pytest.mark.parametrize("family", FAMILIES)
def test_a_twin_gives_its_factory_s_tables(family):
    own, stock = with_the_same_draws(*code_and_factory(family, *simulated(family, units=12)))
    given = []
    for name, question in TABLES.items():
        if (expected := answer(question, stock)) is not None:
            pd.testing.assert_frame_equal(question(own), expected, rtol=1e-5, atol=1e-7, obj=name)
            given.append(name)
    assert len(given) >= 7
    assert family != "pooled" or "marginal effects" in given
    shared = own.summary().index.intersection(stock.summary().index)
    assert len(shared) >= 0.5 * len(stock.summary())
    pd.testing.assert_frame_equal(own.summary().loc[shared], stock.summary().loc[shared])


@pytest.mark.parametrize("family", mostly_validated(FAMILIES, "pooled", "persistent"))
def test_a_twin_has_its_factory_s_maximum_likelihood(family):
    data = simulated(family, units=60)
    if family == "latent_class":  # with a class too many, the likelihood has many peaks
        data = "y ~ x", lookalikes.technologies(2)[0]
    models = code_and_factory(family, *data)
    own, stock = map(sfa.classical.maximum_likelihood, models)
    assert own.loglik == pytest.approx(stock.loglik, abs=1e-3)
    assert own.converged == stock.converged
    assert np.allclose(own.efficiency(), stock.efficiency(), atol=2e-3)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_twin_s_fit_is_sampled_and_travels_with_its_model(family):
    code = code_and_factory(family, *simulated(family, units=12))[0]
    fit = sample(code, seed=1, draws=10, tune=20, chains=1, retries=0)
    arrived = pickle.loads(pickle.dumps(fit))
    assert arrived.model is not None
    pd.testing.assert_frame_equal(arrived.efficiency(), fit.efficiency())
