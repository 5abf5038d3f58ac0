"""Each remedy that a caution names is followed, in each family that can raise it, and the trouble goes."""

import re

import dynamic_worlds
import lookalikes
import numpy as np
import pytest
from studies import fitted, long_table, low_efficiency, panel_of, with_warnings

import bayes_sfa as sfa

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore::bayes_sfa.errors.SFAWarning")]

RELATIVE = ["schmidt_sickles", "lee_schmidt", "partial_adjustment"]
WITH_A_LAW = ["pooled", "true_random_effects", "true_fixed_effects", "fevd", "persistent", "four_component"]
WITH_STUDENT_NOISE = [*WITH_A_LAW, "dynamic"]
ONE_SIDED = [*WITH_STUDENT_NOISE, "latent_class"]
EVERY = [*ONE_SIDED, *RELATIVE]


def test_every_family_is_listed():
    assert set(EVERY) == set(sfa.models.__all__)


def data_of(family, units=40, periods=6, sigma_u=0.3, sigma_v=0.08):
    """Data that the family could have generated."""
    rng, shape = np.random.default_rng(0), (units, periods)
    x, z = rng.normal(size=(2, *shape))
    u = sigma_u * abs(rng.normal(size=(units, 1) if family in ("persistent", *RELATIVE) else shape))
    y = 1 + 0.6 * x + rng.normal(0, sigma_v, shape)
    if family == "dynamic":
        u = sigma_u / 0.3 * np.logaddexp(0, -1.8 - lookalikes.autoregression(rng, shape, 0.7, 0.9))
    elif family == "latent_class":
        y += 0.6 * x * (np.arange(units) < units // 3)[:, None]
    elif family in ("true_random_effects", "true_fixed_effects", "fevd", "four_component"):
        y += rng.normal(0, 0.1, (units, 1))
    return long_table(x=x, z=z, y=y - u)


def make(family, frame, formula="y ~ x", **options):
    return getattr(sfa.models, family)(formula, panel_of(frame), **options)


def said(family, frame, formula="y ~ x", **options):
    return " ".join(fitted(make(family, frame, formula, **options)).cautions)


def when_made(family, frame, formula, **options):
    return with_warnings(lambda: make(family, frame, formula, **options))[1]


@pytest.mark.parametrize("family", EVERY)
def test_taking_logs_and_writing_the_square(family):
    frame = data_of(family).eval("Y = 1000 * exp(y)")
    assert 'write "log(Y) ~' in when_made(family, frame, "Y ~ x")
    assert "I(x**2)" in when_made(family, frame, "log(Y) ~ x * (x + z)")
    assert not when_made(family, frame, "log(Y) ~ x + I(x**2)")


@pytest.mark.parametrize("family", WITH_STUDENT_NOISE)
def test_giving_the_determinants_an_intercept(family):
    frame = data_of(family)
    frame["z"] = frame.groupby("id")["z"].transform("first")
    option = "drift" if family == "dynamic" else "sigma_u"
    asked = {"prior_median_efficiency": 0.9}
    assert "Give it one" in when_made(family, frame, "y ~ x", **{option: "0 + z"}, **asked)
    assert not when_made(family, frame, "y ~ x", **{option: "z"}, **asked)


@pytest.mark.parametrize("family", EVERY)
def test_using_fewer_terms(family):
    frame = data_of(family, units=40, periods=4)
    noise = [f"w{k}" for k in range(16 if family in ("fevd", "partial_adjustment") else 32)]
    frame[noise] = np.random.default_rng(1).normal(size=(len(frame), len(noise)))
    assert "use fewer terms" in said(family, frame, f"y ~ x + {' + '.join(noise)}")
    assert "very few rows" not in said(family, frame)


@pytest.mark.parametrize("family", EVERY)
def test_dealing_with_an_outlying_row(family):
    frame = data_of(family)
    clean = fitted(make(family, frame)).efficiency("sample").iloc[0]
    frame.loc[17, "y"] += np.log(30)
    advice = said(family, frame)
    if family in WITH_STUDENT_NOISE:
        assert "try Student noise" in advice
        mended = fitted(make(family, frame, noise="student"))
    else:
        assert "leave it out" in advice
        mended = fitted(make(family, frame.drop(17)))
        assert "fit.outliers()" not in " ".join(mended.cautions)
    assert abs(mended.efficiency("sample")["mean"].item() - clean["mean"]) < 2 * clean["sd"] + 0.01


def test_fitting_fewer_classes():
    frame = data_of("pooled", units=60)
    assert "Fit fewer classes" in said("latent_class", frame)
    assert "all but empty" not in said("latent_class", frame, classes=1)


@pytest.mark.parametrize("family", WITH_A_LAW)
def test_checking_the_side_and_comparing_with_the_named_rival(family):
    frame = data_of(family, units=60)
    wrong = fitted(make(family, frame, side="cost"), 500)
    (caution,) = [text for text in wrong.cautions if "Check side=" in text]
    assert "wrong way" not in said(family, frame, side="production")
    named = re.search(r'compare with (?:sfa\.models\.(\w+)\()?inefficiency="none"', caution)
    rival = fitted(make(named[1] or family, frame, side="cost", inefficiency="none"), 500)
    comparison = sfa.compare({"wrong side": wrong, "rival": rival}, loo=False)
    assert comparison.table.index[0] == "rival"
    assert "no test for inefficiency" not in comparison.conclusion


@pytest.mark.parametrize("family", ONE_SIDED)
def test_seeing_how_much_a_weak_level_owes_to_the_prior(family):
    fit = fitted(make(family, data_of(family, units=20, sigma_u=0.05, sigma_v=0.3)))
    assert "sfa.prior_sensitivity" in " ".join(fit.cautions)
    table = sfa.prior_sensitivity(fit, median_efficiency=0.95, width=[]).table
    assert table["mean_efficiency"].diff().iloc[1] > 0.01
    assert table["rank_correlation"].min() > 0.7


@pytest.mark.parametrize("family", [family for family in ONE_SIDED if family != "persistent"])
def test_giving_collapsing_noise_a_prior(family):
    """Under `persistent`, the rows within a unit fix σ_v."""
    frame = data_of(family, units=24, periods=3 if family == "dynamic" else 6, sigma_v=0.002)
    assert "measurement error" in said(family, frame)
    known = {"sigma_v": sfa.Prior("LogNormal", mu=np.log(0.01), sigma=0.2)}
    assert "collapsing" not in said(family, frame, priors=known)


@pytest.mark.parametrize("family", EVERY)
def test_widening_a_prior_that_conflicts(family):
    frame = data_of(family)
    narrow, wide = ({"sigma_v": sfa.Prior("LogNormal", mu=np.log(0.8), sigma=sd)} for sd in (0.1, 2))
    assert re.search(r"prior of sigma_v\w* conflicts", said(family, frame, priors=narrow))
    assert "conflicts" not in said(family, frame, priors=wide)


def test_raising_the_width_of_a_default_that_conflicts():
    assert "raise prior_width" in " ".join(fitted(low_efficiency(0, prior_width=0.15)[0]).cautions)
    assert "conflicts" not in " ".join(fitted(low_efficiency(0, prior_width=1)[0]).cautions)


def test_using_the_short_run_when_the_long_run_is_beyond_the_data():
    data = sfa.simulate.partial_adjustment(units=60, speed=0.03, seed=0)
    fit = fitted(sfa.models.partial_adjustment(data.formula, data.panel))
    assert "use the short-run ones" in " ".join(fit.cautions)
    short = fit.elasticities(inputs=["x1", "x2"], short_run=True).loc["x1"]
    assert abs(short["mean"] - 0.03 * 0.6) < 3 * short["sd"] < 0.05


def test_freeing_a_start_that_is_contradicted():
    frame = dynamic_worlds.starting_from(0.0, 0, units=40, periods=8)[0].frame.rename(
        columns={"unit": "id", "time": "year"}
    )
    assert 'initial="free"' in said("dynamic", frame)
    assert "stationary start" not in said("dynamic", frame, initial="free")


@pytest.mark.parametrize("family", ["pooled", "true_random_effects", "true_fixed_effects", "fevd"])
def test_another_law_for_a_missed_skewness(family):
    frame = sfa.simulate.static(inefficiency="exponential", seed=0).panel.frame.rename(
        columns={"unit": "id", "time": "year"}
    )
    assert "skewness (about" in said(family, frame, "y ~ x1 + x2")
    assert "skewness (about" not in said(family, frame, "y ~ x1 + x2", inefficiency="exponential")


@pytest.mark.parametrize(
    "family", [family for family in EVERY if family not in ("dynamic", "partial_adjustment")]
)
def test_a_dynamic_model_for_a_missed_autocorrelation(family):
    frame = data_of("dynamic", units=50, periods=10, sigma_v=0.03)
    assert "autocorrelation (about" in said(family, frame)
    assert "autocorrelation (about" not in said("dynamic", frame)


def test_unit_effects_for_a_missed_autocorrelation():
    frame = data_of("true_random_effects", units=80, sigma_u=0.15)
    assert "autocorrelation (about" in said("pooled", frame)
    assert "autocorrelation (about" not in said("true_random_effects", frame)
