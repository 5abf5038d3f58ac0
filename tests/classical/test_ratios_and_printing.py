"""Responses that differ by the regressors, parameters on a boundary, and consoles without Greek."""

import warnings

import numpy as np
import pytest
from families import build

import bayes_sfa as sfa
from bayes_sfa.classical import likelihood_ratio_test, maximum_likelihood
from bayes_sfa.comparison.groups import comparable_groups
from bayes_sfa.errors import IdentificationWarning, ModelError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.formulas.design import build_design
from bayes_sfa.formulas.responses import response_mismatch

FRAME = sfa.datasets.load("rice_philippines").frame
RICE = sfa.Panel(
    FRAME.assign(per_area=np.log(FRAME["PROD"] / FRAME["AREA"]).astype("float32")), "FMERCODE", "YEARDUM"
)
FREE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
CONSTANT = "log(PROD / AREA) ~ log(LABOR / AREA) + log(NPK / AREA)"


@pytest.mark.parametrize(
    ("first", "second", "comparable"),
    [
        (FREE, CONSTANT, True),
        ("log(PROD) ~ translog(AREA, NPK)", "log(1000 * PROD / AREA) ~ translog(NPK / AREA)", True),
        (FREE, "per_area ~ log(NPK / AREA)", True),
        ("log(PROD) ~ AREA + NPK", "log(PROD / (AREA + NPK)) ~ 1", True),
        ("log(PROD / AREA) ~ log(NPK / AREA)", "log(PROD / NPK) ~ log(AREA / NPK)", True),
        ("log(PROD) ~ log(OTHER / PROD)", "log(OTHER) ~ log(PROD / OTHER)", True),
        (FREE, "I(2 * log(PROD)) ~ log(AREA)", False),
        (FREE, "PROD ~ log(AREA)", False),
        (FREE, "log(PROD / OTHER) ~ log(AREA)", False),
        (FREE, "log(PROD + AREA) ~ log(AREA)", False),
        (FREE, "log(AREA) ~ log(PROD) + log(NPK)", False),
        ("log(PROD) ~ AREA", "log(AREA) ~ PROD", False),
        ("log(PROD) ~ log(OTHER / PROD)", "I(2 * log(PROD)) ~ log(OTHER / PROD)", False),
    ],
)
def test_which_responses_can_be_compared(first, second, comparable):
    a, b = build_design(first, RICE), build_design(second, RICE)
    assert (response_mismatch(a, b) is None, response_mismatch(b, a) is None) == (comparable, comparable)


def ratio(small, large, factory=sfa.models.pooled, **options):
    return likelihood_ratio_test(*(maximum_likelihood(factory(f, RICE, **options)) for f in (small, large)))


def test_constant_returns_by_likelihood_ratio():
    test = ratio(CONSTANT, FREE)
    assert (round(test.statistic, 2), test.dof, round(test.p_value, 3)) == (3.60, 1, 0.058)
    for factory in (sfa.models.pooled, sfa.models.true_fixed_effects):
        same_response = ratio(CONSTANT, f"{CONSTANT} + log(AREA)", factory)
        assert ratio(CONSTANT, FREE, factory).statistic == pytest.approx(same_response.statistic, abs=1e-3)


def test_a_ratio_needs_the_offset_in_the_larger_model():
    with pytest.raises(ModelError, match="not a combination of the second model's terms"):
        ratio(CONSTANT, "log(PROD) ~ log(LABOR / AREA) + log(NPK / AREA) + AREA")
    with pytest.raises(ModelError, match="different responses"):
        ratio("log(PROD / OTHER) ~ log(AREA)", FREE)
    with pytest.raises(ModelError, match="different priors"):
        ratio(CONSTANT, FREE, sfa.models.schmidt_sickles)
    with warnings.catch_warnings(action="ignore", category=IdentificationWarning):
        fits = [maximum_likelihood(sfa.models.partial_adjustment(f, RICE)) for f in (CONSTANT, FREE)]
    with pytest.raises(ModelError, match="different lags"):
        likelihood_ratio_test(*fits)


def test_constant_returns_by_bayes_factor():
    formulas = {"free": FREE, "constant": CONSTANT, "other": "log(PROD / OTHER) ~ log(AREA)"}
    fits = {
        name: sample(sfa.models.pooled(formula, RICE, inefficiency="none"), seed=1, chains=2, retries=0)
        for name, formula in formulas.items()
    }
    groups, reasons = comparable_groups(fits)
    assert [list(group) for group in groups] == [["free", "constant"], ["other"]]
    assert "different responses" in reasons[0]
    assert set(sfa.compare(groups[0], loo=False).table.index) == {"free", "constant"}


@pytest.mark.parametrize(
    ("kind", "bounded"),
    [
        ("dynamic common", {"sigma_v", "sigma_u", "rho", "long_run_te"}),
        ("dynamic drift, vague", {"sigma_v", "sigma_u", "rho", "long_run_te"}),
        ("four-component cost", {"sigma_v", "sigma_u", "sigma_omega", "sigma_persistent"}),
        ("time-varying adjustment", {"sigma_v", "sigma_omega", "speed"}),
        ("pooled HVWR", set()),
    ],
)
def test_no_scale_or_share_has_a_p_value(kind, bounded):
    with warnings.catch_warnings(action="ignore", category=IdentificationWarning):
        result = maximum_likelihood(build(kind))
    result.covariance.iloc[:] = np.eye(len(result.params))  # a small panel's maximum may be on a boundary
    names = result.params.index.str.partition("[").get_level_values(0)
    assert result.tidy()["p_value"].isna().tolist() == names.isin(bounded).tolist()


def test_results_print_on_a_windows_console():
    formula, states = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", sfa.datasets.load("produc")
    short = sfa.simulate.static(units=40, periods=3, seed=0)
    with pytest.warns(IdentificationWarning, match="collapsed"):
        collapsed = sfa.classical.dummy_variable_frontier(short.formula, short.panel)
    assert b"sigma_v has collapsed" in str(collapsed).encode("cp1252")
    pytest.importorskip("linearmodels")
    assert b"chi2(4) = " in str(sfa.classical.hausman(formula, states)).encode("cp1252")
