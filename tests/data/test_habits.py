"""Formulas written as in R or Stata are told what to write, and none loses a square quietly."""

import re

import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import DataError, FormulaError
from bayes_sfa.formulas.design import build_design

FRAME = sfa.datasets.load("rice_philippines").frame.assign(old=lambda rows: 1 * (rows["AGE"] > 50))
RICE = sfa.Panel(FRAME.assign(**{"i.AGE": FRAME["AGE"], "R&D": 1.0}), "FMERCODE", "YEARDUM")


@pytest.mark.parametrize(
    ("habit", "rewrite"),
    [
        ("AREA + factor(YEARDUM)", "AREA + C(YEARDUM)"),
        ("ln(AREA) + as.factor(YEARDUM)", "log(AREA) + C(YEARDUM)"),
        ("i.AGE + i.YEARDUM", "i.AGE + C(YEARDUM)"),
        ("AREA + c.AREA#c.AREA", "AREA + I(AREA**2)"),
        ("c.AGE##c.AGE##c.AGE", "AGE + I(AGE**2) + I(AGE**3)"),
        ("old##c.AREA", "C(old) + AREA + C(old):AREA"),
        ("i.old#c.AREA#c.AREA", "C(old):I(AREA**2)"),
        ("poly(log(AREA), 2, raw = TRUE)", "log(AREA) + I(log(AREA)**2)"),
        ("old * poly(AREA / NPK, 2)", "old * (I(AREA / NPK) + I((AREA / NPK)**2))"),
        ("log(rice$AREA, base = 10)", "log10(AREA)"),
        ("ifelse(AGE > 50, 1, 0) + Q('AREA')", "I(AGE > 50) + `AREA`"),
        ("AREA %in% old", "AREA:old"),
        ("np.power(AREA, 2)", "I((AREA)**2)"),
    ],
)
def test_the_rewrite_is_exact_and_is_accepted(habit, rewrite):
    with pytest.raises(FormulaError, match=re.escape(f'Write "log(PROD) ~ {rewrite}".')):
        build_design(f"log(PROD) ~ {habit}", RICE)
    with pytest.raises(FormulaError, match=f'^sigma_u .*Write "{re.escape(rewrite)}"'):
        build_design("log(PROD) ~ 1", RICE, {"sigma_u": habit})
    assert not build_design(f"log(PROD) ~ {rewrite}", RICE).cautions


@pytest.mark.parametrize(
    ("habit", "remedy"),
    [
        (
            "log(AREA) | AGE + factor(old)",
            r'"log\(PROD\) ~ log\(AREA\)" with mu_u="AGE \+ C\(old\)".*sigma_u=',
        ),
        ("AREA + (1 | FMERCODE)", "true_random_effects"),
        ("I((AGE > 50) & (AREA > 1))", "multiply the comparisons"),
        ("I(AGE > 50 | AREA > 1)", "multiply the comparisons"),
        ("AREA + L.AREA", "no lags"),
        ("lag(AREA, 1)", "no lags"),
        ("NPK + offset(log(AREA))", "Subtract an offset"),
        ("ib3.YEARDUM", "base level"),
        (".", "Name each"),
        ("c.(AREA NPK)#c.AGE", "a:b for Stata's"),
        ("log(R&D)", "back quotes"),
        ("i.AGE + ARAE", "no column 'ARAE'"),
    ],
)
def test_other_habits_get_a_remedy(habit, remedy):
    with pytest.raises(FormulaError, match=remedy):
        build_design(f"log(PROD) ~ {habit}", RICE)


@pytest.mark.parametrize(
    ("terms", "lost"),
    [
        ("(AREA + NPK) * (AREA + NPK)", "I(AREA**2) + I(NPK**2)"),
        ("(AREA + NPK):(NPK + AGE)", "I(NPK**2)"),
        ("log(AREA) * (log(AREA) + NPK)", "I(log(AREA)**2)"),
        ("AREA:NPK:AREA", "I(AREA**2)"),
        ("(AREA:NPK)**2", "I(AREA**2) + I(NPK**2)"),
        ("(AREA + NPK) * (AREA + NPK) + I(NPK**2)", "I(AREA**2)"),
        ("(AREA + NPK)**2", None),
        ("(old + AREA) * (old + NPK)", None),
        ("AREA * NPK + AREA * AGE", None),
    ],
)
def test_lost_squares_are_a_caution(terms, lost):
    for design in (
        build_design(f"log(PROD) ~ {terms}", RICE),
        build_design("log(PROD) ~ 1", RICE, {"sigma_u": terms}),
    ):
        assert [f"add {lost}. " in caution for caution in design.cautions] == ([True] if lost else [])


@pytest.mark.parametrize("term", ["log(pesticide)", "translog(pesticide, urea)", "log(pesticide / size)"])
def test_the_log_of_zero_is_told_of_a_dummy_that_keeps_every_row(term):
    farms = sfa.datasets.load("ricefarms")
    with pytest.raises(DataError, match="Battese") as refusal:
        build_design(f"log(goutput) ~ {term}", farms)
    terms = re.search(r"write (.*)\. If", str(refusal.value))[1].replace("...", "urea")
    assert len(build_design(f"log(goutput) ~ {terms}", farms).y) == 1026
    with pytest.raises(DataError, match="Remove those rows, and read"):
        build_design("log(pesticide) ~ size", farms)
