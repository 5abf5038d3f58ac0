"""The rice panel, saved in each form that people use, gives the same design as the bundled file."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.readers import read_panel
from bayes_sfa.errors import DataError
from bayes_sfa.formulas.design import build_design

FORMULA = "log(PROD) ~ translog(AREA, LABOR, NPK) + log(AREAP) + AGE"
KEYS = ("FMERCODE", "YEARDUM")
RICE = datasets.load("rice_philippines").frame
CSV = RICE.to_csv(index=False, lineterminator="\n")
CLEAN = build_design(FORMULA, datasets.load("rice_philippines"))
NAMED = RICE.assign(FMERCODE="Peña " + RICE.FMERCODE.astype(str))


def assert_clean(panel, formula=FORMULA, clean=CLEAN):
    design = build_design(formula, panel)
    np.testing.assert_array_equal(design.x.values, clean.x.values)
    np.testing.assert_array_equal(design.y, clean.y)
    np.testing.assert_array_equal(design.rows.unit, clean.rows.unit)
    np.testing.assert_array_equal(design.rows.period, clean.rows.period)
    return design


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "rice.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, *KEYS, **options)

    return read


def grouped(thousands, decimal, sep):
    marks = str.maketrans({",": thousands, ".": decimal})
    return RICE.map(lambda value: f"{value:,}".translate(marks)).to_csv(index=False, sep=sep)


TEXT_FORMS = {
    "plain": CSV,
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "UTF-16": NAMED.to_csv(index=False, sep="\t").encode("utf-16"),
    "UTF-16 without a mark": CSV.encode("utf-16-be"),
    "Windows line ends": CSV.replace("\n", "\r\n"),
    "old Mac line ends": CSV.replace("\n", "\r"),
    "decimal commas": RICE.to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": RICE.to_csv(index=False, decimal=","),
    "thousands commas": grouped(",", ".", ","),
    "thousands points": grouped(".", ",", ";"),
    "thousands spaces": grouped("\u202f", ",", ";"),
    "thousands apostrophes": grouped("'", ".", ";"),
    "declared separator": "sep=;\n" + CSV.replace(",", ";"),
    "titles": "Rice farms, Tarlac\nExported,2020\n\n" + CSV,
    "padded titles and notes": "Rice" + "," * 16 + "\n" + CSV + "," * 16 + "\nSource: IRRI,1999" + "," * 15,
    "footnotes": CSV + "\nSource: IRRI, 1999\n1) in tonnes, dried\n",
    "empty rows": CSV.replace("\n2,", "\n\n  \n,,\n2,"),
    "stray spaces and case": CSV.lower().replace(",", " , "),
    "spaces before quotes": RICE.to_csv(index=False, quoting=1).replace(",", ", "),
    "trailing separators": CSV.replace("\n", ",\n").replace(",\n", "\n", 1),
    "row names": RICE.to_csv(),
    "single spaces": RICE.to_csv(index=False, sep=" "),
    "aligned": RICE.to_string(index=False, float_format=str),
    "aligned, with decimal commas": RICE.to_string(index=False, float_format=str).replace(".", ","),
    "R's write.table": NAMED.rename(index=lambda i: f"r{i}").to_csv(sep=" ", quoting=2).removeprefix('"" '),
    "a title in another code page": "Arroz, año 1\n".encode("cp1252") + NAMED.to_csv(index=False).encode(),
    "shuffled": NAMED.sample(frac=1, random_state=0).to_csv(index=False),
    "gzip": gzip.compress(CSV.encode()),
    "bzip2": bz2.compress(CSV.encode()),
    "xz": lzma.compress(CSV.encode(), preset=0),
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_text_forms(read, form):
    assert_clean(read(TEXT_FORMS[form]))


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "rice.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data/rice.csv", CSV)
    assert_clean(read_panel(tmp_path / "rice.zip", *KEYS))


def test_skipped_rows_are_shown(read):
    skipped = read("Rice farms\n" + CSV + "Source: IRRI").describe().facts["Skipped"]
    assert skipped == "row 1 ('Rice farms'), row 347 ('Source: IRRI')"


def test_a_code_page_is_asked_for(read):
    content = NAMED.to_csv(index=False).encode("cp1252")
    with pytest.raises(DataError, match=r"Line 2 .* encoding="):
        read(content)
    assert assert_clean(read(content, encoding="cp1252")).rows.units[0] == "Peña 1"


def test_names_with_spaces_and_accents(read):
    panel = read(CSV.replace("AREA,", " A\u0301rea  (ha),"))
    assert_clean(panel, FORMULA.replace("AREA,", "`Área (ha)`,"))


@pytest.mark.parametrize("marker", ["", "NA", ".", "..", "n/a", "-99"])
def test_missing_values(read, marker):
    content = CSV.replace("\n1,2,10.35", f"\n1,2,{marker}")
    options = {"na": -99} if marker == "-99" else {}
    with pytest.raises(DataError, match=r"'PROD' is missing in 1 row: \(FMERCODE 2, YEARDUM 1\)"):
        build_design(FORMULA, read(content, **options))
    without = build_design(FORMULA, Panel(RICE.drop(index=1), *KEYS))
    assert assert_clean(read(content, missing="drop", **options), clean=without).dropped == 1


def test_a_stray_word_names_its_cell(read):
    with pytest.raises(DataError, match=r"Row 5, column 'PROD' of rice.csv holds 'flood'.*na='flood'"):
        read("Rice\n\n" + CSV.replace("\n1,2,10.35", "\n1,2,flood"))


PERIOD_FORMS = {
    "years": lambda t: 1989 + t,
    "two-digit years": lambda t: f"{(95 + t) % 100:02}",
    "split years": lambda t: f"{1994 + t}/{(95 + t) % 100:02}",
    "quarters": lambda t: f"{2020 + t // 4}Q{t % 4 + 1}",
    "months": lambda t: f"{2020 + (t + 6) // 12}-{(t + 6) % 12 + 1:02}",
    "packed months": lambda t: f"{2020 + (t + 6) // 12}{(t + 6) % 12 + 1:02}",
    "dates": lambda t: f"{1995 + t}-12-31",
    "day-first dates": lambda t: f"31.12.{1995 + t}",
    "five-year waves": lambda t: 1975 + 5 * t,
    "numbered waves": lambda t: f"wave {t + 5}",
}


@pytest.mark.parametrize("form", PERIOD_FORMS)
def test_period_forms(read, form):
    assert_clean(read(RICE.assign(YEARDUM=RICE.YEARDUM.map(PERIOD_FORMS[form])).to_csv(index=False)))


def test_day_and_month_are_not_guessed(read):
    content = RICE.assign(YEARDUM=RICE.YEARDUM.map("01/{:02}/2020".format)).to_csv(index=False)
    with pytest.raises(DataError, match="date_format"):
        read(content)
    for date_format, step in [("%d/%m/%Y", "1 month"), ("%m/%d/%Y", "1 day")]:
        panel = read(content, date_format=date_format)
        assert_clean(panel)
        assert panel.describe().facts["Step"].startswith(step)
    with pytest.raises(DataError, match=r"Row 2, column 'YEARDUM'.*does not fit"):
        read(content, date_format="%Y-%m-%d")


def test_two_sheets_that_could_hold_the_panel(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(tmp_path / "rice.xlsx") as book:
        for sheet in ("old", "new"):
            RICE.head().to_excel(book, sheet_name=sheet)
    with pytest.raises(DataError, match="Choose one with sheet="):
        read_panel(tmp_path / "rice.xlsx", *KEYS)


def test_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "rice.xlsx"
    frame = RICE.assign(YEARDUM=pd.to_datetime((RICE.YEARDUM + 1989).astype(str))).astype({"PROD": object})
    frame.loc[0, "PROD"] = "7,87"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Rice"]}).to_excel(book, sheet_name="Notes")
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
        book.sheets["Data"]["A1"], book.sheets["Data"]["B350"] = "Rice farms", "Source: IRRI"
    with pytest.raises(DataError, match=r"'Notes', 'Data'. Choose one with sheet="):
        read_panel(path)
    assert_clean(read_panel(path, *KEYS))
    assert_clean(read_panel(path, *KEYS, sheet="data"))
    assert_clean(read_panel(path, *KEYS, sheet=2))


@pytest.mark.parametrize(
    ("version", "dates", "freq"), [(114, "ty", "YS"), (117, "tq", "QS"), (118, "td", "MS")]
)
def test_stata(tmp_path, version, dates, freq):
    frame = RICE.assign(YEARDUM=pd.date_range("1990", periods=8, freq=freq)[RICE.YEARDUM - 1])
    labels = {"FMERCODE": {code: f"farm {99 - code}" for code in range(1, 44)}}
    frame.to_stata(
        tmp_path / "rice.dta",
        write_index=False,
        version=version,
        convert_dates={"YEARDUM": dates},
        value_labels=labels,
    )
    first = assert_clean(read_panel(tmp_path / "rice.dta", *KEYS)).rows.index[0]
    assert first == ("farm 98", {"ty": 1990, "tq": pd.Period("1990Q1"), "td": pd.Timestamp("1990")}[dates])


def test_r(tmp_path):
    rdata = pytest.importorskip("rdata")
    frame = RICE.assign(FMERCODE=pd.Categorical(NAMED.FMERCODE, NAMED.FMERCODE.unique()))
    rdata.write_rds(tmp_path / "rice.rds", frame)
    assert assert_clean(read_panel(tmp_path / "rice.rds", *KEYS)).rows.units[0] == "Peña 1"
    rdata.write_rda(tmp_path / "rice.rda", {"rice": RICE, "part": RICE.head(), "n": 3}, compression="bzip2")
    with pytest.raises(DataError, match=r"'rice', 'part'. Choose one with table="):
        read_panel(tmp_path / "rice.rda", *KEYS)
    assert_clean(read_panel(tmp_path / "rice.rda", *KEYS, table="rice"))


@pytest.mark.parametrize(
    ("frame", "decimal"), [(NAMED, None), (RICE.set_index(list(KEYS)), None), (RICE.astype(str), ".")]
)
def test_parquet(tmp_path, frame, decimal):
    frame.to_parquet(tmp_path / "rice.parquet")
    assert_clean(read_panel(tmp_path / "rice.parquet", *KEYS, decimal=decimal))


@pytest.mark.parametrize(
    "frame",
    [
        RICE.set_index(list(KEYS)),
        RICE.convert_dtypes(),
        RICE.convert_dtypes(dtype_backend="pyarrow"),
        RICE.astype(object),
        RICE.astype({"FMERCODE": "category", "YEARDUM": "category", "AREA": "category"}),
    ],
)
def test_pandas_frames(frame):
    assert_clean(Panel(frame, *KEYS))


def test_polars_frames():
    polars = pytest.importorskip("polars")
    frame = polars.from_pandas(NAMED.iloc[::-1]).with_columns(polars.col("FMERCODE").cast(polars.Categorical))
    assert_clean(Panel(frame, *KEYS))
