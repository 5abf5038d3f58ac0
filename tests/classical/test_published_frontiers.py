"""Frontiers fitted by other software. fixtures/published.json has their figures and sources."""

import json
from decimal import Decimal
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from readings import outline_of
from scipy import stats

import bayes_sfa as sfa
from bayes_sfa.classical import likelihood_ratio_test, maximum_likelihood
from bayes_sfa.errors import IdentificationWarning, ModelError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.inference.likelihood import Likelihood

PUBLISHED = json.loads((Path(__file__).parents[1] / "fixtures" / "published.json").read_text())
RICE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
COST = "log(LABOR * LABORP + NPK * NPKP) ~ log(PROD) + log(AREA) + log(LABORP) + log(NPKP)"
BUNDLED = {
    "front41_halfnormal": ("pooled", "log(output) ~ log(capital) + log(labour)", {}),
    "rice_halfnormal": ("pooled", RICE, {}),
    "rice_cost_halfnormal": ("pooled", COST, {"side": "cost"}),
    "rice_pitt_lee": ("persistent", RICE, {}),
    "rice_bc88": ("persistent", RICE, {"inefficiency": "truncnormal"}),
    "rice_bc92_halfnormal": ("persistent", RICE, {"decay": True}),
    "rice_bc95": ("pooled", RICE, {"inefficiency": "truncnormal", "mu_u": "EDYRS + BANRAT"}),
    "rice_truncnormal": ("pooled", RICE, {"inefficiency": "truncnormal"}),
}


def bundled(case, **more):
    family, formula, options = BUNDLED[case]
    panel = sfa.datasets.load("front41" if case.startswith("front41") else "rice_philippines")
    return getattr(sfa.models, family)(formula, panel, **options, **more)


def printed(value, slack=0.51):
    return pytest.approx(value, abs=slack * 10.0 ** Decimal(str(value)).as_tuple().exponent)


def as_frontier_prints(params):
    """R's frontier: coefficients, any Z terms, σ² and γ, and then μ or η."""
    total = params["sigma_u"] ** 2 + params["sigma_v"] ** 2
    last = [params[name] for name in ("mu_u", "eta") if name in params]
    return [*params.filter(regex=r"^beta|^mu_u_coef"), total, params["sigma_u"] ** 2 / total, *last]


def check(case, result, estimates):
    """Each estimate to 2% of its standard error, beyond the published rounding."""
    published = PUBLISHED[case]
    gaps = [
        max(abs(found - value) - 0.5 * 10.0 ** Decimal(str(value)).as_tuple().exponent, 0)
        / published["std_errors"][name]
        for found, (name, value) in zip(estimates, published["estimates"].items(), strict=True)
    ]
    efficiency = result.efficiency().mean()
    print(
        f"{case}: loglik {result.loglik:.6f} ({published['loglik']}), efficiency {efficiency:.6f} "
        f"({published['mean_efficiency']}), gap {max(gaps):.4f} se"
    )
    assert max(gaps) < 0.02
    if published["mean_efficiency"]:
        assert efficiency == pytest.approx(
            published["mean_efficiency"], abs=5e-4 if "utility" in case else 5e-5
        )


@pytest.mark.parametrize("case", [case for case in BUNDLED if case != "rice_truncnormal"])
def test_frontier_s_cases(case):
    result = maximum_likelihood(bundled(case))
    assert result.loglik == printed(PUBLISHED[case]["loglik"], slack=5 if "front41" in case else 0.51)
    check(case, result, as_frontier_prints(result.params))
    errors = np.array(list(PUBLISHED[case]["std_errors"].values()))
    np.testing.assert_allclose(result.std_errors.iloc[1:3], errors[1:3], rtol=0.1)


def test_front41_s_sixty_scores():
    scores = maximum_likelihood(bundled("front41_halfnormal")).efficiency()
    np.testing.assert_allclose(scores, PUBLISHED["front41_halfnormal"]["unit_efficiencies"], atol=2e-6)


def test_a_fit_that_stopped_on_a_bound_has_its_likelihood_there():
    *beta, total, gamma, mu = PUBLISHED["rice_truncnormal"]["estimates"].values()
    theta = np.array([*beta, *(0.5 * np.log([total * (1 - gamma), total * gamma])), mu])
    assert Likelihood(outline_of(bundled("rice_truncnormal")))(theta).by_unit.sum() == printed(-82.23)


