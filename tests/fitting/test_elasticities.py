"""Elasticities and returns to scale, against the coefficients that they must follow from."""

import numpy as np
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import IdentificationWarning, ModelError
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.tables import as_html

RICE = "log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)"
LOGGED = "lnPROD ~ lnAREA + lnLABOR + lnNPK"
LOGS = ["lnAREA", "lnLABOR", "lnNPK"]
FRAME = sfa.datasets.load("rice_philippines").frame
FRAME = FRAME.assign(**{f"ln{name}": np.log(FRAME[name]) for name in ("PROD", "AREA", "LABOR", "NPK")})
FRAME = FRAME.assign(
    square=(0.5 * FRAME["lnAREA"] ** 2).astype("float32"),
    cross=(FRAME["lnAREA"] * FRAME["lnLABOR"]).round(4),
    drift=FRAME["lnAREA"] * FRAME["YEARDUM"],
    land=FRAME["lnAREA"] - FRAME["lnAREA"].mean(),
    fertiliser=np.log(FRAME["NPK"] + FRAME["OTHER"]),
    hands=np.log(FRAME["LABOR"] + 5 * FRAME["AREA"]),
)


def fitted(formula, panel=None, **options):
    """A fit, and the posterior means of its coefficients."""
    model = sfa.models.pooled(formula, panel or sfa.Panel(FRAME, "FMERCODE", "YEARDUM"), **options)
    fit = sample(model, seed=1, draws=150, chains=2, retries=0)
    return fit, fit.idata["posterior"]["beta"].mean(["chain", "draw"]).to_series()


@pytest.mark.parametrize(
    "formula",
    [
        RICE + " + YEARDUM + I(YEARDUM**2) + AGE + EDYRS + BANRAT",
        RICE + " + log(YEARDUM)",
        "log(PROD) ~ translog(AREA, LABOR, NPK) + C(YEARDUM) + BANRAT",
        "lnPROD ~ log(AREA) + log(LABOR) + log(NPK) + YEARDUM",
    ],
)
def test_an_ordinary_formula_has_returns_to_scale_that_say_what_they_sum(formula):
    fit, beta = fitted(formula)
    table = fit.elasticities()
    assert table.loc["returns_to_scale", "mean"] == pytest.approx(
        beta[["log(AREA)", "log(LABOR)", "log(NPK)"]].sum()
    )
    assert "<td>sum: AREA + LABOR + NPK</td>" in as_html(table)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        (LOGGED + " + log(AGE)", "'lnAREA', 'lnLABOR', 'lnNPK' may be in logs"),
        ("log(PROD) ~ land + log(LABOR) + log(NPK)", "'land' may be in logs"),
        ("lnPROD ~ log(AREA) + log(LABOR) + fertiliser", "if lnPROD is a log already"),
        ("log(PROD) ~ hands + fertiliser + log(AGE)", "moves more with 'hands', 'fertiliser'"),
    ],
)
def test_inputs_in_doubt_are_asked_for(formula, reason):
    with pytest.warns(IdentificationWarning, match=f"{reason}.*inputs="):
        table = fitted(formula)[0].elasticities()
    assert "returns_to_scale" not in table.index and "inputs=" in table["note"].iloc[-1]


def test_inputs_may_be_logs_already():
    fit, beta = fitted(LOGGED + " + lnAREA:lnLABOR + I(lnAREA**2) + AGE")
    with pytest.raises(ModelError, match="inputs=") as refusal:
        fit.elasticities()
    assert "coefficients" not in str(refusal.value)
    table, mean = fit.elasticities(inputs=LOGS)["mean"], FRAME.mean()
    land = (
        beta["lnAREA"]
        + beta["lnAREA:lnLABOR"] * mean["lnLABOR"]
        + 2 * beta["I(lnAREA ** 2)"] * mean["lnAREA"]
    )
    assert table["lnAREA"] == pytest.approx(land)
    assert table["returns_to_scale"] == pytest.approx(table[LOGS].sum())
    with pytest.raises(ModelError, match=r"'AGE' .* not a log already"):
        fit.elasticities(inputs=[*LOGS, "AGE"])


