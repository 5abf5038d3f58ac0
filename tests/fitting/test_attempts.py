"""Chains that go on, and posteriors with more than one mode."""

import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
from families import build
from scipy import stats
from scipy.special import logsumexp

import bayes_sfa as sfa
from bayes_sfa.analysis.efficiency import Efficiency
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting import evidence
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.fitting.tasks import Task


def test_ess_lengthens_the_same_chains_until_they_have_enough(capsys):
    model = build("pooled")
    short, enough = (
        sample(model, seed=1, draws=150, retries=0),
        sample(model, seed=1, ess=600, progressbar=True),
    )
    assert enough.converged
    assert enough.diagnostics()["ess_bulk"].min() >= 600
    assert 150 < enough.settings["draws"] < 1000
    np.testing.assert_array_equal(enough._draws.theta[:, :150], short._draws.theta)
    assert "so each chain gets" in capsys.readouterr().err
    with pytest.raises(ModelError, match=r"ess.*400"):
        sample(model, ess=50)


def test_after_divergences_the_chains_go_on_with_smaller_steps(capsys):
    fit = sample(build("pooled"), seed=1, draws=200, target_accept=0.1, progressbar=True)
    assert "diverged, so the chains go on with smaller steps" in capsys.readouterr().err
    assert fit.settings["target_accept"] > 0.8


def test_two_known_modes_get_their_shares_of_the_draws_and_of_the_evidence():
    """The slope is b², so b has mirror-image modes. Its prior gives them the odds exp(2 × 0.5 |b|)."""
    data = sfa.simulate.static(units=20, beta=(1, 0.6, 0), seed=0)
    design = sfa.Design("y ~ x1", data.panel)
    with pm.Model(coords=design.coords) as model:
        mu = pm.Normal("a", 1, 1) + pm.Normal("b", 0.5, 1) ** 2 * design["x1"]
        sfa.Frontier("y", design, mu=mu, sigma_v=0.1, inefficiency=sfa.inefficiency.HalfNormal(sigma_u=0.3))
    fit = sample(model, seed=1, draws=2500)
    b = fit.idata["posterior"]["b"].to_numpy()
    assert "2 modes" in fit.verdict
    assert fit.converged
    assert (b > 0).mean() == pytest.approx(1 / (1 + np.exp(-np.abs(b).mean())), abs=4 * 0.47 / np.sqrt(5000))

    a, b = np.meshgrid(np.linspace(0.8, 1.2, 81), np.linspace(-1, 1, 801))
    residual = design._arrays.y - a[..., None] - b[..., None] ** 2 * design._arrays.x.values[:, 1]
    log_joint = stats.skewnorm.logpdf(residual[np.abs(b) > 0.7], -3, 0, np.sqrt(0.1)).sum(axis=-1)
    log_joint += (stats.norm.logpdf(a, 1) + stats.norm.logpdf(b, 0.5))[np.abs(b) > 0.7]
    found = evidence.assess_evidence(fit, draws=5000)[0]
    assert found.log_value == pytest.approx(logsumexp(log_joint) + np.log(0.005 * 0.0025), abs=4 * found.se)
    assert 4 * found.se < 0.38  # what the lesser mode adds


def test_a_worker_sends_its_efficiencies_and_evidence_back(monkeypatch):
    made = Task.of(build("pooled"), {"seed": 1, "draws": 200, "chains": 2}).run_and_analyse()
    received = pickle.loads(pickle.dumps(made))
    monkeypatch.delattr(evidence, "_evidence")
    monkeypatch.delattr(Efficiency, "_draw")
    assert evidence.assess_evidence(received)[0] == evidence.assess_evidence(made)[0]
    assert received.ranks().equals(made.ranks())
    assert received.efficiency().equals(made.efficiency())


@pytest.mark.validate
def test_a_second_mode_on_the_rice_farms_is_no_matter_of_luck():
    inputs = "log(AREA) + log(LABOR) + log(NPK) + log(OTHER)"
    model = sfa.models.pooled(f"log(PROD) ~ {inputs}", sfa.datasets.load("rice_philippines"), sigma_u=inputs)
    fits = [sample(model, seed=seed) for seed in range(6)]
    sds = np.array([fit.efficiency("sample")["sd"].item() for fit in fits])
    print(sds.round(4), *(f"{fit.verdict} {fit.settings}" for fit in fits), sep="\n")
    assert all("modes" in fit.verdict for fit in fits)
    errors = np.array([az.mcse(fit.efficiency_draws("sample")[..., 0], method="sd").item() for fit in fits])
    assert (np.abs(sds - sds.mean()) < 3 * errors).all()
    assert (errors < 0.1 * sds).all()  # a chain that seldom changed modes would have a larger one
