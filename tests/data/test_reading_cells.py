import struct
import sys

import numpy as np
import pandas as pd
import pytest

from bayes_sfa.data.readers import read_panel
from bayes_sfa.errors import DataError


@pytest.fixture
def read(tmp_path):
    def read(content, *keys, **options):
        (tmp_path / "f.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(tmp_path / "f.csv", *keys, **options).frame

    return read


def test_unit_labels_stay_as_written(read):
    assert read("u,x\nNA,1\n007,2\n7,3\n", "u").u.tolist() == ["NA", "007", "7"]
    assert read("u,x\n1.1,1\n1.10,2\n", "u").u.tolist() == ["1.1", "1.10"]
    assert read("u,x\n10,1\n9,2\n", "u").u.tolist() == [10, 9]
    assert read("u,x\nab,1\naB,2\n", "u", text="u").u.tolist() == ["ab", "aB"]


def test_other_text_columns(read):
    frame = read("iso,kind,zip,flag\nNA,NA,01,TRUE\nZA,farm,20,FALSE\nZM,mill,03,NA\n")
    assert frame.iso.tolist() == ["NA", "ZA", "ZM"] and frame.zip.tolist() == ["01", "20", "03"]
    assert frame.kind.isna().tolist() == [True, False, False]
    assert frame.flag.tolist() == [True, False, pd.NA]


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("x;y\n1.234;1\n2.500;2", {"decimal": "."}, [1.234, 2.5]),
        ("x;y\n1.234;1\n2.500;2", {"decimal": ","}, [1234, 2500]),
        ("x;y\n0,234;1\n−1,5e2;2", {}, [0.234, -150]),
        ("x,y\n1.234,1\n2.500,2", {}, [1.234, 2.5]),
        ("x;y\n12,34,567;1\n5;2", {}, [1234567, 5]),
        ("x y\n1.5 1\n5 2", {"sep": " "}, [1.5, 5]),
        ("x,y\n9007199254740993,1\n1,2", {}, [9007199254740993, 1]),
        ("a,b\nx,y\n1,2\n3,4\n5,6", {"header": 2, "skip_footer": 1}, [1, 3]),
        ('x,y\n1,"two\nlines"\n3,"a ""b"", c"', {}, [1, 3]),
    ],
)
def test_numbers(read, content, options, values):
    assert read(content, **options).x.tolist() == values


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x;y\n1.234;1\n2.500;2", {}, "could be 1.234 or 1234.*decimal="),
        ('x,y\n"1,234",1\n950,2', {}, "could be 1.234 or 1234"),
        ("x;y\n1,5;1\n2,5;1\n3.5;2", {}, "Row 4, column 'x'.*'3.5'"),
        ("x;y\n1.5;1\n2,500;1\n3500;2", {}, "Row 3.*no thousands"),
        ("x,y\n1.5,1\n2,2", {"decimal": ","}, "does not agree with decimal"),
        ("x,y\n1,1\n-,2\n3,3", {}, "na='-'"),
        ("x,y\n1,1\n0x10,2\n3,3", {}, "'0x10'"),
        ("x,y\n1,1\n2,5,2\n3,3", {}, "Row 3 of f.csv has 3 fields"),
        ("x,y,z\n1,1,1\n2,2,2\n3,3", {}, "Row 4 of f.csv has 2 fields.*cut short"),
        ("x,y\n1,1,5\n2,2,5\n3,3,5", {}, "header of f.csv, in row 1, has 2 fields"),
        ('x,y\n1,"a\n2,b\n3,c', {}, "Row 2.*opens a quote"),
        ("u,x\na,1\nb,2\nTotal,3\nSource: us", {}, "'Total'.*skip_footer=2"),
        ("x,x\n1,2", {}, "More than one column"),
        ("1,2\n3,4", {}, "no header"),
        ("x,y\n", {}, "no rows of data"),
        ("\n \n", {}, "is empty"),
        ("u,x\nPeru,1\nPERU,2", {"unit": "u"}, "'PERU', 'Peru'.*text='u'"),
        ("u,x\n1,1\nNA,2\n3,2", {"unit": "u"}, "'u' is missing in 1 row of f.csv: row 3"),
        ("firm,x\n1,1", {"unit": "frim"}, "Did you mean 'firm'"),
        ("x,y\n1,2", {"sheet": "a"}, "sheet does not apply"),
        ("x,y\n1,2", {"encoding": "klingon"}, "encoding must be"),
        ("x,y\n1,2", {"header": 0}, "counted from 1"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", {}, "holds no workbook, or is cut short"),
        ("<!DOCTYPE html><p>Log in", {}, "web page"),
        (bytes(range(256)), {}, "not a kind of file"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(DataError, match=message):
        read(content, **options)


def test_a_long_file_is_read_as_pandas_reads_it(read):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"u": [f"f{i // 4}" for i in range(60_000)], "t": np.arange(60_000) % 4})
    frame["x"] = rng.normal(size=len(frame))
    content = frame.to_csv(index=False)
    pd.testing.assert_frame_equal(read(content, "u", "t"), frame, check_exact=True)
    with pytest.raises(DataError, match="Row 60003, column 'x'"):
        read("Title\n" + content + "g,1,word\n", "u", "t")


