"""What the public blocks show, and what they refuse."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from own_models import dynamic, panel
from pymc.model_graph import ModelGraph

import bayes_sfa as sfa
from bayes_sfa.errors import ModelError
from bayes_sfa.inefficiency import Dynamic, HalfNormal, Persistent


def written(inefficiency=lambda d, s: HalfNormal(sigma_u=s), mu=lambda d, b: d.X @ b, data=None, **more):
    design = sfa.Design("y ~ x1 + x2", panel() if data is None else data)
    with pm.Model(coords=design.coords) as model:
        beta, sigma = pm.Normal("beta", dims="term"), pm.HalfNormal("sigma")
        more = {name: make(design, sigma) for name, make in more.items()}
        u = inefficiency(design, sigma)
        sfa.Frontier("y", design, mu=mu(design, beta), sigma_v=0.1, inefficiency=u, **more)
    return model, design


@pytest.mark.parametrize(
    ("make", "effect"),
    [(dynamic, "effect"), (lambda: sfa.models.dynamic("y ~ x1", panel(), effects="random"), "level")],
)
def test_the_graph_shows_a_normal_effect_and_names_the_law(make, effect):
    nodes = {node.var.name: node.var for plate in ModelGraph(make()).get_plates() for node in plate.variables}
    assert pm.model_graph.random_variable_symbol(nodes["y"]) == "DynamicFrontier"
    assert "Normal" in {
        pm.model_graph.random_variable_symbol(v) for name, v in nodes.items() if effect in name
    }


def test_no_frontier_variable():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mean"), observed=[0.1, 0.2])
    with pytest.raises(ModelError, match=r"no observed frontier variable.*sfa\.Frontier"):
        sfa.fit(model)


def test_two_frontier_variables():
    model, design = written()
    with model:
        sfa.Frontier("other", design, mu=0.0, sigma_v=model["sigma"], inefficiency=None)
    with pytest.raises(ModelError, match="2 frontier variables, 'y', 'other'"):
        sfa.fit(model)


@pytest.mark.parametrize(
    ("mu", "message"),
    [
        (lambda d, b: (d.X @ b)[1:], r"mu has the shape \(149,\).*150 rows"),
        (lambda d, b: d.X @ b + pm.Normal("shift", dims="unit"), "shapes do not match"),
        (lambda d, b: b[0] + np.arange(30), r"index it with \[design.unit\]"),
    ],
)
def test_rows_that_do_not_match(mu, message):
    with pytest.raises(ModelError, match=message):
        written(mu=mu)


def test_rows_that_stop_matching():
    model, design = written()
    pm.set_data({"design_X": design.X[:10]}, model, coords={"row": range(10)})
    with pytest.raises(ModelError, match=r"not match the 150 rows.*another Design"):
        sfa.fit(model)


def test_a_column_in_the_table_s_order_and_not_the_design_s():
    shuffled = panel().frame.sample(frac=1, random_state=0)
    with pytest.raises(ModelError, match=r"uses 'x1' in the order of your table's rows.*design\['x1'\]"):
        written(
            mu=lambda d, b: b[1] * np.exp(shuffled["x1"].to_numpy()), data=sfa.Panel(shuffled, "unit", "time")
        )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"inefficiency": lambda d, s: Dynamic(rho=0.5, sigma_u=s * pm.math.exp(d["x1"]), delta=0.1)},
            "Dynamic holds sigma_u constant within a unit",
        ),
        (
            {"inefficiency": lambda d, s: Dynamic(rho=pm.math.sigmoid(d["x1"]), sigma_u=s, delta=0.1)},
            "Dynamic holds rho constant within a unit",
        ),
        (
            {"inefficiency": lambda d, s: Persistent(HalfNormal(sigma_u=s * pm.math.exp(d["x1"])))},
            "Persistent holds sigma_u constant within a unit, but it varies by row in unit",
        ),
        ({"effect": lambda d, s: sfa.UnitEffect(sigma=s, mean=d["x1"])}, "holds mean constant within a unit"),
        ({"inefficiency": lambda d, s: Dynamic(rho=1.0, sigma_u=s, delta=0.1)}, "strictly between 0 and 1"),
        ({"inefficiency": lambda d, s: Dynamic(rho=0.5, sigma_u=s)}, "exactly one of long_run_te"),
        ({"inefficiency": lambda d, s: "halfnormal"}, "must be a law with its parameters"),
    ],
)
def test_parameters_that_the_law_cannot_take(arguments, message):
    with pytest.raises(ModelError, match=message):
        written(**arguments)


def test_a_design_s_arrays_share_one_order():
    frame = (
        panel().frame.sample(frac=1, random_state=0).assign(region=lambda f: np.where(f["x2"] > 0, "a", "b"))
    )
    design = sfa.Design("y ~ x1", sfa.Panel(frame, "unit", "time"), z="x2")
    expected = frame.set_index(["unit", "time"]).loc[design.index]
    found = {"y": design.y, "x1": design.X[:, 1], "x2": design.matrix("z")[:, 1]}
    found["region"] = design.levels("region")[design["region"]]
    assert (pd.DataFrame(found, design.index) == expected[list(found)]).all(axis=None)
    assert list(design.coords["unit"][design.unit]) == list(design.index.get_level_values("unit"))


def test_a_plain_table_is_a_cross_section():
    with pytest.raises(ModelError, match="at least two periods"):
        written(lambda d, s: Persistent(HalfNormal(sigma_u=s)), data=panel().frame[["y", "x1", "x2"]])
