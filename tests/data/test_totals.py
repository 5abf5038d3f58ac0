"""A row is a total if it holds the sums or means of others. A name alone never deletes it."""

import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import DataError, SFAWarning

KEYS = ("firm", "year")
YEARLY = "firm,year,y\nA,2019,10.5\nB,2019,12.5\nTotal,2019,23\nA,2020,9.5\nB,2020,14.5\nTotal,2020,24\n"
QUANTITIES = ["PROD", "AREA", "LABOR", "NPK"]
RICE = sfa.datasets.load("rice_philippines").frame
FARMS = pd.DataFrame(
    {
        "region": np.array(["North", "South", "East"])[RICE["FMERCODE"] // 15],
        "firm": RICE["FMERCODE"].map("farm {}".format),
        "year": RICE["YEARDUM"] + 1989,
        **RICE[[*QUANTITIES, "PRICE", "AGE"]],
    }
)
MEASURED = list(FARMS)[3:]
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "decimal commas": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, engine="openpyxl"),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *keys, form="csv", **options):
        path = tmp_path / ("f.xlsx" if form == "xlsx" else "f")
        if isinstance(content, str):
            path.write_text(content, "utf-8")
        else:
            WRITERS[form](content, path)
        return sfa.read_panel(path, *keys, **options)

    return read


def with_summaries(frame, by, statistic, columns=MEASURED, above=False, **labels):
    """The rows of each group, with their summary rounded as a printed table has it."""
    blocks = []
    for key, block in frame.groupby(by, sort=False) if by else [((), frame)]:
        shared = dict(zip(by, key, strict=True))
        written = {name: label.format(**shared) for name, label in labels.items()}
        summary = pd.DataFrame([shared | block[columns].agg(statistic).round(2).to_dict() | written])
        blocks += [summary, block] if above else [block, summary]
    return pd.concat(blocks, ignore_index=True)[list(frame)]


LAYOUTS = {
    "grand total": with_summaries(FARMS, [], "sum", firm="Total"),
    "total on top": with_summaries(FARMS, [], "sum", above=True, firm="All farms"),
    "label beside the unit": with_summaries(FARMS, [], "sum", region="TOTAL:"),
    "yearly totals": with_summaries(FARMS, ["year"], "sum", QUANTITIES, firm="Total {year}"),
    "yearly means": with_summaries(FARMS, ["year"], "mean", firm="Industry average"),
    "sorted among the units": with_summaries(FARMS, ["year"], "mean", firm="Mean").sort_values(list(KEYS)),
    "regional subtotals": with_summaries(FARMS, ["region", "year"], "sum", firm="Total {region}"),
    "subtotals on top": with_summaries(FARMS, ["region", "year"], "sum", above=True, firm="{region} total"),
    "a spreadsheet's subtotals": with_summaries(FARMS, ["firm"], "sum", firm="{firm} Total"),
    "medians": with_summaries(FARMS, ["year"], "median", firm="Median"),
    "pandas' describe": pd.concat([FARMS, FARMS[MEASURED].describe().round(3).reset_index(names="firm")]),
}


@pytest.mark.parametrize(
    ("layout", "form"),
    [*((layout, "csv") for layout in LAYOUTS), *(("regional subtotals", form) for form in list(WRITERS)[1:])],
)
def test_summaries_are_refused_and_dropped_exactly(read, layout, form):
    frame = LAYOUTS[layout]
    with pytest.raises(DataError, match=f"has {len(frame) - len(FARMS)} rows? that may sum up"):
        read(frame, *KEYS, form=form)
    kept = read(frame, *KEYS, form=form, totals="drop").frame
    found, expected = (each.sort_values(list(KEYS))[[*KEYS, *MEASURED]] for each in (kept, FARMS))
    assert found.to_numpy().tolist() == expected.to_numpy().tolist()


def test_subtotals_with_a_grand_total_and_a_region_of_one_farm(read):
    rows = [
        "North,a,1.5",
        "North,b,2.5",
        "North,Total North,4",
        "South,c,7",
        "South,Total South,7",
        ",Total,11",
    ]
    assert read("\n".join(["region,firm,y", *rows]), "firm", totals="drop").frame.y.tolist() == [1.5, 2.5, 7]


def test_a_unit_s_average_in_the_time_column(read):
    frame = with_summaries(FARMS.astype({"year": str}), ["firm"], "mean", year="Average")
    assert len(read(frame, *KEYS, totals="drop").frame) == len(FARMS)