def test_a_missing_file_and_a_missing_reader(tmp_path, monkeypatch):
    (tmp_path / "farms.rds").write_bytes(b"X\n\0\0\0\3\0\4\0\0")
    with pytest.raises(DataError, match=r"does not exist. Did you mean 'farms.rds'"):
        read_panel(tmp_path / "farm.rds")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(DataError, match=r"pip install .bayes-sfa\[files\]"):
        read_panel(tmp_path / "farms.rds")


def test_parquet_with_damaged_text(read):
    content = pd.DataFrame({"name": ["Peña"]}).to_parquet(compression=None)
    with pytest.raises(DataError, match="damaged"):
        read(content.replace("ñ".encode(), b"\xff\xff"))


def test_stata_value_labels(tmp_path):
    path = tmp_path / "f.dta"
    labels = {"kind": {1: "other", 2: "farm", 3: "other"}, "age": {-9: "refused"}}
    pd.DataFrame({"kind": [3, 2, 1], "age": [30, -9, 50]}).to_stata(path, value_labels=labels)
    with pytest.raises(DataError, match=r"only some values of 'age' have labels: -9 = 'refused'"):
        read_panel(path)
    frame = read_panel(path, na=-9).frame
    assert frame.kind.tolist() == ["other (3)", "farm", "other (1)"]
    np.testing.assert_array_equal(frame.age, [30, np.nan, 50])
    assert read_panel(path, value_labels="codes").frame.kind.tolist() == [3, 2, 1]


def test_a_labelled_wave_that_nobody_has_is_a_gap(tmp_path):
    labels = {"wave": {1: "before", 2: "during", 3: "after", 4: "later"}}
    pd.DataFrame({"u": 1, "wave": [1, 3, 4]}).to_stata(tmp_path / "f.dta", value_labels=labels)
    assert "1 period after 'before'" in read_panel(tmp_path / "f.dta", "u", "wave").describe().facts["Gaps"]


def r_vector(kind, values, **attributes):
    """R's serialisation of a vector of integers (13), doubles (14), strings (16) or vectors (19)."""
    flags = kind | (512 if attributes else 0) | (256 if "class_" in attributes else 0)
    if kind == 16:
        values = [struct.pack(">ii", 0x40009, len(text)) + text.encode() for text in values]
    body = (
        b"".join(values) if kind > 14 else struct.pack(f">{len(values)}{'i' if kind == 13 else 'd'}", *values)
    )
    for name, value in attributes.items():
        body += struct.pack(">ii", 0x402, 1) + r_vector(16, [name.rstrip("_")])[8:] + value
    return struct.pack(">ii", flags, len(values)) + body + (struct.pack(">i", 254) if attributes else b"")


def test_r_tibble_with_dates_factors_and_labels(read):
    pytest.importorskip("rdata")
    absent = -(2**31)

    def strings(*texts):
        return r_vector(16, texts)

    labels = r_vector(14, [1, 2], names=strings("dry", "wet"))
    columns = {
        "day": r_vector(14, [18262, 18628], class_=strings("Date")),
        "at": r_vector(
            14, [1577833200, 1577919600], class_=strings("POSIXct", "POSIXt"), tzone=strings("CET")
        ),
        "kind": r_vector(13, [2, absent], levels=strings("a", "b"), class_=strings("factor")),
        "n": r_vector(13, [absent, 4]),
        "soil": r_vector(14, [2, 1], labels=labels, class_=strings("haven_labelled", "vctrs_vctr", "double")),
    }
    tibble = r_vector(
        19, columns.values(), names=strings(*columns), class_=strings("tbl_df", "tbl", "data.frame")
    )
    frame = read(b"X\n" + struct.pack(">iii", 2, 0x40000, 0x20300) + tibble)
    assert frame.astype(str).fillna("?").to_dict("list") == {
        "day": ["2020-01-01", "2021-01-01"],
        "at": ["2020-01-01", "2020-01-02"],
        "kind": ["b", "?"],
        "n": ["?", "4"],
        "soil": ["wet", "dry"],
    }
