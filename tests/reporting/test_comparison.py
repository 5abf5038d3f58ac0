import warnings

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from families import loo_errors
from reporting.small_fits import FORMULA, fitted, frame, own_model, panel, quick
from scipy import special, stats

import bayes_sfa as sfa
from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.comparison.conclusion import conclude
from bayes_sfa.comparison.scores import CrossValidation
from bayes_sfa.errors import ConvergenceWarning, IdentificationWarning, ModelError
from bayes_sfa.fitting.sampling import sample


@pytest.fixture(scope="module")
def fits():
    return {"none": fitted("pooled", inefficiency="none"), "half": fitted("pooled")}


@pytest.fixture(scope="module")
def comparison(fits):
    return sfa.compare(fits)


@pytest.fixture(scope="module")
def sluggish():
    static = fitted("schmidt_sickles", "sluggish", condition_on_first=True)
    return Comparison({"static": static, "dynamic": fitted("partial_adjustment", "sluggish")}, loo=False)


def test_probabilities_follow_from_the_evidence_and_the_prior_odds(fits, comparison):
    factor = np.exp(
        np.subtract(*(sfa.marginal_likelihood(fits[name]).log_value for name in ["half", "none"]))
    )
    assert list(comparison.table.index) == ["half", "none"]
    assert comparison.bayes_factors.loc["half", "none"] == pytest.approx(factor)
    assert comparison.table.loc["half", "probability"] == pytest.approx(factor / (1 + factor))
    tilted = sfa.compare(fits, prior_odds={"none": 3 * factor}, loo=False)
    assert tilted.table["probability"].to_dict() == pytest.approx({"none": 0.75, "half": 0.25})
    assert "for 'half' over 'none'" in tilted.conclusion
    assert "given prior odds, 'none' is the most probable" in tilted.conclusion
    assert "elpd" not in tilted.table


def test_elpd_differences_are_those_of_arviz(fits, comparison):
    expected = arviz_stats.compare({name: sfa.loo(fit) for name, fit in fits.items()}, round_to="none")
    table = comparison.table.loc[expected.index]
    np.testing.assert_allclose(table[["elpd", "elpd_se", "elpd_diff_se"]], expected[["elpd", "se", "dse"]])
    np.testing.assert_allclose(table["elpd_diff"], -expected["elpd_diff"].abs())


def test_an_influential_unit_is_a_caution_and_not_a_warning():
    rows = frame().assign(y=lambda rows: rows["y"] + 3 * (rows["unit"] == "farm 9"))
    fit = quick(sfa.models.pooled(FORMULA, panel(rows), inefficiency="none"))
    found = Comparison({"a": fit})
    assert found.table.loc["a", "pareto_k"] > 0.7
    assert any("Pareto k" in text and "'farm 9'" in text for text in found.cautions)


def test_averaged_efficiency_is_a_mixture(fits, comparison):
    odds = comparison.bayes_factors.loc["half", "none"] / 3
    mixed = sfa.compare(fits, prior_odds={"none": odds}, loo=False).efficiency("unit")
    alone = fits["half"].efficiency("unit")
    np.testing.assert_allclose(mixed["mean"], 0.75 * alone["mean"] + 0.25, atol=0.003)
    variance = 0.75 * alone["sd"] ** 2 + 0.75 * 0.25 * (1 - alone["mean"]) ** 2
    np.testing.assert_allclose(mixed["sd"], np.sqrt(variance), rtol=0.03)
    assert (mixed["upper"] == 1).all()
    pd.testing.assert_frame_equal(comparison.efficiency(models=["half"]), fits["half"].efficiency())


def test_rows_are_matched_by_label_and_not_by_position(fits):
    units = sorted(frame()["unit"].unique(), reverse=True)
    rows = frame().assign(unit=pd.Categorical(frame()["unit"], units, ordered=True))
    turned = sample(sfa.models.pooled(FORMULA, panel(rows)), seed=2, cores=1)
    assert list(turned.efficiency("unit").index) == units
    both = sfa.compare({"a": fits["half"], "b": turned})
    assert both.agreement()["pearson"].item() > 0.99
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter of Pareto")
        noise = np.linalg.norm([loo_errors(sfa.loo(own)) for own in (fits["half"], turned)])
    assert both.table["elpd_diff_se"].max() < 3 * noise < 0.2 * both.table["elpd_se"].min()
    assert "does not separate" in both.conclusion
    gap = both.efficiency()["mean"].to_dict()
    assert gap == pytest.approx(fits["half"].efficiency()["mean"].to_dict(), abs=0.015)


