"""Files that invite a wrong number or period are read rightly, or asked about."""

import gzip
import io
import struct
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from workbooks import WORKBOOKS, cells_of, write_xlsx

from bayes_sfa.data import limits
from bayes_sfa.data.files import isolation
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.readers import read_panel
from bayes_sfa.data.storage import fingerprint, panel_from_dataset, panel_to_dataset
from bayes_sfa.errors import DataError, StudyError
from bayes_sfa.formulas.design import build_design
from bayes_sfa.studies.study_file import read_study

KEYS = ("firm", "year")
FIRMS = pd.DataFrame({"firm": list("AABBCC"), "year": [2019, 2020] * 3, "y": [1.5, 2.5, 3.25, 4.0, 7.5, 6.5]})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f"


@pytest.fixture
def read(path):
    def read(content, *keys, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, *keys, **options)

    return read


@pytest.mark.parametrize(
    ("content", "decimal", "values"),
    [
        ("code;x\n10.1;1.250\n10.5;980\n11.2;12.400", ",", [1250, 980, 12400]),
        ("code;x\n10,1;1,253\n10,5;98\n11,2;12,407", ".", [1253, 98, 12407]),
        ("code,x\n10.1,1.250\n10.5,980\n11.2,12.400", ",", [1250, 980, 12400]),
        ("code;x\n10,1;1.253\n10,5;3500\n11,2;12.407", ".", [1.253, 3500, 12.407]),
    ],
)
def test_a_column_may_contradict_another_s_decimal_mark(read, content, decimal, values):
    with pytest.raises(DataError, match=r"Row 2, column 'x'.*decimal="):
        read(content)
    with pytest.raises(DataError, match="text='code'"):
        read(content, decimal=decimal)
    assert read(content, decimal=decimal, text="code").frame.x.tolist() == values


def test_three_decimals_beside_a_whole_number_as_r_writes_them(read):
    assert read("x,y\n1.253,1\n98,2").frame.x.tolist() == [1.253, 98]


@pytest.mark.parametrize(
    "cells",
    [
        ["12 ha", "15 ha", "9 ha"],
        ["12ha", "15ha", "9"],
        ["12t", "15t", "9t"],
        ["2 kg", "500 g", "3 kg"],
        ["EUR 12", "EUR 15", "EUR 9"],
        ["<5", "<5", "<5", "<5", "7", "9"],
        ["-", "-", "-", "-", "5", "7"],
        ["n.d.", "n.d.", "n.d.", "n.d.", "n.d.", "7"],
    ],
)
def test_spoilt_numbers_never_become_dummies(read, cells):
    frame = FIRMS.assign(z=np.resize(cells, 6))
    with pytest.raises(
        DataError, match=rf"(Row 2, column 'z'.*'{cells[0]}'|'{cells[0]}'.*firm 'A', year 2019)"
    ):
        build_design("y ~ z", read(frame.to_csv(index=False), *KEYS))
    assert len(build_design("y ~ C(z)", Panel(frame, *KEYS)).x.columns) == len(set(cells))


@pytest.mark.parametrize(
    "cells",
    [["2a", "3a", "2b"], ["1 North", "2 South"], ["4th", "5th"], ["2019Q2", "2020Q2"], ["zone 1", "zone 2"]],
)
def test_classes_with_digits_are_still_classes(read, cells):
    panel = read(FIRMS.assign(z=np.resize(cells, 6)).to_csv(index=False), *KEYS)
    assert len(build_design("y ~ z", panel).x.columns) == len(cells)


def test_an_old_saved_panel_keeps_its_periods_and_dummies():
    frame = pd.DataFrame(
        {"u": 1, "t": ["2019-3", "2019-4", "2020-1"], "y": [1, 2, 4], "z": ["1 t", "2 t", "1 t"]}
    )
    stored = panel_to_dataset(Panel(frame, "u", "t", step="quarter"))
    assert panel_from_dataset(stored)._rows.period.tolist() == [0, 1, 2]
    stored.attrs = {"panel": stored.attrs["panel"].replace('"1 quarter"', "null")}
    old = panel_from_dataset(panel_to_dataset(panel_from_dataset(stored)))
    assert build_design("y ~ z", old).rows.period.tolist() == [0, 1, 10]


