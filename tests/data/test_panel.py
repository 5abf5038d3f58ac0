import pickle

import numpy as np
import pandas as pd
import pytest

from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError
from bayes_sfa.formulas.design import build_design


def small():
    return pd.DataFrame(
        {"firm": list("aaabb"), "year": [2000, 2001, 2004, 2000, 2001], "q": [1.0, 2.0, 3.0, 7.0, 9.0]}
    )


def test_neither_the_users_frame_nor_the_returned_one_can_change_the_panel():
    values = np.array([1.0, 2.0, 3.0, 7.0, 9.0])
    frame = pd.DataFrame({"firm": list("aaabb"), "year": small().year, "q": values}, copy=False)
    panel = Panel(frame, "firm", "year")
    values[0] = -1
    frame.loc[1, "firm"] = "z"
    returned = panel.frame
    returned.loc[2, "q"] = -1
    pd.testing.assert_frame_equal(panel.frame, small())


def test_pickling_keeps_everything():
    panel = pickle.loads(pickle.dumps(Panel(small(), "firm", "year", missing="drop")))
    assert (panel.unit, panel.time, panel.missing) == ("firm", "year", "drop")
    assert repr(panel) == "<Panel: 5 rows, 2 units (firm), 3 periods (year), unbalanced>"


def test_description_gives_gaps_and_spreads():
    description = Panel(small().assign(size=[0.1, 0.1, 0.1, 0.7, 0.7]), "firm", "year").describe()
    assert description.facts["Gaps"] == "1 in 1 unit, 2 periods in all; no unit has the 2 periods after 2001"
    assert description.facts["Step"] == "1 year (inferred)"
    q = description.table.loc["q"]
    assert q["between sd"] == pytest.approx(np.std([2, 8], ddof=1))
    assert q["within sd"] == pytest.approx(1.0)
    assert description.table.loc["size", "between / within"] == np.inf


def test_description_agrees_with_pandas_when_values_are_missing():
    frame = datasets.load("produc").frame
    frame.loc[(frame.state == "IOWA") | (frame.index % 7 == 0), "gsp"] = np.nan
    row = Panel(frame, "state", "year").describe().table.loc["gsp"]
    gsp, groups = frame.gsp, frame.groupby("state").gsp
    between, within = groups.mean().std(), (gsp - groups.transform("mean")).std()
    expected = [
        gsp.isna().sum(),
        gsp.mean(),
        gsp.std(),
        gsp.min(),
        gsp.max(),
        between,
        within,
        between / within,
    ]
    np.testing.assert_allclose(row, expected)


def test_html_is_escaped():
    frame = small().rename(columns={"firm": "<b>f</b>", "q": "<i>q</i>"}).assign(**{"<u>": "x"})
    html = Panel(frame, "<b>f</b>", "year").describe()._repr_html_()
    for tag in "biu":
        assert f"<{tag}>" not in html and f"&lt;{tag}&gt;" in html


def test_a_cross_section_is_labelled_by_its_index():
    panel = Panel(pd.DataFrame({"q": [1.0, 2.0, 4.0]}, index=pd.Index(["f10", "f9", "f1"], name="id")))
    design = build_design("q ~ 1", panel)
    assert design.rows.index.tolist() == ["f1", "f9", "f10"] and design.rows.index.name == "id"
    assert design.y.tolist() == [4, 2, 1]
    assert not design.rows.is_panel and "Gaps" not in str(panel.describe())


def test_rows_without_labels_can_be_dropped():
    frame = small().assign(year=[2000, None, 2004, 2000, 2001])
    panel = Panel(frame, "firm", "year", missing="drop")
    design = build_design("q ~ 1", panel)
    assert (design.dropped, design.y.tolist()) == (1, [1, 3, 7, 9])
    assert "1 row without a unit or a period" in str(panel.describe())


@pytest.mark.parametrize(
    ("frame", "arguments", "message"),
    [
        (
            small().assign(year=[2000, 2001, 2001, 2000, 2001]),
            {},
            r"duplicates of 1 row: \(firm 'a', year 2001\)",
        ),
        (small().assign(firm=["a", "a", "a", "a ", "b"]), {}, r"duplicates .*firm 'a', year 2000"),
        (small().assign(firm=["a", None, "a", "b", "b"]), {}, "'firm' is missing in 1 row, at position 1"),
        (small(), {"unit": "frim"}, "no column 'frim'. Did you mean 'firm'"),
        (small(), {"unit": None}, "needs unit="),
        (small(), {"time": None}, "give time= as well"),
        (small(), {"time": "firm"}, "different columns"),
        (small(), {"missing": "omit"}, "got 'omit'"),
        (small().iloc[:0], {}, "empty"),
        (small().assign(**{"q ": 1}), {}, "More than one column is called 'q'"),
        (small().set_index(["firm", "year"]), {"unit": None, "time": None}, "which is which"),
        (pd.concat([small(), small()]), {"unit": None, "time": None}, "reset_index"),
        ("farms.csv", {}, "use read_panel"),
    ],
)
def test_refusals(frame, arguments, message):
    with pytest.raises(DataError, match=message):
        Panel(frame, **{"unit": "firm", "time": "year", **arguments})


def test_bundled_data_sets():
    table = datasets.available()
    assert table["shape"].to_dict() == {
        "rice_philippines": "43 units × 8 periods",
        "produc": "48 units × 17 periods",
        "ricefarms": "171 units × 6 periods",
        "electricity1970_158": "158 units",
        "finnish_distributors": "89 units",
        "front41": "60 units",
    }
    assert table[["credit", "origin", "licence"]].notna().all(axis=None)
    with pytest.raises(DataError, match="Did you mean 'produc'"):
        datasets.load("product")
