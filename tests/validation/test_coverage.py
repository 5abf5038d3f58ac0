"""Whether default intervals cover the true efficiencies, from very low to very high, or a caution comes.

docs/priors.md has the table. The data come from fixed parameters, and the seeds alternate between the sides.
"""

import numpy as np
import pandas as pd
import pytest
from lookalikes import autoregression
from scipy import optimize, stats
from studies import cover, fitted, long_table, panel_of

import bayes_sfa as sfa

pytestmark = pytest.mark.validate

SHAPE, SEEDS, MEANS = (40, 6), range(20), (0.2, 0.5, 0.8, 0.95)
NAMES_THE_PRIOR = ("conflicts with the data", "sets the level", "weakly identified", "only its prior")


def drawn(law, shape=SHAPE):
    return lambda rng, z: np.broadcast_to(law.rvs(shape, random_state=rng), SHAPE)


HALF, KEPT = drawn(stats.halfnorm()), drawn(stats.halfnorm(), (SHAPE[0], 1))


def located(rng, z):
    return stats.truncnorm.rvs(-1 - z, np.inf, 1 + z, random_state=rng)


def state(rng, z):
    return autoregression(rng, SHAPE, 0.7, 0.9)


# The factory, its options, and u at a scale of 1.
DESIGNS = {
    "half-normal": ("pooled", {}, HALF),
    "exponential": ("pooled", {"inefficiency": "exponential"}, drawn(stats.expon())),
    "Rayleigh": ("pooled", {"inefficiency": "rayleigh"}, drawn(stats.rayleigh())),
    "truncated normal": ("pooled", {"inefficiency": "truncnormal"}, drawn(stats.truncnorm(-1, np.inf, 1))),
    "gamma": ("pooled", {"inefficiency": "gamma"}, drawn(stats.gamma(1.5))),
    "log-normal": ("pooled", {"inefficiency": "lognormal"}, drawn(stats.lognorm(0.7))),
    "Weibull": ("pooled", {"inefficiency": "weibull"}, drawn(stats.weibull_min(1.3))),
    "sigma_u=": ("pooled", {"sigma_u": "z"}, lambda rng, z: np.exp(0.4 * z) * HALF(rng, z)),
    "mu_u=": ("pooled", {"inefficiency": "truncnormal", "mu_u": "z"}, located),
    "sigma_v=": ("pooled", {"sigma_v": "z"}, HALF),
    "Student noise": ("pooled", {"noise": "student"}, HALF),
    "true random effects": ("true_random_effects", {}, HALF),
    "true fixed effects": ("true_fixed_effects", {}, HALF),
    "FEVD": ("fevd", {}, HALF),
    "latent classes": ("latent_class", {}, HALF),
    "persistent": ("persistent", {}, KEPT),
    "decay": (
        "persistent",
        {"decay": True},
        lambda rng, z: KEPT(rng, z) * np.exp(-0.1 * np.arange(SHAPE[1])),
    ),
    "four-component": ("four_component", {}, lambda rng, z: HALF(rng, z) + KEPT(rng, z)),
    "dynamic": ("dynamic", {}, state),
    "dynamic, log-log": ("dynamic", {"link": "loglog"}, lambda rng, z: np.exp(state(rng, z))),
    "Schmidt-Sickles": ("schmidt_sickles", {}, lambda rng, z: (u := KEPT(rng, z)) - u.min()),
}
# docs/limits.md has these misses, and each has a test of its own below.
KNOWN_MISSES = {"dynamic": [0.95], "Schmidt-Sickles": list(MEANS)}


def one_run(job):
    design, mean, seed, more = job
    family, options, standard = DESIGNS[design]
    rng = np.random.default_rng([seed, 22])
    x, z = rng.normal(size=(2, *SHAPE))
    base = standard(rng, z)

    def u_at(level):
        return np.logaddexp(0, level + base) if standard is state else np.exp(level) * base

    u = u_at(optimize.brentq(lambda level: np.exp(-u_at(level)).mean() - mean, -10, 10))
    sd = 0.4 * u.std()
    v = rng.standard_t(5, SHAPE) if "noise" in options else rng.normal(size=SHAPE)
    v *= sd * np.exp(0.3 * z * ("sigma_v" in options))
    if family in ("true_random_effects", "true_fixed_effects", "fevd", "four_component"):
        v += rng.normal(0, sd, (SHAPE[0], 1))
    if family == "latent_class":
        v += 2 * u.std() * x * (np.arange(SHAPE[0]) < 15)[:, None]
    side, sign = ("cost", -1) if seed % 2 else ("production", 1)
    data = long_table(x=x, z=z, y=1 + 0.6 * x + v - sign * u)
    model = getattr(sfa.models, family)("y ~ x", panel_of(data), side=side, **options | more)
    fit = fitted(model, 150, seed)
    scores = fit.efficiency()
    scores["upper"] += 1e-12  # the best unit's is exactly 1
    said = " ".join(fit.cautions)
    return cover(scores, np.exp(-u).ravel()), *(words in said for words in NAMES_THE_PRIOR)


@pytest.mark.parametrize("design", DESIGNS)
def test_intervals_cover_or_a_caution_names_the_prior(design, replicate):
    rows = {}
    for mean in MEANS:
        runs = replicate(one_run, [(design, mean, seed, {}) for seed in SEEDS])
        assert not [run for run in runs if isinstance(run, Exception)]
        runs = np.array(runs)
        covered, cautioned = runs[:, 0], runs[:, 1:].any(axis=1)
        quiet = covered[~cautioned].mean() if not cautioned.all() else np.nan
        rows[mean] = covered.mean(), quiet, cautioned.sum(), runs[:, 1].sum()
    table = pd.DataFrame(rows, ["cover", "cover if quiet", "cautioned", "in conflict"]).T
    print(f"\n{design}\n{table.round(2).to_string()}", flush=True)
    table = table.drop(KNOWN_MISSES.get(design, []))
    assert ((table["cover"] >= 0.8) | (table["cover if quiet"] >= 0.8) | (table["cautioned"] >= 16)).all()


def test_a_very_efficient_dynamic_industry_is_covered_once_the_prior_median_says_so(replicate):
    runs = replicate(one_run, [("dynamic", 0.95, seed, {"prior_median_efficiency": 0.95}) for seed in SEEDS])
    covered = np.array(runs)[:, 0].mean()
    print(f"\ndynamic at 0.95, with that prior median: {covered:.2f}")
    assert covered >= 0.8


def test_the_miss_of_schmidt_and_sickles_is_not_their_prior_s(replicate):
    """The best of many near-equal estimates is too high, at any scale and under any width."""
    jobs = [(0.2, 1.0), (0.95, 1.0), (0.95, 5.0)]
    covers = [
        np.mean(
            [
                run[0]
                for run in replicate(
                    one_run, [("Schmidt-Sickles", mean, seed, {"prior_width": width}) for seed in SEEDS]
                )
            ]
        )
        for mean, width in jobs
    ]
    assert np.ptp(covers) < 0.05
