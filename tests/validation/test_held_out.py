"""Scores and predictions for periods and units that were kept out of the fit."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.sampling import sample

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore:The new data lie far outside")]
WORLDS = {
    "pooled": ("static", {}, {}),
    "true_random_effects": ("static", {"sigma_omega": 0.2, "correlation": 0.5}, {"effects": "mundlak"}),
    "persistent": ("persistent", {"eta": 0.05}, {"decay": True}),
    "four_component": ("four_component", {}, {}),
    "dynamic, common": ("dynamic", {"sigma_v": 0.08, "sigma_u": 0.5, "sigma_omega": 0.0}, {}),
    "dynamic, random": ("dynamic", {"sigma_v": 0.08}, {"effects": "random"}),
}
PANELS = 8


def covered(table, truth):
    truth = truth.loc[table.index]
    return ((table["lower"] <= truth) & (truth <= table["upper"])).mean()


@pytest.mark.parametrize("family", WORLDS)
def test_intervals_cover(family):
    """A panel's rows share the error in θ, so the error of the rate comes from the spread over panels."""
    simulator, truth, options = WORLDS[family]
    rates = []
    for seed in range(PANELS):
        data = getattr(sfa.simulate, simulator)(units=190, periods=8, seed=seed, **truth)
        unit, time, frame = data.panel.unit, data.panel.time, data.panel.frame
        known, early = frame[unit] < 150, frame[time] < frame[time].max() - 1
        model = getattr(sfa.models, family.partition(",")[0])(
            data.formula, sfa.Panel(frame[known & early], unit, time), **options
        )
        fit, y = sample(model, seed=seed, draws=500, chains=2, retries=0), frame.set_index([unit, time])["y"]
        held_out = {"periods": frame[known & ~early], "units": frame[~known & early]}
        rates.append(
            {
                f"efficiency, {k}": covered(fit.efficiency(data=new), data.efficiency)
                for k, new in held_out.items()
            }
            | {f"response, {k}": covered(fit.predict(new), y) for k, new in held_out.items()}
        )
    table = pd.DataFrame(rates).agg(["mean", "sem"]).T
    print(family, table.round(3), sep="\n")
    assert (np.abs(table["mean"] - 0.89) < 3.5 * table["sem"]).all()  # Student's t with 7 degrees of freedom


def test_a_hand_written_model_keeps_its_centring_and_its_unit_means(tmp_path):
    panel = sfa.simulate.static(units=30, periods=4, sigma_omega=0.2, seed=0).panel
    unit, time, frame = (
        panel.unit,
        panel.time,
        panel.frame.assign(group=lambda f: np.where(f["x2"] > 0, "a", "b")),
    )
    design = sfa.Design("y ~ x1", sfa.Panel(frame, unit, time))
    with pm.Model(coords=design.coords | {"group": design.levels("group")}) as model:
        beta, slope = pm.Normal("beta", 0, 2, dims="term"), pm.Normal("slope", 0, 2, dims="group")
        means, x2 = design.unit_means(design["x1"]), design["x2"]
        effect = pm.Normal("effect", pm.Normal("pi") * (means - means.mean()), 0.2, dims="unit")
        mu = design.X @ beta + slope[design["group"]] * (x2 - x2.mean()) / x2.std()
        u = sfa.inefficiency.HalfNormal(sigma_u=pm.LogNormal("sigma_u", -1, 0.5))
        sfa.Frontier("y", design, mu=mu, sigma_v=0.1, inefficiency=u, effect=effect)
    sample(model, seed=1, draws=500).save(tmp_path / "fit.nc")
    fit = sfa.load(tmp_path / "fit.nc", model=model)

    new = frame[frame[unit] < frame[unit].min() + 2].assign(x1=lambda f: f["x1"] + 1, x2=1.0, group="b")
    first = new[unit] == new[unit].min()
    new = new.assign(**{time: new[time] + 4 * first, unit: new[unit].where(first, 999)})
    mean = fit.idata["posterior"].to_dataset().mean(["chain", "draw"])
    exact = float(mean["beta"][0]) + float(mean["beta"][1]) * new["x1"]
    exact += float(mean["slope"][1]) * (1 - frame["x2"].mean()) / frame["x2"].std(ddof=0)
    exact += np.where(first, mean["effect"][0], mean["pi"] * (new["x1"][~first].mean() - frame["x1"].mean()))
    found = fit.predict(new, what="frontier")
    np.testing.assert_allclose(found["mean"][:4], exact[:4])
    np.testing.assert_allclose(found["mean"][4:], exact[4:], atol=4 * 0.2 / np.sqrt(2000))


def test_data_from_outside_the_design_are_refused():
    panel = sfa.simulate.static(units=20, periods=3, seed=0).panel
    design = sfa.Design("y ~ x1", panel)
    outside = design["x2"]
    with pm.Model(coords=design.coords) as model:
        mu = design.X @ pm.Normal("beta", 0, 2, dims="term") - outside
        sfa.Frontier("y", design, mu=mu, sigma_v=0.1, inefficiency=sfa.inefficiency.HalfNormal(sigma_u=0.3))
    with pytest.raises(ModelError, match="known only on the fitted rows"):
        sample(model, seed=1, draws=50, retries=0).efficiency(
            data=panel.frame.head(1).assign(**{panel.time: 9})
        )


@pytest.mark.parametrize("family", ["persistent", "four_component", "partial_adjustment", "fevd"])
@pytest.mark.filterwarnings("ignore:A spell's first row is only a lag")
def test_the_catalogue_s_code_scores_a_copy_of_a_unit_as_it_scores_the_unit(family):
    build = runpy.run_path(str(Path(__file__).parents[2] / "models" / family / "model.py"))["build"]
    panel = sfa.simulate.slow_regressors(units=30, periods=5, seed=0).panel
    options = {"invariant": "z", "fast": "x1"} if family == "fevd" else {}
    fit = sample(build("y ~ x1 + x2", panel, **options), seed=1, draws=500)
    copies = panel.frame.head(10).assign(**{panel.unit: lambda f: f[panel.unit] + 1000})
    found = fit.efficiency(data=copies)
    own = fit.efficiency().head(len(found))
    assert (np.abs(found["mean"].to_numpy() - own["mean"]) < 5 * own["sd"] * np.sqrt(2 / 400)).all()
