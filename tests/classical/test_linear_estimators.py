"""Published figures are from the saved test output and the vignettes of R's plm."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_sfa import classical, simulate
from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, FormulaError

PRODUC = "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp"


def test_grunfeld_matches_plm(reference):
    panel, formula = Panel(reference("grunfeld.csv"), "firm", "year"), "inv ~ value + capital"
    fixed, random = classical.within(formula, panel), classical.random_effects(formula, panel)
    assert_allclose(fixed.params, [0.110124, 0.310065], rtol=0, atol=1e-6)
    assert_allclose(fixed.std_errors, [0.011857, 0.017355], rtol=0, atol=1e-6)
    assert_allclose(random.params, [-57.834415, 0.109781, 0.308113], rtol=0, atol=1e-6)
    assert_allclose(random.std_errors, [28.898935, 0.010493, 0.01718], rtol=0, atol=1e-6)
    assert_allclose([random.sigma_v**2, random.sigma_omega**2], [2784.46, 7089.8], atol=0.005)
    test = classical.hausman(formula, panel)
    assert_allclose([test.statistic, test.df, test.p_value], [2.3303669, 2, 0.3118654], atol=1e-7)


def test_produc_matches_plm():
    result = classical.random_effects(PRODUC, datasets.load("produc"))
    assert_allclose(result.params, [2.135411, 0.00443859, 0.31054843, 0.72967053, -0.00617247], atol=1e-8)
    assert_allclose(
        result.std_errors, [0.13346149, 0.02341732, 0.01980475, 0.02492022, 0.00090728], atol=1e-8
    )


def test_within_is_least_squares_on_dummies_in_any_units():
    frame = simulate.static(units=20, periods=4, sigma_omega=1, correlation=0.5, gaps=0.3, seed=1).panel.frame
    x = np.column_stack([frame[["x1", "x2"]], np.eye(20)[frame["unit"] - 1]])
    expected = np.linalg.lstsq(x, frame["y"])[0]
    shuffled = frame.assign(x1=frame["x1"] * 1e15).sample(frac=1, random_state=1)
    result = classical.within("y ~ x1 + x2", Panel(shuffled, "unit", "time"))
    assert_allclose(np.r_[result.params * [1e15, 1], result.effects], expected)


def test_hausman_with_one_variance_is_the_contrast_of_within_and_between():
    panel = datasets.load("produc")
    test, fixed = classical.hausman(PRODUC, panel), classical.within(PRODUC, panel)
    frame = panel.frame
    columns = np.log(frame[["gsp", "pcap", "pc", "emp"]]).assign(unemp=frame["unemp"], one=1.0)
    means = columns.groupby(frame["state"]).mean().to_numpy()
    between, (squares,), *_ = np.linalg.lstsq(means[:, 1:], means[:, 0])
    covariance = squares / (48 - 5) * np.linalg.inv(means[:, 1:].T @ means[:, 1:])[:4, :4] + fixed.covariance
    contrast = fixed.params - between[:4]
    assert "not positive definite" in test.notes[0]
    assert_allclose(test.statistic, contrast @ np.linalg.solve(covariance, contrast))


def test_hausman_leaves_out_what_it_cannot_compare():
    test = classical.hausman("y ~ x1 + x2 + z + time", simulate.slow_regressors(seed=1).panel)
    assert test.df == 2
    assert "'z', 'time'" in test.notes[0]


def test_html_is_escaped_and_text_is_not():
    frame = simulate.static(units=10, seed=1).panel.frame.rename(columns={"x1": "<i>x"})
    result = classical.within("y ~ `<i>x`", Panel(frame, "unit", "time"))
    assert "<i>x" in repr(result)
    assert "&lt;i&gt;x" in result._repr_html_()
    assert "<i>" not in result._repr_html_()


def test_a_missing_library_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "linearmodels", None)
    with pytest.raises(ImportError, match=r"bayes-sfa\[classical\]"):
        classical.within(PRODUC, datasets.load("produc"))


@pytest.mark.parametrize(
    ("estimator", "formula", "error", "message"),
    [
        (classical.within, "y ~ x1 + z", FormulaError, "'z' never changes within a unit"),
        (classical.within, "y ~ x1 + I(x1 + z)", FormulaError, "within units, has collinear"),
        (classical.within, "z ~ x1", DataError, "z never changes"),
        (classical.within, "y ~ 1", FormulaError, "no regressor"),
        (classical.random_effects, "y ~ 0 + x1", FormulaError, "intercept"),
        (classical.hausman, "y ~ z + time", FormulaError, "none can be compared"),
    ],
)
def test_what_cannot_be_estimated_is_named(estimator, formula, error, message):
    with pytest.raises(error, match=message):
        estimator(formula, simulate.slow_regressors(seed=1).panel)


def test_a_cross_section_is_refused():
    with pytest.raises(DataError, match="several periods"):
        classical.within("log(output) ~ log(capital)", datasets.load("front41"))
