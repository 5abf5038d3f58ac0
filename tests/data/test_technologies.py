"""A technology gives the regression that an econometrician would write, whichever column divides."""

import numpy as np
import pandas as pd
import pytest
from readings import outline_of
from scipy import stats
from technologies import KINDS, world

import bayes_sfa as sfa
from bayes_sfa.errors import DataError, FormulaError, ModelError
from bayes_sfa.formulas.derivatives import Derivatives
from bayes_sfa.formulas.design import build_design

RATIO = {"form": "cobb-douglas", "constant_returns": True}
BY_HAND = [
    ("production", {"trend": None, "neutral": True}, "log(q) ~ translog(s1, s2)"),
    ("production", RATIO | {"neutral": True}, "log(q / s2) ~ log(s1 / s2) + year"),
    (
        "cost",
        {"neutral": True},
        "log(q / b) ~ translog(s1, s2, a / b) + center(year) + I(center(year)**2)",
    ),
    ("cost", RATIO | {"trend": None, "neutral": True}, "log(q / b / s2) ~ log(s1 / s2) + log(a / b)"),
    (
        "input_distance",
        {"form": "cobb-douglas", "divisor": "a"},
        "log(a) ~ log(s1) + log(s2) + log(b / a) + year"
        " + (center(log(s1)) + center(log(s2)) + center(log(b / a))):center(year)",
    ),
    (
        "output_distance",
        {"trend": None, "neutral": True, "controls": "C(year)"},
        "log(b) ~ translog(a / b, s1, s2) + C(year)",
    ),
]


@pytest.mark.parametrize(("kind", "options", "formula"), BY_HAND)
def test_the_regression_is_the_one_written_by_hand(kind, options, formula):
    data = world(kind, units=20)
    ours, theirs = (build_design(given, data.panel) for given in (data.technology(**options), formula))
    np.testing.assert_allclose(ours.y, theirs.y, atol=1e-12)
    a, b = (design.x.values[:, np.argsort(design.x.values[3])] for design in (ours, theirs))
    np.testing.assert_allclose(a, b, atol=1e-10)


