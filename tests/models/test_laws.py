"""The static laws and their PyMC distributions, against numerical integration."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import bayes_sfa as sfa
from bayes_sfa.laws import static_laws
from bayes_sfa.laws.adjustment import Adjustment
from bayes_sfa.laws.persistent import Persistent

SIGMA_V, SIGMA_U = 0.15, 0.4
LAWS = {
    "halfnormal": ("halfnormal", (), stats.halfnorm(scale=SIGMA_U)),
    "exponential": ("exponential", (), stats.expon(scale=SIGMA_U)),
    "rayleigh": ("rayleigh", (), stats.rayleigh(scale=SIGMA_U)),
    "truncnormal": ("truncnormal", (0.3,), stats.truncnorm(-0.3 / SIGMA_U, np.inf, 0.3, SIGMA_U)),
    "truncnormal, far below zero": (
        "truncnormal",
        (-6.0,),
        stats.truncnorm(6 / SIGMA_U, np.inf, -6.0, SIGMA_U),
    ),
}
each_law = pytest.mark.parametrize("case", LAWS)


def setting(case, rows, sign=1.0):
    name, further, reference = LAWS[case]
    inputs = np.repeat(np.array([[0.0, np.log(SIGMA_V), np.log(SIGMA_U), *further]]).T, rows, axis=1)
    return static_laws()[name](sign), inputs, np.arange(rows + 1), reference


def posterior_of_u(reference, log_likelihood):
    """Nodes, and their log weights: the trapezoid rule in log u."""
    x, step = np.linspace(-32, 4, 200_001, retstep=True)
    u = np.exp(x)
    return u, reference.logpdf(u) + log_likelihood(u) + x + np.log(step)


@each_law
def test_density_integrates_to_one(case):
    law, inputs, starts, _ = setting(case, 1)
    mass = integrate.quad(
        lambda e: np.exp(law.evaluate(np.array([e]), inputs, starts)[0][0]), -15, 3, points=[-1, 0]
    )[0]
    assert mass == pytest.approx(1, abs=1e-8)


@each_law
@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize("sds", [-50, -8, -1, 0, 1, 3, 8, 50])
def test_density_gradient_and_efficiency_far_into_both_tails(case, sign, sds):
    law, inputs, starts, reference = setting(case, 1, sign)
    e = sds * np.hypot(SIGMA_V, SIGMA_U)
    u, weights = posterior_of_u(reference, lambda u: stats.norm.logpdf(e + u, 0, SIGMA_V))
    y = np.array([sign * e])
    loglik, grad = law.evaluate(y, inputs, starts, True)
    assert loglik[0] == pytest.approx(logsumexp(weights), abs=1e-7)
    efficiency = np.exp(logsumexp(weights - u) - logsumexp(weights))
    assert law.expected_efficiency(y, inputs, starts)[0] == pytest.approx(efficiency, rel=1e-7)
    for k, change in enumerate(1e-5 * np.eye(len(inputs))[:, :, None]):
        up, down = (law.evaluate(y, inputs + h * change, starts)[0][0] for h in (1, -1))
        assert grad[k, 0] == pytest.approx((up - down) / 2e-5, rel=1e-5, abs=1e-5)


@each_law
@pytest.mark.parametrize("e", [-1.5, 0.0, 3.0])
def test_conditional_draws(case, e):
    law, inputs, starts, reference = setting(case, 5000)
    u, weights = posterior_of_u(reference, lambda u: stats.norm.logpdf(e + u, 0, SIGMA_V))
    cdf = np.exp(weights - logsumexp(weights)).cumsum()
    draws = law.draw(np.random.default_rng(0), np.full(5000, e), inputs, starts)
    assert stats.kstest(draws, lambda x: np.interp(x, u, cdf)).pvalue > 1e-3


@each_law
def test_simulation_and_moments(case):
    law, inputs, starts, reference = setting(case, 5000, -1.0)
    y, u = law.simulate(np.random.default_rng(0), inputs, starts)
    assert stats.kstest(u, reference.cdf).pvalue > 1e-3
    assert stats.kstest(y - u, stats.norm(0, SIGMA_V).cdf).pvalue > 1e-3
    np.testing.assert_allclose(np.array(law.moments(inputs))[:, 0], reference.stats(), rtol=1e-6)


@each_law
def test_persistent_inefficiency(case):
    base, inputs, _, reference = setting(case, 3)
    y, h, sigma_v = np.array([-0.3, 0.1, -0.5]), np.array([1.4, 1.2, 1.0]), np.array([0.1, 0.2, 0.3])
    inputs[1] = np.log(sigma_v)
    arguments = y, np.vstack([inputs, np.log(h)]), np.array([0, 3])
    u, weights = posterior_of_u(
        reference, lambda u: stats.norm.logpdf(y + h * u[:, None], 0, sigma_v).sum(axis=1)
    )
    law = Persistent(base=base)
    assert law.evaluate(*arguments)[0][0] == pytest.approx(logsumexp(weights), abs=1e-7)
    efficiency = np.exp(weights - logsumexp(weights)) @ np.exp(-h * u[:, None])
    np.testing.assert_allclose(law.expected_efficiency(*arguments), efficiency, rtol=1e-7)


def test_partial_adjustment_is_a_multivariate_normal():
    """Two spells of one unit: the second takes its lag from its own first row, across the gap."""
    y, frontier, theta = (
        np.array([1.0, 1.3, 0.9, 1.6]),
        np.array([1.1, 1.2, 1.0, 1.4]),
        np.array([0.5, -0.2, 0.8, 1]),
    )
    speed, lag = np.array([0.3, 0.5, 0.6, 0.9]), np.array([0.7, 1.0, 2.0, 0.9])
    rows = [
        frontier,
        np.log(0.1),
        np.log(0.3),
        0.05,
        theta,
        np.log(speed / (1 - speed)),
        [0.7, 0, 2.0, 0],
        [0, 1, 0, 1],
    ]
    inputs = np.array(np.broadcast_arrays(*rows))
    shocks = stats.multivariate_normal(0.05 * theta, 0.01 * np.eye(4) + 0.09 * np.outer(theta, theta))
    expected = shocks.logpdf(y - (1 - speed) * lag - speed * frontier)
    assert Adjustment().evaluate(y, inputs, np.array([0, 4]))[0][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("distribution", "case"),
    [
        (sfa.distributions.NormalHalfNormal, "halfnormal"),
        (sfa.distributions.NormalExponential, "exponential"),
        (sfa.distributions.NormalTruncatedNormal, "truncnormal"),
    ],
)
@pytest.mark.parametrize(("side", "sign"), [("production", 1), ("cost", -1)])
def test_public_distributions(distribution, case, side, sign):
    _, further, reference = LAWS[case]
    variable = distribution.dist(np.array([1.0, 2.0]), SIGMA_V, SIGMA_U, *further, side=side, size=(2000, 2))
    e = np.array([[-21.0, 21.0], [-0.4, 0.1]])
    logp = pm.logp(distribution.dist([1.0, 2.0], SIGMA_V, SIGMA_U, *further, side=side), [1, 2] + sign * e)
    expected = [
        logsumexp(posterior_of_u(reference, lambda u, x=x: stats.norm.logpdf(x + u, 0, SIGMA_V))[1])
        for x in e.flat
    ]
    np.testing.assert_allclose(logp.eval(mode="FAST_COMPILE").ravel(), expected, atol=1e-7)
    draws = sign * (pm.draw(variable, random_seed=0, mode="FAST_COMPILE") - [1, 2])
    assert draws.mean() == pytest.approx(-reference.mean(), abs=4 * draws.std() / np.sqrt(draws.size))
    assert draws.var() == pytest.approx(reference.var() + SIGMA_V**2, rel=0.16)
