"""Each recipe is made of public names, and recovers a simulated truth that the stock model misses."""

import ast
import re
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import optimize, special
from studies import fitted as short_fit

import bayes_sfa as sfa

FOLDER = Path(__file__).parents[1] / "models" / "recipes"
NAMES = ["region_slopes", "spline", "horseshoe", "metafrontier", "endogenous_input"]
SDS = 4  # a normal error is beyond this once in 16,000, and the tests make a few hundred comparisons
FORMULA = "y ~ x1 + x2"

# Three half-normal frontiers by smfa 1.0.1 on sfaR 1.0.1: SulmanOlieko/smfa at 0cf2049,
# docs/articles/sfacross-metafrontier.md. The groups are the small, the medium and the large.
RICE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
PUBLISHED = SimpleNamespace(
    rows=[125, 104, 115],
    beta=np.array(
        [
            [-1.58745, 0.24014, 0.43464, 0.30516],
            [-0.08182, 0.47410, 0.17935, 0.20255],
            [-1.31194, 0.38278, 0.42105, 0.23143],
        ]
    ),
    log_sigma_u=np.array([-1.45093, -1.51367, -1.78673]) / 2,
    log_sigma_v=np.array([-2.93406, -4.54846, -4.26963]) / 2,
    loglik=[-50.98578, -15.28164, -8.02197],
    gap_ratio=[0.89981, 0.95597, 0.96521],
)

# Cautions are expected, above all of the stock models. A failure to converge is an error.
pytestmark = pytest.mark.filterwarnings("ignore::bayes_sfa.errors.IdentificationWarning")


@cache
def recipe(name):
    return SimpleNamespace(**runpy.run_path(str(FOLDER / name / "model.py")))


def world(data, model, u, **truth):
    return SimpleNamespace(data=data, model=model, efficiency=np.exp(-u), **truth)


def region_slopes():
    rng, sizes = np.random.default_rng(1), [90, 90, 60, 60, 40, 40, 20, 20, 10, 10]
    region, n = np.repeat(np.arange(10), sizes), sum(sizes)
    beta = np.array([1.0, 0.5, 0.3]) + np.array([0.1, 0.2, 0.1]) * rng.standard_normal((10, 3))
    x, u = rng.standard_normal((n, 2)), np.abs(rng.normal(0, 0.3, n))
    x -= x.mean(axis=0)
    y = beta[region, 0] + (x * beta[region, 1:]).sum(axis=1) + rng.normal(0, 0.1, n) - u
    data = pd.DataFrame({"y": y, "x1": x[:, 0], "x2": x[:, 1], "region": region})
    return world(data, recipe("region_slopes").build(sfa.Design(FORMULA, data), "region"), u, beta=beta)


def spline():
    rng, n = np.random.default_rng(1), 400
    x1, x2, u = rng.uniform(-2, 2, n), rng.standard_normal(n), np.abs(rng.normal(0, 0.3, n))
    frontier = 1 + 0.2 * x1 + 0.6 * np.tanh(1.5 * x1) + 0.3 * x2
    data = pd.DataFrame({"y": frontier + rng.normal(0, 0.1, n) - u, "x1": x1, "x2": x2})
    return world(data, recipe("spline").build(sfa.Design(FORMULA, data), "x1"), u, frontier=frontier)


def horseshoe():
    rng, n, gamma = np.random.default_rng(1), 400, np.r_[0.5, -0.4, np.zeros(18)]
    x, z = rng.standard_normal((n, 2)), rng.standard_normal((n, 20))
    z = (z - z.mean(axis=0)) / z.std(axis=0)
    u = np.abs(rng.normal(0, 0.3 * np.exp(z @ gamma)))
    y = 1 + x @ [0.5, 0.3] + rng.normal(0, 0.15, n) - u
    data = pd.DataFrame({"y": y, "x1": x[:, 0], "x2": x[:, 1]} | {f"z{k}": z[:, k] for k in range(20)})
    terms = " + ".join(data.columns[3:])
    model = recipe("horseshoe").build(sfa.Design(FORMULA, data, z=f"0 + {terms}"))
    return world(data, model, u, gamma=gamma, terms=terms)


