"""The static laws and their PyMC distributions, against numerical integration."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import bayes_sfa as sfa
from bayes_sfa.kernels.filters.dynamic import BY_MEAN
from bayes_sfa.laws import static_laws
from bayes_sfa.laws.adjustment import Adjustment
from bayes_sfa.laws.classes import Classes
from bayes_sfa.laws.lasting_shocks import LastingShocks
from bayes_sfa.laws.persistent import Persistent
from bayes_sfa.laws.student import Student, StudentDynamic, StudentPersistent

SIGMA_V, SIGMA_U = 0.15, 0.4
LAWS = {
    "halfnormal": ("halfnormal", (), stats.halfnorm(scale=SIGMA_U)),
    "exponential": ("exponential", (), stats.expon(scale=SIGMA_U)),
    "rayleigh": ("rayleigh", (), stats.rayleigh(scale=SIGMA_U)),
    "truncnormal": ("truncnormal", (0.3,), stats.truncnorm(-0.3 / SIGMA_U, np.inf, 0.3, SIGMA_U)),
    "gamma": ("gamma", (np.log(3.0),), stats.gamma(3.0, scale=SIGMA_U)),
    "gamma, piled up at zero": ("gamma", (np.log(0.2),), stats.gamma(0.2, scale=SIGMA_U)),
    "lognormal": ("lognormal", (np.log(0.5),), stats.lognorm(0.5, scale=SIGMA_U)),
    "lognormal, two modes": ("lognormal", (np.log(0.1),), stats.lognorm(0.1, scale=SIGMA_U)),
    "weibull": ("weibull", (np.log(1.7),), stats.weibull_min(1.7, scale=SIGMA_U)),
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
    s, step = np.linspace(-32, 4.5, 60_001, retstep=True)
    x, slope = s - np.exp(-s / 2 - 11), 1 + np.exp(-s / 2 - 11) / 2
    u = np.exp(x)
    return u, reference.logpdf(u) + log_likelihood(u) + x + np.log(step * slope)


@each_law
def test_density_integrates_to_one(case):
    law, inputs, starts, _ = setting(case, 1)
    mass = integrate.quad(
        lambda e: np.exp(law.evaluate(np.array([e]), inputs, starts)[0][0]), -15, 3, points=[-1, 0], limit=100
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


@pytest.mark.parametrize("case", ["halfnormal", "truncnormal", "gamma, piled up at zero"])
@pytest.mark.parametrize(("nu", "sign"), [(0.8, 1.0), (4.0, -1.0), (60.0, 1.0)])
def test_student_noise_far_into_both_tails(case, nu, sign):
    sds = np.array([-50, -8, -1, 0, 1, 3, 8, 50])
    base, inputs, starts, reference = setting(case, len(sds), sign)
    law, inputs = Student(sign, base=base), np.vstack([inputs, np.full(len(sds), np.log(nu))])
    e = sds * np.hypot(SIGMA_V, SIGMA_U)
    u, weights = posterior_of_u(reference, lambda u: stats.t.logpdf(e[:, None] + u, nu, 0, SIGMA_V))
    loglik, grad = law.evaluate(sign * e, inputs, starts, True)
    np.testing.assert_allclose(loglik, logsumexp(weights, axis=1), atol=2e-6)
    efficiency = np.exp(logsumexp(weights - u, axis=1) - loglik)
    np.testing.assert_allclose(law.expected_efficiency(sign * e, inputs, starts), efficiency, atol=1e-4)
    for k, change in enumerate(1e-3 * np.eye(len(inputs))[:, :, None]):
        up, down = (law.evaluate(sign * e, inputs + h * change, starts)[0] for h in (1, -1))
        np.testing.assert_allclose(grad[k], (up - down) / 2e-3, rtol=1e-4, atol=2e-4)


@pytest.mark.parametrize("e", [-4.0, 0.0])
def test_draws_under_student_noise(e):
    base, inputs, starts, reference = setting("halfnormal", 5000)
    law, inputs = Student(base=base), np.vstack([inputs, np.full(5000, np.log(4.0))])
    u, weights = posterior_of_u(reference, lambda u: stats.t.logpdf(e + u, 4, 0, SIGMA_V))
    cdf = np.exp(weights - logsumexp(weights)).cumsum()
    draws = law.draw(np.random.default_rng(0), np.full(5000, e), inputs, starts)
    assert stats.kstest(draws, lambda x: np.interp(x, u, cdf)).pvalue > 1e-3
    y, u = law.simulate(np.random.default_rng(0), inputs, starts)
    assert stats.kstest(y + u, stats.t(4, 0, SIGMA_V).cdf).pvalue > 1e-3


KEPT_ERRORS = {
    "ordinary": [-0.3, -0.5, -0.1, -0.45],
    "one gross row": [-0.3, -7.0, -0.1, -0.45],
    "two rows that disagree": [0.1, -2.5],
    "far above the frontier": [3.0, 2.5, 2.8],
    "far below it": [-9.0, -8.0, -8.5],
    "one row": [-0.2],
}


def student_persistent(case, errors, nu, sign=1.0):
    base, inputs, _, reference = setting(case, len(errors), sign)
    h = np.linspace(1.3, 1.0, len(errors))
    inputs[1] += np.linspace(-0.3, 0.0, len(errors))
    inputs = np.vstack([inputs, np.log(h), np.full(len(errors), np.log(nu))])
    e, sigma_v = np.array(errors)[:, None], np.exp(inputs[1])[:, None]
    u, weights = posterior_of_u(
        reference, lambda u: stats.t.logpdf(e + np.outer(h, u), nu, 0, sigma_v).sum(0)
    )
    return StudentPersistent(sign, base=base), inputs, h, u, weights


@each_law
@pytest.mark.parametrize(("nu", "sign"), [(0.8, 1.0), (4.0, -1.0), (60.0, 1.0)])
def test_kept_inefficiency_under_student_noise(case, nu, sign):
    for errors in KEPT_ERRORS.values():
        law, inputs, h, u, weights = student_persistent(case, errors, nu, sign)
        y, starts = sign * np.array(errors), np.array([0, len(errors)])
        loglik, grad = law.evaluate(y, inputs, starts, True)
        assert loglik[0] == pytest.approx(logsumexp(weights), abs=1e-5)
        efficiency = np.exp(logsumexp(weights - np.outer(h, u), axis=1) - logsumexp(weights))
        np.testing.assert_allclose(law.expected_efficiency(y, inputs, starts), efficiency, atol=1e-5)
        direction = np.random.default_rng(0).normal(size=inputs.shape)
        direction[[*range(2, len(inputs) - 2), -1]] = 0.7  # these are one number for a unit
        up, down = (law.evaluate(y, inputs + step * direction, starts)[0][0] for step in (1e-4, -1e-4))
        assert (grad * direction).sum() == pytest.approx((up - down) / 2e-4, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("errors", ["ordinary", "two rows that disagree"])
def test_draws_of_kept_inefficiency_under_student_noise(errors):
    errors = KEPT_ERRORS[errors]
    law, inputs, _, u, weights = student_persistent("exponential", errors, 4.0)
    starts = len(errors) * np.arange(3001)
    draws = law.draw(np.random.default_rng(0), np.tile(errors, 3000), np.tile(inputs, 3000), starts)
    cdf = np.exp(weights - logsumexp(weights)).cumsum()
    assert stats.kstest(draws[starts[1:] - 1], lambda x: np.interp(x, u, cdf)).pvalue > 1e-3


@pytest.mark.parametrize("case", ["gamma, piled up at zero", "lognormal, two modes", "weibull", "halfnormal"])
@pytest.mark.parametrize("sigma_v", [0.002, 0.15])
def test_many_rows_are_interpolated_to_what_each_gives_alone(case, sigma_v):
    law, inputs, starts, _ = setting(case, 600, -1.0)
    inputs[1] = np.log(sigma_v)
    if case == "halfnormal":
        law, inputs = Student(-1.0, base=law), np.vstack([inputs, np.full(600, np.log(3.0))])
    y = law.simulate(np.random.default_rng(0), inputs, starts)[0] + np.r_[4.0, -0.5, np.zeros(598)]
    loglik, grad = law.evaluate(y, inputs, starts, True)
    few = [law.evaluate(part, inputs[:, :20], starts[:21], True) for part in y.reshape(-1, 20)]
    np.testing.assert_allclose(loglik, np.hstack([found[0] for found in few]), atol=1e-6)
    np.testing.assert_allclose(grad, np.hstack([found[1] for found in few]), atol=1e-4, rtol=1e-4)


def differences(law, y, inputs, starts, step=1e-5):
    """The total's derivative as each input moves in all rows."""
    changes = step * np.eye(len(inputs))[:, :, None]
    totals = [[law.evaluate(y, inputs + h * c, starts)[0].sum() for h in (1, -1)] for c in changes]
    return np.subtract(*np.transpose(totals)) / (2 * step)


