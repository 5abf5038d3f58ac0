"""Outliers, Student noise, lasting shocks and latent classes. tests/validation repeats these over seeds."""

import lookalikes as worlds
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from readings import start_of, values_at
from scipy import stats
from scipy.special import logsumexp

import bayes_sfa as sfa
from bayes_sfa.blocks.expressions import interpret
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.graph.reading import Reading, read_model
from bayes_sfa.inference.likelihood import Likelihood


def fit(model, draws=300):
    return sample(model, seed=1, draws=draws, chains=2, retries=0)


def mean_efficiency(fitted):
    return fitted.efficiency("sample")["mean"].item()


@pytest.mark.parametrize("factor", [10, 0.001])
def test_a_typo_is_named_and_student_noise_shrugs_it_off(factor):
    clean, (data, truth) = fit(sfa.models.pooled("y ~ x", worlds.one_typo(1)[0])), worlds.one_typo(factor)
    normal, student = (fit(sfa.models.pooled("y ~ x", data, noise=noise)) for noise in ("normal", "student"))
    table = normal.outliers(top=2)
    assert table.index[0] == (3, 4)
    assert list(table["outlying"]) == [True, False]
    moved = mean_efficiency(normal) - mean_efficiency(clean)
    assert table["moves_mean_efficiency"].iloc[0] == pytest.approx(moved, abs=0.02)
    assert "unit 3, time 4" in normal.cautions[0]
    assert "side=" not in " ".join(normal.cautions)
    assert not clean.cautions
    scores = student.efficiency()
    assert mean_efficiency(student) == pytest.approx(mean_efficiency(clean), abs=0.02)
    assert ((scores["lower"] < truth) & (truth < scores["upper"])).mean() > 0.8
    assert assess_evidence(student)[0].log_value > assess_evidence(normal)[0].log_value + 5


def test_surprise_is_the_tail_probability_of_a_skew_normal():
    fitted = fit(sfa.models.pooled("y ~ x", worlds.one_typo(1)[0]))
    table, mean = fitted.outliers(top=4), fitted.summary()["mean"]
    x = fitted.model._subject.design.panel.frame.set_index(["unit", "time"])["x"][table.index]
    law = stats.skewnorm(-mean["sigma_u"] / mean["sigma_v"], 0, np.hypot(mean["sigma_u"], mean["sigma_v"]))
    expected = stats.norm.ppf(law.cdf(table["observed"] - mean["beta[Intercept]"] - mean["beta[x]"] * x))
    np.testing.assert_allclose(table["surprise"], np.abs(expected), atol=0.2)


def test_a_row_that_bends_the_slope_or_its_own_effect_is_caught():
    frame = worlds.one_typo(1, units=20)[0].frame
    frame.loc[34, "x"] = 1000.0
    bent = fit(sfa.models.pooled("y ~ x", sfa.Panel(frame, "unit", "time")))
    assert abs(bent.summary().loc["beta[x]", "mean"]) < 0.01
    assert "unit 3, time 4" in bent.cautions[0]
    dragged = fit(sfa.models.true_fixed_effects("y ~ x", worlds.one_typo(3, units=20)[0]), 150)
    assert dragged.outliers(top=1).index[0] == (3, 4)


def test_two_classes_are_found_with_the_same_labels_and_all_labellings_in_the_evidence(tmp_path):
    data, labels = worlds.technologies(2, units=30, periods=4)
    model = sfa.models.latent_class("y ~ x", data)
    first, second = (sample(model, seed=seed, draws=500, chains=2) for seed in (1, 2))
    for own in (first, second):
        slopes = own.summary().loc[["beta_1[x]", "beta_2[x]"]]
        assert ((slopes["mean"] - [0.8, 0.4]).abs() < 3.5 * slopes["sd"]).all()
    assert (first.class_probabilities()["most_likely"] == labels).mean() > 0.83  # 5% overlap, and 3 sds

    # Importance sampling from a proposal that covers both labellings, on a density written out here.
    theta, rng = first._draws.theta.reshape(1000, -1), np.random.default_rng(0)
    proposal = stats.multivariate_t(theta.mean(axis=0), 1.3 * np.cov(theta.T), df=4)
    points = proposal.rvs(20_000, random_state=rng)
    swapped = np.column_stack([points[:, 4:8], points[:, :4], -points[:, 8]])
    log_weights = -np.logaddexp(proposal.logpdf(points), proposal.logpdf(swapped)) + np.log(2)
    priors = {name: choice.prior.parameters for name, choice in model._subject.description.priors.items()}
    x, y, by_class = data.frame["x"].to_numpy(), data.frame["y"].to_numpy(), []
    for c, sign in ((0, -1), (4, 1)):
        a, b, log_v, log_u = points[:, c : c + 4].T[..., None]
        rows = stats.skewnorm.logpdf(
            y, -np.exp(log_u - log_v), a + b * x, np.hypot(np.exp(log_u), np.exp(log_v))
        )
        by_class.append(rows.reshape(-1, 30, 4).sum(axis=2) - np.logaddexp(0, -sign * points[:, [8]]))
        beta = priors["beta_1"]
        log_weights += stats.multivariate_normal(beta["mu"], beta["chol"] @ beta["chol"].T).logpdf(
            points[:, c : c + 2]
        )
        log_weights += stats.norm.logpdf(log_v[:, 0], priors["sigma_v_1"]["mu"])
        log_weights += stats.norm.logpdf(log_u[:, 0], priors["sigma_u_1"]["mu"])
    log_weights += np.logaddexp(*by_class).sum(axis=1) + stats.norm.logpdf(points[:, 8], 0, 1.25 * 2**0.5)
    evidence, weights = assess_evidence(first)[0], np.exp(log_weights - logsumexp(log_weights))
    error = np.hypot(evidence.se, np.linalg.norm(weights))
    print(evidence, logsumexp(log_weights) - np.log(20_000), error)
    assert evidence.log_value == pytest.approx(logsumexp(log_weights) - np.log(20_000), abs=4 * error)
    assert 4 * error < np.log(2)
    first.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        sfa.load(tmp_path / "fit.nc").class_probabilities(), first.class_probabilities()
    )


