"""Posteriors that end at a wall, where u meets zero and there is little noise to round it off."""

import numpy as np
import pytest
from arviz_stats.base import array_stats

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.graph.reading import read_model
from bayes_sfa.inference import geometry
from bayes_sfa.inference.samplers import Sampler

SETTINGS = {"seed": 1, "tune": 150, "chains": 4, "cores": 2, "progress_bar": False}


@pytest.fixture(scope="module")
def sampler():
    data = sfa.simulate.static(units=15, periods=8, sigma_u=0.3, sigma_v=0.02, seed=0)
    return Sampler(read_model(sfa.models.true_random_effects(data.formula, data.panel)), 2)


def test_a_cushioned_cliff_leaves_the_draws_exact(sampler, monkeypatch):
    """The cushion is made so soft that most steps use it. Integrating the levels out uses none."""
    exact = sampler.run(integrated=True, draws=400, target_accept=0.9, **SETTINGS)
    monkeypatch.setattr(geometry, "_GRADIENT_CAP", 1.0)
    cushioned = sampler.run(integrated=False, draws=2500, target_accept=0.8, **SETTINGS)
    values = [np.moveaxis(np.dstack([run.theta, run.intercepts]), -1, 0) for run in (exact, cushioned)]
    centre = values[1].mean(axis=(1, 2), keepdims=True)
    for power in (1, 2):
        first, second = ((own - centre) ** power for own in values)
        error = np.hypot(array_stats.mcse(first), array_stats.mcse(second))
        assert (np.abs(first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) < 4 * error).all()


@pytest.mark.validate
def test_the_cushion_prevents_the_railways_divergences(reference, monkeypatch):
    model = sfa.models.dynamic(
        "LNCT ~ LNQ2 + LNQ3 + LNNET + LNPL + LNPK + T",
        sfa.Panel(reference("swissrailways.csv"), "ID", "YEAR"),
        side="cost",
        effects="random",
    )

    def divergences():
        fits = [sample(model, seed=seed, retries=0) for seed in range(3)]
        return sum(int(fit.idata["sample_stats"]["diverging"].sum()) for fit in fits)

    cushioned = divergences()
    monkeypatch.setattr(geometry, "_GRADIENT_CAP", np.inf)
    assert cushioned < divergences() / 3


def test_a_truncated_normal_converges_where_the_skew_is_wrong():
    """On the US states u is either next to nothing, or all but normal and in place of the noise."""
    formula = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"
    fit = sample(sfa.models.pooled(formula, sfa.datasets.load("produc"), inefficiency="truncnormal"), seed=1)
    assert fit.converged
    assert 0.1 < (fit.idata["posterior"]["mu_u"] > 0).mean() < 0.9
