"""Results of a frontier that is not X @ β.

Each model has the draws of a plain twin, whose tables are exact.
"""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import sweep
import xarray as xr
from scipy import stats
from studies import fitted, long_table, panel_of

import bayes_sfa as sfa
from bayes_sfa.errors import DataError, ModelError

pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.SFAWarning")  # the draws are few
FARMS = sweep.farms("gaps")
HALF_NORMAL = sfa.inefficiency.HalfNormal(sigma_u=0.2)
TECHNOLOGIES = {
    "production": sfa.technology.production("crop", ["land", "labour"], trend="year"),
    "cost": sfa.technology.cost("cost", ["crop"], ["rent", "wage"], trend="year"),
    "input distance": sfa.technology.input_distance(["crop"], ["land", "labour"], controls="C(year)"),
    "output distance": sfa.technology.output_distance(["crop", "milk"], ["land", "labour"], trend="year"),
}


def with_draws(design, frontier, **draws):
    """A fit of `frontier(**variables)`, whose draws are given as (draw, ...) arrays."""
    with pm.Model(coords=design.coords) as model:
        variables = {name: pm.Normal(name, shape=values.shape[1:]) for name, values in draws.items()}
        sfa.Frontier("y", design, mu=frontier(**variables), sigma_v=0.2, inefficiency=HALF_NORMAL)
    posterior = az.from_dict({"posterior": {name: values[None] for name, values in draws.items()}})[
        "posterior"
    ]
    return sfa.Fit(model, xr.DataTree.from_dict({"posterior": posterior.to_dataset()}))


def near_least_squares(design):
    beta = np.linalg.lstsq(design.X, design.y)[0]
    return beta + np.random.default_rng(0).normal(0, 0.03, (40, len(beta)))


def same(a, b):
    pd.testing.assert_frame_equal(pd.DataFrame(a), pd.DataFrame(b), atol=1e-6, rtol=1e-6)


@pytest.mark.parametrize("kind", TECHNOLOGIES)
def test_a_technology_s_tables_are_those_of_its_plain_twin(kind):
    design = sfa.Design(TECHNOLOGIES[kind], panel_of(FARMS))
    beta = near_least_squares(design)
    plain = with_draws(design, lambda b: design.X @ b, b=beta)

    def disguised(b):
        centre = design.X.mean(axis=0)  # which must stay where it is when the data move
        return (design.X - centre) @ (2 * b) + centre @ (2 * b)

    own = with_draws(design, disguised, b=beta / 2)
    assert not own._draws.outline.slopes
    for by in ("sample", "row", "region"):
        same(own.elasticities(by), plain.elasticities(by))
        same(own.regularity(by), plain.regularity(by))
    for part in ("technical", "scale"):
        same(own.productivity("period").loc[part], plain.productivity("period").loc[part])


def test_time_effects_are_technical_change_and_leave_the_elasticities():
    design = sfa.Design(
        sfa.technology.production("crop", ["land", "labour"], form="cobb-douglas"),
        panel_of(sweep.farms("balanced")),
    )
    beta, shifts = near_least_squares(design), np.random.default_rng(1).normal(0, 0.1, (40, 6))
    fit = with_draws(design, lambda b, g: design.X @ b + g[design.period], b=beta, g=shifts)
    np.testing.assert_allclose(fit.elasticities()["mean"][:2], beta[:, 1:].mean(axis=0))
    np.testing.assert_allclose(
        fit.productivity("period").loc["technical", "mean"], np.diff(shifts).mean(axis=0)
    )


def test_a_curved_frontier_with_slopes_by_region_has_its_analytic_elasticities():
    design = sfa.Design("log(crop) ~ log(land) + log(labour)", panel_of(FARMS))
    slopes = np.random.default_rng(0).uniform(0.3, 0.5, (30, 3))
    fit = with_draws(
        design,
        lambda b: b[design.codes("region")] * design["log(land)"] + pt.log(1 + design["labour"]),
        b=slopes,
    )
    table = fit.elasticities("row")["mean"]
    np.testing.assert_allclose(table["land"], slopes.mean(axis=0)[FARMS["region"]], rtol=1e-7)
    np.testing.assert_allclose(table["labour"], FARMS["labour"] / (1 + FARMS["labour"]), rtol=1e-7)
    np.testing.assert_allclose(table["returns_to_scale"], table["land"] + table["labour"])
    np.testing.assert_allclose(fit.elasticities("region").loc["land", "mean"], slopes.mean(axis=0), rtol=1e-7)