def test_squares_and_products_that_are_columns_move_with_their_inputs():
    fit, beta = fitted(LOGGED + " + square + cross + drift + YEARDUM")
    mean = FRAME.mean()
    land = (
        beta["lnAREA"]
        + beta[["square", "cross", "drift"]] @ mean[["lnAREA", "lnLABOR", "YEARDUM"]].to_numpy()
    )
    assert fit.elasticities(inputs=LOGS).loc["lnAREA", "mean"] == pytest.approx(land, abs=1e-4)
    with pytest.raises(ModelError, match="'square' is computed from 'lnAREA'"):
        fit.elasticities(inputs=[*LOGS, "square"])


def test_a_column_and_its_stored_log_are_one_input():
    mixed = fitted(RICE + " + lnAREA:lnLABOR + I(lnAREA**2)")[0]
    plain = fitted(RICE + " + log(AREA):log(LABOR) + I(log(AREA)**2)")[0].elasticities()
    table = mixed.elasticities()
    assert ((table["mean"] - plain["mean"]).abs() < 0.4 * plain["sd"]).all()
    named = mixed.elasticities(inputs=["lnAREA", "LABOR", "NPK"])
    np.testing.assert_allclose(named["mean"], table["mean"])


@pytest.mark.parametrize(
    ("formula", "side", "inputs", "reason"),
    [
        ("log(milk) ~ log(meat / milk) + log(K) + log(L)", "production", ["K", "L"], "both sides"),
        ("I(-log(milk)) ~ log(meat / milk) + log(K) + log(L)", "cost", ["K", "L"], "both sides"),
        ("log(milk) ~ log(mix) + log(K) + log(L)", "production", ["K", "L"], "second output"),
    ],
)
def test_a_second_output_is_not_summed(formula, side, inputs, reason):
    rng = np.random.default_rng(0)
    k, n, mix = rng.normal(size=(3, 400))
    y = 0.4 * k + 0.5 * n - 0.5 * mix + 0.1 * rng.normal(size=400) - 0.3 * abs(rng.normal(size=400))
    data = sfa.Panel(np.exp(pd.DataFrame({"milk": y, "meat": y + mix, "mix": mix, "K": k, "L": n})))
    fit = fitted(formula, data, side=side)[0]
    with pytest.warns(IdentificationWarning, match=reason):
        assert "returns_to_scale" not in fit.elasticities().index
    returns = fit.elasticities(inputs=inputs).loc["returns_to_scale"]
    assert returns["mean"] == pytest.approx(0.9, abs=3 * returns["sd"]) and returns["sd"] < 0.02


def test_a_cost_that_is_summed_in_the_formula_keeps_its_price_elasticities():
    fit, beta = fitted(
        "log((LABOR * LABORP + NPK * NPKP) / NPKP) ~ log(PROD) + log(LABORP / NPKP)", side="cost"
    )
    table, share = fit.elasticities(inputs="PROD"), beta["log(LABORP / NPKP)"]
    assert table["mean"].tolist() == pytest.approx(
        [beta["log(PROD)"], share, 1 - share, 1 / beta["log(PROD)"]], rel=0.01
    )
    assert table.loc["returns_to_scale", "note"] == "1 / (PROD)"


@pytest.mark.parametrize("dummy", ["I(pesticide == 0)", "none"])
def test_with_batteses_dummy_the_elasticity_is_the_users(dummy):
    frame = sfa.datasets.load("ricefarms").frame.assign(none=lambda rows: 1 * (rows["pesticide"] == 0))
    formula = f"log(goutput) ~ log(size) + log(pesticide + {dummy}) + {dummy}"
    fit, beta = fitted(formula, sfa.Panel(frame, "id", "season"))
    table, users = fit.elasticities(), beta[f"log(pesticide + {dummy})"]
    assert table["mean"].tolist() == pytest.approx([beta["log(size)"], users, beta["log(size)"] + users])
    assert "313 rows" in table.loc["pesticide", "note"]
    by_unit = fit.elasticities("unit").loc["pesticide", "mean"]
    assert by_unit.isna().sum() == frame.groupby("id")["none"].all().sum()
    np.testing.assert_allclose(by_unit.dropna(), users)
