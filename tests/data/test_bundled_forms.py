"""Every bundled data set, saved as people and their programs save it, is read rightly or asked about."""

import csv
import re
import warnings

import pandas as pd
import pyreadstat
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import DataError, SFAWarning


def grouped(frame, keys, thousands, decimal):
    """The measurements as text, with the thousands separators that a spreadsheet shows."""
    marks = str.maketrans({",": thousands, ".": decimal})
    measured = frame.drop(columns=keys).select_dtypes("number")
    return frame.assign(**measured.map(lambda value: f"{value:,}".removesuffix(".0").translate(marks)))


def with_last_row(frame, statistic, label):
    """A spreadsheet's last row, whose label takes the first cell."""
    summary = frame.select_dtypes("number").agg(statistic).round(2).to_dict() | {frame.columns[0]: label}
    return pd.concat([frame.astype(object), pd.DataFrame([summary])])


def as_csv(frame, **options):
    return frame.to_csv(index=False, **options).encode()


def as_report(frame):
    blanks = "," * (frame.shape[1] - 1) + "\r\n"
    table = frame.to_csv(index=False, lineterminator="\r\n")
    return f"\ufeffTable 1{blanks}{blanks}{table}{blanks}Source: own survey{blanks}".encode()


TEXTS = {
    "plain": lambda frame, keys: as_csv(frame),
    "all quoted": lambda frame, keys: as_csv(frame, quoting=csv.QUOTE_ALL),
    "with a title and a note": lambda frame, keys: as_report(frame),
    "Excel's Unicode text": lambda frame, keys: frame.to_csv(index=False, sep="\t").encode("utf-16"),
    "decimal commas": lambda frame, keys: as_csv(frame, sep=";", decimal=","),
    "decimal commas in quotes": lambda frame, keys: as_csv(frame, decimal=","),
    "English thousands": lambda frame, keys: as_csv(grouped(frame, keys, ",", ".")),
    "German thousands": lambda frame, keys: as_csv(grouped(frame, keys, ".", ","), sep=";"),
    "French thousands": lambda frame, keys: as_csv(grouped(frame, keys, "\u202f", ","), sep=";"),
    "Swiss thousands": lambda frame, keys: as_csv(grouped(frame, keys, "’", "."), sep=";"),
    "with a total": lambda frame, keys: as_csv(with_last_row(frame, "sum", "Total")),
    "with an average": lambda frame, keys: as_csv(with_last_row(frame, "mean", "Average")),
}
WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("form", [*TEXTS, *WRITERS])
@pytest.mark.parametrize("name", sfa.datasets.available().index)
def test_the_values_come_back(tmp_path, name, form):
    panel = sfa.datasets.load(name)
    path = tmp_path / f"saved.{form if form in WRITERS else 'csv'}"
    if form in WRITERS:
        WRITERS[form](panel.frame, path)
    else:
        path.write_bytes(TEXTS[form](panel.frame, [key for key in (panel.unit, panel.time) if key]))
    options = {}
    if re.search("total|average", form):
        with pytest.raises(DataError, match=r'has 1 row that may sum up.*totals="drop"'):
            sfa.read_panel(path, panel.unit, panel.time)
        options = {"totals": "drop"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is taken to be ','", SFAWarning)
        frame = sfa.read_panel(path, panel.unit, panel.time, **options).frame
    pd.testing.assert_frame_equal(frame, panel.frame, check_dtype=False, rtol=1e-12)
