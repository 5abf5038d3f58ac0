"""Downloads of the World Bank, Eurostat and FAOSTAT: their layouts, imitated, with made-up numbers."""

import gzip
import io
import re
import zipfile

import pytest

from bayes_sfa import read_panel
from bayes_sfa.errors import DataError

# No aggregate is a sum of the countries here, so only its code can tell.
VALUES = [[1.5, 1.6], [2.5, 2.7], [90.5, 91.5], [300.5, 310.5]]


def lines(head, row, labels, foot=""):
    return (
        head
        + "".join(row.format(*label, *values) for label, values in zip(labels, VALUES, strict=True))
        + foot
    )


def archive(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return buffer.getvalue()


def workbook(sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


BANK = [("Belgium", "BEL"), ("Bulgaria", "BGR"), ("Euro area", "EMU"), ("High income", "HIC")]
EU = [
    ("Belgium", "BE"),
    ("Bulgaria", "BG"),
    ("Euro area – 20 countries (from 2023)", "EA20"),
    ("European Union - 27 countries (from 2020)", "EU27_2020"),
]
FAO = [("Belgium", 255, "056"), ("Bulgaria", 27, "100"), ("Europe", 5400, "150"), ("Oceania", 5500, "009")]


def world_bank_zip():
    head = (
        '\ufeff"Data Source","World Development Indicators",\n\n"Last Updated Date","2024-12-16",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code","2019","2020",\n'
    )
    table = lines(head, '"{}","{}","Output","Y.1","{}","{}",\n', BANK)
    return archive(
        {"Metadata_Indicator_API_Y.csv": "a,b", "API_Y.csv": table, "Metadata_Country_API_Y.csv": "a"}
    )


def world_bank_databank():
    head = "Country Name,Country Code,Series Name,Series Code,2019 [YR2019],2020 [YR2020]\n"
    foot = ",,,,,\nData from database: World Development Indicators,,,,,\nLast Updated: 12/16/2024,,,,,\n"
    return lines(head, "{},{},Output,Y.1,{},{}\n", BANK, foot).encode()


def world_bank_workbook():
    rows = [["Data Source", "World Development Indicators"], ["Last Updated Date", "2024-12-16"], []]
    rows.append(["Country Name", "Country Code", "Indicator Name", "Indicator Code", "2019", "2020"])
    rows += [[*label, "Output", "Y.1", *values] for label, values in zip(BANK, VALUES, strict=True)]
    return workbook({"Data": rows, "Metadata - Countries": [["Country Code", "Region"], ["BEL", "Europe"]]})


def eurostat_tsv():
    head = "freq,nace_r2,geo\\TIME_PERIOD\t2019 \t2020 \n"
    return gzip.compress(lines(head, "A,TOTAL,{1}\t{2} \t{3} p\n", EU).encode())


def eurostat_sdmx(place):
    head = "DATAFLOW,LAST UPDATE,freq,unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG,CONF_STATUS\n"
    start = f"ESTAT:MADE_UP(1.0),15/09/24 23:00:00,A,PC,{place}"
    return lines(head, f"{start},2019,{{2}},,\n{start},2020,{{3}},p,\n", EU).encode()


def eurostat_workbook(with_codes):
    labels = [[code, name] if with_codes else [name] for name, code in EU]
    rows = [["Data extracted on 16/10/2024 17:02:49 from [ESTAT]"], ["Dataset:", "Output [made_up]"], []]
    rows += [["Time frequency", None, "Annual"], ["Unit of measure", None, "Percentage"], []]
    rows.append(["TIME"] * len(labels[0]) + ["2019", None, "2020", None])
    rows.append(["GEO (Codes)", "GEO (Labels)"] if with_codes else ["GEO (Labels)"])
    rows += [
        [*label, first, None, second, "p"] for label, (first, second) in zip(labels, VALUES, strict=True)
    ]
    rows += [[], ["Special value"], [":", "not available"], ["Observation flags:"], ["p", "provisional"]]
    return workbook(
        {"Summary": [["Output [made_up]"]], "Structure": [["Dimension", "Label"]], "Sheet 1": rows}
    )


def faostat_query():
    head = "\ufeffDomain Code,Domain,Area Code (M49),Area,Element,Item Code (CPC),Item,Year,Unit,Value,Flag\n"
    start = "QCL,Crops,{2},{0},Production,0111,Wheat"
    return lines(head, f"{start},2019,t,{{3}},A\n{start},2020,t,{{4}},E\n", FAO).encode()


def faostat_bulk():
    head = "Area Code,Area Code (M49),Area,Item,Element,Unit,Y2019,Y2019F,Y2019N,Y2020,Y2020F,Y2020N\n"
    table = lines(head, "{1},'{2},{0},Wheat,Production,t,{3},A,,{4},E,\n", FAO)
    others = ("All_Data_NOFLAG", "AreaCodes", "Elements", "Flags", "ItemCodes")
    return archive({"Crops_E_All_Data.csv": table} | {f"Crops_E_{name}.csv": "a,b" for name in others})


DOWNLOADS = {
    "World Bank zip": (world_bank_zip, "Country Name", "year"),
    "World Bank DataBank": (world_bank_databank, "Country Code", "year"),
    "World Bank workbook": (world_bank_workbook, "Country Name", "year"),
    "Eurostat TSV": (eurostat_tsv, "geo", "year"),
    "Eurostat SDMX codes": (lambda: eurostat_sdmx("{1}"), "geo", "TIME_PERIOD"),
    "Eurostat SDMX labels": (lambda: eurostat_sdmx("{0}"), "geo", "TIME_PERIOD"),
    "Eurostat SDMX both": (lambda: eurostat_sdmx("{1}:{0}"), "geo", "TIME_PERIOD"),
    "Eurostat workbook": (lambda: eurostat_workbook(False), "GEO (Labels)", "year"),
    "Eurostat workbook by TIME": (lambda: eurostat_workbook(False), "TIME", "year"),
    "Eurostat workbook with codes": (lambda: eurostat_workbook(True), "GEO (Codes)", "year"),
    "FAOSTAT query": (faostat_query, "Area", "Year"),
    "FAOSTAT bulk": (faostat_bulk, "Area", "year"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "download"


@pytest.mark.parametrize("name", DOWNLOADS)
def test_the_errors_lead_to_the_countries_alone(path, name):
    content, unit, time = DOWNLOADS[name]
    path.write_bytes(content())
    wide = time == "year"
    if wide:
        with pytest.raises(DataError, match=re.escape(f'unit="{unit}", time="year", wide=True)')):
            read_panel(path, unit, time)
    with pytest.raises(DataError, match=f'has {2 if wide else 4} rows that may sum up.*totals="drop"'):
        read_panel(path, unit, time, wide=wide)
    frame = read_panel(path, unit, time, wide=wide, totals="drop").frame.sort_values([unit, time])
    assert frame.filter(regex="(?i)value$").squeeze().tolist() == [1.5, 1.6, 2.5, 2.7]
    assert frame[time].tolist() == [2019, 2020] * 2
    assert len(read_panel(path, unit, time, wide=wide, totals="keep").frame) == 8


def test_aggregates_alone_are_the_units(path):
    path.write_text("Country Code,y\nEMU,1.5\nHIC,2.5\n")
    assert len(read_panel(path, "Country Code").frame) == 2


def test_an_area_code_outside_faostat_is_not_an_aggregate(path):
    path.write_text("Area,Area Code,y\nGraz,8010,1.5\nWien,1010,2.5\n")
    assert len(read_panel(path, "Area").frame) == 2


def test_faostat_s_china_is_an_aggregate_only_beside_its_mainland(path):
    rows = "Area,Element,Value\nChina,Production,9.5\nPeru,Production,1.5\n"
    path.write_text(rows)
    assert len(read_panel(path, "Area").frame) == 2
    path.write_text(rows + '"China, mainland",Production,8.5\n')
    assert read_panel(path, "Area", totals="drop").frame.Value.tolist() == [1.5, 8.5]


def test_faostat_s_items_with_a_letter_in_their_code_or_two_units(path):
    crops = [f"Peru,Production,011{k},Crop {k},2019,t,{k}.5" for k in range(1, 7)]
    others = ["2351f,Sugar,2019,t,9", "0231,Eggs,2019,t,8", "0231,Eggs,2019,1000 No,150"]
    rows = ["Area,Element,Item Code (CPC),Item,Year,Unit,Value", *crops]
    table = "\n".join(rows + [f"Peru,Production,{other}" for other in others])
    path.write_bytes(archive({"Crops_E_All_Data_(Normalized).csv": table, "Crops_E_Flags.csv": "Flag\nA"}))
    frame = read_panel(path, "Area", "Year", variables=["Item", "Element"], values="Value").frame
    assert frame.iloc[0, -4:].to_dict() == {
        "Crop 6_Production": 6.5,
        "Sugar_Production": 9,
        "Eggs_Production_t": 8,
        "Eggs_Production_1000 No": 150,
    }


@pytest.mark.parametrize(("column", "codes"), [("geo", ["EU", "US"]), ("Country Code", ["EUU", "USA"])])
@pytest.mark.parametrize("unit", ["firm", None])
def test_a_code_that_many_firms_share_is_their_place(path, column, codes, unit):
    path.write_text(f"firm,{column},y\n" + "".join(f"f{i},{codes[i % 2]},{i}.5\n" for i in range(9)))
    assert len(read_panel(path, unit).frame) == len(read_panel(path, unit, totals="drop").frame) == 9


def test_eurostat_s_points_are_decimal(path):
    path.write_text("freq,geo\\TIME_PERIOD\t2019 \t2020 \nA,BE\t1.234 p\t4.111 bep\nA,FR\t2.500 \t2.125 \n")
    assert read_panel(path, "geo", "year", wide=True).frame.value.tolist() == [1.234, 2.5, 4.111, 2.125]
