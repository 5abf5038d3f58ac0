"""Draws say which model made them, and another model refuses them."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from families import KINDS, build, panels, quick_fit

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.graph.fingerprint import differences, fingerprint_of
from bayes_sfa.graph.reading import read_model

RICE = "log(PROD) ~ translog(AREA, LABOR, NPK) + YEARDUM + I(YEARDUM**2)"


def posterior_of(fit, **attributes):
    posterior = fit.idata["posterior"].to_dataset().copy()
    return xr.DataTree.from_dict({"posterior": posterior.assign_attrs(attributes)})


def differing(a, b):
    return differences(fingerprint_of(read_model(a)), read_model(b))


def farms(frame):
    return sfa.Panel(frame, "FMERCODE", "YEARDUM")


def test_draws_of_other_variables_or_another_response_are_refused():
    with pytest.raises(ModelError, match="no sigma_u_coef"):
        sfa.Fit(build("pooled HVWR", sigma_v=None), quick_fit("pooled").idata)
    with pytest.raises(ModelError, match="other values of the response"):
        sfa.Fit(build("fevd"), quick_fit("pooled").idata)


@pytest.mark.parametrize(
    ("kind", "change", "words"),
    [
        ("pooled", {"inefficiency": "exponential"}, "in the law of inefficiency"),
        ("pooled", {"inefficiency": "none"}, "in the law of inefficiency"),
        ("pooled", {"side": "cost"}, "in the side"),
        ("pooled", {"priors": {"sigma_v": sfa.Prior("HalfNormal", sigma=1)}}, r"in the prior of sigma_v\."),
        ("pooled", {"prior_width": 1.01}, "the prior of beta"),
        ("true random effects", {"effects": "random"}, "the prior of pi"),
        ("dynamic common", {"link": "loglog"}, "in the law of inefficiency"),
    ],
)
def test_another_model_says_what_differs(kind, change, words, tmp_path):
    posterior_of(quick_fit(kind)).to_netcdf(tmp_path / "draws.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "draws.nc", engine="h5netcdf") as draws:
        assert sfa.Fit(build(kind), draws).summary().equals(quick_fit(kind).summary())
        with pytest.raises(ModelError, match=f"made by another model.*{words}"):
            sfa.Fit(build(kind, **change), draws)


def test_other_rows_and_one_changed_cell_are_refused():
    frame = sfa.datasets.load("rice_philippines").frame
    draws = posterior_of(sample(sfa.models.pooled(RICE, farms(frame)), seed=1, draws=20, retries=0))
    with pytest.raises(ModelError, match=r"differs from it in the rows\."):
        sfa.Fit(sfa.models.pooled(RICE, farms(frame[frame["FMERCODE"] < 11])), draws)
    mended = frame.assign(NPK=frame["NPK"] + 0.01 * (frame.index == 17))
    with pytest.raises(ModelError, match=r"in the values of log\(NPK\)"):
        sfa.Fit(sfa.models.pooled(RICE, farms(mended)), draws)


def test_a_gap_between_periods_is_part_of_a_dynamic_model():
    frame = panels()["balanced"].frame
    later = frame.assign(time=frame["time"] + (frame["time"] > 3))
    a, b = (
        sfa.models.dynamic("y ~ x1", sfa.Panel(f, "unit", "time"), priors="vague") for f in (frame, later)
    )
    assert differing(a, b) == ["the periods, or an option that says how the terms enter"]


@pytest.mark.parametrize("kind", KINDS)
def test_rounding_and_the_order_of_rows_do_not_make_another_model(kind):
    family, data, options = KINDS[kind]
    frame, rng = panels()[data].frame, np.random.default_rng(0)
    rounded = frame.assign(**{c: frame[c] * rng.normal(1, 1e-15, len(frame)) for c in ("y", "x1", "x2")})
    panel = sfa.Panel(rounded.sample(frac=1, random_state=0), "unit", "time")
    again = getattr(sfa.models, family)("y ~ x1 + x2", panel, **options)
    assert differing(build(kind), again) == []


def test_rounding_does_not_matter_in_an_ill_conditioned_design():
    frame = sfa.datasets.load("rice_philippines").frame.eval("YEARDUM = YEARDUM + 1990")
    rounded = frame.assign(AREA=np.nextafter(frame["AREA"], 9))
    a, b = (sfa.models.true_random_effects(RICE, farms(f), effects="mundlak") for f in (frame, rounded))
    assert differing(a, b) == []


def test_draws_without_a_mark_are_taken_on_trust():
    draws = posterior_of(quick_fit("pooled"))
    draws["posterior"].attrs.clear()
    assert sfa.Fit(build("pooled"), draws).summary().equals(quick_fit("pooled").summary())


def test_a_saved_fit_keeps_its_mark(tmp_path):
    quick_fit("pooled").save(tmp_path / "fit.nc")
    loaded = sfa.load(tmp_path / "fit.nc")
    sfa.Fit(loaded.model, loaded.idata)
    with pytest.raises(ModelError, match="another model"):
        sfa.marginal_likelihood(build("pooled", inefficiency="exponential"), loaded.idata)


def test_a_potential_makes_another_model():
    model = build("pooled")
    with model:
        pm.Deterministic("total", model["beta"].sum())
        sfa.Fit(model, quick_fit("pooled").idata)
        pm.Potential("restriction", -(model["beta"][1] ** 2))
    with pytest.raises(ModelError, match="potentials or observations that were added"):
        sfa.Fit(model, quick_fit("pooled").idata)