def test_a_frontier_that_cannot_be_followed_is_refused():
    design = sfa.Design("log(crop) ~ log(land)", panel_of(FARMS))
    square, b = design["log(land)"] ** 2, np.ones((5, 2))
    with pytest.raises(ModelError, match=r"would not move with the inputs\. Compute that inside the model"):
        with_draws(design, lambda b: b[0] * design["log(land)"] + b[1] * square, b=b).elasticities()
    with pytest.raises(ModelError, match="depends on the inputs of others"):
        with_draws(design, lambda b: design.X @ b + pt.roll(design["log(land)"], 1), b=b).elasticities()

    def with_first_stage(b):
        pm.Normal("x", b[0] * design["z"], observed=design["log(land)"])
        return b[1] * (2 * design["log(land)"] - b[0] * design["z"])

    with pytest.raises(ModelError, match="noise_mean="):
        with_draws(design, with_first_stage, b=b).elasticities()


def test_the_noise_s_mean_is_no_part_of_the_frontier():
    design = sfa.Design("log(crop) ~ log(land)", panel_of(FARMS))
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", dims="term")
        explained = pm.Normal("c", 0.3, 0.01) * design["log(land)"]
        effect = sfa.UnitEffect(sigma=1e-3, intercept="level")
        sfa.Frontier(
            "y",
            design,
            mu=design.X @ beta,
            noise_mean=explained,
            sigma_v=0.2,
            inefficiency=HALF_NORMAL,
            effect=effect,
        )
    fit = fitted(model, 100)
    intercept, slope, c = fit.summary()["mean"]
    assert fit.elasticities().loc["land", "mean"] == pytest.approx(slope)
    for rows in (FARMS, FARMS.eval("id = id + 100")):
        x = np.log(rows["land"])
        np.testing.assert_allclose(
            fit.predict(rows, what="frontier")["mean"], intercept + slope * x, atol=1e-3
        )
        assert np.polyfit(x, fit.predict(rows)["mean"], 1)[0] == pytest.approx(slope + c, abs=0.02)


def test_a_determinant_that_is_centred_in_the_model_has_its_effect():
    design = sfa.Design("log(crop) ~ log(land)", panel_of(FARMS), z="0 + age")
    with pm.Model(coords=design.coords) as model:
        age = design.matrix("z")[:, 0]
        u = sfa.inefficiency.Exponential(0.2 * pt.exp(pm.Normal("g", 0.02, 0.001) * (age - age.mean())))
        sfa.Frontier("y", design, mu=design.X @ pm.Normal("beta", dims="term"), sigma_v=0.2, inefficiency=u)
    fit = fitted(model, 50)
    g = fit.idata["posterior"]["g"].to_numpy().reshape(-1, 1)
    wanted = (0.2 * g * np.exp(g * (FARMS["age"] - FARMS["age"].mean()).to_numpy())).mean(axis=0)
    np.testing.assert_allclose(fit.marginal_effects("row").loc[("E[u]", "age"), "mean"], wanted, rtol=1e-5)


@cache
def with_own_intercepts(form):
    """Normal unit effects and noise alone, so that a unit's likelihood is a multivariate normal."""
    rng, shape = np.random.default_rng(0), (25, 4)
    x = rng.normal(size=shape)
    y = 1 + (0.5 + rng.normal(0, 0.15, (25, 1))) * x + rng.normal(0, 0.2, (25, 1)) + rng.normal(0, 0.2, shape)
    frame = long_table(x=np.exp(x), y=np.exp(y))
    design = sfa.Design("log(y) ~ log(x)", panel_of(frame))
    with pm.Model(coords=design.coords) as model:
        beta, tau = pm.Normal("beta", dims="term"), pm.LogNormal("tau", -1.7, 0.2, dims="term")
        if form == "matrix":
            own = pm.Normal("own", beta, tau, shape=(25, 2))
        else:
            own = beta + tau * pm.Normal("own", shape=50).reshape((25, 2))
        sfa.Frontier(
            "y", design, mu=(design.X * own[design.unit]).sum(axis=1), sigma_v=0.2, inefficiency=None
        )
    return fitted(model, 250), frame


