"""The cells of one sheet of an Excel workbook."""

import datetime
import io
import warnings
import zipfile
from collections import defaultdict
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from bayes_sfa.data import limits
from bayes_sfa.data.files.grid import HEAD, Cells, Grid, holds
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import check_size, optional, reading
from bayes_sfa.data.frames import check_shape
from bayes_sfa.data.names import SPACES, quoted, suggestion, tidy_name
from bayes_sfa.errors import DataError


def read_workbook(data: bytes, options: Options) -> Grid:
    """The cells of the chosen sheet, or of the only one that fits. Formulas give their saved values."""
    options.only("a workbook", "sheet", "header", "skip_footer")
    with reading(options.name, "an Excel workbook"), warnings.catch_warnings():
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            if "xl/workbook.xml" not in archive.namelist():
                raise DataError(f"{options.name} is not an xlsx workbook. Save it as xlsx or CSV.")
        check_size(size, limits.WORKBOOK_BYTES, f"{options.name}, unpacked,")
        # These are about styles and extensions that would be lost on saving, which we never do.
        warnings.filterwarnings("ignore", ".*(extension is not supported|no default style|no stylesheet)")
        openpyxl = optional("openpyxl", "an Excel workbook")
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        with closing(book):
            # Many programs record a sheet's size wrongly, which would cut the table short.
            for sheet in book.worksheets:
                sheet.reset_dimensions()
            return _cells(_choose(book.worksheets, options), options)


def _choose(sheets: list[Any], options: Options) -> Any:
    titles = [sheet.title for sheet in sheets]
    if options.sheet is None:
        filled = [s for s in sheets if any(any(row) for row in s.iter_rows(values_only=True))]
        if options.unit is not None:
            filled = [sheet for sheet in filled if _names_the_keys(sheet, options)] or filled
        if len(filled) > 1:
            raise DataError(
                f"{options.name} has the sheets {quoted([sheet.title for sheet in filled], 30)}. Choose one "
                "with sheet=."
            )
        return (filled or sheets)[0]
    wanted = tidy_name(options.sheet).casefold()
    for sheet in sheets:
        if tidy_name(sheet.title).casefold() == wanted:
            return sheet
    if not isinstance(options.sheet, str) and options.sheet <= len(sheets):
        return sheets[options.sheet - 1]
    raise DataError(
        f"{options.name} has no sheet {options.sheet!r}.{suggestion(wanted, titles)} Its sheets are "
        f"{quoted(titles, 30)}."
    )


def _names_the_keys(sheet: Any, options: Options) -> bool:
    """Whether a row near the top has the names of the unit and time columns."""
    keys = [name for name in (options.unit, options.time) if name is not None]
    head = ([_as_text(value) for value in row] for row in sheet.iter_rows(max_row=HEAD, values_only=True))
    return any(all(holds(row, key) for key in keys) for row in head)


def _cells(sheet: Any, options: Options) -> Grid:
    columns: dict[int, dict[int, Any]] = defaultdict(dict)
    rows: list[int] = []
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        filled = [(j, value) for j, value in enumerate(row) if value is not None and _has_content(value)]
        for j, value in filled:
            columns[j][len(rows)] = value
        if filled:
            rows.append(number)
        check_shape(number - 1, len(columns), options.name)
    cells = []
    for j in sorted(columns):
        values = [columns[j].get(i) for i in range(len(rows))]
        exact = np.array([type(value) in (int, float) for value in values])
        cells.append(Cells(pa.array(map(_as_text, values), pa.string()), exact))
    return Grid(cells, np.array(rows, dtype=np.int64))


def _has_content(value: object) -> bool:
    return not isinstance(value, str) or bool(value.strip(SPACES))


def _as_text(value: object) -> str | None:
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return str(value.date())
    return None if value is None else str(value)