def test_lasting_shocks_are_a_multivariate_normal():
    period, sigma_v = np.array([0.0, 1, 4, 5, 7]), np.array([0.1, 0.2, 0.05, 0.1, 0.1])
    y, starts = np.array([0.3, 0.5, -9.0, 0.1, 0.4]), np.array([0, 4, 5])
    inputs = np.array(np.broadcast_arrays(0.2, np.log(sigma_v), np.log(0.3), np.log(4), period))
    shocks = 0.09 / 0.36 * 0.8 ** np.abs(period - period[:, None])
    shocks[4, :4] = shocks[:4, 4] = 0
    covariance, law = shocks + np.diag(sigma_v**2), LastingShocks()
    loglik, grad = law.evaluate(y, inputs, starts, True)
    assert loglik.sum() == pytest.approx(stats.multivariate_normal(np.full(5, 0.2), covariance).logpdf(y))
    np.testing.assert_allclose(grad.sum(axis=1)[:4], differences(law, y, inputs, starts)[:4], rtol=1e-6)
    many = np.tile(inputs[:, :4], 20_000), np.arange(0, 80_001, 4)
    drawn = law.simulate(np.random.default_rng(0), *many)[0].reshape(-1, 4)
    np.testing.assert_allclose(np.cov(drawn.T), covariance[:4, :4], atol=0.012)


