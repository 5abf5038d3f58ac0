"""`Custom`'s density, slopes, draws and moments, against the stock laws and against SciPy."""

import json

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayes_sfa as sfa
from bayes_sfa.blocks.expressions import Evaluator, link
from bayes_sfa.errors import ModelError
from bayes_sfa.laws import program, static_laws
from bayes_sfa.laws.student import with_student_noise

A, B, SIGMA_V, SCALE = 0.3, 1.7, 0.1, 1.2
ERRORS = np.array([-3.0, -0.9, -0.4, -0.1, 0.05, 0.3])


def mixed(weight, *laws):
    return lambda u: weight * laws[0].pdf(u) + (1 - weight) * laws[1].pdf(u)


# A distribution of two positive variables, and its density at A and B.
LAWS = {
    "inverse Gaussian": (lambda a, b: pm.Wald.dist(mu=a, lam=b), stats.invgauss(A / B, scale=B).pdf),
    "inverse gamma": (lambda a, b: pm.InverseGamma.dist(b, a), stats.invgamma(B, scale=A).pdf),
    "half-Student": (lambda a, b: pm.HalfStudentT.dist(b, sigma=a), lambda u: 2 * stats.t.pdf(u, B, 0, A)),
    "Rice": (lambda a, b: pm.Rice.dist(nu=a, sigma=b / 9), stats.rice(9 * A / B, scale=B / 9).pdf),
    "uniform": (lambda a, b: pm.Uniform.dist(a, b), stats.uniform(A, B - A).pdf),
    "beta": (lambda a, b: pm.Beta.dist(3 * a, b), stats.beta(3 * A, B).pdf),
    "Pareto": (lambda a, b: pm.Pareto.dist(b, a), stats.pareto(B, scale=A).pdf),
    "truncated normal": (
        lambda a, b: pm.TruncatedNormal.dist(a - 1, b, lower=0),
        stats.truncnorm((1 - A) / B, np.inf, A - 1, B).pdf,
    ),
    "truncated gamma": (
        lambda a, b: pm.Truncated.dist(pm.Gamma.dist(b, 1 / a), upper=1),
        lambda u: (u < 1) * stats.gamma.pdf(u, B, 0, A) / stats.gamma.cdf(1, B, 0, A),
    ),
    "mixture": (
        lambda a, b: pm.Mixture.dist(
            pt.stack([a, 1 - a]), [pm.Exponential.dist(20), pm.Gamma.dist(9, 9 * b)]
        ),
        mixed(A, stats.expon(0, 0.05), stats.gamma(9, 0, 1 / (9 * B))),
    ),
    "folded normal": (lambda a, b: pt.abs(pm.Normal.dist(b / 3, a)), stats.foldnorm(B / 3 / A, 0, A).pdf),
    "a logp with no constant": (
        lambda a, b: pm.CustomDist.dist(
            a, b, logp=lambda u, a, b: pt.switch(u > 0, -((u / a) ** b), -np.inf)
        ),
        stats.halfgennorm(B, scale=A).pdf,
    ),
}


def read(make, errors=ERRORS, scale=SCALE):
    """The law, and its predictors in as many rows as there are errors."""
    with pm.Model():
        a, b = pm.HalfNormal("a"), pm.HalfNormal("b")
        block = sfa.inefficiency.Custom(make(a, b), scale=scale)
    law, at = block._law_on(1.0), Evaluator({a: np.array(A), b: np.array(B)})
    own = [
        at(link(p.support, pt.as_tensor(v, dtype="float64")))
        for p, v in zip(law.parameters, block._values(), strict=True)
    ]
    return law, np.array([np.full(len(errors), value) for value in [0, np.log(SIGMA_V), *own]], float)


def expectation(density, error, of=lambda u: 1):
    def integrand(z):
        return of(SCALE * z) * density(z) * stats.norm.pdf(error + SCALE * z, 0, SIGMA_V)

    peak = max(-error / SCALE, 0.01)
    return integrate.quad(integrand, 0, peak + 1.5, points=[A, 1, B, peak], epsabs=0, epsrel=1e-9, limit=200)[
        0
    ]


