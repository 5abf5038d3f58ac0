"""Downloads with a column for each year, or a row for each variable, are told the call that reads them."""

import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from workbooks import cells_of, write_xlsx

from bayes_sfa import cli
from bayes_sfa.data.readers import read_panel
from bayes_sfa.errors import DataError
from bayes_sfa.studies.study_file import read_study

DATABANK = """Country Name,Country Code,Series Name,Series Code,2019 [YR2019],2020 [YR2020]
North,NOR,Output,Y.1,1.5,1.7
North,NOR,Labour,L.1,3.5,..
South,SOU,Output,Y.1,2.5,2.7
South,SOU,Labour,L.1,4.5,4.7
,,,,,
Data from database: World Development Indicators,,,,,
Last Updated: 12/16/2024,,,,,
"""
INDICATORS = """\ufeff"Data Source","World Development Indicators",

"Last Updated Date","2024-12-16",

"Country Name","Country Code","Indicator Name","Indicator Code","2019","2020",
"North","NOR","Output","Y.1","1.5","1.7",
"North","NOR","Labour","L.1","3.5","",
"South","SOU","Output","Y.1","2.5","2.7",
"South","SOU","Labour","L.1","4.5","4.7",
"""
EUROSTAT = """freq,na_item,geo\\TIME_PERIOD\t2020 \t2019
A,Output,North\t1.7 p\t1.5
A,Output,South\t2.7 \t2.5 be
A,Labour,North\t: c\t3.5
A,Labour,South\t4.7 \t4.5
"""
FAOSTAT = """Area Code,Area,Element Code,Element,Item,Year Code,Year,Unit,Value,Flag
004,North,5510,Output,Rice,2019,2019,t,1.5,A
004,North,5510,Output,Rice,2020,2020,t,1.7,E
004,North,5312,Labour,Rice,2019,2019,h,3.5,E
008,South,5510,Output,Rice,2019,2019,t,2.5,A
008,South,5510,Output,Rice,2020,2020,t,2.7,A
008,South,5312,Labour,Rice,2019,2019,h,4.5,A
008,South,5312,Labour,Rice,2020,2020,h,4.7,A
"""
BULK = """Area,Element,Y2019,Y2019F,Y2020,Y2020F
North,Output,1.5,A,1.7,E
North,Labour,3.5,A,,M
South,Output,2.5,A,2.7,A
South,Labour,4.5,A,4.7,A
"""
STEMS = """firm,pop1990,Output_2019,Output_2020,Labour2019,Labour2020
North,5,1.5,1.7,3.5,
South,6,2.5,2.7,4.5,4.7
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "f.csv"


def as_advised(path, *keys, **options):
    with pytest.raises(DataError) as refusal:
        read_panel(path, *keys, **options)
    return eval(re.search(r"read_panel\(.*?\)(?=\.)", str(refusal.value))[0])


def assert_right(panel):
    frame = panel.frame.set_index([panel.unit, panel.time]).sort_index()
    assert frame.index.tolist() == [("North", 2019), ("North", 2020), ("South", 2019), ("South", 2020)]
    np.testing.assert_array_equal(
        frame[["Output", "Labour"]].T, [[1.5, 1.7, 2.5, 2.7], [3.5, np.nan, 4.5, 4.7]]
    )


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (DATABANK, ("Country Name", "year")),
        (INDICATORS, ("Country Name", "year")),
        (EUROSTAT, ("geo", "year")),
        (FAOSTAT, ("Area", "Year")),
        (BULK, ("Area", "Year")),
        (STEMS, ("firm", "year")),
    ],
    ids=["databank", "indicators", "eurostat", "faostat", "bulk", "stems"],
)
def test_the_advised_call_reads_the_panel(path, content, keys):
    path.write_text(content, encoding="utf-8")
    assert_right(as_advised(path, *keys))


def test_other_containers(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("Metadata_Country_API.csv", "a,b")
        archive.writestr("API.csv", INDICATORS)
    assert_right(as_advised(path, "Country Name", "year"))
    path.write_text(BULK)
    frame = pd.read_csv(path)
    frame.to_stata(path, write_index=False)
    assert_right(as_advised(path, "Area", "year"))
    pytest.importorskip("python_calamine")
    write_xlsx(cells_of(frame.rename(columns={"Y2019": 2019, "Y2020": 2020})), path)
    assert_right(as_advised(path, "Area", "year"))


def test_one_variable(path):
    path.write_text("firm;2019Q4;2020Q1;2020Q3\nA;1,5;1,6;1,7\nB;2,5;2,6;-9\n")
    assert as_advised(path, "firm", "t", na=-9).frame.value.isna().sum() == 1
    panel = read_panel(path, "firm", "t", wide=True, values="y")
    assert panel._rows.period.tolist() == [0, 1, 3] * 2 and panel.frame.y.tolist()[:3] == [1.5, 2.5, 1.6]
    path.write_text("firm,2018,2019,2020\nA,1.5,1.6,1.7\nB,2.5,2.6,2.7\n")
    assert repr(as_advised(path)) == "<Panel: 6 rows, 2 units (firm), 3 periods (year), balanced>"


def test_names_that_resemble_periods(path):
    path.write_text("firm,margin 2019,margin 2020,x1.2019,x1.2020\nA,1,2,3,4\n")
    frame = read_panel(path, "firm", "year", wide=True).frame
    assert frame.to_dict("list") == {"firm": ["A", "A"], "year": [2019, 2020], "margin": [1, 2], "x1": [3, 4]}


def test_what_is_left_out_or_renamed(path):
    path.write_text(FAOSTAT.replace("Labour", "Area"))
    panel = read_panel(path, "Area", "Year", variables="Element", values="Value")
    assert list(panel.frame) == ["Area Code", "Area", "Item", "Year Code", "Year", "Output", "Element_Area"]
    assert panel.describe().facts["Skipped"].endswith("'Element Code', 'Unit', 'Flag'")


LONG, WIDE = {"variables": "Element", "values": "Value"}, {"wide": True}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (FAOSTAT, {}, "'Element' tells them apart"),
        (FAOSTAT.replace("t,2.7", "1000 t,2.7"), LONG, "'Output' is measured in 't', '1000 t'"),
        (FAOSTAT + FAOSTAT.splitlines()[1], LONG, r"duplicates of 1 row: \(Area 'North', Year 2019"),
        (
            FAOSTAT + FAOSTAT.replace("Rice", "Oats").split("\n", 1)[1],
            LONG,
            r'variables=\["Element", "Item"\]',
        ),
        (FAOSTAT.replace("5312,Labour", "5312,"), LONG, "'Element' is missing in 3 rows"),
        (FAOSTAT, {"variables": "Element"}, "needs unit= and values="),
        (FAOSTAT, {"variables": "Area", "values": "Value"}, "different columns"),
        (FAOSTAT, {"values": "Value"}, "only with variables="),
        (FAOSTAT, WIDE, "no columns of f.csv are named after periods"),
        (DATABANK.replace("Country Name", "Area"), WIDE, 'variables="Series Name"'),
        ("Area,2019,2020\nA,1,x\nB,2,x", WIDE, "column '2020' holds text such as 'x'"),
        ("Area,2019,2020,2021 est\nA,1,2,3", WIDE, "'2021 est' may be a period"),
        ("Area,2019,2019*\nA,1,2", WIDE, "are one period"),
    ],
    ids=range(13),
)
def test_refusals(path, content, options, message):
    path.write_text(content)
    with pytest.raises(DataError, match=message):
        read_panel(path, "Area", "Year", **options)


def test_the_command_line_and_studies_take_the_options(path, capsys):
    path.write_text("a,1,y,1.5,1.9,2.1\na,2,y,2.5,2.1,3\nTotal,0,y,4,4,5.1\nb,1,y,3.5,4.9,4\n")
    flags = "--unit s --unit c --time t --names s,c,v,2019,2020,2021 --totals drop --wide --variables v"
    assert cli.main(["describe", str(path), *flags.split()]) == 0
    assert "9 rows, 3 units (s_c), 3 periods (t)" in capsys.readouterr().out
    path.with_name("study.toml").write_text(
        '[data]\nfile = "f.csv"\nunit = ["s", "c"]\ntime = "t"\nnames = ["s", "c", "v", 2019, 2020, 2021]\n'
        'totals = "drop"\nwide = true\nvariables = "v"\n[models.a]\nfamily = "pooled"\nformula = "y ~ x"'
    )
    with pytest.raises(ValueError, match="The columns are 's', 'c', 't', 'y', 's_c'"):
        read_study(path.with_name("study.toml"))
