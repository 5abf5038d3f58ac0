"""No table gives a mean that does not exist, or one that misleads without its median."""

import numpy as np
import pandas as pd
import pytest
from studies import RICE, fitted, long_table, panel_of, report_text

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning


@pytest.fixture(scope="module")
def rice_with_a_typo():
    frame = sfa.datasets.load("rice_philippines").frame
    frame.loc[100, "PROD"] *= 1000
    return fitted(
        sfa.models.pooled(RICE, sfa.Panel(frame, "FMERCODE", "YEARDUM"), noise="student"), 100
    ), frame


def test_a_gross_typo_is_named_under_student_noise(rice_with_a_typo):
    fit, frame = rice_with_a_typo
    first = fit.outliers(1)
    assert first.index[0] == tuple(frame.loc[100, ["FMERCODE", "YEARDUM"]])
    assert first["outlying"].item()
    assert "fit.outliers()" in " ".join(fit.cautions)


def test_levels_under_student_noise_have_medians(rice_with_a_typo):
    fit, frame = rice_with_a_typo
    with pytest.warns(IdentificationWarning, match="Read the median"):
        table = fit.predict(scale="level")
    assert table[["mean", "sd"]].isna().all(axis=None)
    assert table["median"].sum() == pytest.approx(frame["PROD"].drop(100).sum(), rel=0.1)
    assert fit.predict(what="frontier", scale="level")["mean"].notna().all()


def test_returns_to_scale_near_a_pole_are_judged_on_the_sum(tmp_path):
    rng, shape = np.random.default_rng(1), (40, 6)
    y, w = rng.normal(3, 1, (40, 1)) + rng.normal(0, 0.04, shape), rng.normal(0, 0.2, shape)
    c = (
        rng.normal(0, 0.5, (40, 1))
        + 0.15 * y
        + 0.5 * w
        + abs(rng.normal(0, 0.12, shape))
        + rng.normal(0, 0.04, shape)
    )
    data = long_table(c=np.exp(c), y=np.exp(y), w1=np.exp(w), w2=np.ones(shape))
    cost = sfa.technology.cost("c", ["y"], ["w1", "w2"], form="cobb-douglas")
    fit = fitted(sfa.models.true_fixed_effects(cost, panel_of(data)))
    with pytest.warns(IdentificationWarning, match="no mean"):
        returns = fit.elasticities().loc["returns_to_scale"]
    slope = fit.idata["posterior"]["beta"].sel(term="log(y)")
    assert np.isnan(returns["mean"])
    assert returns["median"] == pytest.approx(1 / slope.median().item())
    assert returns["lower"] > 1
    assert "so they are increasing" in report_text(fit, tmp_path)


def test_skewed_targets_show_their_median():
    rng, n = np.random.default_rng(0), 600
    gdp = rng.normal(11, 2, n)
    flow = np.exp(gdp - 6 + rng.normal(0, 1.5, n) - abs(rng.normal(0, 3.2, n)))
    fit = fitted(
        sfa.models.pooled("log(flow) ~ log(gdp)", sfa.Panel(pd.DataFrame({"gdp": np.exp(gdp), "flow": flow})))
    )
    efficiency = fit.efficiency_draws().median(["chain", "draw"]).to_numpy()
    np.testing.assert_allclose(fit.targets()["median"], flow * (1 / efficiency - 1), rtol=0.01)
    assert (
        "median" not in fitted(sfa.models.pooled(RICE, sfa.datasets.load("rice_philippines")), 50).targets()
    )
