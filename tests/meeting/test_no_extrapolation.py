"""New rows are not extrapolated in secret, and a row's result is its own."""

import numpy as np
import pymc as pm
import pytest
from families import mostly_validated
from scipy.special import expit
from studies import cover, fitted, long_table, panel_of, with_warnings

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning, ModelError, SFAError


@pytest.mark.validate
@pytest.mark.parametrize(
    ("family", "options"), [("true_random_effects", {"effects": "mundlak"}), ("fevd", {})]
)
def test_an_entrant_among_the_utilities(family, options, reference):
    """One row of 792 is missing, so one firm fixes the coefficient of a unit's mean year."""
    data = reference("us_utilities_cost.csv")
    short = data.groupby("firm").size().idxmin()
    held = [firm for firm in data["firm"].unique() if firm != short][::7][:10]
    new, rest = data[data["firm"].isin(held) & (data["year"] == 96)], data[~data["firm"].isin(held)]
    cost = sfa.technology.cost("tc", ["y"], ["wl", "wk", "wf"], trend="year", form="cobb-douglas")
    ratios = []
    for past in (rest, rest[rest["firm"] != short]):
        fit = fitted(getattr(sfa.models, family)(cost, sfa.Panel(past, "firm", "year"), **options), 500)
        level = with_warnings(lambda fit=fit: fit.predict(new, scale="level"))[0]
        ratios.append(np.median(level["mean"].to_numpy() / new["tc"].to_numpy()))
    print(ratios)
    assert ratios[0] == pytest.approx(ratios[1], rel=0.05)
    assert 0.75 < ratios[0] < 1.33


def with_entrants(kind):
    rng, shape = np.random.default_rng(2), (90, 11)
    between = rng.normal(0, 0.6, (90, 1))
    x = between + rng.normal(0, 0.3, shape) + 0.02 * np.arange(11)
    v, u, effect = rng.normal(0, 0.05, shape), 0.25 * abs(rng.normal(size=shape)), 0.0
    if kind == "mundlak":
        effect = 0.3 * between + rng.normal(0, 0.2, (90, 1))
    else:
        state = [rng.normal(1.5, 0.5 / 0.6, 90)]
        for _ in range(10):
            state.append(1.5 + 0.8 * (state[-1] - 1.5) + rng.normal(0, 0.5, 90))
        u = -np.log(expit(np.transpose(state)))
    y = 1 + effect + 0.7 * x + 0.02 * np.arange(11) - u + v
    data = long_table(x=np.exp(x), y=np.exp(y), te=np.exp(-u))
    past = panel_of(data.query("id < 50 and year < 2008").drop(index=3))
    given = "log(y) ~ log(x) + year", past
    model = (
        sfa.models.dynamic(*given, drift="year")
        if kind == "drift"
        else sfa.models.true_random_effects(*given, effects="mundlak")
    )
    return fitted(model, 150), data.query("id >= 50 and year == 2008")


@pytest.mark.parametrize("kind", mostly_validated(["mundlak", "drift"], "mundlak"))
def test_entrants_against_a_known_truth(kind):
    fit, new = with_entrants(kind)
    scores = with_warnings(lambda: fit.efficiency(data=new))[0]
    assert cover(scores, new["te"].to_numpy()) >= 0.89 - 3 * np.sqrt(0.89 * 0.11 / len(new))
    assert scores["mean"].mean() == pytest.approx(new["te"].mean(), abs=0.05)


def test_a_new_unit_whose_means_are_unlike_any_fitted_unit_s_is_named():
    rng, shape = np.random.default_rng(0), (40, 6)
    x = rng.normal(size=shape)
    x -= 0.98 * x.mean(axis=1, keepdims=True)
    data = long_table(x=x, y=0.7 * x + rng.normal(0, 0.2, (40, 1)) - 0.2 * abs(rng.normal(size=shape)))
    fit = fitted(sfa.models.true_random_effects("y ~ x", panel_of(data), effects="mundlak"), 50)
    with pytest.warns(IdentificationWarning, match="unit-level terms of 99"):
        fit.predict(data.head(1).assign(id=99, x=1.0))


def test_the_best_unit_s_frontier_does_not_depend_on_who_else_is_asked():
    rng, shape = np.random.default_rng(0), (220, 6)
    x = rng.normal(size=shape)
    data = long_table(x=x, y=0.7 * x + rng.normal(0, 0.2, (220, 1)) + rng.normal(0, 0.05, shape))
    past = panel_of(data.query("id < 20 and year < 2005"))
    fit, asked = (
        fitted(sfa.models.schmidt_sickles("y ~ x", past, effects="random")),
        data.query("year == 2005"),
    )
    for table in (lambda rows: fit.predict(rows, what="frontier"), lambda rows: fit.efficiency(data=rows)):
        alone, among = (with_warnings(lambda r=rows, t=table: t(r))[0].iloc[0] for rows in (asked[:1], asked))
        assert abs(alone["mean"] - among["mean"]) < 4 * alone["sd"] * np.sqrt(2 / 400)


def plain_table():
    rng, shape = np.random.default_rng(0), (30, 6)
    x, z = rng.normal(size=(2, *shape))
    y = 1 + 0.5 * x + 0.5 * z + 0.08 * rng.normal(size=shape) - 0.3 * abs(rng.normal(size=shape))
    return long_table(x=x, z=z, y=y, Y=np.exp(y))


def test_a_changed_column_that_the_model_cannot_follow_is_refused():
    data = plain_table()
    design = sfa.Design("y ~ x", panel_of(data))
    z = design["z"]  # outside the model, it is a plain array
    with pm.Model(coords=design.coords) as model:
        mu = design.X @ pm.Normal("beta", 0, 2, dims="term") + pm.Normal("g", 0, 1) * z
        u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))
        sfa.Frontier("y", design, mu=mu, sigma_v=pm.LogNormal("sigma_v", -2, 1), inefficiency=u)
    fit = fitted(model, 50)
    assert len(fit.predict(data, what="frontier")) == len(data)
    with pytest.raises(SFAError):
        fit.predict(data.assign(z=data["z"] + 1), what="frontier")


def test_targets_follow_a_replaced_response():
    data = plain_table()
    model = sfa.models.pooled("log(Y) ~ x + z", panel_of(data))
    fit = fitted(pm.observe(model, {"y": data["y"].to_numpy() + np.log(2)}), 50)
    assert fit.targets("sample")["observed"].item() == pytest.approx(2 * data["Y"].sum())
    with pytest.raises(ModelError, match="response was replaced"):
        fit.efficiency(data=data.assign(id=data["id"] + 100))
