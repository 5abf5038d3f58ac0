"""Whether Bayes factors under the default priors choose rightly, on data that no prior generated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

pytestmark = pytest.mark.validate
SEEDS, UNITS, PERIODS = 20, 60, 5
EXPLAINED = 1 - np.geomspace(0.5, 0.01, SEEDS)  # the inputs' share of y's variance, for each seed
# How far the larger model is from the smaller when it is true: so that the classical p is near 1e-6.
SIZES = {"Mundlak": 0.17, "Chamberlain": 0.14, "translog": 0.12, "control": 0.27, "heteroscedastic": 0.22}


def log_evidence(model, seed=1):
    fit = sample(model, seed=seed, chains=2, cores=1, draws=500, retries=0)
    return assess_evidence(fit)[0].log_value


def simulate(question, size, explained, rng):
    """Logs of two inputs, a control z, and the output, each of shape (unit, period)."""
    shape, effect = (UNITS, PERIODS), rng.normal(size=(UNITS, 1))
    k, n, z = rng.normal(size=(3, *shape))
    n, z = 0.5 * k + 0.87 * n, 0.3 * k + 0.95 * z
    log_sigma_u = size * z if question == "heteroscedastic" else 0
    error = 0.5 * rng.normal(size=shape) - 1.3 * np.exp(log_sigma_u) * np.abs(rng.normal(size=shape))
    if question in ("Mundlak", "Chamberlain"):
        k, n, error = (
            k + (2 if question == "Mundlak" else 3) * size * effect,
            n + size * effect,
            error + effect,
        )
    error += size * {"translog": k * k - n * n + k * n, "control": z}.get(question, 0)
    frontier = 0.6 * k + 0.3 * n
    scale = np.sqrt((1 - explained) / explained) * frontier.std() / error.std()
    return k, n, z, 1 + frontier + scale * error


def f_test(y, small, large):
    squares = [np.linalg.lstsq(x, y)[1][0] for x in (small, large)]
    added, spare = large.shape[1] - small.shape[1], len(y) - large.shape[1]
    return stats.f.sf((squares[0] / squares[1] - 1) * spare / added, added, spare)


def classical_p(question, k, n, z, y):
    """F tests, after the random-effects transformation where there are effects; or a likelihood ratio."""
    if question == "heteroscedastic":
        fits = map(sfa.classical.maximum_likelihood, rivals(question, k, n, z, y, logged=True))
        return sfa.classical.likelihood_ratio_test(*fits).p_value
    added = {
        "Mundlak": [x.mean(axis=1, keepdims=True) for x in (k, n)],
        "Chamberlain": [x[:, [t]] for x in (k, n) for t in range(PERIODS)],
        "translog": [k * k, n * n, k * n],
        "control": [z],
    }[question]
    data = np.stack(np.broadcast_arrays(y, np.ones_like(y), k, n, *added), axis=-1)
    if question in ("Mundlak", "Chamberlain"):
        flat = data.reshape(y.size, -1)
        residual = y - data[..., 1:] @ np.linalg.lstsq(flat[:, 1:], flat[:, 0])[0]
        between = PERIODS * (residual.mean(axis=1) ** 2).sum() / (UNITS - 1 - len(added))
        data = data - (1 - np.sqrt(residual.var(axis=1, ddof=1).mean() / between)) * data.mean(
            1, keepdims=True
        )
    data = data.reshape(y.size, -1)
    return f_test(data[:, 0], data[:, 1:4], data[:, 1:])


def rivals(question, k, n, z, y, logged, divided=False):
    """The smaller and the larger model. Their columns are `logged` in the formula, or are logs already."""
    unit, time = np.indices(y.shape)
    columns = dict(unit=unit, time=time, k=k, n=n, y=y, z=z, K=np.exp(k), N=np.exp(n), Y=np.exp(y))
    panel = sfa.Panel(
        pd.DataFrame({name: values.ravel() for name, values in columns.items()}), "unit", "time"
    )
    left = ("log(Y / N)" if divided else "log(Y)") if logged else ("I(y - n)" if divided else "y")
    formula = f"{left} ~ log(K) + log(N)" if logged else f"{left} ~ k + n"
    if question in ("Mundlak", "Chamberlain"):
        return [
            sfa.models.true_random_effects(formula, panel, effects=e) for e in ("random", question.lower())
        ]
    translog = f"{left} ~ translog(K, N)" if logged else f"{formula} + I(k**2) + I(n**2) + k:n"
    larger = {"translog": translog, "control": f"{formula} + z"}.get(question, formula)
    sigma_u = "z" if question == "heteroscedastic" else None
    return sfa.models.pooled(formula, panel), sfa.models.pooled(larger, panel, sigma_u=sigma_u)


def one_decision(job):
    """The classical p, and the larger model's log Bayes factor before and after y is divided by an input."""
    question, larger_is_true, seed = job
    for attempt in itertools.count():
        rng = np.random.default_rng([list(SIZES).index(question), larger_is_true, seed, attempt])
        data = simulate(question, SIZES[question] * larger_is_true, EXPLAINED[seed], rng)
        if not larger_is_true or (p := classical_p(question, *data)) < 1e-6:
            break
    factors = [
        np.diff([log_evidence(model, seed) for model in rivals(question, *data, seed % 2 == 0, divided)])[0]
        for divided in (False, True)
    ]
    return p if larger_is_true else np.nan, *factors


@pytest.mark.parametrize("larger_is_true", [True, False])
@pytest.mark.parametrize("question", SIZES)
def test_the_right_model_wins_however_y_is_written(question, larger_is_true, replicate):
    results = replicate(one_decision, [(question, larger_is_true, seed) for seed in range(SEEDS)])
    assert not [result for result in results if isinstance(result, Exception)]
    p, factor, divided = np.array(results).T
    wins, moved = ((factor > 0) == larger_is_true).sum(), np.abs(factor - divided).max()
    print(
        f"\n| {question} | {'larger' if larger_is_true else 'smaller'} | median p {np.median(p):.0e} | "
        f"{wins} | {np.median(factor):.1f} | {moved:.2f} |"
    )
    assert wins >= (18 if larger_is_true else 17)
    assert moved <= 0.5


def test_plainly_correlated_effects_in_a_dynamic_frontier():
    """Hausman's p is 8e-33."""
    data = sfa.simulate.dynamic(correlation=0.3, seed=0)
    random, chamberlain = (
        log_evidence(sfa.models.dynamic(data.formula, data.panel, effects=e))
        for e in ("random", "chamberlain")
    )
    print(f"\nChamberlain over random effects: {chamberlain - random:.1f}")
    assert chamberlain - random > 10


def test_one_likelihood_written_two_ways_on_real_data():
    states, factors = sfa.datasets.load("produc"), []
    for response in ("log(gsp)", "log(gsp / emp)"):
        formula = f"{response} ~ log(pcap) + log(pc) + log(emp) + unemp"
        random, mundlak = (
            log_evidence(sfa.models.true_random_effects(formula, states, effects=e, inefficiency="none"))
            for e in ("random", "mundlak")
        )
        factors.append(mundlak - random)
    print(f"\nMundlak over random effects on the US states: {np.round(factors, 2)}")
    assert factors[0] == pytest.approx(factors[1], abs=0.5)
