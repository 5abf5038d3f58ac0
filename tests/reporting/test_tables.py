import csv
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from bayes_sfa.errors import SFAError
from bayes_sfa.reporting import export
from bayes_sfa.tables import as_html

NAMES = ["<b>x</b>", "=1+1", "a_b & 5%", "$x$"]


@pytest.fixture
def table():
    return pd.DataFrame(
        {"=cmd": [-1.23456789012, 0.5, np.nan, -3e-7], "text": ["@SUM(A1)", "-2+3", "a|b\nc", " +1"]},
        pd.Index(NAMES, name="+unit"),
    )


def test_csv_defuses_formulas_and_keeps_negative_numbers(table, tmp_path):
    with export(table, tmp_path / "t.csv").open(newline="") as file:
        rows = list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC))
    assert rows == [
        ["'+unit", "'=cmd", "text"],
        ["<b>x</b>", -1.23456789012, "'@SUM(A1)"],
        ["'=1+1", 0.5, "'-2+3"],
        ["a_b & 5%", "", "a|b\nc"],
        ["$x$", -3e-7, "' +1"],
    ]


def test_csv_reads_back_with_labels_of_every_kind(tmp_path):
    index = pd.MultiIndex.from_product([[-2, 7], pd.to_datetime(["2001-01-01"])], names=["firm", "day"])
    columns = pd.MultiIndex.from_product([["a"], ["mean", "ok", "code"]])
    table = pd.DataFrame([[1 / 3, True, "-5"], [-2.0, False, "6"]], index, columns)
    read = pd.read_csv(export(table, tmp_path / "t.csv"))
    assert read.to_dict("list") == {
        "firm": [-2, 7],
        "day": ["2001-01-01"] * 2,
        "a mean": [1 / 3, -2.0],
        "a ok": [True, False],
        "a code": [-5, 6],
    }


def test_markdown_escapes_markup(table, tmp_path):
    assert export(table, tmp_path / "t.md").read_text().splitlines() == [
        "| +unit | =cmd | text |",
        "| --- | ---: | --- |",
        r"| \<b\>x\</b\> | -1.235 | \@SUM(A1) |",
        "| =1+1 | 0.500 | -2+3 |",
        r"| a_b \& 5% |  | a\|b c |",
        r"| \$x\$ | -3.0e-07 | +1 |",
    ]


def test_latex_escapes_every_special_character(tmp_path):
    series = pd.Series([-1.5, 2.25, 0.1, 0.2, 0.3], [*NAMES, r"[1]\input{x}~^#"], name="a_b")
    assert export(series, tmp_path / "t.tex").read_text().splitlines()[2:9] == [
        r" & a\_b \\",
        r"\hline",
        r"\textless{}b\textgreater{}x\textless{}/b\textgreater{} & $-$1.500 \\",
        r"=1+1 & 2.250 \\",
        r"a\_b \& 5\% & 0.100 \\",
        r"\$x\$ & 0.200 \\",
        r"{[}1{]}\textbackslash{}input\{x\}\textasciitilde{}\textasciicircum{}\# & 0.300 \\",
    ]


def test_html_holds_names_as_text(table):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.add(tag), texts.append
    parser.feed(as_html(table))
    assert tags == {"table", "thead", "tbody", "tr", "th", "td"}
    assert set(NAMES) <= set(texts)


def test_small_and_large_numbers_keep_their_size(tmp_path):
    values = pd.Series([0.0, 0.00432, -0.00004, 12345.6, 4.2e16, np.inf])
    lines = export(values, tmp_path / "t.md").read_text().splitlines()[2:]
    shown = [line.split("|")[2].strip() for line in lines]
    assert shown == ["0.000", "0.0043", "-4.0e-05", "12346", "4.2e+16", "inf"]


@pytest.mark.parametrize(
    ("name", "message"), [("t.xlsx", r"\.csv or \.md or \.tex"), ("no/t.csv", "folder does not exist")]
)
def test_bad_paths_are_refused(table, tmp_path, name, message):
    with pytest.raises(SFAError, match=message):
        export(table, tmp_path / name)


def test_a_failed_write_leaves_nothing_behind(table, tmp_path):
    (tmp_path / "t.csv").mkdir()
    with pytest.raises(SFAError, match="Cannot write"):
        export(table, tmp_path / "t.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]
    with pytest.raises(SFAError, match=r"Expected a table.*dict"):
        export({}, tmp_path / "u.csv")
