"""The dynamic frontier's filter against brute force."""

import numpy as np
import pytest
from brute_force import dense_filter
from families import mostly_validated
from scipy.special import logit
from scipy.stats import norm

from bayes_sfa.kernels.filters import dynamic


def simulate(rng, sigma_v, delta, rho, sigma_u, link="logit", units=12, periods=8, ragged=True, first=None):
    delta = np.broadcast_to(delta, periods)
    s = np.empty((units, periods))
    s[:, 0] = rng.normal(*first or (delta[0] / (1 - rho), sigma_u / np.sqrt(1 - rho**2)), units)
    for t in range(1, periods):
        s[:, t] = rng.normal(delta[t] + rho * s[:, t - 1], sigma_u)
    residual = rng.normal(0, sigma_v, s.shape) - (np.logaddexp(0, -s) if link == "logit" else np.exp(s))
    if ragged:
        residual[0, 1:] = residual[1, 2:5] = residual[2, :3] = residual[3, ::2] = np.nan
    return residual


def arguments(residual, sigma_v, delta, rho, sigma_u, link="logit"):
    seen = ~np.isnan(residual)
    rows = [0.0, np.log(sigma_v), np.log(sigma_u), delta, 0.0, logit(rho), np.arange(residual.shape[1])]
    inputs = np.array([np.broadcast_to(row, residual.shape)[seen] for row in [*rows, 0.0, 0.0, 0.0]])
    starts = np.r_[0, seen.sum(axis=1).cumsum()]
    return residual[seen], inputs, starts, np.array([1.0, link == "loglog", 0.0, 0.0])


def evaluate(y, inputs, starts, options):
    loglik, grad = np.empty(len(starts) - 1), np.zeros_like(inputs)
    dynamic.likelihood(y, inputs, starts, options, loglik, grad)
    return loglik, grad


def sweep_case(seed):
    rng = np.random.default_rng(seed)
    link = "loglog" if seed % 3 == 2 else "logit"
    sigma_v, rho = [0.003, 0.01, 0.03, 0.1, 0.4][seed % 5], [0.99, 0.9, 0.6, 0.1][seed % 4]
    # The brute-force grid must itself resolve sigma_v, which limits the states' range when that is tiny.
    sd = rng.uniform(0.3, 0.7 if link == "loglog" else min(2.0, 280 * sigma_v))
    mean = rng.uniform(-1, 3) if link == "logit" else rng.uniform(-3, -1.5)
    parameters = sigma_v, mean * (1 - rho), rho, sd * np.sqrt(1 - rho**2)
    residual = simulate(rng, *parameters, link)
    residual[4, 3] += 7 * sigma_v
    residual[5, 5] -= 7 * sigma_v
    return residual, parameters, link


@pytest.mark.parametrize("seed", mostly_validated(range(120), *range(1, 20)))
def test_likelihood_matches_brute_force(seed):
    residual, parameters, link = sweep_case(seed)
    nodes = {0.003: 5000, 0.01: 4000}.get(parameters[0], 1500)
    expected = dense_filter(residual, *parameters, nodes=nodes, link=link)[0]
    assert evaluate(*arguments(residual, *parameters, link))[0].sum() == pytest.approx(
        expected.sum(), abs=1e-4
    )


@pytest.mark.parametrize("jump", [-1.5, -0.6, 0.4, 0.8])
def test_gross_outliers(jump):
    parameters = 0.03, 0.12, 0.92, 0.35
    residual = simulate(np.random.default_rng(0), *parameters)
    residual[:, 4] += jump
    expected = dense_filter(residual, *parameters, nodes=3000, width=14)[0]
    np.testing.assert_allclose(evaluate(*arguments(residual, *parameters))[0], expected, atol=2e-5)


def test_drift_and_varying_noise():
    rng = np.random.default_rng(1)
    parameters = rng.uniform(0.02, 0.2, (12, 8)), rng.normal(0.3, 0.2, 8), 0.8, 0.3
    residual = simulate(rng, *parameters, ragged=False)
    expected = dense_filter(residual, *parameters, nodes=1200)[0]
    np.testing.assert_allclose(evaluate(*arguments(residual, *parameters))[0], expected, atol=2e-5)


@pytest.mark.parametrize("link", ["logit", "loglog"])
@pytest.mark.parametrize(("shift", "ratio"), [(-2.0, 1.0), (1.0, 0.15), (0.3, 2.5)])
def test_a_first_state_of_its_own(shift, ratio, link):
    """Unbroken units take the shared filter, and those with gaps the local one."""
    parameters = _, delta, rho, sigma_u = 0.05, 0.3 if link == "logit" else -0.4, 0.8, 0.2
    first = delta / (1 - rho) + shift, ratio * sigma_u / np.sqrt(1 - rho**2)
    residual = simulate(np.random.default_rng(5), *parameters, link, units=40, ragged=False, first=first)
    residual[:4, 2:4] = np.nan
    y, inputs, starts, options = arguments(residual, *parameters, link)
    inputs[dynamic.FIRST_SHIFT], inputs[dynamic.LOG_FIRST_RATIO] = shift, np.log(ratio)
    expected = dense_filter(residual, *parameters, nodes=1500, link=link, width=7, first=first)[0]
    np.testing.assert_allclose(evaluate(y, inputs, starts, options)[0], expected, atol=2e-5)


