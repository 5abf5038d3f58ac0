"""Technologies against published fits and known truths."""

import numpy as np
import pandas as pd
import pytest
from technologies import KINDS, world

import bayes_sfa as sfa
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.graph.reading import Reading

pytestmark = pytest.mark.validate
BOTH = ["monotonicity", "curvature"]


def at_the_estimates(estimates):
    """A fit all of whose draws are the maximum-likelihood estimates."""
    outline, theta = estimates._outline, np.tile(estimates._theta, (1, 2000, 1))
    fit, posterior = sfa.Fit.__new__(sfa.Fit), Reading(outline.graph).posterior(theta)
    fit._hold(None, None, Draws(outline, theta, theta[..., :0], posterior, 0))
    return fit


def utilities(reference, divisor):
    technology = sfa.technology.cost("tc", outputs="y", prices=["wl", "wk", "wf"], divisor=divisor)
    return technology, sfa.Panel(reference("us_utilities_cost.csv"), "firm", "year")


@pytest.mark.parametrize("divisor", ["wf", "wl"])
def test_the_translog_cost_function_of_sfar(reference, divisor):
    """sfaR's vignette, after Table 4.1 of Kumbhakar, Wang and Horncastle. Its squares are halved."""
    found = sfa.classical.maximum_likelihood(
        sfa.models.pooled(*utilities(reference, divisor), sigma_u="regu")
    )
    print(found.loglik, found.efficiency().mean())
    assert found.loglik == pytest.approx(73.86328, abs=1e-5)
    assert found.efficiency().mean() == pytest.approx(0.758, abs=5e-4)
    published = {"beta[log(y)^2]": 0.02403, "sigma_u_coef[Intercept]": -2.61708, "sigma_u_coef[regu]": 1.0526}
    if divisor == "wf":
        published |= {"beta[log(wl / wf)^2]": -0.05335, "beta[log(wk / wf)^2]": 0.61425}
    np.testing.assert_allclose(2 * found.params[list(published)], list(published.values()), atol=1e-4)


def test_the_output_distance_function_of_wimmer_and_dakpo(reference):
    """Their mean efficiency is 0.942. The other figures are an independent recomputation."""
    frame = reference("usda_states.csv")
    frame = frame.assign(t=frame["year"] - 1959, block=(frame["year"] - 1960) // 5)
    inputs = ["x_capital", "x_land", "x_labor", "x_materials"]
    technology = sfa.technology.output_distance(
        ["q_livestock", "q_other", "q_crops"], inputs, form="cobb-douglas",
        controls="C(state) + I(year - 1959):C(region):C(block)",
    )  # fmt: skip
    found = sfa.classical.maximum_likelihood(sfa.models.pooled(technology, sfa.Panel(frame, "state", "year")))
    fit = at_the_estimates(found)
    growth, elasticities = 44 * fit.productivity()["mean"], fit.elasticities()["mean"]
    print(found.loglik, found.efficiency().mean(), growth, elasticities)
    assert (len(found.params), found.loglik) == (146, pytest.approx(2820.92983, abs=1e-4))
    assert found.efficiency().mean() == pytest.approx(0.942352788, abs=1e-5)
    np.testing.assert_allclose(
        elasticities[["q_livestock", "q_other", *inputs, "returns_to_scale"]],
        [0.462761746, 0.109976278, 0.076175386, 0.0852657738, 0.0784511753, 0.603214945, 0.84310728],
        atol=1e-4,
    )
    np.testing.assert_allclose(growth[["technical", "scale"]], [0.39399198, -0.0180123214], atol=1e-4)
    error = 44 * fit.productivity().loc["efficiency", "sd"] / np.sqrt(2000)
    assert growth["efficiency"] == pytest.approx(0.00656684885, abs=4 * error + 1e-4)


def test_the_divisor_changes_nothing(reference):
    fits = [
        sample(sfa.models.pooled(*utilities(reference, name)), seed=k) for k, name in enumerate(["wf", "wk"])
    ]
    for table in (sfa.Fit.efficiency, sfa.Fit.elasticities):
        a, b = map(table, fits)
        gaps = np.abs(a["mean"] - b["mean"])
        print(gaps.max())
        assert (gaps < 5 * a["sd"] * np.sqrt(2 / 1500)).all()
    a, b = map(sfa.marginal_likelihood, fits)
    print(a, b)
    assert a.log_value == pytest.approx(b.log_value, abs=4 * np.hypot(a.se, b.se))
    sfa.compare(dict(zip("ab", fits, strict=True)))


@pytest.mark.parametrize("kind", KINDS)
def test_returns_to_scale_and_growth_are_recovered(kind):
    data = world(kind, units=150, periods=8, seed=1)
    fit = sample(sfa.models.pooled(data.technology(), data.panel, sigma_u="year"), seed=1)
    found = pd.concat([fit.productivity(), fit.elasticities().loc[["returns_to_scale"]]])[["mean", "sd"]]
    truth = data.truth[["technical", "efficiency", "scale"]].sum() / data.truth["steps"].sum()
    found["truth"] = [*truth, truth.sum(), data.truth["returns"].mean()]
    print(found)
    assert (np.abs(found["mean"] - found["truth"]) < 3.5 * found["sd"]).all()


@pytest.mark.parametrize("impose", ["monotonicity", BOTH])
def test_the_apple_farms_can_be_made_regular(reference, impose):
    frame = reference("apples_fr86.csv")
    inputs = {f"q{name}": frame[f"v{name}"] / frame[f"p{name}"] for name in ("Cap", "Lab", "Mat")}
    free, regular = (
        sample(
            sfa.models.pooled(
                sfa.technology.production("qOut", list(inputs), impose=i), frame.assign(**inputs)
            ),
            seed=1,
        )
        for i in (None, impose)
    )
    assert free.regularity().loc["monotonicity", "share_of_rows"] < 0.6
    assert regular.converged
    assert regular.regularity().loc["both" if impose == BOTH else impose, "at_every_row"] == 1


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("dynamic", {"effects": "random"}),
        ("true_fixed_effects", {}),
        ("four_component", {}),
        ("fevd", {}),
        ("persistent", {"decay": True}),
        ("lee_schmidt", {"effects": "random"}),
        ("partial_adjustment", {}),
        ("pooled", {"priors": {"sigma_u": sfa.Prior("Weibull", alpha=2, beta=0.3)}}),
    ],
)
def test_every_family_imposes_as_rejection_would(family, options):
    data = world("production", units=20, periods=5, noise=0.2, gaps=0)
    priors = {"sigma_v": sfa.Prior("LogNormal", mu=-1.6, sigma=0.1)} | options.get("priors", {})

    def fit(impose):
        technology = data.technology(trend=None, neutral=True, impose=impose)
        model = getattr(sfa.models, family)(technology, data.panel, **options | {"priors": priors})
        return sample(model, seed=1, retries=0)

    free, regular = fit(None), fit("monotonicity")
    region, beta = regular._graph.region, regular._draws.slopes()
    assert region.contains(beta[:, region.columns]).all()
    inside = region.contains(free._draws.slopes()[:, region.columns])
    worth = [own.diagnostics()["ess_bulk"].filter(like="beta").min() for own in (free, regular)]
    error = np.sqrt(1 / (inside.mean() * worth[0]) + 1 / worth[1])
    gaps = (beta.mean(axis=0) - free._draws.slopes()[inside].mean(axis=0)) / beta.std(axis=0)
    assert np.abs(gaps).max() < 4 * error
    assert regular.prior_efficiency_draws(draws=20).notnull().all()
