import numpy as np
import pytest
from numpy.testing import assert_allclose

from bayes_sfa import classical, simulate
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError, FormulaError, ModelError


@pytest.fixture(params=[0.0, 0.3], ids=["balanced", "unbalanced"])
def data(request):
    return simulate.slow_regressors(gaps=request.param, seed=1)


def test_with_only_invariant_terms_the_slopes_are_the_within_ones(data):
    result = classical.three_stage_fevd(data.formula, data.panel, invariant="z", slow=None)
    fixed = classical.within(data.formula, data.panel)
    assert_allclose(result.params[["x1", "x2", "unexplained effect"]], [*fixed.params, 1])
    assert_allclose(result.first_stage.std_errors, fixed.std_errors)
    assert_allclose(result.effects["raw"], fixed.effects)
    assert result.std_errors["x2"] < fixed.std_errors["x2"] / 2
    assert "too small" in repr(result)


def test_with_every_mean_the_slopes_are_pooled_least_squares(data):
    result = classical.three_stage_fevd(
        "y ~ x1 + x2 + time", data.panel, invariant="z", slow="x1 + x2 + time"
    )
    frame = data.panel.frame.assign(one=1.0)
    assert_allclose(
        result.params[:5], np.linalg.lstsq(frame[["one", "x1", "x2", "time", "z"]], frame["y"])[0]
    )


@pytest.mark.parametrize(("side", "best"), [("production", np.max), ("cost", np.min)])
def test_the_three_series_of_effects(data, side, best):
    result = classical.three_stage_fevd(data.formula, data.panel, invariant="z", side=side)
    frame = data.panel.frame.assign(one=1.0)
    frame["mean"] = frame.groupby("unit")["x2"].transform("mean")
    raw = result.effects.loc[frame["unit"], "raw"].to_numpy()
    for series, terms in [("partly adjusted", ["one", "mean"]), ("fully adjusted", ["one", "mean", "z"])]:
        left = raw - frame[terms] @ np.linalg.lstsq(frame[terms], raw)[0]
        assert_allclose(result.effects.loc[frame["unit"], series], raw.mean() + left)
        assert_allclose(result.unit_efficiency.loc[frame["unit"], series], np.exp(-abs(left - best(left))))


@pytest.mark.parametrize(("ratio", "slow"), [(1.6, ()), (1.8, ("x2",))])
def test_auto_follows_the_ratio_that_the_panel_describes(ratio, slow):
    data = simulate.slow_regressors(units=10_000, periods=3, ratio=ratio, seed=1)
    result = classical.three_stage_fevd(data.formula, data.panel)
    assert result.slow == slow
    assert_allclose(result.ratios, data.panel.describe().table.loc[["x1", "x2"], "between / within"])


@pytest.mark.parametrize("side", ["production", "cost"])
def test_without_slow_regressors_the_frontier_version_returns_to_its_first_stage(side):
    data = simulate.slow_regressors(units=12, periods=100, sigma_u=0.3, gaps=0.2, side=side, seed=1)
    result = classical.three_stage_fevd(
        data.formula, data.panel, invariant="z", slow=[], frontier=True, side=side
    )
    first = classical.dummy_variable_frontier(data.formula, data.panel, side=side)
    assert_allclose(result.params[first.params.index], first.params, atol=1e-5)
    assert_allclose(result.efficiency, first.efficiency, atol=1e-4)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ x1 + z", {}, FormulaError, "invariant="),
        ("y ~ x1", {"invariant": "x2"}, FormulaError, "'x2' changes within a unit"),
        ("y ~ x1", {"slow": "x2"}, FormulaError, "slow: 'x2' is not a term"),
        ("y ~ x1", {"invariant": "C(unit)"}, DataError, "Stage 2"),
        ("y ~ x1", {"frontier": "yes"}, ModelError, "True or False"),
        ("y ~ x1", {"side": "profit"}, ModelError, "side must be"),
    ],
)
def test_bad_input_is_named(formula, options, error, message):
    with pytest.raises(error, match=message):
        classical.three_stage_fevd(formula, simulate.slow_regressors(seed=1).panel, **options)


def test_a_slow_mean_that_repeats_an_invariant_term_is_refused(data):
    frame = data.panel.frame
    panel = Panel(frame.assign(z=frame.groupby("unit")["x2"].transform("mean")), "unit", "time")
    with pytest.raises(FormulaError, match="'mean of x2'"):
        classical.three_stage_fevd(data.formula, panel, invariant="z")