def metafrontier():
    rng, n, group = np.random.default_rng(1), 600, np.repeat(np.arange(3), 200)
    beta = np.array([[1.0, 0.6, 0.3], [0.9, 0.3, 0.5], [0.5, 0.5, 0.3]])
    x, u = np.c_[np.ones(n), rng.standard_normal((n, 2))], np.abs(rng.normal(0, 0.3, n))
    own = (x * beta[group]).sum(axis=1)
    gap_ratio = np.exp(own - (x @ beta.T).max(axis=1)).reshape(3, -1)
    data = pd.DataFrame({"y": own + rng.normal(0, 0.1, n) - u, "x1": x[:, 1], "x2": x[:, 2], "group": group})
    model = recipe("metafrontier").build(sfa.Design(FORMULA, data), "group")
    beta[:, 0] = beta @ x.mean(axis=0)  # the recipe's intercept is at the mean terms
    return world(data, model, u, beta=beta, gap_ratio=gap_ratio)


def endogenous_input():
    rng, n, rho = np.random.default_rng(1), 600, 0.7
    (x2, price, e, other), u = rng.standard_normal((4, n)), np.abs(rng.normal(0, 0.4, n))
    x1 = 0.3 * x2 - 0.4 * price + 0.4 * e
    y = 1 + 0.5 * x1 + 0.3 * x2 + 0.25 * (rho * e + np.sqrt(1 - rho**2) * other) - u
    data = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "price": price})
    return world(data, recipe("endogenous_input").build(sfa.Design(FORMULA, data, w="x2 + price"), "x1"), u)


def test_the_index_lists_every_recipe():
    assert {path.parent.name for path in FOLDER.glob("*/model.py")} == set(NAMES)
    links = re.findall(r"\]\((\w+)/README.md\)", (FOLDER / "README.md").read_text("utf-8"))
    assert set(links) == set(NAMES)
    assert all((FOLDER / name / "README.md").is_file() for name in NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_uses_no_private_name(name):
    for node in ast.walk(ast.parse((FOLDER / name / "model.py").read_text("utf-8"))):
        if isinstance(node, ast.Attribute):
            assert not node.attr.startswith("_")
            assert getattr(node.value, "id", None) != "sfa" or node.attr in sfa.__all__
        elif isinstance(node, ast.ImportFrom):
            assert not node.module.startswith("bayes_sfa")
        elif isinstance(node, ast.Import):
            assert not any(alias.name.startswith("bayes_sfa.") for alias in node.names)


@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_has_a_finite_density(name):
    model = globals()[name]().model
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))


@pytest.mark.validate
@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_has_elasticities(name):
    truth = globals()[name]()
    data = truth.data
    if name in ("region_slopes", "metafrontier"):
        slopes = truth.beta[data["region" if "region" in data else "group"], 1]
    else:
        slopes = 0.2 + 0.9 / np.cosh(1.5 * data["x1"]) ** 2 if name == "spline" else 0.5
    table = short_fit(truth.model, 150).elasticities("row", inputs=["x1", "x2"]).loc["x1"]
    errors = (table["mean"] - slopes) / table["sd"]
    show(largest_error_in_sds=errors.abs().max(), rmse=rms(table["mean"] - slopes))
    assert errors.abs().max() < SDS


