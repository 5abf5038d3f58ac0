"""The default priors of coefficients leave Bayes factors to the data."""

import numpy as np
import pandas as pd
import pytest
from readings import outline_of

import bayes_sfa as sfa
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

STATES = sfa.datasets.load("produc")
INPUTS = "log(pcap) + log(pc) + log(emp)"


def frontier_moments(formula, panel=STATES):
    """The prior mean and covariance of the frontier in some rows, which do not depend on how β is coded."""
    outline = outline_of(sfa.models.pooled(formula, panel))
    prior, x = outline.description.priors["beta"].prior.parameters, outline.design.x.values[::37]
    return x @ prior["mu"], x @ prior["chol"] @ (x @ prior["chol"]).T


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("translog(pc, emp)", "log(pc) * log(emp) + I(log(pc)**2) + I(0.5 * log(emp)**2)"),
        (f"{INPUTS} + year + I(year**2)", f"I((year - 1980)**2) + I((year - 1980) / 10) + {INPUTS}"),
        (f"{INPUTS} + unemp + C(region)", f"0 + C(region) + I(1000 * unemp) + {INPUTS}"),
        (INPUTS, "log(pcap / 1000) + center(log(pc)) + log(7 * emp)"),
    ],
)
def test_one_frontier_written_two_ways_has_one_prior(one, other):
    for a, b in zip(*(frontier_moments(f"log(gsp) ~ {terms}") for terms in (one, other)), strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-5, atol=1e-7)


def test_elasticities_have_a_standard_normal_prior():
    prior = (
        outline_of(sfa.models.pooled(f"log(gsp) ~ {INPUTS}", STATES))
        .description.priors["beta"]
        .prior.parameters
    )
    np.testing.assert_allclose((prior["chol"] @ prior["chol"].T)[1:, 1:], np.eye(3), atol=1e-9)


@pytest.mark.parametrize("effects", ["mundlak", "chamberlain"])
def test_dividing_the_response_by_an_input_changes_no_prior_but_the_level(effects):
    options = {"effects": effects, "correlated": "log(emp)", "sigma_u": "unemp"}
    a, b = (
        sfa.models.true_random_effects(
            f"{y} ~ translog(pc, emp) + unemp", STATES, **options
        )._subject.description.priors
        for y in ("log(gsp)", "log(gsp / emp)")
    )
    for name in a:
        for key, value in a[name].prior.parameters.items():
            if (name, key) != ("beta", "mu"):
                np.testing.assert_allclose(b[name].prior.parameters[key], value, rtol=1e-6, atol=1e-9)


def test_no_default_pulls_a_large_coefficient_towards_zero():
    """A steep logged term, and a column whose slope within units is hidden by the slope between them."""
    rng, (unit, time) = np.random.default_rng(0), np.indices((60, 5))
    size, k = rng.normal(size=(60, 1)), rng.normal(size=(60, 5))
    z = size + 0.1 * rng.normal(size=k.shape)
    columns = dict(unit=unit, time=time, z=z, K=np.exp(k / 100))
    columns["y"] = 0.3 * k + 2 * (z - size) + 0.05 * rng.normal(size=k.shape)
    panel = sfa.Panel(pd.DataFrame({name: v.ravel() for name, v in columns.items()}), "unit", "time")
    model = sfa.models.true_fixed_effects("y ~ log(K) + z", panel, inefficiency="none")
    table = sample(model, seed=1, draws=300, retries=0).summary().loc[["beta[log(K)]", "beta[z]"]]
    within = sfa.classical.maximum_likelihood(model).params[table.index]
    assert ((table["mean"] - within).abs() < 0.25 * table["sd"]).all()


def test_a_translog_that_the_data_demand_wins():
    """Its likelihood ratio is 42 on 6 terms."""
    rng = np.random.default_rng(0)
    k, n, m = rng.normal(size=(3, 400))
    y = 0.4 * k + 0.3 * n + 0.3 * m + 0.016 * (k * k - n * n + k * m - n * m)
    y += 0.08 * rng.normal(size=400) - 0.15 * abs(rng.normal(size=400))
    firms = sfa.Panel(np.exp(pd.DataFrame(dict(y=y, k=k, n=n, m=m))))
    cobb_douglas, translog = (
        assess_evidence(sample(sfa.models.pooled(f"log(y) ~ {terms}", firms), seed=1))[0].log_value
        for terms in ("log(k) + log(n) + log(m)", "translog(k, n, m)")
    )
    assert translog - cobb_douglas > np.log(20)