def test_a_class_too_many_is_left_empty_and_loses():
    data = worlds.technologies(1, units=40)[0]
    one, two = (fit(sfa.models.latent_class("y ~ x", data, classes=k), 500) for k in (1, 2))
    assert "Class 2 is all but empty" in " ".join(two.cautions)
    assert assess_evidence(one)[0].log_value > assess_evidence(two)[0].log_value + 1


def test_maximum_likelihood_matches_the_published_classes_and_the_exact_gamma(reference):
    """sfaR's figures, with log variances halved; and those of an independent quadrature."""
    data = sfa.Panel(reference("sim_latent_class.csv"))
    best = sfa.classical.maximum_likelihood(sfa.models.latent_class("y ~ x1 + x2", data, membership="z"))
    classes = [[0.961167, 0.610112, 0.288506, -3.672082 / 2, -3.769364 / 2]]
    classes += [[0.391112, 0.304287, 0.634853, -3.242110 / 2, -1.058628 / 2]]
    published = np.r_[np.ravel(classes), -0.101312, -0.877971]
    gaps = [
        np.abs(moved @ best._theta - published).max()
        for moved in Reading(best._outline.graph).labelling.relabellings
    ]
    assert best.loglik == pytest.approx(-324.19544, abs=0.005)
    assert min(gaps) < 0.005
    formula = "log(cost / fprice) ~ log(output) + log(lprice / fprice) + log(cprice / fprice)"
    firms = sfa.Panel(reference("electricity_sfar_123.csv"))
    best = sfa.classical.maximum_likelihood(
        sfa.models.pooled(formula, firms, side="cost", inefficiency="gamma")
    )
    exact = [-9.572653, 0.919848, 0.287110, -0.033139, -4.448697 / 2, -0.617516 / 2, np.log(0.125889)]
    print(min(gaps), np.abs(best._theta - exact).max())
    assert best.loglik == pytest.approx(41.75593, abs=0.005)
    np.testing.assert_allclose(best._theta, exact, atol=0.005)


@pytest.mark.parametrize(
    ("family", "options", "error", "words"),
    [
        ("latent_class", {"classes": 4}, ModelError, "too many for 6 units.*at most 3"),
        ("latent_class", {"classes": 0}, ModelError, "from 1 to 5"),
        ("latent_class", {"membership": "x"}, ModelError, "changes within unit"),
        ("latent_class", {"priors": {"beta_1": sfa.Prior("Normal")}}, PriorError, "tell the classes apart"),
        ("lee_schmidt", {"noise": "student"}, ModelError, "no option 'noise'.*dynamic.*pooled"),
        ("pooled", {"noise": "cauchy"}, ModelError, "'normal', 'student'"),
        ("dynamic", {"inefficiency": "gamma"}, ModelError, "'autoregressive', 'none'"),
        ("dynamic", {"inefficiency": "none", "noise": "student"}, ModelError, "no noise='student'"),
    ],
)
def test_what_a_family_cannot_do_is_refused(family, options, error, words):
    with pytest.raises(error, match=words):
        getattr(sfa.models, family)("y ~ x", worlds.technologies(1, units=6)[0], **options)


@pytest.mark.parametrize(
    ("family", "options", "block"),
    [
        ("pooled", {"inefficiency": "weibull", "noise": "student"}, "Weibull"),
        ("dynamic", {"noise": "student"}, "Dynamic"),
        ("dynamic", {"inefficiency": "none"}, "LastingShocks"),
    ],
)
def test_the_blocks_have_the_factories_likelihoods(family, options, block):
    data = worlds.technologies(1, units=6)[0]
    reading = read_model(getattr(sfa.models, family)("y ~ x", data, **options))
    outline, theta = reading.outline, start_of(reading)
    given = values_at(reading, theta)
    design, beta, sigma_v, nu = (
        sfa.Design("y ~ x", data),
        *map(given.pop, ("beta", "sigma_v")),
        given.pop("nu", None),
    )
    with pm.Model(coords=design.coords) as model:
        law = getattr(sfa.inefficiency, block)(**given)
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=law, nu=nu)
    expected = Likelihood(outline)(theta).by_unit.sum()
    assert interpret([], [model.logp()])()[0] == pytest.approx(expected, abs=1e-8)