@pytest.mark.parametrize("logged", [True, ["a", "s2"]])
def test_logs_may_be_given_already(logged):
    data = world("cost", units=20)
    names = ["q", "s1", "s2", "a", "b"] if logged is True else logged
    logs = sfa.Panel(data.frame.assign(**np.log(data.frame[names])), "firm", "year")
    ours, theirs = (
        build_design(data.technology(logged=logged), logs),
        build_design(data.technology(), data.panel),
    )
    np.testing.assert_allclose(ours.x.values, theirs.x.values, atol=1e-12)
    np.testing.assert_allclose(ours.y, theirs.y, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_derivatives_are_the_true_ones_on_exact_data(kind):
    data = world(kind, units=20, noise=0)
    for divisor in ["a", "b"] if kind != "production" else [None]:
        design = build_design(data.technology(divisor=divisor), data.panel)
        sign = 1 if design.technology.side == "production" else -1
        beta = np.r_[np.linalg.lstsq(design.x.values, design.y + sign * data.truth["u"])[0], 1]
        found = Derivatives(design, design.x.columns)
        total = (found.elasticity("s1") + found.elasticity("s2")) @ beta
        np.testing.assert_allclose(total**sign, data.truth["returns"], atol=1e-9)
        if divisor:
            np.testing.assert_allclose(found.elasticity("a") @ beta, data.truth["share"], atol=1e-9)
            np.testing.assert_allclose(found.elasticity("b") @ beta, 1 - data.truth["share"], atol=1e-9)


@pytest.mark.parametrize("family", ["pooled", "true_fixed_effects"])
@pytest.mark.parametrize("constant_returns", [False, True])
def test_the_default_prior_of_a_frontier_is_the_same_whichever_column_divides(family, constant_returns):
    frame = world("cost", units=20).frame.assign(c=lambda f: np.random.default_rng(0).lognormal(size=len(f)))
    panel, densities = sfa.Panel(frame, "firm", "year"), []
    for prices, divisor in [(["a", "b", "c"], ["a"]), (["c", "b", "a"], ["b", *["s1"] * constant_returns])]:
        technology = sfa.technology.cost(
            "q", ["s1", "s2"], prices, divisor=divisor, constant_returns=constant_returns
        )
        outline = outline_of(getattr(sfa.models, family)(technology, panel))
        design, prior = outline.design, outline.description.priors["beta"].prior.parameters
        beta = np.linalg.lstsq(design.x.values, design.y)[0][-len(prior["mu"]) :]
        densities.append(stats.multivariate_normal(prior["mu"], prior["chol"] @ prior["chol"].T).logpdf(beta))
    assert densities[0] == pytest.approx(densities[1], abs=1e-7)


def test_with_battese_s_dummy_the_units_of_measurement_do_not_matter():
    frame = sfa.datasets.load("ricefarms").frame
    technology = sfa.technology.production("goutput", ["size", "phosphate"], zeros="phosphate")
    a, b = (build_design(technology, frame.assign(phosphate=k * frame["phosphate"])) for k in (1, 1000))
    np.testing.assert_allclose(a.x.values, b.x.values, atol=1e-10)
    assert not Derivatives(a, a.x.columns).elasticity("phosphate")[frame["phosphate"] == 0].any()


def test_a_trend_in_dates_counts_periods():
    data = world("production", units=10)
    dated = data.frame.assign(year=pd.to_datetime(data.frame["year"].astype(str), format="%Y"))
    a, b = (build_design(data.technology(), sfa.Panel(f, "firm", "year")) for f in (data.frame, dated))
    np.testing.assert_allclose(a.x.values, b.x.values, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"form": "cd"}, FormulaError, "form must be"),
        ({"trend": None}, FormulaError, "Name its column in trend="),
        ({"trend": "a"}, FormulaError, "names 'a' twice"),
        ({"trend": "yaer"}, FormulaError, "Did you mean 'year'"),
        ({"divisor": "s1"}, FormulaError, "divisor: 's1' is not in a group"),
        ({"divisor": ["a", "b"]}, FormulaError, "only one of"),
        ({"zeros": "a"}, FormulaError, "homogeneous in 'a'"),
        ({"zeros": "s1"}, DataError, "never zero"),
        ({"controls": "log(a)"}, FormulaError, "'a' is part of the technology"),
        ({"controls": "0 + firm"}, FormulaError, "intercept"),
        ({"impose": "concavity"}, FormulaError, "Choose from 'monotonicity', 'curvature'"),
        ({"impose_at": "means"}, FormulaError, "Say what"),
        ({"impose": "curvature", "impose_at": {"a": [1]}}, FormulaError, "no column 's1'"),
    ],
)
def test_bad_options_are_named(options, error, message):
    data = world("cost", units=10)
    with pytest.raises(error, match=message):
        sfa.models.pooled(data.technology(**options), data.panel)


def test_bad_values_are_named():
    data = world("cost", units=10)
    first = data.frame.index == 0
    for change, options, message in [
        ({"a": -data.frame["a"], "b": -data.frame["b"]}, {}, "'a', which is negative.*logged="),
        ({"s1": data.frame["s1"].mask(first, 0)}, {}, r"zero in 1 row: \(firm 0, year 2010\).*zeros='s1'"),
        ({"q": data.frame["q"] * 1e3}, {"logged": True}, "'q' reaches .* not a log already"),
    ]:
        with pytest.raises(DataError, match=message):
            build_design(data.technology(**options), sfa.Panel(data.frame.assign(**change), "firm", "year"))


def test_the_side_follows_and_cannot_be_contradicted():
    data = world("input_distance", units=10)
    assert outline_of(sfa.models.dynamic(data.technology(), data.panel)).rows.law.sign == -1
    with pytest.raises(ModelError, match="contradicts the input distance function"):
        sfa.models.pooled(data.technology(), data.panel, side="production")


def test_what_cannot_impose_says_so():
    data = world("cost", units=10)
    technology = data.technology(impose="monotonicity")
    with pytest.raises(ModelError, match="impose= truncates a prior"):
        sfa.classical.dummy_variable_frontier(technology, data.panel)
    with pytest.raises(ModelError, match="impose= truncates a prior"):
        sfa.classical.maximum_likelihood(sfa.models.pooled(technology, data.panel))
