"""Decisions about persistence by unit, and Chamberlain's effects on a panel with gaps."""

import numpy as np
import pytest
from dynamic_worlds import persistence_by_unit
from families import build
from studies import fitted, long_table, panel_of

import bayes_sfa as sfa
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample

pytestmark = pytest.mark.validate
SEEDS = range(20)


def log_bayes_factor(job):
    """For an effect of z on ρ."""
    slope, seed = job
    panel, _ = persistence_by_unit(seed, slope, units=60)
    plain, by_unit = (fitted(sfa.models.dynamic("y ~ x", panel, rho=rho), 150, seed) for rho in (None, "z"))
    return assess_evidence(by_unit)[0].log_value - assess_evidence(plain)[0].log_value


@pytest.mark.parametrize(("slope", "least"), [(0.0, 17), (0.7, 18)])
def test_the_bayes_factor_says_whether_rho_differs(slope, least, replicate):
    factors = np.array(replicate(log_bayes_factor, [(slope, seed) for seed in SEEDS]), float)
    right = ((factors > 0) == (slope > 0)).sum()
    print(
        f"\nslope {slope}: right in {right}; log Bayes factors from {factors.min():.1f} to "
        f"{factors.max():.1f}"
    )
    assert right >= least


def test_the_options_together_converge_on_a_small_panel_with_gaps():
    """Short chains diverge here, where σ_ω is small beside an exponential p. The retries must mend that."""
    fit = sample(build("dynamic lasting", rho="z"), seed=1)
    print(f"\n{fit.verdict} {fit.settings}")
    assert fit.converged


def errors_of_the_slope(seed):
    """Under Chamberlain's and random effects. The true effect goes with the input, most of all early on."""
    rng, shape = np.random.default_rng([seed, 23]), (100, 5)
    x = rng.normal(size=(100, 1)) + 0.6 * rng.normal(size=shape)
    effect = x @ [0.25, 0.15, 0.05, 0, 0] + rng.normal(0, 0.15, 100)
    y = 1 + 0.6 * x + effect[:, None] + rng.normal(0, 0.15, shape) - abs(rng.normal(0, 0.3, shape))
    frame = long_table(x=x, y=y)
    panel = panel_of(frame[rng.random(len(frame)) > 0.2])
    models = (
        sfa.models.true_random_effects("y ~ x", panel, effects=kind) for kind in ("chamberlain", "random")
    )
    return [fitted(model, 100, seed).summary().loc["beta[x]", "mean"] - 0.6 for model in models]


def test_chamberlain_s_slopes_are_unbiased_with_a_fifth_of_the_rows_missing(replicate):
    errors = np.array(replicate(errors_of_the_slope, range(40)), float)
    bias, error = errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(len(errors))
    print(f"\nbias of Chamberlain's and of random effects: {bias.round(4)} ± {error.round(4)}")
    assert abs(bias[0]) < 3 * error[0]
    assert bias[1] > 10 * error[1]