def test_coefficients_stand_side_by_side(fits, comparison):
    table = comparison.coefficients()
    assert table.loc["sigma_v", ("none", "mean")] == pytest.approx(
        fits["none"].idata.posterior["sigma_v"].mean()
    )
    assert table.loc["sigma_u"].isna().to_dict() == {
        ("half", "mean"): False, ("half", "sd"): False, ("none", "mean"): True, ("none", "sd"): True,
    }  # fmt: skip


def test_agreement_and_overstatement_match_scipy(sluggish):
    static, dynamic = (sluggish._rivals[name].efficiency()["mean"] for name in ["static", "dynamic"])
    row, found = sluggish.agreement().loc["dynamic", "static"], sluggish.overstatement("static", "dynamic")
    assert row["pearson"] == pytest.approx(stats.pearsonr(static, dynamic).statistic)
    assert row["spearman"] == pytest.approx(stats.spearmanr(static, dynamic).statistic)
    assert found["mean_overstatement"] == pytest.approx(static.mean() - dynamic.mean())
    assert found["largest_overstatement"] == pytest.approx(max(static - dynamic))
    assert found["largest_absolute_difference"] == pytest.approx(max(abs(static - dynamic)))
    by_unit = [series.groupby("unit").mean() for series in (static, dynamic)]
    assert found["rank_correlation"] == pytest.approx(stats.spearmanr(*by_unit).statistic)
    line = sluggish.plot.overstatement("static", "dynamic").axes[0].lines[1]
    np.testing.assert_allclose(line.get_xdata(), by_unit[0][by_unit[1].sort_values(ascending=False).index])
    points = sluggish.plot.agreement().axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(points, np.column_stack([dynamic, static]))
    with pytest.raises(ModelError, match="'dynamic' is not a static model"):
        sluggish.overstatement("dynamic", "static")


@pytest.mark.parametrize(
    ("family", "options", "kind"),
    [
        ("schmidt_sickles", {"effects": "random"}, "relative production"),
        ("pooled", {"side": "cost"}, "absolute cost"),
    ],
)
def test_unlike_efficiencies_are_not_averaged_or_equated(fits, family, options, kind):
    found = Comparison({"half": fits["half"], "other": fitted(family, **options)}, loo=False)
    assert any(f"{kind} in 'other'" in text for text in found.cautions)
    assert np.isnan(found.agreement()["mean_difference"].item())
    assert not found.plot.agreement().axes[0].lines
    with pytest.raises(ModelError, match=f"{kind} in 'other'.*models="):
        found.efficiency()


def test_fixed_effects_warn_only_where_their_prior_matters(fits):
    fixed, same = fitted("true_fixed_effects"), fitted("true_fixed_effects", inefficiency="none")
    wider = fitted("true_fixed_effects", inefficiency="none", prior_width=2.0)
    for other, hangs in [(fits["half"], True), (wider, True), (same, False)]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = sfa.compare({"fixed": fixed, "other": other})
        assert {w.category for w in caught} == {ConvergenceWarning, *[IdentificationWarning] * hangs}
        assert ("fixed-effects prior" in found.conclusion) == hangs
        assert found.conclusion.startswith("Do not rely")
        assert np.isnan(found.table.loc["fixed", "elpd"])
        assert "'fixed' has no elpd. Fixed effects" in repr(found)


def test_own_model_is_a_rival_in_any_order_of_rows(fits):
    y = frame()["y"].to_numpy()[::-1]
    found = sfa.compare({"mine": own_model(y), "half": fits["half"]})
    exact = stats.multivariate_normal(np.zeros(len(y)), 1.5**2 * np.eye(len(y)) + 1).logpdf(y)
    assert found.table.loc["mine", "log_evidence"] == pytest.approx(exact, abs=0.02)
    with pytest.raises(ModelError, match="'mine' has no frontier variable"):
        found.efficiency()
    with pytest.raises(ModelError, match="118 observed values, but 'mine' has 117"):
        sfa.compare({"mine": own_model(y[1:]), "half": fits["half"]})
    with pytest.raises(ModelError, match="different observed values"):
        sfa.compare({"mine": own_model(y + 0.001), "half": fits["half"]})


