"""Marginal effects, against the closed forms of the half-normal and a simulated stationary law."""

import numpy as np
import pandas as pd
import pytest
from families import quick_fit
from scipy.special import expit

import bayes_sfa as sfa
from bayes_sfa.fitting.sampling import sample


def farms():
    rng, size = np.random.default_rng(0), 300
    age, x, dummy = rng.uniform(20, 70, size), rng.normal(size=size), 1 * (rng.random(size) < 0.3)
    u = np.exp(-1.8 + 0.0015 * (age - 45) ** 2 + 1.2 * dummy) * abs(rng.normal(size=size))
    columns = {"y": 0.6 * x + 0.1 * rng.normal(size=size) - u, "x": x, "age": age, "age2": age**2 / 100}
    return pd.DataFrame(
        columns | {"D": dummy, "size": rng.lognormal(size=size), "region": rng.choice(["a", "b", "c"], size)}
    )


FARMS = farms()


def nudged(name, step=1e-5):
    return {name: FARMS[name] - step / 2}, {name: FARMS[name] + step / 2}, step


@pytest.mark.parametrize(
    ("side", "terms", "changes"),
    [
        (
            "age + I(age**2) + D + age:D",
            lambda r: [r.age, r.age**2, r.D, r.age * r.D],
            {"age": nudged("age"), "D": ({"D": 0}, {"D": 1}, 1)},
        ),
        ("age + age2", lambda r: [r.age, r.age**2 / 100], {"age": nudged("age")}),
        (
            "log(size) + center(age)",
            lambda r: [np.log(r["size"]), r.age - FARMS.age.mean()],
            {
                "log(size)": ({}, {"size": FARMS["size"] * np.exp(1e-7)}, 1e-7),
                "size": nudged("size"),
                "center(age)": nudged("age"),
                "age": nudged("age"),
            },
        ),
        (
            "region * x + C(D)",
            lambda r: [
                r.region == "b",
                r.region == "c",
                r.x,
                r.D,
                (r.region == "b") * r.x,
                (r.region == "c") * r.x,
            ],
            {
                "region[T.b]": ({"region": "a"}, {"region": "b"}, 1),
                "region[T.c]": ({"region": "a"}, {"region": "c"}, 1),
                "x": nudged("x"),
                "C(D)[T.1]": ({"D": 0}, {"D": 1}, 1),
            },
        ),
        (
            "I(region == 'b') + I(region == 'c') + I(age > 60)",
            lambda r: [r.region == "b", r.region == "c", r.age > 60],
            {
                "I(region == 'b')": ({"region": "a"}, {"region": "b"}, 1),
                "I(region == 'c')": ({"region": "a"}, {"region": "c"}, 1),
                "I(age > 60)": ({"age": 20}, {"age": 70}, 1),
            },
        ),
    ],
)
def test_each_variable_acts_through_all_its_terms(side, terms, changes):
    fit = sample(
        sfa.models.pooled("y ~ x", sfa.Panel(FARMS), sigma_u=side), seed=1, draws=50, chains=2, retries=0
    )
    coef, table = fit.idata["posterior"]["sigma_u_coef"].to_numpy().reshape(100, -1), fit.marginal_effects()

    def moments(columns):
        sigma = np.exp(coef @ np.array([np.ones(len(FARMS)), *terms(FARMS.assign(**columns))], dtype=float))
        return np.array([sigma.mean() * np.sqrt(2 / np.pi), (sigma**2).mean() * (1 - 2 / np.pi)])

    assert list(table.loc["E[u]"].index) == list(changes) and (table["timing"] == "immediate").all()
    for label, (before, after, step) in changes.items():
        rows = table.xs(label, level="term")
        np.testing.assert_allclose(rows["mean"], (moments(after) - moments(before)) / step, rtol=1e-4)
        assert (rows["change"] == "slope").all() == (step != 1)


def test_a_drifts_effect_is_the_permanent_one():
    fit = quick_fit("dynamic drift, vague")
    posterior, z = fit.idata["posterior"], fit.model._subject.design.covariates["drift"].values[:, 1]
    delta = posterior["delta"].to_numpy().reshape(-1, 2)
    rho, sigma = (posterior[name].to_numpy().reshape(-1, 1) for name in ("rho", "sigma_u"))
    shocks = np.random.default_rng(0).normal(size=(20, len(rho), len(z)))
    state = (delta[:, :1] + delta[:, 1:] * z) / (1 - rho) + sigma / np.sqrt(1 - rho**2) * shocks
    slopes = -expit(-state) * delta[:, 1:] / (1 - rho)
    row = fit.marginal_effects().loc[("E[u]", "z")]
    assert row["timing"] == "permanent"
    assert row["mean"] == pytest.approx(slopes.mean(), abs=4 * slopes.std() / np.sqrt(slopes.size))