def test_a_flat_maximum_has_standard_errors_and_an_endless_ridge_has_none():
    """Without its Z terms, the rice farms' truncated normal tends to an exponential as μ falls."""
    errors = maximum_likelihood(bundled("rice_bc95")).std_errors.filter(like="mu_u_coef")
    assert (errors.iloc[[0, 2]] > 4).all()  # frontier's are 8.5 and 8.1
    with pytest.warns(IdentificationWarning, match="no standard errors"):
        assert not maximum_likelihood(bundled("rice_truncnormal")).converged


@pytest.mark.parametrize("case", ["rice_halfnormal", "rice_pitt_lee", "rice_bc92_halfnormal"])
def test_posterior_means_under_wide_priors_are_near_the_estimates(case):
    means, published = sample(bundled(case, prior_width=5), seed=1).summary()["mean"], PUBLISHED[case]
    gaps = (as_frontier_prints(means) - np.array(list(published["estimates"].values()))) / list(
        published["std_errors"].values()
    )
    print(f"{case}: posterior means within {np.abs(gaps).max():.2f} se")
    assert np.abs(gaps).max() < 0.5


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("utility_cost_halfnormal_het_u", {"sigma_u": "regu"}),
        ("utility_cost_truncnormal_mean", {"inefficiency": "truncnormal", "mu_u": "regu"}),
    ],
)
def test_sfar_s_cases(reference, case, options):
    panel = sfa.Panel(reference("us_utilities_cost.csv"))
    result = maximum_likelihood(
        sfa.models.pooled(
            "log(tc / wf) ~ log(y) + log(wl / wf) + log(wk / wf)", panel, side="cost", **options
        )
    )
    p = result.params
    sigma_u = [2 * np.log(p["sigma_u"])] if "sigma_u" in p else 2 * p.filter(like="sigma_u_coef")
    assert result.loglik == printed(PUBLISHED[case]["loglik"])
    check(case, result, [*p.filter(regex="^beta|^mu_u"), *sigma_u, 2 * np.log(p["sigma_v"])])


def test_stata_s_banks(reference):
    frame = reference("us_banks.csv").query("year > 2001")
    squares = " + ".join(f"I(0.5 * {x}**2)" for x in ("lny1", "lny2", "lnw1"))
    products = " + ".join(
        f"I({p})"
        for p in [
            "lny1*lny2",
            "lny1*lnw1",
            "lny2*lnw1",
            "trend*lny1",
            "trend*lny2",
            "trend*lnw1",
            "0.5*trend**2",
        ]
    )
    model = sfa.models.persistent(
        f"lnc ~ lny1 + lny2 + lnw1 + trend + {squares} + {products}",
        sfa.Panel(frame, "id", "year"),
        side="cost",
        inefficiency="truncnormal",
        sigma_v="lnta",
        sigma_u="er_ave",
        mu_u="0 + llp_ave + la_ave",
    )
    result = maximum_likelihood(model)
    beta, v, u, mu = (
        result.params.filter(like=name).to_numpy() for name in ("beta", "sigma_v", "sigma_u", "mu_u")
    )
    assert result.loglik == printed(1524.0591)
    check("banks_cost_het_u_and_v", result, [*beta[1:], beta[0], *2 * v[::-1], *2 * u[::-1], *mu])


def test_sfamb_s_true_fixed_effects(reference):
    frame = reference("usda_africa.csv")
    inputs = {"a": "labour", "b": "land", "c": "machinery", "d": "fertilizer", "y": "output"}
    frame = frame.assign(
        **{k: np.log(frame[v] / frame[v].mean()) for k, v in inputs.items()},
        t=frame["time"] - frame["time"].mean(),
    )
    terms = [
        *"abcdt",
        *(f"I(0.5 * {x}**2)" for x in "abcdt"),
        *(f"I({x} * {z})" for k, x in enumerate("abcdt") for z in "abcdt"[k + 1 :]),
    ]
    result = maximum_likelihood(
        sfa.models.true_fixed_effects("y ~ " + " + ".join(terms), sfa.Panel(frame, "ID", "time"))
    )
    # An independent evaluation at the published estimates gives 1476.8193; the program printed 1476.81739.
    assert result.loglik == pytest.approx(1476.8193, abs=2e-4)
    check(
        "africa_true_fixed_effects", result, [*result.params.iloc[:-2], *2 * np.log(result.params.iloc[-2:])]
    )


