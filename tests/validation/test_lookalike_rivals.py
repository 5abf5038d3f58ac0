"""Whether the rivals expose what only looks like inefficiency. docs/lookalikes.md has the figures."""

import lookalikes as worlds
import numpy as np
import pytest

import bayes_sfa as sfa
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.sampling import sample
from benchmarks import panels

pytestmark = pytest.mark.validate


def fit(model, seed=1, draws=200):
    return sample(model, seed=seed, draws=draws, chains=2, cores=1, retries=0)


def evidence(fitted, draws=None):
    return assess_evidence(fitted, draws=draws)[0].log_value


def mean_efficiency(fitted):
    return fitted.efficiency("sample")["mean"].item()


def results(replicate, function, jobs):
    found = replicate(function, list(jobs))
    assert not [error for error in found if isinstance(error, Exception)]
    return np.array(found)


@pytest.mark.parametrize("family", ["pooled", "dynamic"])
def test_one_typo(family):
    build, is_dynamic = getattr(sfa.models, family), family == "dynamic"
    clean = mean_efficiency(fit(build("y ~ x", worlds.one_typo(1, dynamic=is_dynamic)[0]), draws=1000))
    means = []
    for factor in (10, 0.001):
        data, truth = worlds.one_typo(factor, dynamic=is_dynamic)
        normal, student = (
            fit(build("y ~ x", data, noise=noise), draws=1000) for noise in ("normal", "student")
        )
        scores, first = student.efficiency(), normal.outliers(top=2).iloc[0]
        covered = ((scores["lower"] < truth) & (truth < scores["upper"])).mean()
        log_factor = evidence(student, 200) - evidence(normal, 200)
        figures = clean, mean_efficiency(normal), mean_efficiency(student), covered, log_factor
        print(f"\n{family} × {factor}:", np.round(figures, 3), first.to_dict())
        assert first.name == (3, 4)
        assert covered >= 0.8
        assert log_factor > np.log(3)
        means.append(mean_efficiency(student))
    # One gross row lowers ν for all, which moves a dynamic fit's level. docs/limits.md gives the size.
    assert means == pytest.approx([clean, clean], abs=0.04 if is_dynamic else 0.02)


def test_one_typo_in_a_dynamic_model_of_data_with_no_memory():
    """The state can then stand in for the noise. The level is lost, and the fit must say so."""
    models = [
        sfa.models.dynamic("y ~ x", worlds.one_typo(factor)[0], noise=noise)
        for factor, noise in [(1, "normal"), (10, "student"), (0.001, "student")]
    ]
    for fitted in (fit(model, draws=400) for model in models):
        print(fitted.efficiency("sample").round(3))
        assert "weakly identified" in " ".join(fitted.cautions)


def one_clean_panel(job):
    family, seed = job
    data = worlds.one_typo(1, seed, dynamic=family == "dynamic")[0]
    normal, student = (
        fit(getattr(sfa.models, family)("y ~ x", data, noise=n), seed) for n in ("normal", "student")
    )
    return "outliers()" in " ".join(normal.cautions), mean_efficiency(student) - mean_efficiency(normal)


@pytest.mark.parametrize(("family", "seeds"), [("pooled", 20), ("dynamic", 10)])
def test_clean_data_are_left_alone(family, seeds, replicate):
    cautioned, moved = results(replicate, one_clean_panel, ((family, seed) for seed in range(seeds))).T
    print(f"\n{family}: {cautioned.sum()} of {seeds} cautioned; moved by", np.sort(moved).round(3))
    assert cautioned.mean() <= 0.1
    assert np.abs(moved).max() < 0.02


def one_contest(job):
    inefficient, seed = job
    data = worlds.lasting(seed, inefficient)
    models = (
        sfa.models.dynamic("y ~ x", data, effects="random", inefficiency=u)
        for u in ("autoregressive", "none")
    )
    return np.subtract(*(evidence(fit(model, seed), 100) for model in models))


@pytest.mark.parametrize("inefficient", [False, True])
def test_the_frontier_against_lasting_shocks(inefficient, replicate):
    log_factors = results(replicate, one_contest, ((inefficient, seed) for seed in range(20)))
    print(f"\nInefficiency {inefficient}: log Bayes factors for the frontier", np.sort(log_factors).round(1))
    assert (log_factors > 0).sum() >= 17 if inefficient else (log_factors > np.log(3)).sum() <= 2


def one_count(job):
    classes, seed = job
    data = worlds.technologies(classes, seed)[0]
    return [evidence(fit(sfa.models.latent_class("y ~ x", data, classes=k), seed, 500)) for k in (1, 2, 3, 4)]


@pytest.mark.parametrize("classes", [1, 2, 3])
def test_the_evidence_counts_the_classes(classes, replicate):
    found = results(replicate, one_count, ((classes, seed) for seed in range(3)))
    print(f"\n{classes} true:", (found - found[:, [classes - 1]]).round(1).tolist())
    assert (found.argmax(axis=1) + 1 == classes).all()


def test_the_posterior_keeps_the_noise_that_maximum_likelihood_loses(reference):
    formula, data = "log(tc / wf) ~ log(y) + log(wl / wf) + log(wk / wf)", reference("us_utilities_cost.csv")
    fitted = sample(sfa.models.latent_class(formula, sfa.Panel(data), side="cost"), seed=1)
    noise = fitted.summary().loc[["sigma_v_1", "sigma_v_2"]]
    print(f"\n{fitted.verdict} {fitted.settings}\n{noise}")
    assert fitted.converged
    assert (noise["lower"] > 0.005).all()


@pytest.mark.parametrize("name", ["us_utilities", "produc", "worldprod"])
def test_the_rival_on_real_panels(name, reference):
    """Either may win. Both must converge, and the evidence must be sharp enough to tell."""
    fits = [sample(panels.model(name, inefficiency=u), seed=1, ess=500) for u in ("autoregressive", "none")]
    frontier, rival = (assess_evidence(own, draws=200)[0] for own in fits)
    print(f"\n{name}: {frontier} against {rival}; rho", [own.summary().loc["rho", "mean"] for own in fits])
    assert all(own.converged for own in fits)
    assert np.hypot(frontier.se, rival.se) < 0.3