def test_every_total_is_named(read):
    with pytest.raises(DataError, match=r"""'Total' in row 4, 7. Leave them out with totals="drop", keep"""):
        read(YEARLY, *KEYS)
    with pytest.raises(DataError, match=r"'Total' in row 4\."):
        read(YEARLY, *KEYS, skip_footer=1)
    panel = read(YEARLY, *KEYS, totals="drop")
    assert panel.frame.y.tolist() == [10.5, 12.5, 9.5, 14.5]
    assert panel.describe().facts["Skipped"] == "'Total' in row 4, 7"
    assert len(read(YEARLY, totals="drop").frame) == 4
    assert len(read(YEARLY, *KEYS, totals="keep").frame) == len(read(YEARLY, *KEYS, skip_footer=0).frame) == 6
    assert read(YEARLY, *KEYS, totals=["B", "Total"]).frame.firm.tolist() == ["A", "A"]
    with pytest.raises(DataError, match="no row of f is labelled 'dorp'"):
        read(YEARLY, *KEYS, totals="dorp")


@pytest.mark.parametrize("name", ["Total", "Mean Well", "Median Technologies", "World Fuel", "Sum"])
@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_name_alone_gives_a_warning(read, name, form):
    frame = FARMS.replace("farm 7", name)
    for totals in (None, "drop"):
        with pytest.warns(SFAWarning, match=f"'{name}' in row .* They are kept") as caught:
            assert len(read(frame, *KEYS, form=form, totals=totals).frame) == len(FARMS)
        assert caught[0].filename == __file__
    assert len(read(frame, *KEYS, form=form, totals="keep").frame) == len(FARMS)
    assert len(read(frame, *KEYS, form=form, totals=[name]).frame) == len(FARMS) - 8


def test_no_real_firm_passes_for_a_total(read):
    firms = sfa.datasets.load("front41").frame.astype({"firm": str})
    for label in firms["firm"]:
        with pytest.warns(SFAWarning, match="They are kept"):
            assert len(read(firms.replace({"firm": {label: "Total"}}), "firm", totals="drop").frame) == 60


def test_a_firm_with_such_a_name_is_among_the_parts_of_a_true_total(read):
    frame = with_summaries(FARMS.replace("farm 7", "Mean Well"), ["year"], "sum", firm="Total")
    with pytest.warns(SFAWarning, match="'Mean Well'"):
        kept = read(frame, *KEYS, totals="drop").frame
    assert len(kept) == len(FARMS) and "Total" not in set(kept.firm)


@pytest.mark.parametrize("grade", ["below average", "average"])
@pytest.mark.parametrize("keys", [(), ("firm",)])
def test_a_grade_is_not_a_total_even_midway_between_its_neighbours(read, grade, keys):
    rows = ["good,1.5,2", f"{grade},2.5,3", "poor,3.5,4"] * 9 + ["above average,2.2,3"]
    content = "soil,y,x,firm\n" + "".join(f"{row},f{i}\n" for i, row in enumerate(rows))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*rows: 'above average' in row 29. They are kept")
        assert len(read(content, *keys).frame) == len(read(content, *keys, totals="drop").frame) == 28


def test_codes_and_names_that_are_also_statistics(read):
    assert len(read("state,y\nND,1\nSD,2\nSE,3\nMax,4\nMin,7", "state", totals="drop").frame) == 5


def test_a_total_whose_numbers_do_not_add_up_is_not_passed_in_silence(read):
    for keys in ((), KEYS):
        with pytest.warns(SFAWarning, match="'Total' in row 4, 7. They are kept"):
            read(YEARLY.replace(",23", ",50").replace(",24", ",60"), *keys)


def test_a_statistic_s_label_needs_that_statistic(read):
    with pytest.warns(SFAWarning, match="'Variance' in row 6. They are kept"):
        kept = read("firm,y\na,1\nb,2\nc,9\nMean,4\nVariance,4", "firm", totals="drop").frame
    assert kept.firm.tolist() == ["a", "b", "c", "Variance"]


def test_totals_among_many_units_and_infinite_values(read):
    rows = [f"firm {i},{i},inf" for i in range(150)]
    content = "\n".join(["firm,y,x", *rows[:70], f"Subtotal,{sum(range(70))},", *rows[70:]])
    assert read(content, "firm", totals="drop").frame.y.tolist() == list(range(150))


@pytest.mark.parametrize("statistic", ["sum", "mean"])
def test_a_total_with_an_ordinary_name(read, statistic):
    frame = with_summaries(FARMS, ["year"], statistic, firm="Tarlac")
    with pytest.warns(SFAWarning, match=r"others' sums or means in 1 row: \(firm 'Tarlac', year 1990\)"):
        read(frame, *KEYS)
    assert len(read(frame, *KEYS, totals=["Tarlac"]).frame) == len(FARMS)
    assert len(read(frame, *KEYS, totals="keep").frame) == len(frame)
