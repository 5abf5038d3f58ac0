"""The real `Prior` of pymc-extras works in `priors=`, as docs/priors.md says."""

import numpy as np
import pytest
from families import build

import bayes_sfa as sfa
from bayes_sfa.errors import PriorError, SFAWarning
from bayes_sfa.fitting.sampling import sample

Prior = pytest.importorskip(
    "pymc_extras.prior",
    reason="pymc-extras is not installed. The dev extra leaves it out, as it holds PyMC below the newest",
).Prior


@pytest.mark.parametrize(
    ("name", "distribution", "parameters", "dims"),
    [
        ("sigma_u", "HalfNormal", {"sigma": 0.5}, None),
        ("sigma_v", "Gamma", {"alpha": 2, "beta": 9}, None),
        ("sigma_v", "LogNormal", {"mu": -2, "sigma": 0.5}, None),
        ("beta", "Normal", {"mu": 0.3, "sigma": 2}, "term"),
    ],
)
def test_a_plain_prior_gives_the_same_model_as_our_own(name, distribution, parameters, dims):
    priors = Prior(distribution, dims=dims, **parameters), sfa.Prior(distribution, **parameters)
    models = [build("pooled", priors={name: prior}) for prior in priors]
    assert models[0].priors.equals(models[1].priors)
    theirs, ours = (model.compile_logp(mode="FAST_COMPILE")(models[1].initial_point()) for model in models)
    assert theirs == pytest.approx(ours, rel=1e-12)


def test_a_nested_prior_is_sampled_as_given_and_saved_as_a_description(tmp_path):
    """A log-normal whose location is Normal(-1, 0.06) is a log-normal with log sd hypot(0.06, 0.08)."""
    nested = Prior("LogNormal", mu=Prior("Normal", mu=-1, sigma=0.06), sigma=0.08)
    graph, direct = (
        sample(build("pooled", priors={"sigma_u": prior}), seed=1, chains=2, retries=0)
        for prior in (nested, sfa.Prior("LogNormal", mu=-1, sigma=0.1))
    )
    assert "sigma_u_mu" in graph.idata["posterior"]
    error = np.hypot(graph.diagnostics()["mcse"], direct.diagnostics()["mcse"])
    assert ((graph.summary()["mean"] - direct.summary()["mean"]) / error).abs().max() < 4.5

    with pytest.warns(SFAWarning, match="sigma_u is not a plain distribution"):
        graph.save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    assert loaded.efficiency().equals(graph.efficiency())
    with pytest.raises(PriorError, match="sigma_u could not be saved"):
        sfa.marginal_likelihood(loaded)
