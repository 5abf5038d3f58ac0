"""What is decided about one column does not quietly change another."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from bayes_sfa import read_panel
from bayes_sfa.errors import DataError, SFAWarning

SURVEY = pd.DataFrame({"farm": [1, 2, 3], "output": [50, 99, 70], "age": [30, 41, 99]})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f"


@pytest.fixture
def read(path):
    def read(content, *keys, **options):
        path.write_text(content, "utf-8")
        return read_panel(path, *keys, **options).frame

    return read


def write_labelled(frame, path, form, labels):
    if form == "sav":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    else:
        frame.to_stata(path, write_index=False, value_labels=labels)


@pytest.mark.parametrize("form", ["sav", "dta"])
def test_a_labelled_code_is_missing_only_in_its_own_column(path, form):
    write_labelled(SURVEY, path, form, {"age": {99: "Don't know"}})
    with pytest.raises(DataError, match=r"give na=\{'age': \[99.0\]\}"):
        read_panel(path, "farm")
    advised = read_panel(path, "farm", na={"age": [99.0]})
    with pytest.warns(SFAWarning, match="'output' holds 99.*which is kept"):
        for_every_column = read_panel(path, "farm", na=99)
    for panel in (advised, for_every_column):
        np.testing.assert_array_equal(panel.frame[["output", "age"]].T, [[50, 99, 70], [30, 41, np.nan]])


@pytest.mark.parametrize("form", ["sav", "dta"])
def test_a_negative_code_among_positive_numbers_needs_no_label(path, form):
    write_labelled(SURVEY.replace(99, -9), path, form, {"age": {-9: "Refused"}})
    assert read_panel(path, "farm", na=-9).frame.isna().sum().tolist() == [0, 1, 1]


def test_markers_by_column_in_text(read):
    content = "farm,output,age,soil,note\n1,99,99.0,x,x\n2,70,x,dry,wet\n"
    frame = read(content, "farm", na={"AGE": [99, "x"], "soil": "x"})
    assert frame.isna().sum().tolist() == [0, 0, 2, 1, 0]
    with pytest.raises(DataError, match=r"na, in f: there is no column 'aeg'"):
        read(content, "farm", na={"aeg": 99})


@pytest.mark.parametrize("sep", [",", ";", "\t"])
def test_a_list_of_answers_does_not_set_the_decimal_mark(read, sep):
    frame = pd.DataFrame({"ln_y": [1.253, 2.117], "ln_x": [7.412, 12.031], "crops": ["1,2", "1"]})
    content = frame.to_csv(index=False, sep=sep)
    with pytest.raises(DataError, match=r"'ln_y'.*could be 1.253 or 1253.*decimal="):
        read(content)
    with pytest.raises(DataError, match="give text='crops'"):
        read(content, decimal=".")
    assert read(content, decimal=".", text="crops").equals(frame)


@pytest.mark.parametrize(
    ("content", "decimal", "values"),
    [
        ("x;y\n1.234;1,5\n2.500;2", ",", [1234, 2500]),
        ("x;y\n1,234;1,5\n2,500;2", ",", [1.234, 2.5]),
        ("x;y\n1,234;1.5\n950;2", ".", [1234, 950]),
    ],
)
def test_a_mark_that_is_taken_from_other_columns_is_announced(read, content, decimal, values):
    with pytest.warns(SFAWarning, match=f"decimal mark of 'x' is taken to be '{decimal}'"):
        assert read(content).x.tolist() == values
    assert read(content, decimal=decimal).x.tolist() == values


def test_a_date_format_is_that_of_the_time_column_alone(read):
    frame = read("firm,t,founded\na,31/01/2020,01/02/1990\n", "firm", "t", date_format="%d/%m/%Y")
    assert frame.iloc[0].tolist() == ["a", pd.Timestamp("2020-01-31"), "01/02/1990"]


@pytest.mark.parametrize(
    ("content", "values", "expected"),
    [
        ("y_1,y_2,y_3,z1,z2\n4,5,6,7,8", "y", {"z1": [7] * 3, "z2": [8] * 3, "t": [1, 2, 3], "y": [4, 5, 6]}),
        (
            "y1,y2,x11,x12,x21,x22\n2,3,4,5,7,8",
            ["y", "x1", "x2"],
            {"t": [1, 2], "y": [2, 3], "x1": [4, 5], "x2": [7, 8]},
        ),
        ("x11,x12,x21,x22\n4,5,7,8", ["x1", "x2"], {"t": [1, 2], "x1": [4, 5], "x2": [7, 8]}),
        (
            "y2019,y2020,pop1990,pop2000\n2,3,7,8",
            "y",
            {"pop1990": [7, 7], "pop2000": [8, 8], "t": [2019, 2020], "y": [2, 3]},
        ),
    ],
)
def test_groups_of_columns_that_disagree_about_the_periods_are_asked_about(read, content, values, expected):
    content = "id," + content.replace("\n", "\na,")
    with pytest.raises(DataError, match=r"periods of these groups of columns are in doubt.*values="):
        read(content, "id", "t", wide=True)
    assert read(content, "id", "t", wide=True, values=values).drop(columns="id").to_dict("list") == expected


def test_groups_that_agree_need_no_answer(read):
    names = [f"{stem}{t}" for stem in "yx" for t in range(1, 23)]
    assert read(f"id,{','.join(names)}\na{',1' * 44}", "id", "t", wide=True).shape == (22, 4)
    frame = read("id,y2018,y2019,y2020,x2019,x2020\na,1,2,3,4,5", "id", "t", wide=True)
    np.testing.assert_array_equal(frame.x, [np.nan, 4, 5])


@pytest.mark.parametrize("name", ["DTYPE", "DATEGRP", "YEARCAT", "MMYYX", "JULIANA"])
def test_a_user_s_sas_format_is_not_a_date(path, name):
    frame = pd.DataFrame({"kind": [1.0, 2], "day": [0.0, 31]})
    pyreadstat.write_xport(frame, path, variable_format={"kind": name, "day": "DATE9."})
    assert read_panel(path).frame.iloc[1].tolist() == [2, pd.Timestamp("1960-02-01")]
