"""A prior yields to the data, or a caution names it."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from studies import cover, fitted, low_efficiency

import bayes_sfa as sfa
from bayes_sfa.analysis import checks


def test_low_efficiency_with_determinants():
    model, truth = low_efficiency(2)
    fit = fitted(model, 400)
    mean, slope = fit.efficiency("sample").iloc[0], fit.summary().loc["mu_u_coef[z0]"]
    assert abs(mean["mean"] - truth.mean()) < 3 * mean["sd"]
    assert abs(slope["mean"] - 1) < 3 * slope["sd"]
    assert cover(fit.efficiency(), truth) > 0.8
    assert "conflicts" not in " ".join(fit.cautions)


def test_a_default_that_is_too_narrow_is_named_with_its_remedy():
    cautions = fitted(low_efficiency(2, prior_width=0.15)[0]).cautions
    (caution,) = [text for text in cautions if "prior of mu_u_coef conflicts" in text]
    assert "raise prior_width" in caution


@pytest.mark.parametrize("mu_u", [None, "z"])
def test_the_width_widens_the_location_and_keeps_the_scale_and_the_median(mu_u):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(size=(200, 3)), columns=["y", "x", "z"])
    sds, scales = [], []
    for width in (1, 2, 3):
        model = sfa.models.pooled(
            "log(y) ~ log(x)", sfa.Panel(frame), inefficiency="truncnormal", mu_u=mu_u, prior_width=width
        )
        variables = [model["mu_u_coef" if mu_u else "mu_u"], model["sigma_u"]]
        location, scale = pm.draw(variables, 4000, random_seed=0, mode="FAST_COMPILE")
        sds.append(location.std(axis=0))
        scales.append(np.median(np.log(scale)))
        mu = location[:, 0] + location[:, 1] * np.resize(frame["z"], 4000) if mu_u else location
        u = stats.truncnorm.rvs(-mu / scale, np.inf, mu, scale, random_state=1)
        assert (u < -np.log(0.8)).mean() == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(4000))
    np.testing.assert_allclose(
        np.array(sds).T / np.array(sds[0])[..., None],
        np.broadcast_to([1, 2, 3], np.array(sds).T.shape),
        rtol=1e-6,
    )
    assert np.ptp(scales) < 4 * 2 * 1.25 / np.sqrt(4000)


def test_a_conflict_in_a_model_of_ones_own_is_named_and_survives_saving(tmp_path):
    design = sfa.Design("y ~ x1 + x2", sfa.simulate.static(units=20, seed=0).panel)
    with pm.Model(coords=design.coords) as model:
        beta = pm.Normal("beta", 0, 3, dims="term")
        u = sfa.inefficiency.HalfNormal(sigma_u=pm.HalfNormal("spread", 0.03))
        sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=pm.HalfNormal("noise", 0.03), inefficiency=u)
    fit = fitted(model)
    assert "conflicts with the data" in " ".join(fit.cautions)
    assert "prior of beta" not in " ".join(fit.cautions)
    fit.save(tmp_path / "fit.nc")
    assert sfa.load(tmp_path / "fit.nc").cautions == fit.cautions


def test_a_check_that_fails_does_not_lose_the_fit(monkeypatch):
    def broken_check(draws):
        raise IndexError("out of range")

    monkeypatch.setattr(checks, "CHECKS", [broken_check])
    model = sfa.models.pooled("y ~ x1 + x2", sfa.simulate.static(units=20, seed=0).panel)
    with pytest.warns(sfa.errors.IdentificationWarning, match="broken check could not be made .IndexError"):
        fit = sfa.fit(model, seed=1, progressbar=False)
    assert 0 < fit.efficiency("sample")["mean"].item() < 1


def test_kept_inefficiency_beside_a_unit_effect_is_checked():
    design = sfa.Design("y ~ x1 + x2", sfa.simulate.static(units=20, periods=5, seed=0).panel)
    with pm.Model(coords=design.coords) as model:
        u = sfa.inefficiency.Persistent(sfa.inefficiency.HalfNormal(sigma_u=0.3), eta=0.2)
        mu, noise = design.X @ pm.Normal("beta", 0, 2, dims="term"), pm.LogNormal("sigma_v", -2, 1)
        sfa.Frontier("y", design, mu=mu, sigma_v=noise, inefficiency=u, effect=sfa.UnitEffect(sigma=0.1))
    assert "could not be made" not in " ".join(fitted(model, 100).cautions)
