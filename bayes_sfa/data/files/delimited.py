"""Text files: their encoding, their separator, and their cells."""

import codecs
import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from bayes_sfa.data.files.cells import Cells, Table, trimmed
from bayes_sfa.data.files.downloads import EUROSTAT_TSV, plain_eurostat_text
from bayes_sfa.data.files.grid import HEAD, Grid, find_table, holds
from bayes_sfa.data.files.notation import NUMERIC
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import CODE_PAGES, reading
from bayes_sfa.data.frames import check_shape
from bayes_sfa.errors import DataError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_SEPARATORS = "\t;|,"  # In a tie the comma loses, as it may be a decimal mark.
_SAMPLE_BYTES = 1 << 20
_MOST_RAGGED = 10_000
_FIELD = re.compile(rb'"(?:[^"\\]|\\.|"")*+"(?!\S)|\S+')  # of text that spaces separate


def read_delimited(data: bytes, options: Options) -> Table:
    """The table of a text file."""
    options.only("a text file", "encoding", "sep", "header", "names", "skip_footer")
    data, foreign = _as_utf8(data, options)
    if foreign is None:
        return find_table(_grid(data, options), options)
    try:
        table = find_table(_grid(data, options), options)
    except DataError:
        raise foreign from None
    for name, cells in table.columns.items():
        if "\ufffd" in name or pc.any(pc.match_substring(cells.text, "\ufffd")).as_py():
            raise foreign
    return table


def _grid(data: bytes, options: Options) -> Grid:
    data = data.rstrip(b"\x1a")
    if not re.search(rb"\S", data):
        raise DataError(f"{options.name} is empty.")
    lines = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n" if b"\n" in data else "\r")))
    check_shape(lines - 1, 1, options.name)
    sep = options.sep
    if declared := re.match(rb'"?sep=([\t;|,])"?[\t;|,]*(?=[\r\n])', data):
        sep, data = sep or declared[1].decode(), data[declared.end() :]
    if options.time is not None and EUROSTAT_TSV.match(data):
        sep = ","
        data = plain_eurostat_text(data)
    with reading(options.name, "a text table"):
        sep, aligned = _separator(data[:_SAMPLE_BYTES], sep, options)
        data = _single_spaced(data) if aligned else data
        sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
        head = _head(sample, sep, options)
        width = _width(head)
        check_shape(lines - 1, width, options.name)
        if width == 1 and options.sep is None and options.time is not None:
            raise DataError(
                f"{options.name} has no commas, semicolons, tabs or spaces between its columns. Give the "
                "separator as sep=."
            )
        if sep != " " and f'{sep} "' in sample and head != _head(sample, sep, options, skip_spaces=False):
            data = re.sub(re.escape(sep).encode() + rb' +"', sep.encode() + b'"', data)
        if _has_row_names(sample, head, sep, options):
            data = sep.encode() + data
        return _cells(data, sep, width, lines, options)


def _separator(start: bytes, given: str | None, options: Options) -> tuple[str, bool]:
    """The separator, and whether it stands for any run of spaces and tabs."""
    if given not in (None, " "):
        return given, False
    sample = start.decode(errors="ignore")
    heads = {sep: _head(sample, sep, options) for sep in given or _SEPARATORS}
    sep = max(heads, key=lambda candidate: _fit(heads[candidate], options))
    head, (named, regular) = heads[sep], _fit(heads[sep], options)
    if named and not given and not (options.names and re.search(r"\d  +\d", sample)):
        return sep, False
    single = _single_spaced(start, (options.header or 0) + 2 * HEAD)
    spaced = _head(single.decode(errors="ignore"), " ", options)
    fit = _fit(spaced, options)
    if given:  # Two spaces may also stand around an empty cell, but not in the header.
        header = next((row for row in head if len(row) == _width(head)), [])
        return sep, fit > (named, regular) or not all(header[1:])
    # Names have spaces too. So it takes numbers, and the expected columns or rows that split in no other way.
    cells = {cell: bool(re.fullmatch(NUMERIC, cell)) for row in spaced for cell in row[1:]}
    unsplit = not any(sep in cell and not numeric for cell, numeric in cells.items())
    alike = (
        fit[1] >= len(spaced) - 1 > 0 and len(spaced[0]) > 1 and (len(head[0]) == 1 or all(cells.values()))
    )
    return (" ", True) if any(cells.values()) and (fit[0] or (alike and unsplit)) else (sep, False)