def test_classes_mix_whole_units():
    y, starts = np.array([0.1, -0.4, 0.3, 30.0]), np.array([0, 3, 4])
    by_class = [(0.0, 0.1, 0.3), (0.2, 0.3, 0.1), (-0.5, 0.2, 0.2)]
    own = [value for mu, v, u in by_class for value in (mu, np.log(v), np.log(u))]
    inputs = np.repeat(np.array([[*own, *np.log([5, 3, 2])]]).T, 4, axis=1)
    law = Classes(base=static_laws()["halfnormal"](), count=3)
    by_row = [stats.skewnorm.logpdf(y, -u / v, mu, np.hypot(u, v)) for mu, v, u in by_class]
    joint = np.add.reduceat(by_row, [0, 3], axis=1) + np.log([[0.5], [0.3], [0.2]])
    loglik, grad = law.evaluate(y, inputs, starts, True)
    np.testing.assert_allclose(loglik, logsumexp(joint, axis=0))
    np.testing.assert_allclose(law.probabilities(y, inputs, starts), np.exp(joint - loglik), atol=1e-12)
    np.testing.assert_allclose(grad.sum(axis=1), differences(law, y, inputs, starts), rtol=1e-5, atol=1e-5)


def dense_filter(y, period, sigma_v, nu, loglog, rho, sigma_u, mean):
    """The log-likelihood under Student noise, and each row's smoothed mean of u, on one fine grid."""
    sd = sigma_u / np.sqrt(1 - rho**2)
    s, step = np.linspace(mean - 11 * sd, mean + 11 * sd, 1500, retstep=True)
    u = np.exp(s) if loglog else np.logaddexp(0, -s)
    seen = stats.t.pdf(y[:, None] + u, nu, 0, sigma_v[:, None])
    moves = [
        step * stats.norm.pdf(s, mean + rho**k * (s[:, None] - mean), sd * np.sqrt(1 - rho ** (2 * k)))
        for k in np.diff(period)
    ]
    past, future = [step * stats.norm.pdf(s, mean, sd) * seen[0]], [np.ones(len(s))]
    for t, move in enumerate(moves):
        past.append(past[-1] @ move * seen[t + 1])
        future.insert(0, moves[-1 - t] @ (future[0] * seen[-1 - t]))
    return np.log(past[-1].sum()), np.multiply(past, future) @ u / past[-1].sum()


@pytest.mark.parametrize(("nu", "loglog"), [(1.5, False), (4.0, True), (4.0, False), (40.0, False)])
@pytest.mark.parametrize("typo", [0.0, 2.3, -6.9])
def test_the_dynamic_filter_under_student_noise(nu, loglog, typo):
    y, period = np.array([-0.25, -0.1, -0.3 + typo, 0.02, -0.5]), np.array([0.0, 1, 2, 3, 6])
    sigma_v, mean, starts = (
        np.array([0.05, 0.05, 0.08, 0.03, 0.05]),
        -1.5 if loglog else 1.3,
        np.array([0, 5]),
    )
    law = StudentDynamic(loglog=loglog, level=BY_MEAN)
    given = {"log_sigma_v": np.log(sigma_v), "log_sigma_u": np.log(0.35), "drift": mean, "period": period}
    given |= {"logit_rho": np.log(4), "log_nu": np.log(nu)}
    inputs = np.array(np.broadcast_arrays(*law.in_order(given, 0.0)))
    expected, mean_u = dense_filter(y, period, sigma_v, nu, loglog, 0.8, 0.35, mean)
    loglik, grad = law.evaluate(y, inputs, starts, True)
    assert loglik[0] == pytest.approx(expected, abs=1e-4)
    free = [k for k, name in enumerate(law.predictor_names) if name != "period"]
    slopes = differences(law, y, inputs, starts, 1e-3)
    np.testing.assert_allclose(grad.sum(axis=1)[free], slopes[free], rtol=1e-3, atol=2e-3)
    many = np.tile(y, 2000), np.tile(inputs, 2000), np.arange(0, 10_001, 5)
    u = law.draw(np.random.default_rng(0), *many).reshape(-1, 5)
    assert (np.abs(u.mean(axis=0) - mean_u) < 4.5 * u.std(axis=0) / np.sqrt(2000)).all()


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