def draws(fit, name):
    values = fit.idata["posterior"][name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def misses(values, truth):
    """How far the truth is from the posterior mean, in posterior sds."""
    return np.abs(values.mean(axis=0) - truth) / values.std(axis=0)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def show(**figures):
    """The cards' figures, which `pytest -s` prints."""
    for name, values in figures.items():
        print(f"\n{name}: {np.round(values, 3)}", end="")


def fitted(truth, folder, **options):
    """The recipe's fit and the stock one, after the checks that every recipe must pass."""
    fit = sfa.fit(truth.model, seed=1, progressbar=False)
    stock = sfa.fit(sfa.models.pooled(FORMULA, truth.data, **options), seed=1, progressbar=False)
    fits = {"recipe": fit, "stock": stock}
    ours, theirs = (each.efficiency() for each in fits.values())
    errors = [rms(table["mean"] - truth.efficiency) for table in (ours, theirs)]
    table = sfa.compare(fits).table.loc[list(fits)]
    show(efficiency_rmse=errors, evidence=table["log_evidence"].tolist(), elpd=table["elpd"].tolist())
    print("\n", fit.settings)

    mean = fit.efficiency("sample").iloc[0]
    assert abs(mean["mean"] - truth.efficiency.mean()) < SDS * mean["sd"]
    assert table["elpd"]["recipe"] > table["elpd"]["stock"]
    sfa.report(fits, folder / "report.html")
    assert "recipe" in (folder / "report.html").read_text("utf-8")
    return fit, stock, table["log_evidence"]["recipe"] - table["log_evidence"]["stock"]


@pytest.mark.validate
def test_region_slopes_are_recovered(tmp_path):
    fit, stock, log_bayes_factor = fitted(truth := region_slopes(), tmp_path)
    ours, theirs = draws(fit, "beta_region"), draws(stock, "beta")[:, None]
    show(
        worst=[misses(each, truth.beta)[:, 1:].max() for each in (ours, theirs)],
        slope_rmse=[rms((each.mean(axis=0) - truth.beta)[:, 1:]) for each in (ours, theirs)],
    )
    assert misses(ours, truth.beta).max() < SDS < misses(theirs, truth.beta)[:, 1:].max()
    assert misses(draws(fit, "tau"), [0.1, 0.2, 0.1]).max() < SDS
    assert misses(draws(fit, "sigma_v"), 0.1) < SDS < misses(draws(stock, "sigma_v"), 0.1)
    assert log_bayes_factor > 5


@pytest.mark.validate
def test_a_bent_frontier_is_recovered(tmp_path):
    fit, stock, log_bayes_factor = fitted(truth := spline(), tmp_path)
    x = sfa.Design(FORMULA, truth.data).X
    ours, theirs = draws(fit, "beta") @ x.T + draws(fit, "f"), draws(stock, "beta") @ x.T
    show(
        worst=[misses(each, truth.frontier).max() for each in (ours, theirs)],
        frontier_rmse=[rms(each.mean(axis=0) - truth.frontier) for each in (ours, theirs)],
    )
    assert misses(ours, truth.frontier).max() < SDS < misses(theirs, truth.frontier).max()
    assert misses(draws(fit, "sigma_v"), 0.1) < SDS < misses(draws(stock, "sigma_v"), 0.1)
    assert log_bayes_factor > 5


@pytest.mark.validate
def test_the_horseshoe_keeps_two_determinants_and_shrinks_eighteen(tmp_path):
    truth = horseshoe()
    fit, stock, log_bayes_factor = fitted(truth, tmp_path, sigma_u=truth.terms)
    ours, theirs = draws(fit, "gamma"), draws(stock, "sigma_u_coef")[:, 1:]
    idle = [rms(each.mean(axis=0)[2:]) for each in (ours, theirs)]
    show(real=ours.mean(axis=0)[:2], sd=ours.std(axis=0)[:2], stock=theirs.mean(axis=0)[:2], idle_rmse=idle)
    assert misses(ours, truth.gamma).max() < SDS
    assert list(np.flatnonzero(misses(ours, 0) > SDS)) == [0, 1]
    assert idle[0] < idle[1] / 2
    assert log_bayes_factor > 5


@pytest.mark.validate
def test_gap_ratios_are_recovered(tmp_path):
    fit, stock, log_bayes_factor = fitted(truth := metafrontier(), tmp_path)
    gaps, noise = draws(fit, "mean_gap_ratio"), [draws(each, "sigma_v") for each in (fit, stock)]
    ours, theirs = draws(fit, "beta"), draws(stock, "beta")[:, None]
    show(true_gaps=truth.gap_ratio.mean(axis=1), gaps=gaps.mean(axis=0), sd=gaps.std(axis=0))
    show(worst=[misses(each, truth.beta)[:, 1:].max() for each in (ours, theirs)])
    show(sigma_v=noise[0].mean(axis=0), stock_sigma_v=noise[1].mean())
    assert misses(gaps, truth.gap_ratio.mean(axis=1)).max() < SDS
    assert misses(ours, truth.beta).max() < SDS < misses(theirs, truth.beta)[:, 1:].max()
    assert misses(noise[0], 0.1).max() < SDS < misses(noise[1], 0.1)
    meta = recipe("metafrontier").meta_efficiency(fit).to_numpy().reshape(-1, 3, 200).mean(axis=2)
    assert misses(meta, (truth.efficiency.reshape(3, -1) * truth.gap_ratio).mean(axis=1)).max() < SDS
    assert log_bayes_factor > 5


@pytest.mark.validate
def test_an_endogenous_input_s_elasticity_is_recovered(tmp_path):
    fit, stock, log_bayes_factor = fitted(truth := endogenous_input(), tmp_path)
    found = [draws(fit, "beta")[:, 1], draws(stock, "beta")[:, 1], draws(fit, "rho")]
    show(ours_stock_rho=[each.mean() for each in found], sd=[each.std() for each in found])
    assert misses(draws(fit, "beta"), [1, 0.5, 0.3]).max() < SDS < misses(found[1], 0.5)
    for name, value in {"rho": 0.7, "sigma_v": 0.25, "sigma_u": 0.4, "pi": [0, 0.3, -0.4]}.items():
        assert misses(draws(fit, name), value).max() < SDS

    assert np.isnan(log_bayes_factor)  # the stock model does not observe x1
    exogenous = sfa.fit(pm.do(truth.model, {"rho": 0.0}), seed=1, progressbar=False)
    table = sfa.compare({"endogenous": fit, "exogenous": exogenous}, loo=False).table
    show(log_bayes_factor=table["log_bayes_factor"]["exogenous"])
    assert table["log_bayes_factor"]["exogenous"] < -5


@pytest.mark.validate
def test_the_rice_groups_have_the_published_maximum():
    frame = recipe("metafrontier").rice_by_size().frame  # as a cross-section, for a likelihood by row
    design = sfa.Design(RICE, frame)
    model, group = recipe("metafrontier").build(design, "size"), design.codes("size")
    assert list(design.levels("size")) == ["small", "medium", "large"]
    assert list(np.bincount(group)) == PUBLISHED.rows

    def point(vector):
        return {
            "beta": vector[:12].reshape(3, 4),
            "sigma_u_log__": vector[12:15],
            "sigma_v_log__": vector[15:],
        }

    (gaps,) = model.replace_rvs_by_values([model["mean_gap_ratio"]])
    by_row = model.logp(model["y"], sum=False)[0]
    evaluate = model.compile_fn([by_row, gaps], inputs=model.value_vars, on_unused_input="ignore")
    at_means = np.c_[PUBLISHED.beta @ design.X.mean(axis=0), PUBLISHED.beta[:, 1:]]
    published = np.r_[at_means.ravel(), PUBLISHED.log_sigma_u, PUBLISHED.log_sigma_v]
    # From least squares. The medium farms' likelihood is higher at σ_v = 0.
    x = design.X - design.X.mean(axis=0) * [0, 1, 1, 1]
    slopes = [np.linalg.lstsq(x[group == g], design.y[group == g])[0] + [0.3, 0, 0, 0] for g in range(3)]
    start = np.r_[np.ravel(slopes), np.full(3, -1), np.full(3, -2)]
    peak = optimize.minimize(lambda vector: -evaluate(point(vector))[0].sum(), start, jac="3-point").x
    loglik, gaps = evaluate(point(peak))
    print("\n", np.bincount(group, loglik), gaps, np.abs(peak - published).max())

    # The published figures have five decimals.
    np.testing.assert_allclose(np.bincount(group, evaluate(point(published))[0]), PUBLISHED.loglik, atol=1e-5)
    np.testing.assert_allclose(np.bincount(group, loglik), PUBLISHED.loglik, atol=1e-5)
    np.testing.assert_allclose(gaps, PUBLISHED.gap_ratio, atol=1e-5)


def metropolis(x, y, start, rng, chains=60, steps=3000):
    """One group's β under the recipe's priors, as (draw, chain, term), with none of the library's code."""

    def log_posterior(theta):
        beta, (sigma_u, sigma_v) = theta[:, :4], np.exp(theta[:, 4:].T)
        sigma = np.hypot(sigma_u, sigma_v)[:, None]
        e = (y - beta @ x.T) / sigma
        rows = special.log_ndtr(-e * (sigma_u / sigma_v)[:, None]) - e**2 / 2 - np.log(sigma)
        prior = ((beta / [10, 1, 1, 1]) ** 2).sum(axis=1) + (sigma_u / 0.5) ** 2 + (theta[:, 5] + 2) ** 2
        return rows.sum(axis=1) - prior / 2 + theta[:, 4]

    theta, factor = np.tile(start, (chains, 1)), 0.02 * np.eye(6)
    for length in (500, 500, 500, steps):
        path, value = [], log_posterior(theta)
        for _ in range(length):
            proposal = theta + rng.standard_normal(theta.shape) @ factor.T
            new = log_posterior(proposal)
            moves = np.log(rng.random(chains)) < new - value
            theta, value = np.where(moves[:, None], proposal, theta), np.where(moves, new, value)
            path.append(theta)
        factor = 0.8 * np.linalg.cholesky(np.cov(np.concatenate(path).T))
    return np.array(path)[::20, :, :4]


@pytest.mark.validate
def test_the_rice_gap_ratios_have_the_right_posterior():
    design, rng = sfa.Design(RICE, recipe("metafrontier").rice_by_size()), np.random.default_rng(1)
    fit = sfa.fit(recipe("metafrontier").build(design, "size"), seed=1, progressbar=False)
    gaps, x, y, group = draws(fit, "mean_gap_ratio"), design.X, design.y, design.codes("size")
    lower, upper = np.quantile(gaps, [0.055, 0.945], axis=0)
    assert ((lower < PUBLISHED.gap_ratio) & (upper > PUBLISHED.gap_ratio)).all()

    means = x.mean(axis=0)
    x = np.c_[x[:, 0], (x - means)[:, 1:]]
    starts = np.c_[
        PUBLISHED.beta @ means, PUBLISHED.beta[:, 1:], PUBLISHED.log_sigma_u, PUBLISHED.log_sigma_v
    ]
    frontiers = np.array([metropolis(x[group == g], y[group == g], starts[g], rng) @ x.T for g in range(3)])
    ratios = np.exp(frontiers - frontiers.max(axis=0))
    by_chain = np.array([ratios[g][..., group == g].mean(axis=(0, 2)) for g in range(3)])
    ours = az.mcse(fit.idata, var_names=["mean_gap_ratio"])["mean_gap_ratio"].to_numpy()
    error = np.hypot(ours, by_chain.std(axis=1, ddof=1) / np.sqrt(by_chain.shape[1]))
    show(gaps=gaps.mean(axis=0), lower=lower, upper=upper, metropolis=by_chain.mean(axis=1), error=error)
    assert (np.abs(gaps.mean(axis=0) - by_chain.mean(axis=1)) < SDS * error).all()


@pytest.mark.validate
@pytest.mark.parametrize("name", NAMES)
def test_a_recipe_s_own_run_converges(name):
    assert runpy.run_path(str(FOLDER / name / "model.py"), run_name="__main__")["fit"].converged


@pytest.mark.validate
def test_a_metafrontier_with_a_trend_in_calendar_years():
    rng, n = np.random.default_rng(0), 600
    frame = pd.DataFrame({"region": np.repeat(["north", "south"], n // 2), "land": rng.normal(0, 0.8, n)})
    frame["year"] = rng.choice([2005, 2009, 2013, 2017], n)
    frame["y"] = 6 + 0.6 * frame["land"] + 0.03 * (frame["year"] - 2011) - 0.25 * (frame["region"] == "south")
    frame["y"] += rng.normal(0, 0.25, n) - abs(rng.normal(0, 0.5, n))
    model = recipe("metafrontier").build(sfa.Design("y ~ land + year", frame), "region")
    trend = draws(sfa.fit(model, seed=1, progressbar=False), "beta")[:, :, 2]
    assert misses(trend, 0.03).max() < SDS
