import datetime
import decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayes_sfa.data.panel import Panel
from bayes_sfa.data.storage import fingerprint, panel_from_dataset, panel_to_dataset
from bayes_sfa.errors import FitFileError


def every_type():
    dates = pd.to_datetime(["1600-01-01", None, "2020-03-31", "2021-01-01"])
    return pd.DataFrame(
        {
            "unit": ["NA", "007", "7", "é\0漢"],
            "time": pd.PeriodIndex(["2020Q1", "2020Q2", "2020Q1", "2021Q1"], freq="Q"),
            "a/b": [1.5, np.nan, np.inf, 5e-324],
            "": np.array([1, 2, 3, 4], dtype="float32"),
            "panel_row": np.array([0, 1, 2, 2**64 - 1], dtype="uint64"),
            "bool": [True, False, True, True],
            "Int64": pd.array([2**62 + 1, None, 0, -1], dtype="Int64"),
            "Float32": pd.array([0.1, None, 0, 1], dtype="Float32"),
            "boolean": pd.array([True, None, False, True]),
            "string": pd.array(["a", None, "nan", "a"], dtype="string"),
            "no text": pd.array([None] * 4, dtype="str"),
            "ordered": pd.Categorical(["low", None, "high", "low"], ["unused", "low", "high"], ordered=True),
            "coded": pd.Categorical([3, 1, 3, 2], [3, 2, 1]),
            "cut": pd.cut([1, 2, 3, 4], 2),
            "dated": pd.Categorical(dates),
            "date": dates,
            "zoned": pd.date_range("2020-03-28", periods=4, tz="Europe/Rome", unit="ns"),
            "offset": pd.to_datetime(["2020-01-01T00:00+05:30"] * 4),
            "duration": pd.to_timedelta([1, None, 3, 4], unit="D"),
            "objects": [datetime.date(2020, 1, day) for day in (1, 2, 3, 4)],
            "decimal": [decimal.Decimal("1.5"), None, decimal.Decimal(2), decimal.Decimal(3)],
            "mixed": [1, "a", (2, 3), None],
            "arrow": pd.array([1, None, 3, 4], dtype="int64[pyarrow]"),
        }
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda frame: Panel(frame, "unit", "time", step="quarter", missing="drop"),
        lambda frame: Panel(frame, "unit"),
        lambda frame: Panel(frame.set_index("unit")),
        lambda frame: Panel(frame.set_index("zoned")),
        lambda frame: Panel(frame.iloc[::-1]),
    ],
)
def test_round_trip_through_a_netcdf_group(make, tmp_path):
    panel = make(every_type())
    xr.DataTree.from_dict({"panel": panel_to_dataset(panel)}).to_netcdf(tmp_path / "f.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "f.nc", engine="h5netcdf") as tree:
        back = panel_from_dataset(tree["panel"].to_dataset())
    pd.testing.assert_frame_equal(back.frame, panel.frame, check_exact=True)
    assert (back.unit, back.time, back.missing) == (panel.unit, panel.time, panel.missing)
    assert back.describe().facts == panel.describe().facts
    assert fingerprint(back) == fingerprint(panel)


def test_layout_1_stays_readable():
    header = """{"version": 1, "unit": "u", "time": "t", "step": 1, "missing": "drop",
        "index": null, "columns": [
        {"name": "u", "variable": "column_0", "dtype": "str", "labels": ["b", "a"]},
        {"name": "t", "variable": "column_1", "dtype": "Int64"}]}"""
    variables = {"column_0": [1, 0, 0], "column_1": [2000, 2005, 0], "column_1_missing": [0, 0, 1]}
    stored = xr.Dataset({name: ("panel_row", v) for name, v in variables.items()}, attrs={"panel": header})
    panel = panel_from_dataset(stored)
    assert panel.frame.to_dict("list") == {"u": ["a", "b", "b"], "t": [2000, 2005, None]}
    assert panel.describe().facts["Step"] == "1 year (given)"
    with pytest.raises(FitFileError, match="Upgrade"):
        panel_from_dataset(stored.assign_attrs(panel=header.replace('"version": 1', '"version": 2')))
    with pytest.raises(FitFileError, match="damaged"):
        panel_from_dataset(stored.drop_vars("column_1"))


def test_fingerprint_ignores_row_order_and_nothing_else():
    frame = every_type()
    original = fingerprint(Panel(frame, "unit", "time"))
    assert fingerprint(Panel(frame.iloc[[2, 0, 3, 1]], "unit", "time")) == original
    others = [
        Panel(frame, "unit", "time", missing="drop"),
        Panel(frame, "unit", "time", step="month"),
        Panel(frame.rename(columns={"bool": "flag"}), "unit", "time"),
        Panel(frame.assign(string=frame.string.replace("a", "b")), "unit", "time"),
        Panel(frame.assign(Int64=frame.Int64.fillna(0)), "unit", "time"),
        Panel(frame.assign(**{"a/b": np.nextafter(frame["a/b"], 9)}), "unit", "time"),
    ]
    assert len({original, *map(fingerprint, others)}) == len(others) + 1
