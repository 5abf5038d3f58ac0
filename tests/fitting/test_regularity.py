"""Monotonicity and curvature: checked against the function itself, and imposed as rejection would."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pytest
from scipy import linalg
from technologies import world

import bayes_sfa as sfa
from bayes_sfa.analysis.prior_draws import truncated_beta
from bayes_sfa.comparison.reweighting import evidence_gain
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.formulas.design import build_design
from bayes_sfa.formulas.new_rows import on_new_rows
from bayes_sfa.formulas.regularity import Region, with_one
from bayes_sfa.models.refitting import under_setting

BOTH = ["monotonicity", "curvature"]
THREE = ["a", "b", "c"]
MAKERS = {
    "production": lambda **options: sfa.technology.production("q", THREE, **options),
    "cost": lambda **options: sfa.technology.cost("q", "s", THREE, **options),
    "input_distance": lambda **options: sfa.technology.input_distance("s", THREE, **options),
    "output_distance": lambda **options: sfa.technology.output_distance(THREE, "s", **options),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_curvature_is_that_of_the_function_in_levels(kind):
    rng, step = np.random.default_rng(0), 1e-3
    frame = pd.DataFrame(rng.lognormal(0, 0.3, (40, 5)), columns=["q", "s", *THREE])
    design = build_design(MAKERS[kind](impose="curvature"), frame, can_impose=True)
    region, terms = Region.of(design, design.x.columns), design.x.columns
    turn = -1 if kind.endswith("distance") else 1
    square = 0.15 if kind == "output_distance" else 0.0  # so that the condition holds about as often as not
    beta = turn * rng.normal(
        [square if "^" in t else 0.3 * (":" not in t) for t in terms], 0.12, (200, len(terms))
    )

    def level(move):
        moved = on_new_rows(design, frame.head(1).assign(**(frame[THREE].head(1) + step * move)), True)[0]
        return np.exp(turn * (beta @ moved.x.values[0] - moved.y[0]))

    axes = np.eye(3)
    slopes = np.array([level(e) - level(-e) for e in axes]).T
    hessians = np.array(
        [[level(a + b) - level(a - b) - level(b - a) + level(-a - b) for a in axes] for b in axes]
    ).T
    # Quasi-concavity is along the isoquant. Otherwise homogeneity leaves one direction flat.
    flat = slopes if kind == "production" else np.tile(frame[THREE].iloc[0], (200, 1))
    bases = [linalg.null_space(direction[None]) for direction in flat]
    values = np.array([np.linalg.eigvalsh(b.T @ h @ b) for b, h in zip(bases, hessians, strict=True)])
    expected = (values > 0 if kind == "output_distance" else values < 0).all(axis=1)
    assert 5 < expected.sum() < 195
    np.testing.assert_array_equal(region.curved[0].holds(with_one(beta[:, region.columns]))[:, 0], expected)


@cache
def fitted(kind, impose=None):
    """Few and noisy rows, so that the constraint binds and rejection is still possible."""
    data = world(kind, units=12, periods=4, noise=0.15)
    technology = data.technology(trend=None, neutral=True, impose=impose)
    priors = {"sigma_v": sfa.Prior("LogNormal", mu=-1.8, sigma=0.3)}
    return sample(
        sfa.models.pooled(technology, data.panel, priors=priors), seed=1, draws=1000 if impose else 4000
    )


@pytest.mark.parametrize(
    ("kind", "impose"),
    [
        pytest.param("production", tuple(BOTH), marks=pytest.mark.validate),
        ("cost", "monotonicity"),
        pytest.param("output_distance", "curvature", marks=pytest.mark.validate),
    ],
)
def test_posterior_and_evidence_are_those_of_rejection(kind, impose):
    free, regular = fitted(kind), fitted(kind, impose)
    outline, row = regular._draws.outline, impose if isinstance(impose, str) else "both"
    region = outline.graph.region
    assert regular.converged
    assert regular.regularity().loc[row, "at_every_row"] == 1
    inside = region.contains(free._draws.slopes()[:, region.columns])
    assert inside.mean() == free.regularity().loc[row, "at_every_row"] < 0.7

    worth = inside.mean() * free.diagnostics()["ess_bulk"].min()
    kept, drawn = np.concatenate(free._draws.theta)[inside], np.concatenate(regular._draws.theta)
    error = np.sqrt(1 / worth + 1 / regular.diagnostics()["ess_bulk"].min())
    assert np.abs((drawn.mean(axis=0) - kept.mean(axis=0)) / drawn.std(axis=0)).max() < 4 * error
    assert np.abs(np.log(drawn.std(axis=0) / kept.std(axis=0))).max() < 4 * error

    prior, rng = outline.description.priors["beta"].prior.parameters, np.random.default_rng(0)
    before = prior["mu"] + rng.standard_normal((200_000, len(prior["mu"]))) @ prior["chol"].T
    hits = region.contains(before[:, region.columns])
    assert hits.sum() > 50
    ours, theirs = sfa.marginal_likelihood(regular), sfa.marginal_likelihood(free)
    error = np.sqrt(ours.se**2 + theirs.se**2 + 1 / hits.sum() + 1 / worth)
    assert ours.log_value - theirs.log_value == pytest.approx(
        np.log(inside.mean() / hits.mean()), abs=4 * error
    )


def test_the_sampler_s_curved_walls_are_the_condition_s():
    data = world("production", units=12, periods=4, noise=0.3)
    technology = data.technology(trend=None, neutral=True, impose="curvature")
    fit = sample(sfa.models.pooled(technology, data.panel), seed=1, draws=200, chains=2, retries=0)
    region = fit._graph.region
    nearest = region.margins(fit._draws.slopes()[:, region.columns]).min(axis=1)
    assert 0 < nearest.min() < 0.05 * np.median(nearest)


@pytest.mark.validate
def test_reweighting_to_a_wider_prior_normalises_that_one_again():
    fit = fitted("cost", "monotonicity")
    wider = under_setting(fit._draws.outline.description, prior_width=2.0)
    gain, before, after = (
        evidence_gain(fit, wider),
        *map(sfa.marginal_likelihood, (fit, sample(wider, seed=1))),
    )
    error = np.linalg.norm([gain.se, before.se, after.se])
    assert gain.log_value == pytest.approx(after.log_value - before.log_value, abs=4 * error)


def test_the_constraint_is_in_the_pymc_model_the_prior_and_the_saved_fit(tmp_path):
    fit = fitted("cost", "monotonicity")
    region, free = fit._graph.region, fitted("cost")
    assert region.contains(truncated_beta(fit._graph, 0)[0][:, region.columns]).all()
    beta = free._draws.slopes()[:40]
    found = [fit.model["regularity"].eval({fit.model["beta"]: b}, mode="FAST_COMPILE") for b in beta]
    np.testing.assert_array_equal(np.isfinite(found), region.contains(beta[:, region.columns]))
    fit.save(tmp_path / "fit.nc")
    assert sfa.marginal_likelihood(sfa.load(tmp_path / "fit.nc")) == sfa.marginal_likelihood(fit)
    with pytest.raises(ModelError, match="what is imposed"):
        sfa.Fit(fit.model, free.idata)
    assert np.isfinite(az.bfmi(fit.idata)["energy"]).all()


@pytest.mark.parametrize("where", ["means", {"s1": [0.1, 9], "s2": 1}])
def test_it_is_imposed_only_where_it_is_asked_for(where):
    data = world("production", units=12, periods=4, noise=0.3)
    technology = data.technology(trend=None, neutral=True, impose="monotonicity", impose_at=where)
    fit = sample(sfa.models.pooled(technology, data.panel), seed=1, draws=100, retries=0)
    assert fit.regularity().loc["monotonicity", "at_every_row"] < 1
    beta = fit.idata["posterior"]["beta"]
    logs = [0] if where == "means" else np.log(where["s1"]) - np.log(data.frame["s1"]).mean()
    other = 0 if where == "means" else -np.log(data.frame["s2"]).mean()
    first, square, cross = (beta.sel(term=term) for term in ("log(s1)", "log(s1)^2", "log(s1):log(s2)"))
    assert all((first + 2 * square * log + cross * other > 0).all() for log in logs)


def test_a_constraint_that_the_data_rule_out_is_named(tmp_path):
    data = world("production", units=20)
    technology = data.technology(form="cobb-douglas", neutral=True, impose="monotonicity")
    panel = sfa.Panel(data.frame.assign(s2=1 / data.frame["s2"]), "firm", "year")
    sample(sfa.models.pooled(technology, panel), seed=1, draws=100, retries=0).save(tmp_path / "fit.nc")
    caution = sfa.load(tmp_path / "fit.nc").cautions[-1]
    assert "all but rule out monotonicity" in caution
    assert "the elasticity of 's2' is -0.3" in caution


def test_a_constraint_that_nothing_obeys_is_refused():
    data = world("output_distance", units=20)
    panel = sfa.Panel(data.frame.assign(a=data.frame["a"] ** 5), "firm", "year")
    with pytest.raises(ModelError, match="No translog function was found"):
        sample(sfa.models.pooled(data.technology(trend=None, neutral=True, impose=BOTH), panel), seed=1)
