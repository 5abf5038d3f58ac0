"""Hand-written models, and factories' models that were changed. Each is a function of a panel."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import bayes_sfa as sfa

FORMULA = "y ~ x1 + x2"
law = sfa.inefficiency


def frontier(design, inefficiency, **options):
    beta = pm.Normal("beta", 0, 2, dims="term")
    sigma_v = pm.LogNormal("sigma_v", -2, 0.5)
    sfa.Frontier("y", design, mu=design.X @ beta, sigma_v=sigma_v, inefficiency=inefficiency, **options)


def half_normal():
    return law.HalfNormal(sigma_u=pm.HalfNormal("sigma_u", 0.5))


def static(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        frontier(design, half_normal())
    return model


def determinants(panel):
    design = sfa.Design(FORMULA, panel, z="z + w")
    with pm.Model(coords=design.coords) as model:
        gamma = pm.Normal("gamma", 0, 0.5, dims="z_term")
        u = law.TruncatedNormal(mu_u=design.matrix("z") @ gamma, sigma_u=pm.HalfNormal("sigma_u", 0.5))
        frontier(design, u, side="cost")
    return model


def student_gamma(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        u = law.Gamma(sigma_u=pm.HalfNormal("sigma_u", 0.3), shape=pm.LogNormal("shape", 0.5, 0.3))
        frontier(design, u, nu=pm.Gamma("nu", 4, 0.4))
    return model


def unit_effect(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        mean = pm.Normal("pi", 0, 1) * design.unit_means(design["x1"])
        omega = sfa.UnitEffect(mean=mean, sigma=pm.HalfNormal("sigma_omega", 0.5))
        frontier(design, half_normal(), effect=omega)
    return model


def normal_as_effect(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        omega = pm.Normal("omega", 0, pm.HalfNormal("sigma_omega", 0.5), dims="unit")
        frontier(design, half_normal(), effect=omega)
    return model


def fixed_effects(panel):
    """A wide, fixed sigma is all that says that the effects are fixed."""
    design = sfa.Design("y ~ 0 + x1 + x2", panel)
    with pm.Model(coords=design.coords) as model:
        frontier(design, half_normal(), effect=sfa.UnitEffect(sigma=10.0))
    return model


def four_component(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        persistent = law.HalfNormal(sigma_u=pm.HalfNormal("sigma_persistent", 0.3))
        omega = sfa.UnitEffect(sigma=pm.LogNormal("sigma_omega", -2, 0.5), inefficiency=persistent)
        frontier(design, half_normal(), effect=omega)
    return model


def persistent(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        frontier(design, law.Persistent(half_normal(), eta=pm.Normal("eta", 0, 0.1), decay_to="unit"))
    return model


def dynamic(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        u = law.Dynamic(
            rho=pm.Beta("rho", 2, 2),
            sigma_u=pm.LogNormal("sigma_u", -1, 0.5),
            long_run_te=pm.Beta("long_run_te", 16, 4),
        )
        frontier(design, u, effect=sfa.UnitEffect(sigma=pm.HalfNormal("sigma_omega", 0.5)))
        pm.Deterministic("slope_sum", model["beta"][1:].sum())
    return model


def two_changing_drifts(panel):
    """Its saved fit guesses the drift in a gap from the terms' sum, as format 2 did, and not term by term."""
    design = sfa.Design(FORMULA, panel, z="w + t")
    with pm.Model(coords=design.coords) as model:
        state = pm.Normal("state", np.array([1.5, 0.3, 0.2]), 0.3, dims="z_term")
        u = law.Dynamic(
            rho=pm.Beta("rho", 4, 2),
            sigma_u=pm.LogNormal("sigma_u", -1, 0.5),
            long_run_state=design.matrix("z") @ state,
        )
        frontier(design, u)
    return model