@pytest.mark.parametrize(
    ("last", "keys"), [("*B,2019,12.5,,,,,", KEYS), ("*B,,12.5,,,,,", KEYS[:1]), ("B,,,north,,,,", KEYS[:1])]
)
def test_no_row_with_data_is_a_note(read, last, keys):
    notes = "* provisional, 2019\n1),dried\nSource: us"
    content = f"firm,year,y,region,a,b,c,d\nA,2019,10.5,north,1,1,1,1\n{last}\n{notes}"
    panel = read(content, *keys)
    assert len(panel.frame) == 2 and panel.describe().facts["Skipped"].startswith("row 4")


def test_a_file_with_no_header(read):
    content = "".join(f"    {i:f}    {t:f}\t{i + t / 8:f}    \n" for t in (1, 2) for i in (1, 2, 10))
    with pytest.raises(DataError, match=r"no header.*3 columns with names="):
        read(content, *KEYS)
    with pytest.raises(DataError, match="names has 2 names, but f has 3 columns"):
        read(content, *KEYS, names=KEYS)
    frame = read(content, *KEYS, names=[*KEYS, "y"]).frame
    assert frame.firm.tolist() == [1, 2, 10] * 2 and frame.y.equals(frame.firm + frame.year / 8)
    with pytest.raises(DataError, match="give header=1 as well"):
        read("a,b\n1,2", names=["c", "d"])
    assert read("a,b\n1,2", names=["c", "d"], header=1).frame.to_dict("list") == {"c": [1], "d": [2]}


def test_spaces(read):
    assert read("firm year    y\n   1 2019 10.5\n  12 2019  9.5\n").frame.y.tolist() == [10.5, 9.5]
    assert read("a b c\n1  3\n4 5 6\n", sep=" ").frame.c.tolist() == [3, 6]
    with pytest.raises(DataError, match="Row 3 of f has 2 fields"):
        read("firm   x   y\n   1   2   3\n   2       5\n   3   4   5", "firm")
    frame = read('"firm" "year" "y"\n"1" "A \\"1\\"" 2019 1.5\n"2" "B  C" 2019 NA\n', *KEYS).frame
    assert frame.firm.tolist() == ['A "1"', "B  C"] and frame.y.tolist()[0] == 1.5
    with pytest.raises(DataError, match="has 2 fields"):
        read("firm y\nAcme Ltd 3\nBeta Co 4\n", "firm")


def test_a_unit_of_two_columns(read):
    content = "state,county,year,y\nAL,001,2019,1\nAK,001,2019,2\nAK,002,2019,3\n"
    panel = read(content, ["state", "county"], "year")
    assert panel.unit == "state_county" and list(panel._rows.units) == ["AK / 001", "AK / 002", "AL / 001"]
    assert fingerprint(Panel(panel.frame, ["state", "county"], "year")) == fingerprint(panel)
    with pytest.raises(DataError, match="run together"):
        Panel(pd.DataFrame({"a": ["x / y", "x"], "b": ["z", "y / z"]}), ["a", "b"])


@pytest.mark.parametrize("codes", [["11", "23", "42"], ["11", "23", "31-33"], ["1.10", "1.1", "TRUE"]])
@pytest.mark.parametrize("write", [pd.DataFrame.to_stata, pd.DataFrame.to_parquet, pyreadstat.write_sav])
def test_a_typed_file_keeps_its_text(path, write, codes):
    write(FIRMS.assign(sector=np.repeat(codes, 2)), path)
    panel = read_panel(path, *KEYS)
    assert panel.frame.sector.tolist()[::2] == codes
    assert len(build_design("y ~ C(sector)", panel).x.columns) == 3
    if codes[-1].isdigit():
        assert "write C(sector)" in build_design("y ~ sector", panel).cautions[0]
        panel = read_panel(path, *KEYS, text="sector")
    with pytest.raises(DataError, match=r"write C\(sector\)"):
        build_design("y ~ sector", panel)