def test_periods_that_are_missed_have_a_drift_of_their_own():
    """Those before the first row too, which the brute force runs through one by one."""
    rng, before = np.random.default_rng(6), 70
    delta, unseen = rng.normal(0.3, 0.3, 8), 0.1
    delta[3:5] = unseen
    residual = simulate(rng, 0.05, delta, 0.8, 0.3, ragged=False)
    residual[:, 3:5] = np.nan
    y, inputs, starts, options = arguments(residual, 0.05, delta, 0.8, 0.3)
    inputs[dynamic.UNSEEN_DRIFT] = unseen - inputs[dynamic.DRIFT]
    longer = np.column_stack([np.full((len(residual), before), np.nan), residual])
    expected = dense_filter(longer, 0.05, np.r_[np.full(before, unseen), delta], 0.8, 0.3, nodes=900)[0]
    np.testing.assert_allclose(evaluate(y, inputs, starts, options)[0], expected, atol=2e-5)


def test_near_unit_root_sums_the_efficient_paths_in_closed_form():
    parameters = 0.2, 0.0002, 0.9999, 0.4
    residual = simulate(np.random.default_rng(2), *parameters)
    expected = dense_filter(residual, *parameters, nodes=5000)[0]
    np.testing.assert_allclose(evaluate(*arguments(residual, *parameters))[0], expected, atol=2e-5)


def test_any_rho_short_of_one_has_a_likelihood():
    """Half of all units then sit at u = 0, where the residuals are pure noise."""
    residual = np.random.default_rng(3).normal(0, 0.05, (5, 8))
    loglik = evaluate(*arguments(residual, 0.05, 0.0, 1 - 1e-14, 0.3))[0]
    np.testing.assert_allclose(loglik, np.log(0.5) + norm.logpdf(residual, 0, 0.05).sum(axis=1), atol=1e-4)


def test_without_noise_the_states_are_observed():
    delta, rho, sigma_u = 0.2, 0.8, 0.25
    residual = simulate(np.random.default_rng(4), 0.0, delta, rho, sigma_u, ragged=False)
    s = logit(np.exp(residual))
    expected = (
        norm.logpdf(s[:, 0], delta / (1 - rho), sigma_u / np.sqrt(1 - rho**2))
        + norm.logpdf(s[:, 1:], delta + rho * s[:, :-1], sigma_u).sum(axis=1)
        - np.log(-np.expm1(residual)).sum(axis=1)
    )
    loglik = evaluate(*arguments(residual, 1e-8, delta, rho, sigma_u))[0]
    np.testing.assert_allclose(loglik, expected, atol=2e-5)


@pytest.mark.parametrize("seed", [*range(8), "unit root"])
@pytest.mark.parametrize("level", [dynamic.BY_DELTA, dynamic.BY_LONG_RUN, dynamic.BY_MEAN])
def test_gradient_matches_finite_differences(seed, level):
    if seed == "unit root":
        parameters, link = (0.2, 0.0002, 0.9999, 0.4), "logit"
        residual = simulate(np.random.default_rng(2), *parameters)
    else:
        residual, parameters, link = sweep_case(seed)
    y, inputs, starts, options = arguments(residual, *parameters, link)
    options[dynamic.LEVEL] = level
    mean = parameters[1] / (1 - parameters[2])
    if level == dynamic.BY_MEAN:
        inputs[dynamic.DRIFT] = mean
    elif level == dynamic.BY_LONG_RUN:
        inputs[dynamic.DRIFT] = 0.0
        inputs[dynamic.LOGIT_LONG_RUN] = mean if link == "logit" else logit(np.exp(-np.exp(mean)))
    rng, drift = np.random.default_rng(0), parameters[3] * (1 - parameters[2])
    inputs[dynamic.FIRST_SHIFT], inputs[dynamic.LOG_FIRST_RATIO] = 0.2, -0.3
    if seed in (1, 2, 5):
        inputs[dynamic.UNSEEN_DRIFT] = drift * rng.normal(size=len(y))
    grad = evaluate(y, inputs, starts, options)[1]
    by_row = (0, 1, dynamic.DRIFT, dynamic.UNSEEN_DRIFT, dynamic.FIRST_SHIFT)
    for row, size in enumerate([parameters[0], 1, 1, drift, 1, 1, 0, drift, 1, 1]):
        for varies in [False, True] if row in by_row else [False]:
            change = np.zeros_like(inputs)
            change[row] = size * (rng.normal(size=len(y)) if varies else 1.0)
            up, down = (evaluate(y, inputs + h * change, starts, options)[0].sum() for h in (1e-3, -1e-3))
            assert (grad * change).sum() == pytest.approx((up - down) / 2e-3, rel=1e-3, abs=5e-3)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_draws_match_the_smoothed_means_and_quantiles(seed):
    residual, parameters, link = sweep_case(seed)
    _, log_te, weights = dense_filter(residual, *parameters, nodes=3000, link=link)
    weights = weights.transpose(1, 0, 2)[~np.isnan(residual)]
    rng, count = np.random.default_rng(0), 4000
    q = np.array([dynamic.draw_states(rng, *arguments(residual, *parameters, link)) for _ in range(count)])
    te = np.exp(-np.exp(q) if link == "loglog" else -np.logaddexp(0, q))

    assert len(np.unique(te[:, 5])) == count
    z = (te.mean(axis=0) - weights @ np.exp(log_te)) / (te.std(axis=0) / np.sqrt(count))
    assert np.abs(z).max() < 4.5
    order = np.argsort(log_te)
    cdf = weights[:, order].cumsum(axis=1) - weights[:, order] / 2
    for p in (0.055, 0.5, 0.945):
        exact = np.exp([np.interp(p, row, log_te[order]) for row in cdf])
        assert np.abs((te < exact).mean(axis=0) - p).max() < 4.5 * np.sqrt(p * (1 - p) / count)
