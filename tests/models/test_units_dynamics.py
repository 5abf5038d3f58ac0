"""Persistence by unit, a lasting part beside the state, and other options for units that differ."""

from itertools import pairwise

import numpy as np
import pymc as pm
import pytest
from dynamic_worlds import persistence_by_unit
from families import build, panels, quick_fit
from scipy import special, stats
from studies import fitted, report_text

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.laws.dynamic import Dynamic
from bayes_sfa.laws.student import with_student_noise

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.SFAWarning")  # the chains are short


def dense_loglik(residual, periods, sigma_v, mean, rho, sigma_u):
    """One unit's, on a fine grid of states."""
    sd = sigma_u / np.sqrt(1 - rho**2)
    state, step = np.linspace(mean - 9 * sd, mean + 9 * sd, 900, retstep=True)
    move = step * stats.norm.pdf(state, mean + rho * (state[:, None] - mean), sigma_u)
    belief, seen = step * stats.norm.pdf(state, mean, sd), dict(zip(periods, residual, strict=True))
    for t in range(periods[0], periods[-1] + 1):
        belief = (
            belief * (stats.norm.pdf(seen[t], special.log_expit(state), sigma_v) if t in seen else 1)
        ) @ move
    return np.log(belief.sum())


def units_that_differ(seed=0):
    """Some neighbours share their process, and so a table."""
    rng = np.random.default_rng(seed)
    periods = [np.flatnonzero(rng.random(8) < 0.8) for _ in range(12)]
    sizes = list(map(len, periods))
    rho, sigma_u = (
        np.repeat(rng.uniform(*ends, 8), [1, 3, 1, 1, 2, 1, 2, 1]) for ends in [(0.1, 0.95), (0.2, 0.8)]
    )
    by_unit = {"logit_rho": special.logit(rho), "log_sigma_u": np.log(sigma_u), "drift": 1.5 * (1 - rho)}
    given = {name: np.repeat(values, sizes) for name, values in by_unit.items()}
    given |= {"period": np.concatenate(periods), "log_sigma_v": np.full(sum(sizes), np.log(0.08))}
    predictors, starts = np.array(Dynamic().in_order(given, np.zeros(sum(sizes)))), np.cumsum([0, *sizes])
    return Dynamic().simulate(rng, predictors, starts)[0], predictors, starts, periods, rho, sigma_u


def test_the_filter_by_unit_matches_a_dense_one():
    y, predictors, starts, periods, rho, sigma_u = units_that_differ()
    units = zip(np.split(y, starts[1:-1]), periods, rho, sigma_u, strict=True)
    dense = np.array([dense_loglik(own, t, 0.08, 1.5, r, s) for own, t, r, s in units])
    assert np.abs(Dynamic().evaluate(y, predictors, starts)[0] - dense).sum() < 1e-4


@pytest.mark.parametrize("noise", ["normal", "student"])
def test_each_unit_has_its_own_slopes_and_draws(noise):
    y, predictors, starts, *_ = units_that_differ(1)
    law = Dynamic()
    if noise == "student":
        law, predictors = with_student_noise(law), np.vstack([predictors, np.full(len(y), 1.5)])
    loglik, grad = law.evaluate(y, predictors, starts, gradient=True)
    rng = np.random.default_rng(0)
    together = np.array([law.draw(rng, y, predictors, starts) for _ in range(300)])
    for i, (a, b) in enumerate(pairwise(starts)):
        alone = y[a:b], np.ascontiguousarray(predictors[:, a:b]), np.array([0, b - a])
        own, own_grad = law.evaluate(*alone, gradient=True)
        assert own[0] == pytest.approx(loglik[i], abs=1e-4)
        np.testing.assert_allclose(grad[:, a:b], own_grad, atol=2e-3)
        drawn = np.array([law.draw(rng, *alone) for _ in range(300)])
        assert stats.ks_2samp(drawn[:, 0], together[:, a]).pvalue > 0.01 / 12


def test_results_are_by_unit_and_follow_each_unit_s_rho(tmp_path):
    panel, truth = persistence_by_unit(0, slope=1.0, units=50)
    fit = fitted(sfa.models.dynamic("y ~ x", panel, rho="z"))
    slope = fit.summary().loc["rho_coef[z]"]
    assert abs(slope["mean"] - 1.0) < 3 * slope["sd"] < 1
    rho = fit._draws.values("unit_rho")
    assert np.corrcoef(rho.mean(axis=0), truth)[0, 1] > 0.95
    np.testing.assert_allclose(fit.half_life()["median"], np.median(np.log(0.5) / np.log(rho), axis=0))
    wanted = (fit._draws.values("rho_coef") * rho * (1 - rho)).mean()
    assert fit.marginal_effects().loc[("rho", "z"), "mean"] == pytest.approx(wanted, rel=1e-5)

    long_run = fit.long_run_efficiency()
    assert np.ptp(long_run["mean"]) == 0 < np.ptp(long_run["stationary_mean"])
    widths = fit.forecast(60).xs(60, level="ahead").eval("upper - lower")
    assert stats.spearmanr(widths, truth).statistic > 0.9
    assert len(fit.plot.persistence().axes[0].get_yticklabels()) == 50
    assert "Persistence ρ differs by unit" in report_text(fit, tmp_path)
    with pytest.raises(ModelError, match="without rho="):
        sfa.unit_root(fit)