@pytest.mark.parametrize("name", LAWS)
def test_density_slopes_and_draws(name):
    make, density = LAWS[name]
    law, predictors = read(make)
    each = np.arange(len(ERRORS) + 1)
    loglik, grad = law.evaluate(ERRORS, predictors, each, gradient=True)
    masses = np.array([expectation(density, error) for error in ERRORS])
    np.testing.assert_allclose(loglik, np.log(masses), atol=2e-6)

    for k in range(3 if name == "mixture" else len(predictors)):  # its weights cannot move singly
        step = 1e-4 * np.eye(len(predictors))[k, :, None]
        above, below = (law.evaluate(ERRORS, predictors + sign * step, each)[0] for sign in (1, -1))
        np.testing.assert_allclose(grad[k], (above - below) / 2e-4, rtol=1e-3, atol=2e-3)

    many = np.repeat(predictors[:, [2]], 2000, axis=1)
    u = law.draw(np.random.default_rng(0), np.full(2000, ERRORS[2]), many, np.arange(2001))
    wanted = expectation(density, ERRORS[2], lambda u: u) / masses[2]
    assert u.mean() == pytest.approx(wanted, abs=4 * u.std() / np.sqrt(2000))


@pytest.mark.parametrize(
    ("stock", "make", "own"),
    [
        ("exponential", lambda a, b: pm.Exponential.dist(scale=a), []),
        ("halfnormal", lambda a, b: pm.HalfNormal.dist(a), []),
        ("gamma", lambda a, b: pm.Gamma.dist(b, 1 / a), [np.log(B)]),
        ("gamma", lambda a, b: pm.Gamma.dist(a, 1 / a), [np.log(A)]),
    ],
)
@pytest.mark.parametrize("rows", [9, 400])  # the second is interpolated
def test_it_matches_the_stock_laws(stock, make, own, rows):
    errors, each = np.linspace(-4, 1, rows), np.arange(rows + 1)
    law, predictors = read(make, errors)
    theirs = np.array([np.full(rows, value) for value in [0, np.log(SIGMA_V), np.log(A * SCALE), *own]])
    stock = static_laws()[stock]()
    wanted = stock.evaluate(errors, theirs, each)[0]
    np.testing.assert_allclose(law.evaluate(errors, predictors, each)[0], wanted, atol=1e-6, rtol=0)
    np.testing.assert_allclose(law.moments(predictors), stock.moments(theirs), rtol=1e-5)
    many = np.repeat(predictors[:, :1], 3000, axis=1)
    drawn = law.draw_prior(np.random.default_rng(0), many)
    assert (
        stats.ks_2samp(drawn, stock.draw_prior(np.random.default_rng(1), theirs[:, [0] * 3000])).pvalue > 1e-3
    )


def test_a_moment_that_does_not_exist_is_infinite():
    law, predictors = read(lambda a, b: pm.HalfCauchy.dist(a))
    assert np.isinf(law.moments(predictors)).all()
    law, predictors = read(LAWS["Pareto"][0])
    mean, variance = law.moments(predictors)
    assert mean == pytest.approx(SCALE * A * B / (B - 1), rel=1e-3)
    assert np.isinf(variance).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda a, b: pm.Normal.dist(a, b), r"cannot be negative.*Truncated.dist\(..., lower=0\)"),
        (lambda a, b: pm.Uniform.dist(-a, b), "cannot be negative"),
        (lambda a, b: pm.TruncatedNormal.dist(a, b, upper=2), "cannot be negative"),
        (lambda a, b: pm.Poisson.dist(a), "discrete.*continuous"),
        (lambda a, b: pm.HurdleGamma.dist(0.5, a, b), "mass at a point"),
        (lambda a, b: pm.Censored.dist(pm.Normal.dist(a, b), lower=0), "mass at a point"),
        (lambda a, b: pm.Dirichlet.dist([a, b]), "joins several.*Latent"),
        (lambda a, b: a, "made with .dist.*Latent"),
        (lambda a, b: pm.Gamma, "made with .dist"),
        (lambda a, b: pm.Gamma.dist(a, b) + pm.Gamma.dist(b, a), "no density.*Latent"),
    ],
)
def test_what_is_no_law_of_inefficiency_is_refused(make, message):
    with pytest.raises(ModelError, match=message):
        read(make)


@pytest.mark.parametrize("step", [["add", 0, 99], ["add", -1, 0], ["system", 0], ["gammaln", 0, 0]])
def test_a_damaged_program_is_refused(step):
    text = json.dumps({"is_log": [], "steps": [step], "fixed": 0, "results": [1, 1, 1]})
    with pytest.raises(ModelError, match="The law"):
        program.encoded(text)


def test_it_takes_student_noise():
    law, predictors = read(lambda a, b: pm.HalfNormal.dist(a))
    theirs = np.vstack([predictors[:2], predictors[2] + predictors[3]])
    log_nu, each = np.full((1, len(ERRORS)), 1.3), np.arange(len(ERRORS) + 1)
    found = with_student_noise(law).evaluate(ERRORS, np.vstack([predictors, log_nu]), each)[0]
    stock = with_student_noise(static_laws()["halfnormal"]())
    np.testing.assert_allclose(found, stock.evaluate(ERRORS, np.vstack([theirs, log_nu]), each)[0], atol=1e-6)