def stata(name, encoding, version, **options):
    """A file with this name in a column of text and among the value labels."""
    written, buffer = name.encode(encoding), io.BytesIO()
    stand_in = "q" * len(written)
    frame = pd.DataFrame({"firm": [stand_in, "Rio"], "kind": [1, 2]})
    frame.to_stata(buffer, version=version, value_labels={"kind": {1: stand_in, 2: "b"}}, **options)
    return buffer.getvalue().replace(stand_in.encode(), written)


@pytest.mark.parametrize(
    ("name", "encoding", "version", "options"),
    [
        ("People’s Co", "cp1252", 117, {}),
        ("Le café", "cp1252", 114, {}),
        ("Conceição", "cp1252", 117, {"convert_strl": ["firm"]}),
        ("São Paulo", "latin1", 118, {}),
        ("北京", "utf-8", 117, {"convert_strl": ["firm"]}),
    ],
)
def test_stata_text_whose_encoding_is_evident(read, name, encoding, version, options):
    frame = read(stata(name, encoding, version, **options)).frame
    assert frame.firm[0] == frame.kind[0] == name


@pytest.mark.parametrize(("name", "encoding"), [("北京", "gbk"), ("Москва", "cp1251"), ("Wrocław", "cp1250")])
def test_stata_text_in_another_code_page(read, name, encoding):
    with pytest.raises(DataError, match="Name its code page"):
        read(stata(name, encoding, 117))
    frame = read(stata(name, encoding, 117), encoding=encoding).frame
    assert frame.firm[0] == frame.kind[0] == name


def test_spss_labels_missing_values_and_quarters(path):
    starts = pd.to_datetime(["2019-10-01", "2020-01-01", "2020-07-01"])
    pyreadstat.write_sav(
        pd.DataFrame({"firm": 1, "q": starts, "soil": [2, 1, 9], "age": [30, -9, 50]}),
        path,
        variable_value_labels={"soil": {1: "dry", 2: "wet", 9: "unknown"}, "age": {-9: "refused"}},
        missing_ranges={"soil": [9], "age": [-9]},
        variable_format={"q": "QYR8"},
    )
    panel = read_panel(path, "firm", "q")
    assert panel._rows.period.tolist() == [0, 1, 3] and panel.frame.q.tolist() == list(starts)
    assert panel.frame.soil.tolist()[:2] == ["wet", "dry"] and panel.frame.firm.dtype == "int64"
    assert panel.frame.isna().sum().tolist() == [0, 0, 1, 1]


def test_sas_quarters_and_a_transport_file_cut_short(path, read):
    frame = pd.DataFrame({"firm": 1, "q": [21915, 22006, 22189]})
    pyreadstat.write_xport(frame, path, variable_format={"q": "YYQ6"})
    assert read_panel(path, "firm", "q")._rows.period.tolist() == [0, 1, 3]
    with pytest.raises(DataError, match=r"a SAS transport file.*cut short"):
        read(path.read_bytes()[:-50])


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
def test_parquet_text_in_a_delta_encoding(path, encoding):
    pq.write_table(pa.table(FIRMS), path, use_dictionary=False, column_encoding={"firm": encoding})
    pd.testing.assert_frame_equal(read_panel(path, *KEYS).frame, FIRMS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011") + b"A\0" * 800,
            "a SAS file.*damaged",
        ),
        (b"0" * 40 + b"ASCII SPSS PORT FILE" + b"0" * 800, "an SPSS portable file.*damaged"),
        (b"$FL2@(#) SPSS DATA FILE", "an SPSS file.*damaged"),
        (b"<stata_dta><header><release>130</release><byteorder>LSF</byteorder>" + bytes(99), "a Stata file"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "protected by a password"),
        (b"\x28\xb5\x2f\xfd", "Zstandard"),
    ],
    ids=range(6),
)
def test_the_format_and_the_trouble_are_named(read, content, message):
    pytest.importorskip("python_calamine")
    with pytest.raises(DataError, match=message):
        read(content)