def test_leaving_a_unit_out_integrates_its_own_parameters():
    fit, frame = with_own_intercepts("matrix")
    tree = fit.to_arviz()
    found = tree["log_likelihood"]["y"].to_numpy()[0, ::10]
    beta, tau = (tree["posterior"][name].to_numpy()[0, ::10] for name in ("beta", "tau"))
    errors = []
    for unit, rows in frame.groupby("id"):
        x, y = np.column_stack([np.ones(4), np.log(rows["x"])]), np.log(rows["y"])
        for k in range(len(found)):
            exact = stats.multivariate_normal.logpdf(
                y, x @ beta[k], (x * tau[k] ** 2) @ x.T + 0.04 * np.eye(4)
            )
            errors.append(found[k, unit] - exact)
    assert abs(np.mean(errors)) < 0.02
    assert 25 * np.var(errors) < 0.3  # the bias that is allowed
    assert sfa.loo(fit).elpd == pytest.approx(az.loo(tree).elpd, abs=0.05)


def test_a_new_unit_draws_its_parameters_from_their_hierarchy():
    fit, _ = with_own_intercepts("matrix")
    new = pd.DataFrame({"id": [3, 100, 101], "year": 2004, "x": np.exp([2.0, 0.0, 2.0])})
    table = fit.predict(new, what="frontier")
    beta, tau, own = (fit._draws.values(name) for name in ("beta", "tau", "own"))
    assert table["mean"].iloc[0] == pytest.approx((own[:, 3] @ [1, 2]).mean())
    for k, x in [(1, [1, 0]), (2, [1, 2])]:
        sd = np.sqrt((beta @ x).var() + (tau**2 @ np.square(x)).mean())
        assert table["mean"].iloc[k] == pytest.approx((beta @ x).mean(), abs=4 * sd / np.sqrt(500))
        assert table["sd"].iloc[k] == pytest.approx(sd, rel=4 / np.sqrt(1000))


@pytest.mark.validate
def test_a_parameter_is_by_unit_whatever_its_length():
    fit, _ = with_own_intercepts("flat")
    with pytest.raises(ModelError, match=r'own has a value for each unit.*with the dimension "unit"'):
        sfa.loo(fit)


def test_every_table_takes_a_column():
    frame = FARMS.sample(frac=1, random_state=0).assign(
        size=lambda own: np.where(own["land"] > 1, "large", "small")
    )
    fit = fitted(sfa.models.pooled(TECHNOLOGIES["production"], panel_of(frame), sigma_u="age"), 100)
    size = frame.set_index(["id", "year"])["size"]
    for question, combine in [
        (fit.efficiency, "mean"),
        (fit.inefficiency, "mean"),
        (lambda by: fit.efficiency(by, relative_to="best"), "mean"),
        (lambda by: fit.targets(by).loc["crop"], "sum"),
        (lambda by: fit.elasticities(by).loc["land"], "mean"),
        (lambda by: fit.marginal_effects(by).loc["E[u]"].loc["age"], "mean"),
        (lambda by: fit.regularity(by).rename(columns={"both": "mean"}), "mean"),
        (sfa.compare({"only": fit}, loo=False).efficiency, "mean"),
    ]:
        table = question("size")
        assert table.index.name == "size"
        pd.testing.assert_series_equal(
            table["mean"], question("row")["mean"].groupby(size).agg(combine), check_series_type=False
        )
    assert list(fit.efficiency_draws("size")["size"]) == list(
        fit.prior_efficiency_draws("size", draws=5)["size"]
    )
    assert list(fit.productivity("size").loc["total"].index) == ["large", "small"]
    with pytest.raises(ModelError, match=r"or a column of the data; got 'regoin'\. Did you mean 'region'"):
        fit.efficiency("regoin")
    later = frame.query("year == 2005").assign(year=2006, size=None)
    with pytest.raises(DataError, match="'size' is missing in"):
        fit.efficiency("size", data=later)


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated:FutureWarning")  # in ArviZ's own code
def test_loo_pit_is_of_the_units_means():
    data = sfa.simulate.static(units=120, periods=4, sigma_omega=0.3, gaps=0.1, seed=0)
    tree = fitted(sfa.models.true_random_effects(data.formula, data.panel)).to_arviz(predictive="unit")
    assert stats.kstest(az.loo_pit(tree)["y"], "uniform").pvalue > 0.01
    az.plot_loo_pit(tree, backend="none")