def test_sfrontiers_true_random_effects(reference):
    result = maximum_likelihood(
        sfa.models.true_random_effects("y ~ x1 + x2", sfa.Panel(reference("tre_simulated.csv"), "id", "time"))
    )
    published = PUBLISHED["simulated_true_random_effects_partial"]
    print("true random effects:", result.params.iloc[1:3].tolist(), result.efficiency().iloc[:2].tolist())
    assert result.params.iloc[1:3].tolist() == pytest.approx(list(published["estimates"].values()), abs=2e-5)
    assert result.efficiency().iloc[:2].tolist() == pytest.approx(
        published["bc_efficiency_first_two_rows"], abs=2e-5
    )


def test_four_component_likelihood_at_stata_s_simulated_estimates(reference):
    """The published 822.24 is simulated with 249 draws. Quadrature at its estimates gives 821.0457."""
    model = sfa.models.four_component(
        "lnY ~ lnK + lnHL", sfa.Panel(reference("pwt10_oecd.csv"), "id", "year")
    )
    k, hl, constant, omega, persistent, v, u = PUBLISHED["pwt_four_component"]["estimates"].values()
    theta = np.array([constant, k, hl, omega / 2, v / 2, u / 2, persistent / 2])
    assert Likelihood(outline_of(model), 1e-9)(theta).by_unit.sum() == printed(821.0457, slack=2)


def test_likelihood_ratios():
    none, half, varying = (
        maximum_likelihood(bundled("rice_halfnormal", **o))
        for o in ({"inefficiency": "none"}, {}, {"sigma_u": "AGE + EDYRS"})
    )
    edge, inside = likelihood_ratio_test(none, half), likelihood_ratio_test(half, varying)
    assert (edge.boundary, edge.dof, inside.boundary, inside.dof) == (True, 1, False, 2)
    assert edge.p_value == pytest.approx(stats.norm.sf(np.sqrt(2 * (half.loglik - none.loglik))))
    assert inside.p_value == pytest.approx(np.exp(half.loglik - varying.loglik))
    with pytest.raises(ModelError, match="order"):
        likelihood_ratio_test(half, none)


def test_wrong_skew_puts_the_maximum_on_the_boundary():
    with pytest.warns(IdentificationWarning, match="boundary of sigma_u"):
        result = maximum_likelihood(bundled("rice_halfnormal", side="cost"))
    assert result.loglik == pytest.approx(
        maximum_likelihood(bundled("rice_halfnormal", inefficiency="none")).loglik, abs=1e-3
    )
    assert result.std_errors.isna().all()


@pytest.mark.parametrize("family", ["dynamic", "four_component", "partial_adjustment"])
def test_known_parameters_are_recovered(family):
    data = getattr(sfa.simulate, family)(units=150, periods=8, seed=0)
    options = {"effects": "random"} if family == "dynamic" else {}
    result = maximum_likelihood(getattr(sfa.models, family)(data.formula, data.panel, **options))
    names = [
        name for name in ("sigma_v", "sigma_u", "rho", "speed", "sigma_persistent") if name in result.params
    ]
    assert (
        (result.params[names] - [data.truth[name] for name in names]) / result.std_errors[names]
    ).abs().max() < 3.5
    scores = result.efficiency()
    assert scores.corr(data.efficiency.loc[scores.index]) > 0.6


def test_likelihood_ratios_that_have_no_chi_squared_law_are_refused():
    data = sfa.simulate.partial_adjustment(units=40, periods=4, speed=1.0, sigma_omega=0.3, seed=0)

    def test(small, large, formula=data.formula):
        fits = (sfa.classical.maximum_likelihood(factory(formula, data.panel)) for factory in (small, large))
        return sfa.classical.likelihood_ratio_test(*fits)

    models = sfa.models
    constant, varying = (partial(f, effects="random") for f in (models.schmidt_sickles, models.lee_schmidt))
    with pytest.raises(ModelError, match=r"Add C\(time\)"):
        test(constant, varying)
    assert test(constant, varying, f"{data.formula} + C(time)").dof == 3
    with pytest.raises(ModelError, match="different priors"):
        test(models.schmidt_sickles, partial(models.true_fixed_effects, inefficiency="none"))
