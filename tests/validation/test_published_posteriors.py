"""Posteriors that other Bayesian programs have published, under their priors.

docs/validation.md has the sources.
"""

import numpy as np
import pymc as pm
import pytest

import bayes_sfa as sfa

pytestmark = [pytest.mark.validate, pytest.mark.filterwarnings("ignore::bayes_sfa.errors.SFAWarning")]


def check(fit, draws, published, their_ess):
    """`published` has each mean and sd.

    Both runs have a Monte Carlo error, and so does a figure's rounding.
    """
    assert fit.converged
    our_ess = fit.summary()["ess_bulk"].min()
    errors = np.array(
        [(values.mean() - mean) / sd for values, (mean, sd) in zip(draws, published, strict=True)]
    )
    ratios = np.array([values.std() / sd for values, (_, sd) in zip(draws, published, strict=True)])
    print(
        f"\nlargest error {np.abs(errors).max():.3f} sds; sds' ratios {ratios.min():.2f} to "
        f"{ratios.max():.2f}"
    )
    error = np.sqrt(1 / our_ess + 1 / their_ess)
    assert np.abs(errors).max() < 4 * error + 0.02
    assert np.abs(ratios - 1).max() < 8 * error  # a skewed posterior's sd is twice as uncertain


def fit_of(model):
    return sfa.fit(model, seed=1, draws=2000, progressbar=False)


def precision_gamma(size):
    return sfa.Prior("InverseGamma", alpha=size, beta=size, on_variance=True)


def test_koop_s_time_invariant_exponential_frontier(reference):
    priors = {
        "beta": pm.Normal.dist([0, 0.5, 0.5], [10, 0.25, 0.25]),
        "sigma_v": precision_gamma(1e-6),  # for the improper 1 / h
        "sigma_u": pm.InverseGamma.dist(1, -np.log(0.5)),
    }
    frame = reference("sim_koop_panel.csv")
    panel = sfa.Panel(frame.assign(t=frame.groupby("id").cumcount()), "id", "t")
    fit = fit_of(sfa.models.persistent("y ~ x1 + x2", panel, inefficiency="exponential", priors=priors))
    values = fit._draws.values
    published = [(0.9892, 0.029), (0.7231, 0.0329), (0.2683, 0.0314), (0.1976, 0.0069), (6.4828, 0.8924)]
    check(fit, [*values("beta").T, values("sigma_v"), 1 / values("sigma_u")], published, 3736)


def test_the_four_component_model_with_exponential_parts(reference):
    """The printed chain had not converged, so the figures are those of the model written with the blocks."""
    scale = pm.InverseGamma.dist(1, -np.log(0.9))
    priors = {"beta": pm.Normal.dist(0, 10), "sigma_u": scale, "sigma_persistent": scale}
    priors |= dict.fromkeys(["sigma_v", "sigma_omega"], precision_gamma(0.01))
    frame = reference("sim_bsfa_four_component.csv")
    panel = sfa.Panel(frame.assign(t=frame.groupby("id").cumcount()), "id", "t")
    laws = {"inefficiency": "exponential", "persistent": "exponential"}
    fit = fit_of(sfa.models.four_component("y ~ x1 + x2", panel, priors=priors, **laws))
    values = fit._draws.values
    draws = [*values("beta").T, values("sigma_v"), values("sigma_omega"), 1 / values("sigma_persistent")]
    recomputed = [
        (0.9756, 0.0399),
        (0.4825, 0.0086),
        (0.3007, 0.009),
        (0.213, 0.0125),
        (0.127, 0.0301),
        (3.9002, 0.617),
    ]
    check(fit, draws, recomputed, 1000)
    np.testing.assert_allclose(np.quantile(1 / values("sigma_u"), [0.025, 0.5]), [5.407, 6.801], atol=0.15)
    assert fit.efficiency("sample")["mean"].item() == pytest.approx(0.6926, abs=0.004)
    assert fit.efficiency("sample", component="persistent")["mean"].item() == pytest.approx(0.7935, abs=0.004)


def test_the_english_hospital_trusts(reference):
    frame = reference("nhs_trusts.csv")
    deficit = frame["deficit"].clip(*frame["deficit"].quantile([0.01, 0.99]))
    frame = frame.assign(
        maturity=(frame["maturity"] - frame["maturity"].mean()) / frame["maturity"].std(ddof=0),
        deficit=(deficit - deficit.mean()) / deficit.std(ddof=0),
        imd=(frame["imd"] - frame["imd"].mean()) / frame["imd"].std(),
    )
    inputs = " + ".join(f"center(log({name}))" for name in ("clinical", "support", "nonlabour", "capital"))
    level = np.log(1000 * frame["activity"]).mean()
    priors = {
        "beta": pm.Normal.dist([level, 0.378, 0.197, 0.376, 0.049], [2, 0.15, 0.15, 0.15, 0.1]),
        "sigma_v": pm.LogNormal.dist(-2.5, 1),
        "sigma_u_coef": pm.Normal.dist([-3, 0, 0, 0, 0], [1, 0.5, 0.5, 0.5, 0.5]),
    }
    determinants = "maturity + teaching + deficit + imd"
    fit = fit_of(
        sfa.models.pooled(
            f"log(1000 * activity) ~ {inputs}", sfa.Panel(frame), sigma_u=determinants, priors=priors
        )
    )
    values = fit._draws.values
    log_base, *gammas = values("sigma_u_coef").T
    means = [20.257, 0.394, 0.211, 0.289, 0.0446, 0.0962, 0.0522, -0.453, 0.073, 0.345, -0.181]
    sds = [0.0261, 0.086, 0.0575, 0.0628, 0.0413, 0.0121, 0.029, 0.28, 0.377, 0.165, 0.203]
    draws = [*values("beta").T, values("sigma_v"), np.exp(log_base), *gammas]
    check(fit, draws, list(zip(means, sds, strict=True)), 4972)
    np.testing.assert_allclose(fit.efficiency()["mean"], frame["published_eff_mean"], atol=0.01)
