"""How often each caution is raised when it should be, and on clean data. docs/diagnostics.md has the table.

The data come from fixed parameters, not from the priors. A design is a function from a seed to a model.
"""

import warnings

import dynamic_worlds as worlds
import lookalikes
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import low_efficiency

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning
from bayes_sfa.fitting.sampling import sample

pytestmark = pytest.mark.validate

SEEDS, LEAST_WHEN_DUE, MOST_WHEN_CLEAN = range(20), 16, 2
# The words by which each caution is known.
CAUTIONS = {
    "response in levels": "does not look like a logarithm",
    "units left out": "with no two consecutive periods",
    "lost square": "I(x1**2)",
    "unmet prior median": "prior_median_efficiency cannot be met",
    "very few rows": "very few rows",
    "outlying rows": "cannot account for",
    "empty class": "all but empty",
    "wrong skew": "skewed the wrong way",
    "level: wide interval": "could be anywhere from",
    "level: far from the frontier": "is near the frontier",
    "collapsing noise": "noise is collapsing",
    "long run beyond the data": "beyond the data",
    "contradicted start": "contradict the stationary start",
    "prior in conflict": "conflicts with the data",
    "deciding prior": "sets the level of efficiency",
    "missed skewness": "skewness (about",
    "missed autocorrelation": "autocorrelation (about",
    "missed within-unit autocorrelation": "within-unit autocorrelation (about",
}


def simulated(simulator, family, truth=None, change=None, **options):
    def design(seed):
        data = getattr(sfa.simulate, simulator)(seed=seed, **truth or {})
        frame = change(data.panel.frame, np.random.default_rng([seed, 1])) if change else data.panel.frame
        return getattr(sfa.models, family)(data.formula, sfa.Panel(frame, "unit", "time"), **options)

    return design


def in_levels(less=0.0):
    """Small numbers, so that their size gives nothing away."""

    def change(frame, rng):
        levels = np.exp(0.4 * (frame[["y", "x1", "x2"]] - frame[["y", "x1", "x2"]].mean()))
        return frame.assign(y=levels["y"] - less, x1=levels["x1"], x2=levels["x2"])

    return change


