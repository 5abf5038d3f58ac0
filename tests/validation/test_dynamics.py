"""The dynamic frontier on industries that are not at rest."""

import dynamic_worlds as worlds
import numpy as np
import pytest

import bayes_sfa as sfa
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

pytestmark = pytest.mark.validate
SEEDS = 20
STARTS = {"below": 0.0, "at": worlds.LONG_RUN, "above": 3.0}
DRIFTS = {
    "independent": {"memory": 0.0},
    "persistent": {"memory": 0.9},
    "trending": {"memory": 0.5, "trend": 0.1},
    "independent, a fifth of the rows missing": {"memory": 0.0, "gaps": 0.2},
}


def fit(panel, seed, draws=300, **options):
    model = sfa.models.dynamic("y ~ x", panel, **options)
    return sample(model, seed=seed, chains=2, cores=1, draws=draws, retries=0)


def one_gap(job):
    start, seed = job
    panel, truth = worlds.starting_from(STARTS[start], seed)
    free, stationary = (fit(panel, seed, initial=initial) for initial in ("free", "stationary"))
    gap = free.equilibrium_gap().loc["sample mean - stationary_mean"]
    first, second = (assess_evidence(own)[0].log_value for own in (free, stationary))
    return truth, gap["mean"], gap["lower"], gap["upper"], first - second


@pytest.mark.parametrize("start", STARTS)
def test_a_free_start_finds_the_gap(start, replicate):
    results = replicate(one_gap, [(start, seed) for seed in range(SEEDS)])
    assert not [result for result in results if isinstance(result, Exception)]
    truth, mean, lower, upper, factor = np.array(results).T
    covered = ((lower < truth) & (truth < upper)).sum()
    right = {"below": mean < 0, "at": (lower < 0) & (upper > 0), "above": mean > 0}[start].sum()
    chosen = ((factor > 0) == (start != "at")).sum()
    print(f"\n| {start} | {truth.mean():.3f} | {mean.mean():.3f} | {right} | {covered} | {chosen} |")
    assert covered >= 0.75 * SEEDS
    assert right >= (0.75 * SEEDS if start == "at" else SEEDS)
    assert chosen >= 17


def one_drift(job):
    kind, seed = job
    table = fit(worlds.changing_drift(seed=seed, **DRIFTS[kind]), seed, draws=150, drift="z").summary()
    table = table.loc[["rho", "delta[Intercept]", "delta[z]"]]
    return ((table["mean"] - [worlds.RHO, 0.3, worlds.DRIFT]) / table["sd"]).to_numpy()


@pytest.mark.parametrize("kind", DRIFTS)
def test_a_changing_drift_biases_neither_rho_nor_delta(kind, replicate):
    results = replicate(one_drift, [(kind, seed) for seed in range(4)])
    assert not [result for result in results if isinstance(result, Exception)]
    errors = np.array(results)
    print(
        f"\n| {kind} | mean {errors.mean(axis=0).round(1)} | largest {np.abs(errors).max(axis=0).round(1)} |"
    )
    assert np.abs(errors).max() < 3