def test_a_vague_prior_on_delta_leaves_one_long_run():
    fit = fitted(
        sfa.models.dynamic("y ~ x", persistence_by_unit(0, 1.0, units=20)[0], rho="z", priors="vague"), 30
    )
    table = fit.long_run_efficiency()
    np.testing.assert_allclose(table["mean"], fit.summary().loc["long_run_te", "mean"])


def test_a_lasting_part_gives_each_unit_its_own_long_run():
    fit = quick_fit("dynamic lasting")
    overall, transient = (
        fit.long_run_efficiency(component=part)["mean"] for part in ("overall", "transient")
    )
    assert (overall < transient.item()).all()
    assert np.corrcoef(overall, fit.efficiency("unit", component="persistent")["mean"])[0, 1] > 0.98


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("dynamic", {"persistent": "halfnormal"}),
        ("dynamic", {"persistent": "truncnormal", "link": "loglog"}),
        ("four_component", {"inefficiency": "gamma", "persistent": "truncnormal"}),
        ("four_component", {"inefficiency": "truncnormal", "persistent": "weibull", "prior_width": 0.5}),
    ],
)
def test_two_parts_together_have_the_prior_median(family, options):
    model = getattr(sfa.models, family)("y ~ x1", panels()["dynamic"], prior_median_efficiency=0.7, **options)
    draws = fitted(model, 20).prior_efficiency_draws(draws=1500).to_numpy()[0]
    below = (draws < 0.7).mean(axis=1)
    assert below.mean() == pytest.approx(0.5, abs=4 * below.std() / np.sqrt(1500))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rho": "x1"}, r"rho describes whole units, but 'x1' changes within unit.*Add each unit's mean"),
        ({"rho": "0 + C(z > 0)"}, "follows from the other terms"),
        ({"random_rho": "yes"}, "random_rho must be one of False, True"),
        ({"persistent": "none"}, "persistent must be one of"),
        ({"persistent": "halfnormal", "inefficiency": "none"}, "has no persistent='halfnormal'"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(ModelError, match=message):
        build("dynamic common", **options)


def test_chamberlain_gives_a_missing_period_the_unit_s_mean():
    frame = panels()["static"].frame
    model = sfa.models.true_random_effects("y ~ x1 + time", panels()["static"], effects="chamberlain")
    wide = frame.pivot(index="unit", columns="time", values="x1")
    terms = wide.T.fillna(wide.mean(axis=1)).T.assign(time=frame.groupby("unit")["time"].mean())
    assert list(model.coords["pi_term"]) == [*(f"x1 in {t}" for t in wide), "time"]
    pi = np.arange(1.0, 7.0)
    mean = model._subject.blocks.effect.mean.eval({model["pi"]: pi}, mode="FAST_COMPILE")
    np.testing.assert_allclose(mean, (terms - terms.mean()) @ pi)


DISTRIBUTIONS = {
    "Weibull": (2, 0.2),
    "Wald": (0.3, 2),
    "Gamma": (2, 9),
    "Pareto": (2, 0.01),
    "Kumaraswamy": (2, 9),
    "Triangular": (0, 1, 0.2),
    "HalfCauchy": (0.3,),
    "Rice": (0.2, 0.1),
    "LogitNormal": (-1, 0.5),
    "Logistic": (0.2, 0.5),
    "Gumbel": (0.2, 0.5),
    "SkewNormal": (2, 0.1, 0.5),
    "Moyal": (0.2, 0.5),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_a_pymc_distribution_is_a_prior(name):
    dist = getattr(pm, name).dist(*DISTRIBUTIONS[name])
    is_real = name in ("Logistic", "Gumbel", "SkewNormal", "Moyal")
    for _ in range(2):  # one object serves several models
        model = build("pooled", priors={"beta" if is_real else "sigma_v": dist})
    found, wanted = (
        pm.logp(own, 0.25).eval(mode="FAST_COMPILE")
        for own in (model["beta" if is_real else "sigma_v"], dist)
    )
    assert found.shape == ((3,) if is_real else ())
    np.testing.assert_allclose(found, wanted)
    assert any(text.startswith(name) for text in model.priors["prior"])


def test_a_pymc_distribution_goes_by_term_and_in_a_hierarchy():
    inner = sfa.Prior("HalfNormal", sigma=pm.Exponential.dist(2))
    model = build("pooled", priors={"beta": {"x1": pm.Beta.dist(2, 3)}, "sigma_u": inner})
    assert "x1: Beta(alpha=2, beta=3)" in model.priors.loc["beta", "prior"]
    assert model.priors.loc["sigma_u", "prior"] == "HalfNormal(sigma=Exponential(lam=2))"
    with pytest.raises(PriorError, match="must be a continuous distribution"):
        build("pooled", priors={"sigma_v": pm.Poisson.dist(2)})
    with pytest.raises(PriorError, match="variable of another model"):
        build("pooled", priors={"sigma_v": model["sigma_v"]})
