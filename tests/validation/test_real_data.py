"""Default settings on real data."""

import numpy as np
import pytest
from readings import outline_of

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample

UTILITIES = "log(q) ~ translog(K, L, F) + t + I(t**2)"
NAMES = [
    "beta[log(K)]",
    "beta[log(L)]",
    "beta[log(F)]",
    "sigma_v",
    "delta",
    "rho",
    "sigma_u",
    "long_run_te",
    "sigma_omega",
]
# Posterior means from an independent implementation, and its evidence with the largest error allowed here.
REFERENCE = {
    "common": ([0.255, 0.111, 0.555, 0.033, 0.023, 0.952, 0.224, 0.619], 719.40, 0.05),
    "random": ([0.218, 0.057, 0.530, 0.029, 0.121, 0.919, 0.367, 0.813, 0.248], 791.11, 0.05),
    "chamberlain": ([0.043, -0.014, 0.451, 0.023, 0.121, 0.913, 0.363, 0.800, 0.154], 681.37, 0.1),
}
slow = pytest.mark.validate


def utilities(reference):
    return sfa.Panel(
        reference("us_utilities.csv").assign(t=lambda f: f["year"] - f["year"].mean()), "firmID", "year"
    )


def report(fit):
    print(
        f"\n{outline_of(fit.model).title}: {fit.verdict} {fit.settings}",
        *(caution[:70] for caution in fit.cautions),
        sep="\n",
    )
    return fit


@slow
@pytest.mark.parametrize("effects", REFERENCE)
def test_the_utilities_match_the_reference_values(reference, effects):
    fit = report(
        sample(sfa.models.dynamic(UTILITIES, utilities(reference), effects=effects, priors="vague"), seed=1)
    )
    means, log_evidence, largest_error = REFERENCE[effects]
    summary, evidence = fit.summary().loc[NAMES[: len(means)]], sfa.marginal_likelihood(fit)
    print(summary["mean"].round(3).tolist(), evidence, sfa.marginal_likelihood(fit, method="laplace"))
    error = summary["sd"] * np.sqrt(
        1 / summary["ess_bulk"] + 1 / 1000
    )  # the reference's ESS is taken as 1,000
    assert fit.converged
    assert ((summary["mean"] - means).abs() < 0.0005 + 3.5 * error).all()
    assert evidence.log_value == pytest.approx(log_evidence, abs=0.15)
    assert evidence.se <= largest_error


@slow
def test_the_default_priors_reject_a_common_constant_for_the_utilities(reference):
    found = {
        effects: sfa.marginal_likelihood(
            report(sample(sfa.models.dynamic(UTILITIES, utilities(reference), effects=effects), seed=1))
        )
        for effects in ("common", "random", "mundlak", "chamberlain")
    }
    print(found)
    assert found["random"].log_value > found["common"].log_value + 5
    assert found["chamberlain"].log_value > found["common"].log_value + 5


RICE, PRODUC = (
    "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)",
    "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
)
PANELS = {
    "utilities": (UTILITIES,),
    "rice_philippines": (RICE,),
    "produc": (PRODUC,),
    "ricefarms": ("log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor)",),
    "dairyspain": ("log(MILK) ~ log(COWS) + log(LAND) + log(LABOR) + log(FEED) + YEAR", "FARM", "YEAR"),
    "usda_africa": (
        "log(output) ~ log(labour) + log(land) + log(machinery) + log(fertilizer) + time",
        "ID",
        "time",
    ),
    "us_banks": ("log(tc / w2) ~ translog(y1, y2, w1 / w2) + trend + I(trend**2)", "id", "year"),
}


@slow
@pytest.mark.parametrize("name", PANELS)
def test_the_random_effects_model_converges(name, request):
    formula, *keys = PANELS[name]
    if name in sfa.datasets.available().index:
        panel = sfa.datasets.load(name)
    else:
        reference = request.getfixturevalue("reference")
        panel = sfa.Panel(reference(f"{name}.csv"), *keys) if keys else utilities(reference)
    fit = report(
        sample(
            sfa.models.dynamic(
                formula, panel, effects="random", side="cost" if name == "us_banks" else "production"
            ),
            seed=1,
        )
    )
    print(name, fit.long_run_efficiency().round(3).to_dict("records"))
    assert fit.converged
    if name in ("ricefarms", "utilities"):
        assert any("weakly identified" in caution for caution in fit.cautions) == (name == "ricefarms")


@pytest.mark.parametrize(
    ("family", "data", "options"),
    [
        (
            "pooled",
            "rice_philippines",
            {"sigma_u": "AGE + EDYRS + BANRAT", "sigma_v": "log(AREA) + log(NPK)"},
        ),
        ("persistent", "rice_philippines", {"decay": True}),
        ("fevd", "produc", {"invariant": "C(region)"}),
        ("partial_adjustment", "produc", {}),
        ("schmidt_sickles", "produc", {}),
        ("lee_schmidt", "produc", {}),
        pytest.param("partial_adjustment", "produc", {"time_varying": True}, marks=slow),
        pytest.param("true_fixed_effects", "rice_philippines", {}, marks=slow),
        pytest.param("true_random_effects", "rice_philippines", {"effects": "mundlak"}, marks=slow),
        pytest.param("four_component", "rice_philippines", {}, marks=slow),
    ],
)
def test_every_other_family_converges(family, data, options):
    assert report(
        sample(getattr(sfa.models, family)(PANELS[data][0], sfa.datasets.load(data), **options), seed=1)
    ).converged