def strong_determinant(seed):
    """Three quarters of the rows are far from the frontier, and a dummy says which."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=400), (rng.random(400) < 0.75) * 1.0
    u = stats.truncnorm.rvs(3 - 9 * z, np.inf, 0.9 * z - 0.3, 0.1, random_state=rng)
    frame = pd.DataFrame({"y": 0.6 * x + 0.1 * rng.normal(size=400) - u, "x": x, "z": z})
    return sfa.models.pooled("y ~ x", sfa.Panel(frame), inefficiency="truncnormal", mu_u="z")


def lost_square(seed):
    return sfa.models.pooled("y ~ x1 * (x1 + x2)", sfa.simulate.static(units=20, seed=seed).panel)


def catching_up(seed):
    return sfa.models.dynamic("y ~ x", worlds.starting_from(0.0, seed, units=40, periods=8)[0])


ROWS_500 = {"units": 100, "periods": 5}
WITH_EFFECTS = {"units": 60, "periods": 8, "sigma_omega": 0.2}
DUE = {
    ("response in levels", "Levels near 1"): simulated("static", "pooled", {"units": 20}, in_levels()),
    ("response in levels", "The same, some negative"): simulated(
        "static", "pooled", {"units": 20}, in_levels(less=0.7)
    ),
    ("units left out", "A unit with one row"): simulated(
        "partial_adjustment",
        "partial_adjustment",
        {"units": 30},
        lambda f, _: f.query("unit > 1 or time == 1"),
    ),
    ("lost square", "x1**2"): lost_square,
    ("unmet prior median", "sigma_u with no intercept"): simulated(
        "static", "pooled", {"units": 20, "sigma_u_slope": 0.3}, sigma_u="0 + z", prior_median_efficiency=0.8
    ),
    ("contradicted start", "Efficiency starts at 0.5, and tends to 0.88"): catching_up,
    ("very few rows", "20 rows"): simulated("static", "pooled", {"units": 20, "periods": 1}),
    ("outlying rows", "One output in 200 is 10 times too large"): lambda seed: sfa.models.pooled(
        "y ~ x", lookalikes.one_typo(10, seed, units=20)[0]
    ),
    ("empty class", "One technology, fitted as two"): lambda seed: sfa.models.latent_class(
        "y ~ x", lookalikes.technologies(1, seed)[0]
    ),
    ("wrong skew", "Wrong side"): simulated("static", "pooled", {"units": 20}, side="cost"),
    ("wrong skew", "Wrong side, with a determinant"): simulated(
        "static", "pooled", ROWS_500 | {"sigma_u_slope": 0.5}, side="cost", sigma_u="z"
    ),
    ("wrong skew", "Wrong side, with fixed effects"): simulated(
        "static", "true_fixed_effects", WITH_EFFECTS, side="cost"
    ),
    ("level: wide interval", "σ_u = 0.05, σ_v = 0.2"): simulated(
        "static", "pooled", ROWS_500 | {"sigma_u": 0.05, "sigma_v": 0.2}
    ),
    ("level: wide interval", "Fixed effects, two periods"): simulated(
        "static", "true_fixed_effects", {"units": 40, "periods": 2, "sigma_omega": 0.5}
    ),
    ("level: far from the frontier", "Dynamic, efficiency 0.27 ± 0.03"): simulated(
        "dynamic", "dynamic", {"units": 30, "periods": 6, "delta": -0.2, "sigma_u": 0.1, "sigma_omega": 0.0}
    ),
    ("collapsing noise", "σ_v = 0.002, 150 rows"): simulated(
        "static", "pooled", {"units": 15, "sigma_v": 0.002}
    ),
    ("long run beyond the data", "Speed 0.03, 7 periods"): simulated(
        "partial_adjustment", "partial_adjustment", {"units": 60, "speed": 0.03}
    ),
    ("prior in conflict", "A slope of 1, under Normal(0.9, 0.01)"): simulated(
        "static", "pooled", {"units": 20}, priors={"beta": {"x1": sfa.Prior("Normal", mu=0.9, sigma=0.01)}}
    ),
    ("prior in conflict", "σ_u = 0.3, under Weibull(4, 0.12)"): simulated(
        "static", "pooled", {"units": 20}, priors={"sigma_u": sfa.Prior("Weibull", alpha=4, beta=0.12)}
    ),
    ("prior in conflict", "Battese and Coelli (1995), under a narrow default"): lambda seed: low_efficiency(
        seed, prior_width=0.15
    )[0],
    ("deciding prior", "σ_u = 0.1 and σ_v = 0.2, under a tight prior"): simulated(
        "static",
        "pooled",
        {"units": 20, "sigma_u": 0.1, "sigma_v": 0.2},
        priors={"sigma_u": sfa.Prior("LogNormal", mu=np.log(0.1), sigma=0.1)},
    ),
    ("missed skewness", "Exponential u, fitted as half-normal"): simulated(
        "static", "pooled", {"inefficiency": "exponential"}
    ),
    ("missed autocorrelation", "Unit effects, fitted as pooled"): simulated("static", "pooled", WITH_EFFECTS),
    ("missed within-unit autocorrelation", "Dynamic u, fitted with random effects"): simulated(
        "dynamic", "true_random_effects", {"units": 40}
    ),
}
CLEAN = {
    "pooled": simulated("static", "pooled"),
    "exponential cost": simulated(
        "static", "pooled", ROWS_500 | {"inefficiency": "exponential", "side": "cost"},
        inefficiency="exponential", side="cost",
    ),
    "heteroscedastic": simulated(
        "static", "pooled", {"sigma_u_slope": 0.5, "sigma_v_slope": 0.3}, sigma_u="z", sigma_v="w"
    ),
    "strong determinant": strong_determinant,
    "low efficiency": lambda seed: low_efficiency(seed)[0],
    "two classes": lambda seed: sfa.models.latent_class("y ~ x", lookalikes.technologies(2, seed, 100, 8)[0]),
    "fixed effects": simulated("static", "true_fixed_effects", {"sigma_omega": 0.2}),
    "persistent": simulated("persistent", "persistent", ROWS_500),
    "partial adjustment": simulated("partial_adjustment", "partial_adjustment", {"units": 60}),
    "dynamic": simulated(
        "dynamic", "dynamic", {"units": 60, "periods": 8, "sigma_omega": 0.0, "sigma_u": 0.5}
    ),
}  # fmt: skip


def is_raised(caution, text):
    if caution == "missed autocorrelation":
        text = text.replace("within-unit autocorrelation", "")
    return CAUTIONS[caution] in text


def cautions_of(job):
    name, seed = job
    with warnings.catch_warnings(action="ignore", category=IdentificationWarning):  # they stay with the fit
        model = (DUE | CLEAN)[name](seed)
    return sample(model, seed=seed, draws=250, chains=2, cores=1, retries=0).cautions


def counts(replicate, name):
    """In how many seeds a design raises each caution."""
    found = replicate(cautions_of, [(name, seed) for seed in SEEDS])
    assert not [error for error in found if isinstance(error, Exception)]
    unknown = [text for texts in found for text in texts if not any(is_raised(c, text) for c in CAUTIONS)]
    assert not unknown, "Every caution needs a line in CAUTIONS and a design in DUE."
    return {caution: sum(is_raised(caution, " ".join(texts)) for texts in found) for caution in CAUTIONS}


def test_each_caution_is_raised_when_it_is_due(replicate):
    assert {caution for caution, _ in DUE} == set(CAUTIONS)
    table = pd.Series({name: counts(replicate, name)[name[0]] for name in DUE})
    print(f"\nSeeds of {len(SEEDS)} in which a caution that is due is raised\n{table.to_string()}")
    assert table.min() >= LEAST_WHEN_DUE


def test_clean_data_raise_few_cautions(replicate):
    table = pd.DataFrame({name: counts(replicate, name) for name in CLEAN})
    print(f"\nSeeds of {len(SEEDS)} in which clean data raise a caution\n{table.to_string()}")
    assert table.max(axis=None) <= MOST_WHEN_CLEAN
