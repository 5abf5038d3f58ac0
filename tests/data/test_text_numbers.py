"""Numbers that are stored as text, and classes that begin with a number."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_sfa as sfa
from bayes_sfa.data.storage import panel_from_dataset, panel_to_dataset
from bayes_sfa.errors import DataError
from bayes_sfa.formulas.design import build_design
from bayes_sfa.formulas.new_rows import on_new_rows
from bayes_sfa.formulas.variables import log_derivatives

KEYS = ("FMERCODE", "YEARDUM")
RICE = sfa.datasets.load("rice_philippines")
AS_TEXT = RICE.frame.astype("str").astype(dict.fromkeys(KEYS, int))
FORMULA = "log(PROD) ~ translog(AREA, LABOR) + I(AGE > 50) + NPK:C(NADULT > 3) + BANRAT"


def assert_same_design(design, expected):
    assert design.x.columns == expected.x.columns
    np.testing.assert_array_equal(design.x.values, expected.x.values)
    np.testing.assert_array_equal(design.y, expected.y)


@pytest.mark.parametrize("mark", [".", ","])
@pytest.mark.parametrize("write", [pd.DataFrame.to_stata, pd.DataFrame.to_parquet, pyreadstat.write_sav])
def test_a_file_s_text_stays_text_and_a_formula_converts_it(tmp_path, write, mark):
    write(AS_TEXT.replace(r"\.", mark, regex=True), tmp_path / "f")
    panel = sfa.read_panel(tmp_path / "f", *KEYS)
    assert panel.frame["PROD"][0] == f"7{mark}87"
    expected = build_design(FORMULA, RICE, {"z": "PRICE"})
    for data in (panel, panel_from_dataset(panel_to_dataset(panel))):
        design = build_design(FORMULA, data, {"z": "PRICE"})
        assert_same_design(design, expected)
        np.testing.assert_array_equal(design.covariates["z"].values, expected.covariates["z"].values)
        assert not design.cautions
    np.testing.assert_array_equal(log_derivatives(design)["AREA"], log_derivatives(expected)["AREA"])


@pytest.mark.parametrize("with_response", [True, False])
def test_new_rows_may_be_text_too(with_response):
    fitted = build_design(FORMULA, RICE)
    assert_same_design(on_new_rows(fitted, AS_TEXT, with_response)[0], fitted)


def test_a_technology_converts_its_columns():
    technology = sfa.technology.production(output="PROD", inputs=["AREA", "LABOR"])
    assert_same_design(build_design(technology, sfa.Panel(AS_TEXT, *KEYS)), build_design(technology, RICE))


def test_text_that_is_compared_or_made_dummies_of_is_not_converted():
    frame = pd.DataFrame({"y": ["1.5", "2.5", "4", "3"], "code": ["1.1", "1.10", "1.1", "1.10"]})
    for term in ("C(code)", 'I(code == "1.10")'):
        assert build_design(f"y ~ {term}", frame).x.values[:, 1].tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize(
    "cells", [["1,250", "2,500", "980"], ["1.250", "12.400", "980"], ["007", "010", "3"]]
)
def test_text_that_could_be_read_in_two_ways_is_not_converted(cells):
    with pytest.raises(DataError, match=r"'x' holds numbers as text.*decimal="):
        build_design("y ~ log(x)", pd.DataFrame({"y": [1, 2, 4], "x": cells}))


@pytest.mark.parametrize(
    "labels", [["20kV", "110kV", "400kV"], ["3 stars", "4 stars"], ["1 t", "5 t", "10 t"]]
)
def test_a_few_labels_that_begin_with_a_number_are_classes_with_a_caution(labels):
    panel = sfa.Panel(RICE.frame.assign(grid=np.resize(labels, 344)), *KEYS)
    design = build_design("PROD ~ grid", panel, {"z": "grid"})
    declared = build_design("PROD ~ C(grid)", panel)
    np.testing.assert_array_equal(design.x.values, declared.x.values)
    assert ["write C(grid)" in caution for caution in design.cautions] == [True]
    assert not declared.cautions


def test_many_such_labels_are_amounts():
    frame = RICE.frame.assign(age=AS_TEXT["AGE"] + " years")
    with pytest.raises(DataError, match="'age' seems to hold numbers"):
        build_design("PROD ~ age", sfa.Panel(frame, *KEYS))
