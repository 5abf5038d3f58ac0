"""The table in one sheet of a workbook: xlsx, xlsb, xls or ods."""

import io
import zipfile
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data import limits
from bayes_sfa.data.files import xlsx
from bayes_sfa.data.files.cells import Cells, Table, blank_where, trimmed
from bayes_sfa.data.files.downloads import plain_eurostat_sheet
from bayes_sfa.data.files.grid import HEAD, Grid, find_table, holds
from bayes_sfa.data.files.isolation import parse
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import check_size, optional, reading, unreadable
from bayes_sfa.data.frames import check_shape
from bayes_sfa.data.names import quoted, suggestion, tidy_name
from bayes_sfa.errors import DataError

_MEMORY = "memory allocation failed"  # Short of that, calamine does not crash.
_FAILURES = (xlsx.UNSAVED, "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")


def read_workbook(data: bytes, options: Options) -> Table:
    """The table of the chosen sheet, or of the only one that fits. Formulas give their saved values."""
    options.only("a workbook", "sheet", "header", "names", "skip_footer")
    optional("python_calamine", "a workbook")
    with reading(options.name, "a workbook"):
        form, data, numbers = _checked(data, options)
        wanted = None
        if options.sheet is not None:
            [titles] = parse("sheets", data, crash=_MEMORY, form=form, wanted=[])
            wanted = [_title(titles, options.sheet, options)]
        titles, *sheets = parse("sheets", data, crash=_MEMORY, form=form, wanted=wanted)
        grids = {
            title: _grid(np.array(rows, dtype=np.int64), columns, numbers, options)
            for title, (rows, columns) in zip(wanted or titles, sheets, strict=True)
        }
    return find_table(plain_eurostat_sheet(_choose(grids, options), options), options)


def without_failed_formulas(table: Table, options: Options) -> tuple[Table, dict[str, str]]:
    """The table with a blank for each formula that has no value, and the error for a use of its column."""
    columns = dict(table.columns)
    errors = {}
    for name, cells in table.columns.items():
        failures = [failure for failure in _FAILURES if failure not in options.markers(name)]
        if cells.exact is None or not pc.any(failed := pc.is_in(cells.text, pa.array(failures))).as_py():
            continue
        at = pc.index(failed, True).as_py()
        failure = cells.text[at].as_py()
        problem = f"Row {table.rows[at]}, column {name!r} of {options.name} holds {failure!r}. Correct it"
        if failure == xlsx.UNSAVED:
            problem = (
                f"The formulas of {options.name} have no saved values, as in row {table.rows[at]}, column "
                f"{name!r}. Open it in a spreadsheet program and save it"
            )
        errors[name] = f"{problem}, or give read_panel na={failure!r} to take such cells as missing."
        if name in options.keys + options.variables:
            raise DataError(errors[name])
        columns[name] = Cells(blank_where(cells.text, failed), cells.exact)
    skipped = (f"the formulas without a value in {quoted(errors)}",) if errors else ()
    return table._replace(columns=columns, skipped=table.skipped + skipped), errors


def _checked(data: bytes, options: Options) -> tuple[str, bytes, np.ndarray | None]:
    """The workbook's form, its bytes as calamine should see them, and its rows' numbers if they changed."""
    if not data.startswith(b"PK"):
        if "EncryptedPackage".encode("utf-16-le") in data:
            raise unreadable(options.name, "a workbook", "encrypted")
        if not any(stream.encode("utf-16-le") in data for stream in ("Workbook", "WORKBOOK", "Book")):
            raise DataError(
                f"{options.name} is an old Office file that holds no workbook, or is cut short. Save its "
                "table as xlsx or CSV."
            )
        check_size(len(data), limits.WORKBOOK_BYTES, options.name)
        return "xls", data, None
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size, members = sum(member.file_size for member in archive.infolist()), archive.namelist()
        check_size(size, limits.WORKBOOK_BYTES, f"{options.name}, unpacked,")
        if "xl/workbook.xml" in members:
            return "xlsx", *xlsx.mend(archive, options.name)
        if "xl/workbook.bin" in members:
            return "xlsb", data, None
        if "mimetype" in members and b"spreadsheet" in archive.read("mimetype"):
            return "ods", data, None
    raise DataError(f"{options.name} is a document, but not a workbook. Save its table as xlsx or CSV.")


def _title(titles: list[str], sheet: str | int, options: Options) -> str:
    wanted = tidy_name(sheet).casefold()
    for title in titles:
        if tidy_name(title).casefold() == wanted:
            return title
    if not isinstance(sheet, str) and sheet <= len(titles):
        return titles[sheet - 1]
    raise DataError(
        f"{options.name} has no sheet {sheet!r}.{suggestion(wanted, titles)} Its sheets are "
        f"{quoted(titles, 30)}."
    )


def _choose(grids: dict[str, Grid], options: Options) -> Grid:
    fitting = [title for title, grid in grids.items() if len(grid.rows)]
    for names in (options.units, options.keys):
        named = [title for title in fitting if any(holds(row, names) for row in grids[title].block(0, HEAD))]
        fitting = named or fitting
    if len(fitting) > 1:
        raise DataError(f"{options.name} has the sheets {quoted(fitting, 30)}. Choose one with sheet=.")
    if not fitting:
        raise DataError(f"{options.name} is empty.")
    return grids[fitting[0]]


def _grid(rows: np.ndarray, columns: list[Any], numbers: np.ndarray | None, options: Options) -> Grid:
    check_shape(len(rows) - 1, len(columns), options.name)
    cells, filled = [], np.zeros(len(rows), dtype=bool)
    while columns:
        column = _cells(*columns.pop(0))
        if (present := trimmed(column.text).is_valid().to_numpy(zero_copy_only=False)).any():
            cells.append(column)
            filled |= present
    rows = rows if numbers is None else numbers[rows - 1]
    return Grid(cells if filled.all() else [column.where(filled) for column in cells], rows[filled])


def _cells(numbers: Any, words: list[str | None]) -> Cells:
    values = np.frombuffer(numbers)
    whole = (values == np.floor(values)) & (np.abs(values) < 2**53)
    integers = pa.array(np.where(whole, values, 0).astype(np.int64), mask=~whole)
    texts = [pa.array(words, pa.string()), integers, pa.array(values, mask=whole)]
    return Cells(pc.coalesce(*(text.cast(pa.string()) for text in texts)), ~np.isnan(values))
