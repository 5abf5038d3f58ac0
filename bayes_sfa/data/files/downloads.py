"""What the downloads of the World Bank, Eurostat and FAOSTAT hold besides their observations.

The codes are those providers' own, and the United Nations' M49 codes for regions.
"""

import re
from itertools import pairwise, product

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_sfa.data.files.cells import Cells, Table, matches
from bayes_sfa.data.files.grid import HEAD, Grid, holds
from bayes_sfa.data.files.options import Options

_WORLD_BANK = (
    "AFE|AFW|ARB|CEB|CSS|EAP|EAR|EAS|ECA|ECS|EMU|EUU|FCS|FCV|HIC|HPC|IBD|IBT|IDA|IDB|IDX|INX|LAC|LCN|LDC|LIC|"
    "LMC|LMY|LTE|MEA|MIC|MNA|NAC|OED|OSS|PRE|PSS|PST|SAS|SSA|SSF|SST|TEA|TEC|TLA|TMN|TSA|TSS|UMC|WLD"
)
_M49 = "1|2|5|9|1[1345789]|21|29|3[0459]|5[347]|61|97|14[235]|15[0145]|199|202|419|432|722|90[12]"
# The names of a column, and the codes of aggregates in it.
_AGGREGATES = {
    r"country[ _.]?code|iso3c?|ref_area|economy": _WORLD_BANK,
    r"geo(\\.*| \(.*\))?|time": r"(EU|EA|EEA|EFTA)[0-9]*([_:].*)?|(European Union|Euro area|European Econ).*",
}
_FAOSTAT = {
    r"area code( \((fao|iso[23])\))?": "F?[5-9][0-9]{3,4}|X[0-9]{2}",
    r"area code \(m49\)": f"'?0*({_M49})",
}
DESCRIPTIONS = re.compile(r"^Metadata_|(Metadata|_(Flags|Symboles|Elements|\w+Codes|NOFLAG))\.csv$")
CLASSIFICATION = re.compile(r"\w+ Code \(\w+\)")  # FAOSTAT's CPC has both 0111 and 2351f.
EUROSTAT_TSV = re.compile(rb"\w++(,\w++)*+\\(?i:time|time_period) ?\t")


def aggregates(table: Table, options: Options) -> list[pd.Series]:
    """For each column of codes, the labels of the rows of regions and groups of countries, by position."""
    from_faostat = "Element" in table.columns
    known = _AGGREGATES | _FAOSTAT if from_faostat else _AGGREGATES
    units = [table.columns[name] for name in options.units or list(table.columns)[:1]]
    found = []
    for (name, cells), (column, codes) in product(table.columns.items(), known.items()):
        if re.fullmatch(column, name.lower()) and any(_can_name(cells, unit) for unit in units):
            found.append(cells.matching(f"^({codes})$"))
    if from_faostat and "Area" in table.columns and len(table.columns["Area"].matching("^China. mainland$")):
        found.append(table.columns["Area"].matching("^China$"))  # with Hong Kong, Macao and Taiwan
    return [units[0].matching("").reindex(codes.index).fillna(codes) for codes in found if len(codes)]


def _can_name(codes: Cells, units: Cells) -> bool:
    """Codes that many units share, as firms share EU and US, say only where the units are."""
    return 2 * len(codes.distinct[1]) > len(units.distinct[1])


def plain_eurostat_text(data: bytes) -> bytes:
    """Eurostat joins a row's labels with commas, and writes flags such as p, provisional, after a value."""
    data = re.sub(rb"\\\w+", b"", data, count=1)
    return re.sub(rb"(?<=[0-9:]) [a-z]*(?:@[A-Z])?(?=[\t\r\n]|$)", b"", data).replace(b"\t", b",")


def plain_eurostat_sheet(grid: Grid, options: Options) -> Grid:
    """Eurostat names the labels a row below the periods, flags each value beside it, and ends with a key."""
    head = grid.block(0, HEAD)
    top = next((i for i, (row, below) in enumerate(pairwise(head)) if row[0] == "TIME" and below[0]), None)
    if top is None or options.header or not str(head[top + 1][0]).endswith(("(Labels)", "(Codes)")):
        return grid
    key = matches(grid.columns[0].text, "^(Special value|(Observation|Available|Confidentiality) flags)")
    body = (np.arange(len(key)) > top + 1) & (np.cumsum(key) == 0)
    columns: list[Cells] = []
    for above, below, cells in zip(head[top], head[top + 1], grid.columns, strict=True):
        name = above if not below or (not columns and holds([above], options.units)) else below
        if name:
            data = cells.where(body)
            text = pa.concat_arrays([pa.array([name]), data.text])
            columns.append(Cells(text, np.r_[False, data.exact]))
    return Grid(columns, np.r_[grid.rows[top], grid.rows[body]])
