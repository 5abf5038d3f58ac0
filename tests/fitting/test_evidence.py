"""Evidence and cross-validation, against closed forms and known models."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from families import KINDS, quick_fit
from readings import outline_of
from scipy import special, stats
from scipy.signal import lfilter

import bayes_sfa as sfa
from bayes_sfa.analysis.bridge import bridge_sample
from bayes_sfa.errors import ConvergenceWarning, IdentificationWarning, ModelError, PriorError
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample


def tree(**draws):
    variables = {
        name: (("chain", "draw", *(f"{name}_{k}" for k in range(v.ndim - 2))), v) for name, v in draws.items()
    }
    return xr.DataTree.from_dict({"posterior": xr.Dataset(variables)})


def evidence(model):
    return assess_evidence(sample(model, seed=1))[0].log_value


@pytest.fixture(scope="module")
def regression():
    """A conjugate regression, exact draws from its posterior, and its evidence."""
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(20), rng.normal(size=(20, 4))])
    y = x @ [1, 0.5, -1, 0, 2] + rng.normal(size=20)
    with pm.Model() as model:
        variance = pm.InverseGamma("variance", 3, 2)
        pm.Normal("y", x @ pm.Normal("beta", 0, 2 * variance**0.5, shape=5), variance**0.5, observed=y)
    covariance = np.linalg.inv(x.T @ x + np.eye(5) / 4)
    mean = covariance @ x.T @ y
    variances = stats.invgamma(13, scale=2 + (y @ y - mean @ x.T @ y) / 2).rvs((4, 1000), rng)
    beta = mean + np.sqrt(variances)[..., None] * rng.multivariate_normal(np.zeros(5), covariance, (4, 1000))
    exact = stats.multivariate_t(np.zeros(20), 2 / 3 * (np.eye(20) + 4 * x @ x.T), df=6).logpdf(y)
    return model, tree(variance=variances, beta=beta), exact


def test_conjugate_regression(regression):
    model, idata, exact = regression
    found = sfa.marginal_likelihood(model, idata)
    assert found.se < 0.02
    assert found.log_value == pytest.approx(exact, abs=4 * found.se)
    assert sfa.marginal_likelihood(model, idata, method="laplace").log_value == pytest.approx(exact, abs=0.7)


def test_a_bounded_skewed_posterior():
    with pm.Model() as model:
        pm.Binomial("y", 40, pm.Beta("p", 0.5, 2), observed=0)
    found = sfa.marginal_likelihood(model, tree(p=np.random.default_rng(0).beta(0.5, 42, (4, 1000))))
    assert found.log_value == pytest.approx(stats.betabinom.logpmf(0, 40, 0.5, 2), abs=4 * found.se)


@pytest.mark.parametrize("autocorrelation", [0.0, 0.8])
@pytest.mark.parametrize("size", [1, 8])
def test_the_reported_error_is_the_actual_spread(autocorrelation, size):
    """Logs of Gamma(2) variables, whose constant is 1, in autocorrelated chains; 50 seeds."""
    found = []
    for seed in range(50):
        rng = np.random.default_rng(seed)
        z = lfilter(
            [np.sqrt(1 - autocorrelation**2)], [1, -autocorrelation], rng.normal(size=(4, 1100, size)), axis=1
        )
        draws = np.log(special.gammaincinv(2, special.ndtr(z[:, 100:])))
        found.append(bridge_sample(lambda x: (2 * x - np.exp(x)).sum(axis=1), draws, 2000, rng))
    values, errors = np.array([(constant.log_value, constant.se) for constant in found]).T
    print(
        f"size {size}, autocorrelation {autocorrelation}: reported / actual = "
        f"{errors.mean() / values.std(ddof=1):.2f}"
    )
    assert 1 / 1.5 < errors.mean() / values.std(ddof=1) < 1.5
    assert abs(values.mean()) < 4 * values.std() / np.sqrt(50)


def test_a_frontier_model_with_a_closed_form():
    """With no inefficiency and the scales all but known, y is multivariate normal."""
    data = sfa.simulate.static(units=20, periods=4, sigma_omega=0.2, inefficiency="none", seed=0)
    known = {
        name: sfa.Prior("LogNormal", mu=np.log(value), sigma=1e-3)
        for name, value in [("sigma_v", 0.1), ("sigma_omega", 0.2)]
    }
    model = sfa.models.true_random_effects(
        data.formula, data.panel, inefficiency="none", priors=known | {"beta": sfa.Prior("Normal", sigma=3)}
    )
    fit, design = sample(model, seed=1), model._subject.design
    x, unit = design.x.values, design.rows.unit
    covariance = 9 * x @ x.T + 0.04 * (unit[:, None] == unit) + 0.01 * np.eye(80)

    def log_density(rows):
        return stats.multivariate_normal(cov=covariance[np.ix_(rows, rows)]).logpdf(design.y[rows])

    found = sfa.marginal_likelihood(fit)
    assert found.log_value == pytest.approx(log_density(unit >= 0), abs=4 * found.se + 0.002)
    exact = [log_density(unit >= 0) - log_density(unit != i) for i in range(20)]
    np.testing.assert_allclose(sfa.loo(fit).elpd_i, exact, atol=0.15)


@pytest.mark.parametrize("kind", KINDS)
def test_every_family_has_an_evidence_that_laplace_s_is_near(kind):
    bridge, laplace = (assess_evidence(quick_fit(kind), method)[0] for method in ("bridge", "laplace"))
    assert bridge.log_value == pytest.approx(
        laplace.log_value, abs=0.25 * outline_of(quick_fit(kind).model).size
    )


def test_improper_priors_are_refused():
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("mean"), observed=[0.1, 0.3])
    with pytest.raises(PriorError, match="mean has an improper prior"):
        sfa.marginal_likelihood(model, tree(mean=np.random.default_rng(0).normal(size=(2, 200))))


def test_chains_that_disagree_warn(regression):
    model, idata, _ = regression
    apart = idata["posterior"].to_dataset().copy(deep=True)
    apart["beta"][0] += 0.3
    with pytest.warns(ConvergenceWarning, match="not converged"):
        sfa.marginal_likelihood(model, xr.DataTree.from_dict({"posterior": apart}))


def test_a_large_error_warns():
    with pm.Model() as model:
        pm.Cauchy("x", 0, 1, shape=25)
    with pytest.warns(ConvergenceWarning) as caught:
        sfa.marginal_likelihood(
            model, tree(x=np.random.default_rng(0).standard_cauchy((4, 300, 25))), draws=200
        )
    assert any("large error" in str(warning.message) for warning in caught)


def test_fixed_effects_warn_and_have_no_cross_validation():
    data = sfa.simulate.static(units=30, sigma_omega=0.3, seed=0)
    narrow, wide = (
        sample(
            sfa.models.true_fixed_effects(
                data.formula, data.panel, priors={"unit_level": sfa.Prior("Normal", sigma=s)}
            ),
            seed=1,
        )
        for s in (50, 100)
    )
    with pytest.warns(IdentificationWarning, match="doubling it costs about 21"):
        assert sfa.marginal_likelihood(narrow).log_value - sfa.marginal_likelihood(
            wide
        ).log_value == pytest.approx(20.8, abs=0.2)
    with pytest.raises(ModelError, match="not defined"):
        sfa.loo(wide)


@pytest.mark.validate
@pytest.mark.parametrize(("u_slope", "v_slope"), [(0, 0), (0.5, 0), (0, 0.5), (0.5, 0.5)])
def test_the_true_one_of_hadri_s_four_wins(u_slope, v_slope):
    data = sfa.simulate.static(
        units=200, sigma_u_slope=u_slope or 1e-9, sigma_v_slope=v_slope or 1e-9, seed=0
    )
    found = {
        (u, v): evidence(sfa.models.pooled(data.formula, data.panel, sigma_u=u, sigma_v=v))
        for u in (None, "z")
        for v in (None, "w")
    }
    print(u_slope, v_slope, {key: round(value - max(found.values()), 1) for key, value in found.items()})
    assert max(found, key=found.get) == ("z" if u_slope else None, "w" if v_slope else None)


@pytest.mark.parametrize("speed", [1.0, 0.5])
def test_the_bayes_factor_tells_instant_from_sluggish_adjustment(speed):
    data = sfa.simulate.partial_adjustment(speed=speed, seed=0)
    log_factor = evidence(sfa.models.partial_adjustment(data.formula, data.panel)) - evidence(
        sfa.models.schmidt_sickles(data.formula, data.panel, condition_on_first=True)
    )
    print(f"speed {speed}: log Bayes factor for partial adjustment {log_factor:.1f}")
    assert (log_factor > 0) == (speed < 1)