def free_start(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        u = law.Dynamic(
            rho=pm.Beta("rho", 4, 2),
            sigma_u=pm.LogNormal("sigma_u", -1, 0.5),
            delta=pm.Normal("delta", -0.5, 0.2),
            link="loglog",
            initial_shift=pm.Normal("initial_shift", 0, 0.5),
            initial_sd_ratio=pm.LogNormal("initial_sd_ratio", 0, 0.3),
        )
        frontier(design, u)
    return model


def lasting_shocks(panel):
    design = sfa.Design(FORMULA, panel)
    with pm.Model(coords=design.coords) as model:
        shocks = law.LastingShocks(rho=pm.Beta("rho", 4, 2), sigma_shock=pm.HalfNormal("sigma_shock", 0.3))
        frontier(design, shocks)
    return model


def adjustment(panel):
    design = sfa.Design("y_sluggish ~ x1 + x2", panel, condition_on_first=True)
    with pm.Model(coords=design.coords) as model:
        mean = design.matrix("first") @ pm.Normal("effect_mean", 0, 0.1, dims="first_term")
        u = law.Relative(sigma=pm.HalfNormal("sigma_omega", 0.5), mean=mean, speed=pm.Beta("speed", 2, 2))
        frontier(design, u)
    return model


def relative_fixed_effects(panel):
    design = sfa.Design("y ~ 0 + x1 + x2", panel)
    with pm.Model(coords=design.coords) as model:
        frontier(design, law.Relative(sigma=10.0, fixed=True))
    return model


def classes(panel):
    design = sfa.Design("y_classes ~ x1 + x2", panel)
    with pm.Model(coords=design.coords) as model:
        steep = pm.Normal("steep", np.array([2.0, 1.0, -0.5]), 0.2, dims="term")
        shallow = pm.Normal("shallow", np.array([2.0, 0.3, -0.5]), 0.2, dims="term")
        sigma_v = pm.LogNormal("sigma_v", -2, 0.5)
        u = law.Classes([half_normal()] * 2, log_odds=[0.0, pm.Normal("log_odds", 0, 1)])
        mu = [design.X @ steep, design.X @ shallow]
        sfa.Frontier("y", design, mu=mu, sigma_v=[sigma_v, sigma_v], inefficiency=u)
    return model


def composed_error(panel):
    frame = panel.frame
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 3, shape=3)
        sigma_v = pm.LogNormal("sigma_v", -2, 0.5)
        sigma_u = pm.HalfNormal("sigma_u", 0.5)
        mu = beta[0] + frame[["x1", "x2"]].to_numpy() @ beta[1:]
        sfa.distributions.NormalHalfNormal("y", mu, sigma_v, sigma_u, observed=frame["y"].to_numpy())
    return model


def intervened(panel):
    return pm.do(sfa.models.pooled(FORMULA, panel), {"sigma_u": 0.3})


def intervened_with_effects(panel):
    return pm.do(sfa.models.dynamic(FORMULA, panel, effects="random"), {"rho": 0.6})


def observed_parameter(panel):
    return pm.observe(sfa.models.pooled(FORMULA, panel), {"sigma_u": 0.3})


def added_potential(panel):
    with sfa.models.pooled(FORMULA, panel) as model:
        pm.Potential("penalty", -pt.sqr(model["beta"][1] - 1))
    return model


def added_variable(panel):
    with sfa.models.true_random_effects(FORMULA, panel) as model:
        pm.Normal("spectator", 0, 1)
    return model


def added_deterministic(panel):
    with sfa.models.pooled(FORMULA, panel).copy() as model:
        pm.Deterministic("ratio", model["sigma_u"] / model["sigma_v"])
    return model


HAND_WRITTEN = [
    static,
    determinants,
    student_gamma,
    unit_effect,
    normal_as_effect,
    fixed_effects,
    four_component,
    persistent,
    dynamic,
    two_changing_drifts,
    free_start,
    lasting_shocks,
    adjustment,
    relative_fixed_effects,
    classes,
    composed_error,
]
CHANGED = [
    intervened,
    intervened_with_effects,
    observed_parameter,
    added_potential,
    added_variable,
    added_deterministic,
]