@pytest.mark.parametrize(
    ("change", "formula", "message"),
    [
        (
            lambda rows: rows.iloc[:-1],
            FORMULA,
            r"only 'a' has 1 row: \(unit 'farm 20', time 2006\).*same rows",
        ),
        (lambda rows: rows.assign(q=2 * rows["y"]), "q ~ x1", "different responses, y and q"),
        (
            lambda rows: rows.assign(y=rows["y"].mask(rows.index == rows.index[-1], 0)),
            FORMULA,
            r"different values of y in 1 row: \(unit 'farm 20', time 2006\)",
        ),
    ],
)
def test_different_data_are_refused(fits, change, formula, message):
    with pytest.raises(ModelError, match=message):
        sfa.compare({"a": fits["half"], "b": quick(sfa.models.pooled(formula, panel(change(frame()))))})


def test_a_static_rival_on_more_rows_is_told_to_condition():
    pair = {"a": fitted("schmidt_sickles", "sluggish"), "b": fitted("partial_adjustment", "sluggish")}
    with pytest.raises(ModelError, match=r"only 'a' has 25 rows.*'b' conditions.*condition_on_first=True"):
        sfa.compare(pair)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fits": {}}, "fits by name"),
        ({"fits": {"a": 3}}, "'a': Expected a Fit"),
        ({"prior_odds": {"hlaf": 2}}, "Did you mean 'half'"),
        ({"prior_odds": {"half": 0}}, "positive number"),
        ({"prior_odds": [1, 2]}, "odds by name"),
        ({"method": "harmonic"}, "bridge"),
    ],
)
def test_bad_arguments_are_named(fits, options, message):
    with pytest.raises(ModelError, match=message):
        sfa.compare(**{"fits": fits} | options)


@pytest.mark.parametrize(
    ("gap", "se", "words"),
    [
        (0.5, 0.01, "barely favour 'a'"),
        (0.5, 0.2, "does not separate"),
        (1.3, 0.01, "positive evidence for 'a' over 'b': the Bayes factor is 3.7"),
        (1.3, 0.2, "once its Monte Carlo error is allowed for"),
        (3.2, 0.2, "Bayes factor is 25 (log 3.20 ± 0.28), which is only positive once"),
        (4, 0.01, "is strong evidence"),
        (1000, 0.1, "very strong evidence for 'a' over 'b': the Bayes factor is about 10^434"),
        (4, np.nan, "error is unknown"),
    ],
)
def test_conclusion_respects_the_error(gap, se, words):
    probability = stats.logistic.cdf([gap, -gap])
    columns = {"log_evidence": [gap, 0], "se": se, "probability": probability, "converged": True}
    assert words in conclude(pd.DataFrame(columns, ["a", "b"]), True, False)


@pytest.mark.parametrize(
    ("gap", "means", "said", "unsaid"),
    [
        (5, (0, -0.01, -1), "Cross-validation does not separate 'a' from 'b' (1.0 ± 1.4", "'c'"),
        (5, (0, -0.01, 1), "The less probable 'c' predicts a new unit better than 'a', by 100.0", "agrees"),
        (5, (0, -0.5, -0.1), "agrees: 'a' predicts a new unit better than 'b', by 50.0 ± 1.4", "'c'"),
        (5, (0, 0.5, -0.1), "disagrees: 'b' predicts a new unit better than 'a', by 50.0", "'c'"),
        (0.5, (0, -0.5, -0.1), "does separate them: 'a' predicts", "agrees"),
        (5, (0, -0.035, -1), "(3.5 ± 1.4 in elpd, where it takes more than 4 to count)", "agrees"),
    ],
)
def test_cross_validation_is_about_the_pair_of_the_bayes_factor(gap, means, said, unsaid):
    logs = np.array([gap, 0, -9])
    columns = {"log_evidence": logs, "se": 0.01, "probability": special.softmax(logs), "converged": True}
    waves = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]] * 25)  # each pair's error is √2
    by_unit = pd.DataFrame(means + 0.1 * waves, columns=["a", "b", "c"])
    found = conclude(
        pd.DataFrame(columns, by_unit.columns), True, False, CrossValidation(by_unit, 0.7, frozenset())
    )
    assert said in found
    assert unsaid not in found


def test_it_prints_and_exports(fits, tmp_path):
    found = sfa.compare({"<b>x</b>": fits["half"], "none": fits["none"]}, method="laplace")
    assert "&lt;b&gt;x" in found._repr_html_()
    assert "<b>x" not in found._repr_html_()
    assert f"{found.table['log_evidence'].iloc[0]:.2f}" in repr(found)
    read = pd.read_csv(found.export(tmp_path / "t.csv"), index_col=0)
    pd.testing.assert_frame_equal(read, found.table)