def _single_spaced(data: bytes, lines: int | None = None) -> bytes:
    """R writes a quote within quotes with a backslash."""
    fields = _FIELD.findall if b'"' in data else bytes.split
    return b"\n".join(b" ".join(fields(line)) for line in data.splitlines()[:lines]).replace(b'\\"', b'""')


def _has_row_names(sample: str, head: list[list[str]], sep: str, options: Options) -> bool:
    """Whether R's write.table began each row with a name, for which its header has no field."""
    if options.header or options.names or len(head) < 2 or _width(head[1:]) != len(head[0]) + 1:
        return False
    first, lines = [row[0] for row in head[1:]], sample.splitlines()[: len(head)]
    if len(set(first)) < len(first) or not any(row[-1] for row in head[1:]) or not lines[0]:
        return False
    quoted = all(line.startswith('"') for line in lines if line)
    counted = first == [str(number) for number in range(1, len(head))] and options.time is not None
    return quoted and counted if sep == "," else quoted or counted  # The extra field could be decimals.


def _as_utf8(data: bytes, options: Options) -> tuple[bytes, DataError | None]:
    """The text, with a mark for each byte that cannot be decoded, and the error to raise if one matters."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), options.encoding)
    if encoding is None:
        # Without a mark, UTF-16 still shows itself: digits and separators have a zero in every other byte.
        even, odd = data[0:4000:2], data[1:4000:2]
        if 2 * odd.count(0) > len(odd) or 2 * even.count(0) > len(even):
            encoding = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    foreign = None
    if encoding is not None or not data.isascii():
        try:
            try:
                data = data.decode(encoding or "utf-8").encode()
            except UnicodeDecodeError as error:
                line = error.object.count(b"\n", 0, error.start) + 1
                near = error.object[max(error.start - 12, 0) : error.end + 12]
                foreign = DataError(
                    f"Line {line} of {options.name} is not {encoding or 'UTF-8'} text, near {near!r}. Save "
                    f"the file as UTF-8 or name its code page: {CODE_PAGES}"
                )
                data = data.decode(encoding or "utf-8", errors="replace").encode()
        except UnicodeError as error:
            raise DataError(f"{options.name} is not {encoding} text. Give another encoding=.") from error
    _refuse_binary(data, options)
    return data, foreign


def _refuse_binary(data: bytes, options: Options) -> None:
    if 50 * len(re.findall(rb"[\x00-\x08\x0e-\x19]", data[:4000])) > max(len(data[:4000]), 200):
        raise DataError(
            f"{options.name} is not a kind of file that can be read. Save it as CSV, a workbook, Parquet, or "
            "a data file of Stata, SPSS, SAS or R."
        )


def _head(sample: str, sep: str, options: Options, *, skip_spaces: bool = True) -> list[list[str]]:
    """The first rows from the header on, if its place is given."""
    reader = csv.reader(
        io.StringIO(sample, newline=""), delimiter=sep, skipinitialspace=skip_spaces and sep != " "
    )
    rows: list[list[str]] = []
    with suppress(csv.Error):  # An endless field: this is not the separator, or a quote is never closed.
        rows.extend(islice(filter(None, islice(reader, (options.header or 1) - 1, None)), HEAD))
    return rows if skip_spaces else [[cell.lstrip(" ") for cell in row] for row in rows]


def _width(head: list[list[str]]) -> int:
    """The length of row that accounts for the most separators."""
    sizes = Counter(len(row) for row in head)
    return max(sizes, key=lambda size: (size - 1) * sizes[size] ** 2, default=1)


def _fit(head: list[list[str]], options: Options) -> tuple[bool, int]:
    """How well a separator splits the first rows."""
    width = _width(head)
    if width == 1:
        return False, 0
    if options.names:
        named = width == len(options.names)
    else:
        named = any(len(row) > 1 and holds(row, options.units[:1]) for row in head)
    return named, sum(len(row) == width for row in head)


def _split(data: bytes, sep: str, width: int, options: Options) -> tuple[pa.Table, dict[int, str]]:
    """The rows that have ``width`` fields, and the text of each other row by its number."""
    names = [str(j) for j in range(width)]
    odd: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        odd[row.number] = row.text
        return "skip" if len(odd) <= _MOST_RAGGED else "error"

    def parse(*, threads: bool) -> pa.Table:
        return arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=threads, block_size=1 << 22),
            arrow_csv.ParseOptions(
                delimiter=sep,
                newlines_in_values=b'"' in data,
                ignore_empty_lines=False,
                invalid_row_handler=None if threads else set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )

    if len(data) > _SAMPLE_BYTES:
        with suppress(pa.ArrowInvalid):  # Threads do not know a row's number, so they need a regular file.
            return parse(threads=True), odd
    try:
        return parse(threads=False), odd
    except pa.ArrowInvalid as error:
        cause = (
            f"many rows, such as row {max(odd)}, do not have {width} fields" if odd else "a row never ends"
        )
        raise DataError(
            f"{options.name} is not a regular table: {cause}. Look for a quote that is not closed, or give "
            "the separator as sep=."
        ) from error


def _cells(data: bytes, sep: str, width: int, lines: int, options: Options) -> Grid:
    table, odd = _split(data, sep, width, options)
    rows = np.delete(np.arange(1, len(table) + len(odd) + 1), np.array(list(odd), dtype=np.int64) - 1)
    ragged = {}
    if odd:
        fields = [next(csv.reader(io.StringIO(text, newline=""), delimiter=sep), []) for text in odd.values()]
        for number, row in zip(odd, fields, strict=True):
            if len(row) < width or any(cell.strip() for cell in row[width:]):
                ragged[number] = len(row)
        extra = {
            name: [row[j] if j < len(row) else "" for row in fields]
            for j, name in enumerate(table.column_names)
        }
        rows = np.append(rows, list(odd))
        order = np.argsort(rows, kind="stable")
        table, rows = pa.concat_tables([table, pa.table(extra, schema=table.schema)]).take(order), rows[order]
    if b'"' in data and len(rows) < lines + (not data.endswith((b"\n", b"\r"))):
        _refuse_open_quotes(table, rows, sep, options)
    blank = np.flatnonzero(trimmed(table.column(0)).is_null().to_numpy())
    for column in table.columns[1:]:
        if len(blank):
            blank = blank[trimmed(column.take(blank)).is_null().to_numpy()]
    for row in rows[blank].tolist():
        if ragged.pop(row, 0) > width:
            raise DataError(f"Row {row} of {options.name} has a value to the right of the table. Remove it.")
    if len(blank):
        filled = np.ones(len(rows), dtype=bool)
        filled[blank] = False
        table, rows = table.filter(filled), rows[filled]
    return Grid([Cells(column) for column in table.columns], rows, ragged, sep)


def _refuse_open_quotes(table: pa.Table, rows: np.ndarray, sep: str, options: Options) -> None:
    """A quote that is not closed swallows the following rows into one cell."""
    for column in table.columns:
        broken = pc.or_(pc.match_substring(column, "\n"), pc.match_substring(column, "\r"))
        if pc.any(broken).as_py():
            swallowed = pc.and_(
                broken, pc.greater_equal(pc.count_substring(column, sep), table.num_columns - 1)
            )
            if (at := pc.index(swallowed, True).as_py()) >= 0:
                raise DataError(
                    f"Row {rows[at]} of {options.name} opens a quote that takes in the rows after it. Close "
                    "or remove the quote."
                )