def test_a_locked_archive_is_not_called_damaged(read):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "x\n1")
    content = bytearray(buffer.getvalue())
    struct.pack_into("<H", content, content.index(b"PK\x01\x02") + 8, 1)
    with pytest.raises(DataError, match="protected by a password"):
        read(content)


@pytest.mark.parametrize(
    ("cell", "calculation", "message"),
    [
        (b"><f>C2*2</f><v /></c>", "", "formulas of f have no saved values, as in row 3, column 'y'"),
        (b"><f>C2*2</f></c>", "", "no saved values"),
        (b"><f>C2*2</f><v>0</v></c>", '<calcPr fullCalcOnLoad="1"/>', "no saved values"),
        (b' t="e"><f>1/0</f><v>#DIV/0!</v></c>', "", "Row 3, column 'y' of f holds '#DIV/0!'"),
    ],
)
def test_formulas_without_a_value(path, cell, calculation, message):
    pytest.importorskip("python_calamine")
    write_xlsx(cells_of(FIRMS) | {(2, 2): cell}, path, calculation)
    for missing in ("error", "drop"):
        panel = read_panel(path, *KEYS, missing=missing)
        assert "without a value in 'y'" in panel.describe().facts["Skipped"]
        assert len(build_design("year ~ 1", panel).y) == 6
        with pytest.raises(DataError, match=message):
            build_design("y ~ 1", panel)
    with pytest.raises(DataError, match=message):
        read_panel(path, "y")
    assert read_panel(path, *KEYS, na=["#UNSAVED!", "#DIV/0!"]).frame.y.isna().sum() == 1


def test_saved_results_and_long_numbers(path):
    pytest.importorskip("python_calamine")
    results = {(1, 2): b"><f>1-1</f><v>0</v></c>", (2, 2): b' t="str"><f>""</f><v></v></c>'}
    write_xlsx(cells_of(FIRMS.assign(firm=2**53 + np.arange(6))) | results, path)
    frame = read_panel(path, *KEYS).frame
    assert frame.firm.tolist() == [2**53 + i for i in range(6)]
    np.testing.assert_array_equal(frame.y[:3], [0, np.nan, 3.25])


@pytest.mark.parametrize(("far", "skipped"), [(b' s="1"/>', None), ("end", "row 1048576 ('end')")])
def test_a_far_cell_in_xlsx_costs_nothing(path, far, skipped):
    pytest.importorskip("python_calamine")
    write_xlsx(cells_of(FIRMS) | {(2**20 - 1, 2**14 - 1): far}, path)
    panel = read_panel(path, *KEYS)
    pd.testing.assert_frame_equal(panel.frame, FIRMS)
    assert panel.describe().facts.get("Skipped") == skipped


@pytest.mark.parametrize("form", WORKBOOKS)
def test_a_workbook_s_rows_keep_their_numbers(path, read, form):
    pytest.importorskip("python_calamine")
    cells = {(i + 3, j + 2): value for (i, j), value in cells_of(FIRMS).items()}
    WORKBOOKS[form](cells | {(1, 1): "Title", (6, 4): "flood"}, path)
    with pytest.raises(DataError, match="Row 7, column 'y' of f holds 'flood'"):
        read(gzip.compress(path.read_bytes()), *KEYS, sheet="data")


def test_a_parser_that_does_not_finish_is_stopped(path, monkeypatch):
    FIRMS.to_stata(path)
    isolation.end_idle()
    with monkeypatch.context() as patch:
        patch.setattr(limits, "PARSER_SECONDS", 0)
        with pytest.raises(DataError, match="no end after 0 seconds"):
            read_panel(path)
    assert len(read_panel(path).frame) == 6


@pytest.mark.parametrize(
    ("file", "advice"), [(r"C:\Users\me\a.csv", "single quotes"), (r"data\new.csv", "slashes")]
)
def test_a_windows_path_in_a_study(path, file, advice):
    path.write_text(f'[data]\nfile = "{file}"\n[models.a]\nfamily = "pooled"\nformula = "y ~ x"\n')
    with pytest.raises((StudyError, DataError), match=advice):
        read_study(path)
