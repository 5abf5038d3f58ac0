"""What the factories refuse, and what they say."""

import numpy as np
import pytest
from families import build, panels

import bayes_sfa as sfa
from bayes_sfa.errors import DataError, FormulaError, IdentificationWarning, ModelError, SFAWarning
from bayes_sfa.fitting.sampling import sample


def rice(change=lambda frame: frame, **options):
    return sfa.Panel(change(sfa.datasets.load("rice_philippines").frame), "FMERCODE", "YEARDUM", **options)


def spoil(column, value):
    return lambda frame: frame.assign(
        **{column: frame[column].mask((frame.FMERCODE == 7) & (frame.YEARDUM == 3), value)}
    )


@pytest.mark.parametrize(
    ("formula", "change", "error", "message"),
    [
        ("log(PROD) ~ log(AREA)", lambda f: f.iloc[[*range(344), 6]], DataError, "FMERCODE 7, YEARDUM 1"),
        ("log(PROD) ~ log(AREA)", spoil("AREA", 0.0), DataError, "AREA.*FMERCODE 7, YEARDUM 3"),
        ("log(PROD) ~ log(AREA)", spoil("PROD", -1.0), DataError, "PROD.*FMERCODE 7, YEARDUM 3"),
        ("log(PROD) ~ log(AREA)", spoil("AREA", np.nan), DataError, "AREA.*missing.*FMERCODE 7, YEARDUM 3"),
        (
            "log(PROD) ~ log(AREA) + log(2 * AREA)",
            lambda f: f,
            FormulaError,
            r"log\(2 \* AREA\).*log\(AREA\)",
        ),
        ("log(PROD) ~ log(ARAE)", lambda f: f, FormulaError, "'ARAE'.*'AREA'"),
    ],
)
def test_bad_data_are_named(formula, change, error, message):
    with pytest.raises(error, match=message):
        sfa.models.dynamic(formula, rice(change))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("dynamic common", {"effects": "fixed"}, "'common', 'random', 'mundlak', 'chamberlain'; got 'fixed'"),
        ("dynamic common", {"side": "profit"}, "got 'profit'"),
        ("dynamic common", {"correlated": "x1"}, "correlated="),
        ("pooled", {"mu_u": "z"}, "no mu_u.*'truncnormal'"),
        ("pooled none", {"sigma_u": "z"}, "no sigma_u"),
        ("persistent", {"sigma_u": "x1"}, "'x1' changes within unit"),
        ("fevd", {"invariant": "x1"}, "'x1' changes within unit"),
        ("fevd", {"shrinkage": -1}, "from 0 up"),
    ],
)
def test_bad_options_are_named(kind, options, message):
    with pytest.raises(ModelError, match=message):
        build(kind, **options)


@pytest.mark.parametrize("factory", [sfa.models.true_fixed_effects, sfa.models.schmidt_sickles])
def test_fixed_effects_refuse_an_invariant_regressor_and_point_to_fevd(factory):
    with pytest.raises(ModelError, match=r"'z'.*fevd"):
        factory("y ~ x1 + z", panels()["slow"])


def test_a_cross_section_has_no_dynamics():
    with pytest.raises(ModelError, match="at least two periods"):
        sfa.models.dynamic("log(output) ~ log(capital)", sfa.datasets.load("front41"))


def test_an_unlogged_response_warns():
    with pytest.warns(IdentificationWarning, match=r"log\(gsp\)"):
        sfa.models.pooled("gsp ~ log(emp)", sfa.datasets.load("produc"))


def test_dropped_rows_are_counted_and_become_gaps():
    model = sfa.models.dynamic(
        "log(PROD) ~ log(AREA)", rice(spoil("EDYRS", np.nan), missing="drop"), drift="EDYRS"
    )
    rows = model._subject.design.rows
    assert "1 row left out" in repr(model)
    assert np.diff(rows.period[rows.unit == 6]).tolist() == [1, 2, 1, 1, 1, 1]


def test_correlated_effects_leave_out_the_trend_and_chamberlain_the_second_order():
    formula = "log(PROD) ~ translog(AREA, NPK) + YEARDUM"
    mundlak, chamberlain = (
        sfa.models.dynamic(formula, rice(), effects=e).coords["pi_term"] for e in ("mundlak", "chamberlain")
    )
    assert len(mundlak) == 5
    assert chamberlain == tuple(f"log({x}) in {t}" for x in ("AREA", "NPK") for t in range(1, 9))


def test_lags_never_cross_a_unit_or_a_gap():
    panel = rice(lambda f: f[(f.FMERCODE != 1) | (f.YEARDUM != 4)])
    index = sfa.models.partial_adjustment(
        "log(PROD) ~ log(AREA) + C(YEARDUM)", panel
    )._subject.design.rows.index
    assert [t for unit, t in index if unit == 1] == [2, 3, 6, 7, 8]
    assert [t for unit, t in index if unit == 2] == [2, 3, 4, 5, 6, 7, 8]


def test_too_few_periods_or_too_short_units_are_told():
    with pytest.raises(ModelError, match=r"Too few periods.*at least 3.*the most here is 2"):
        sfa.models.partial_adjustment("log(PROD) ~ log(AREA)", rice(lambda f: f[f.YEARDUM < 3]))
    with pytest.warns(SFAWarning, match="1 unit with no two consecutive periods.*: 5"):
        sfa.models.partial_adjustment(
            "log(PROD) ~ log(AREA)", rice(lambda f: f[(f.FMERCODE != 5) | (f.YEARDUM % 2 == 0)])
        )


def test_a_response_in_another_base_is_refused():
    with pytest.raises(ModelError, match=r"log10\(PROD\) is not a natural logarithm"):
        sfa.models.pooled("log10(PROD) ~ log(AREA)", rice())


def test_a_named_term_that_is_left_out_is_told():
    model = sfa.models.dynamic(
        "log(PROD) ~ log(AREA) + YEARDUM", rice(), effects="mundlak", correlated="AREA + YEARDUM"
    )
    assert "left out 'YEARDUM'" in repr(model)


def test_decay_to_each_unit_s_last_period_matches_stata(reference):
    """xtsf2g, model(BC1992): Model 4 in book-examples.md of OlegBadunenko/sf-panel-1st-2nd-gen."""
    banks = sfa.Panel(reference("us_banks.csv").query("year > 2001"), "id", "year")
    squares = " + ".join(f"I({x}**2)" for x in ("lny1", "lny2", "lnw1", "trend"))
    formula = f"lnc ~ (lny1 + lny2 + lnw1 + trend)**2 + {squares}"
    model = sfa.models.persistent(formula, banks, side="cost", decay=True, decay_to="unit")
    result = sfa.classical.maximum_likelihood(model)
    assert result.loglik == pytest.approx(1435.2562, abs=1e-4)
    assert result.params["eta"] == pytest.approx(0.029, abs=5e-4)


def test_with_no_slow_or_invariant_term_fevd_s_three_series_coincide():
    data = sfa.simulate.static(units=30, sigma_omega=0.3, correlation=0.5, seed=0)
    fit = sample(sfa.models.fevd(data.formula, data.panel), seed=1, draws=50, retries=0)
    series = fit.unit_effects(efficiency=True)["mean"].unstack("series")
    np.testing.assert_allclose(series, series[["raw"] * 3])
