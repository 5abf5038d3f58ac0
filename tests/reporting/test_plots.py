import io
import xml.etree.ElementTree as ET

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from reporting.small_fits import NAMES, fitted, frame, panel, quick
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError


def drawn_text(figure):
    """The texts as they come out. Mathematics would be split into glyphs."""
    image = io.BytesIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(image, format="svg")
    return {element.text for element in ET.fromstring(image.getvalue()).findall(".//{*}text")}


def test_figures_show_themselves_and_leave_pyplot_alone():
    before, open_figures = dict(mpl.rcParams), plt.get_fignums()
    for name in ["efficiency", "paths", "ranking", "inefficiency_factors", "slopes"]:
        assert getattr(fitted("pooled").plot, name)()._repr_png_().startswith(b"\x89PNG")
    assert plt.get_fignums() == open_figures
    assert dict(mpl.rcParams) == before


def test_histogram_counts_every_row_on_the_given_axes():
    figure, fit = mpl.figure.Figure(), fitted("pooled")
    ax = figure.subfigures(1, 2)[0].subplots()
    assert fit.plot.efficiency(ax=ax) is figure
    assert sum(bar.get_height() for bar in ax.patches) == len(fit.efficiency())


def test_ranking_puts_each_name_beside_its_own_efficiency():
    fit = fitted("pooled")
    figure, expected = fit.plot.ranking(), fit.efficiency()["mean"].groupby("unit").mean()
    ax = figure.axes[0]
    names = [tick.get_text().replace("\\", "") for tick in ax.get_yticklabels()]
    assert names == list(expected.sort_values(ascending=False).index)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), expected[names])
    assert set(NAMES) <= drawn_text(figure)


def test_ranking_of_many_units_has_no_names():
    ax = fitted("pooled", "wide").plot.ranking().axes[0]
    assert len(ax.lines[0].get_xdata()) == 400
    assert len(ax.get_yticks()) < 15


def test_paths_break_at_gaps_and_name_units_as_text():
    fit = fitted("pooled")
    figure = fit.plot.paths(NAMES)
    x, y = figure.axes[0].lines[0].get_data()
    np.testing.assert_array_equal(x, [0, 1, np.nan, 3, np.nan, 5])
    np.testing.assert_allclose(y[~np.isnan(y)], fit.efficiency().loc[NAMES[0], "mean"])
    assert {*NAMES, "2001", "2006"} <= drawn_text(figure)


def test_forecasts_start_from_the_last_period():
    fit = fitted("dynamic", "dynamic")
    x, y = fit.plot.paths(3, horizon=4).axes[0].lines[1].get_data()
    np.testing.assert_array_equal(x, [5, 6, 7, 8, 9])
    np.testing.assert_allclose(y, fit.forecast(4).loc[3, "mean"])


def test_long_run_draws_the_prior_and_the_posterior():
    priors = {"long_run_te": sfa.Prior("Beta", alpha=3, beta=6)}
    fit = quick(sfa.models.dynamic("y ~ x1 + x2", panel(frame("dynamic")), priors=priors))
    (x, posterior), (_, prior) = (line.get_data() for line in fit.plot.long_run().axes[0].lines)
    np.testing.assert_allclose(prior, stats.beta(3, 6).pdf(x), atol=0.3)
    assert np.mean(x * posterior) == pytest.approx(
        float(fit.idata.posterior["long_run_te"].mean()), abs=0.002
    )


@pytest.mark.parametrize(
    ("arguments", "options", "has_prior"),
    [(("dynamic", "dynamic"), {"drift": "z"}, True), (("partial_adjustment", "sluggish"), {}, False)],
)
def test_long_run_by_unit(arguments, options, has_prior):
    fit = fitted(*arguments, **options)
    ax = fit.plot.long_run().axes[0]
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.sort(fit.long_run_efficiency()["mean"])[::-1])
    assert (ax.get_legend() is not None) == has_prior


@pytest.mark.parametrize("efficiency", [False, True])
def test_three_series_of_unit_effects_share_one_order(efficiency):
    fit = fitted("fevd", "slow", invariant="z")
    ax, table = fit.plot.unit_effects(efficiency=efficiency).axes[0], fit.unit_effects(efficiency=efficiency)
    units = [int(tick.get_text()) for tick in ax.get_yticklabels()]
    for line, series in zip(ax.lines, ["raw", "adjusted for slow terms", "fully adjusted"], strict=False):
        np.testing.assert_allclose(line.get_xdata(), table.loc[series].loc[units, "mean"])
    assert (np.diff(ax.lines[0].get_xdata()) <= 0).all()


def test_slopes_and_factors_show_their_tables():
    fit = fitted("fevd", "slow", invariant="z")
    points = [line.get_xdata()[0] for line in fit.plot.slopes().axes[1].lines[1::2]]
    assert points == list(fit.slopes().loc["x2", ["within", "between", "mean"]])
    widths = [bar.get_width() for bar in fit.plot.inefficiency_factors().axes[0].patches]
    np.testing.assert_allclose(widths, fit.diagnostics()["inefficiency_factor"])


def test_speed_is_a_density_or_a_path():
    fit = fitted("partial_adjustment", "sluggish")
    x, height = fit.plot.speed().axes[0].lines[0].get_data()
    assert np.mean(x * height) == pytest.approx(float(fit.idata.posterior["speed"].mean()), abs=0.002)
    fit = fitted("partial_adjustment", "sluggish", time_varying=True)
    path = fit.plot.speed().axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(path, fit.idata.posterior["speed"].mean(["chain", "draw"]))


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: fitted("pooled").plot.speed(), "partial_adjustment"),
        (lambda: fitted("pooled").plot.long_run(), "sfa.models.dynamic"),
        (lambda: fitted("pooled").plot.paths(horizon=3), "sfa.models.dynamic"),
        (lambda: fitted("pooled").plot.unit_effects(), "fevd"),
        (lambda: fitted("pooled").plot.paths("nobody"), "no unit 'nobody'"),
        (lambda: fitted("pooled").plot.paths(range(11)), "from 1 to 10"),
        (lambda: fitted("pooled").plot.ranking(ax=[]), "one Matplotlib Axes"),
        (lambda: fitted("pooled", "wide").plot.paths(), "cross-section"),
        (lambda: fitted("pooled", "wide").plot.slopes(), "need a panel"),
        (lambda: fitted("pooled", inefficiency="none").plot.ranking(), "every efficiency is 1"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(draw, message):
    with pytest.raises(ModelError, match=message):
        draw()
