"""Finding the table among the cells of a text file or a worksheet: its header, its rows and its notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data.files.options import Options
from bayes_sfa.data.frames import check_names
from bayes_sfa.data.names import SPACES, count, listing, quoted, same_name, show, tidy_name
from bayes_sfa.data.numerals import NUMERIC
from bayes_sfa.errors import DataError

HEAD = 200  # rows searched for the header, and for notes below the table
_NUMERIC = re.compile(NUMERIC)
_NOTE = re.compile(
    r"(sources?|(foot)?notes?|quelle|fuente|fonte|last updated?|data from)\b.*:|[*†©]|# ", re.I
)
_TOTAL = re.compile(r"((grand )?totals?|totale|sum|summe|mean|average|gesamt|insgesamt)\s*:?", re.I)


@dataclass(frozen=True)
class Cells:
    """One column as text, as written. ``exact`` marks the cells that a workbook holds as numbers."""

    text: pa.Array | pa.ChunkedArray
    exact: np.ndarray | None = None

    def is_blank(self) -> bool:
        """Whether no cell holds anything."""
        return bool(trimmed(self.text).null_count == len(self.text))

    def part(self, start: int, stop: int) -> "Cells":
        """The cells from ``start`` up to ``stop``."""
        return Cells(self.text[start:stop], None if self.exact is None else self.exact[start:stop])


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank, their numbers from 1, and the length of each that is too short or long."""

    columns: list[Cells]
    rows: np.ndarray
    ragged: dict[int, int] = field(default_factory=dict)
    sep: str | None = None

    def block(self, start: int, stop: int) -> list[tuple[str | None, ...]]:
        """A few rows, as Python text."""
        parts = (trimmed(column.text[start:stop]).to_pylist() for column in self.columns)
        return list(zip(*parts, strict=True))


def trimmed(text: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """The text without the spaces around it, and null where nothing is left."""
    text = pc.utf8_trim(text, SPACES)
    return blank_where(text, pc.equal(pc.binary_length(text), 0))


def blank_where(text: pa.Array | pa.ChunkedArray, where: pa.Array) -> pa.Array | pa.ChunkedArray:
    """The text, with null where the mask is true."""
    return pc.if_else(where, pa.scalar(None, text.type), text) if pc.any(where).as_py() else text


def holds(row: Sequence[str | None], name: str | None) -> bool:
    """Whether a row has a cell that is this column name."""
    return name is not None and bool(same_name(name, [tidy_name(cell) for cell in row if cell]))


def find_table(grid: Grid, options: Options) -> tuple[dict[str, Cells], np.ndarray, str]:
    """The table's columns by name, the number of each of its rows, and the skipped rows in words."""
    if not len(grid.rows):
        raise DataError(f"{options.name} is empty.")
    top = _header(grid, options)
    header = grid.block(top, top + 1)[0]
    stop = _end(grid, top, header, options)
    if stop <= top + 1:
        raise DataError(f"{options.name} has no rows of data below its header in row {grid.rows[top]}.")
    rows = grid.rows[top + 1 : stop]
    columns = [(name, cells.part(top + 1, stop)) for name, cells in zip(header, grid.columns, strict=True)]
    _check_lengths(grid, top, rows, columns, options)
    used = [
        (tidy_name(name or f"column {j}"), cells)
        for j, (name, cells) in enumerate(columns, 1)
        if name or not cells.is_blank()
    ]
    check_names([name for name, _ in used])
    skipped = [*range(top), *range(stop, len(grid.rows))]
    shown = [f"row {grid.rows[i]} ({show(_filled(grid.block(i, i + 1)[0])[0])})" for i in skipped[:4]]
    return dict(used), rows, listing(shown, len(skipped))


def _filled(row: Sequence[str | None]) -> list[str]:
    return [cell for cell in row if cell]


def _header(grid: Grid, options: Options) -> int:
    if options.header is not None:
        if options.header not in grid.rows:
            raise DataError(
                f"header={options.header}, but that row of {options.name} is empty. Count from 1."
            )
        return int(np.searchsorted(grid.rows, options.header))
    head = grid.block(0, HEAD)
    sizes = [len(_filled(row)) for row in head]
    wide = [i for i, size in enumerate(sizes) if 2 * size > max(sizes)]
    named = [i for i in wide if all(holds(head[i], n) for n in (options.unit, options.time) if n is not None)]
    if options.unit is not None and named:
        return named[0]
    # The header is the fullest row above the first that holds numbers. Titles and group names are emptier.
    numeric = [sum(bool(_NUMERIC.fullmatch(cell)) for cell in _filled(row)) for row in head]
    data = next((i for i in wide[1:] if numeric[i]), wide[0] + 1)
    top = max((i for i in wide if i < data), key=lambda i: (sizes[i], grid.rows[i] not in grid.ragged))
    if 2 * numeric[top] >= sizes[top]:
        raise DataError(
            f"{options.name} seems to have no header: row {grid.rows[top]} holds "
            f"{quoted(_filled(head[top]))}. A panel needs a name for each column, and a row for each unit "
            "and period (not a column for each year). If a row does hold the names, give its number as "
            "header=."
        )
    return top


def _end(grid: Grid, top: int, header: Sequence[str | None], options: Options) -> int:
    """The position after the last row of data."""
    stop = len(grid.rows)
    if options.skip_footer is not None:
        return stop - options.skip_footer
    time = next((j for j, name in enumerate(header) if holds([name], options.time)), None)
    width = len(_filled(header))
    for row in reversed(grid.block(max(top + 1, stop - HEAD), stop)):
        cells = _filled(row)
        sparse = grid.rows[stop - 1] in grid.ragged or 2 * len(cells) <= width
        dated = time is not None and re.search("[0-9]", row[time] or "") and len(row[time] or "") <= 10
        wordy = not dated and not any(_NUMERIC.fullmatch(cell) for cell in cells)
        if not (sparse and (wordy or _NOTE.match(cells[0]))):
            if total := next(filter(_TOTAL.fullmatch, cells[:2]), None):
                raise DataError(
                    f"Row {grid.rows[stop - 1]} of {options.name} is labelled {total!r}, so it may not be an "
                    f"observation. Leave it out with skip_footer={len(grid.rows) - stop + 1}, or keep it "
                    f"with skip_footer={len(grid.rows) - stop}."
                )
            break
        stop -= 1
    return stop


def _check_lengths(
    grid: Grid, top: int, rows: np.ndarray, columns: list[tuple[str | None, Cells]], options: Options
) -> None:
    """A row with too few or too many fields may have every value under the wrong name."""
    width = len(columns)
    needed = max(j for j, (name, cells) in enumerate(columns, 1) if name or not cells.is_blank())
    wrong = {row: size for row, size in grid.ragged.items() if not needed <= size <= width}
    if (first := int(grid.rows[top])) in wrong:
        raise DataError(
            f"The header of {options.name}, in row {first}, has {count(wrong[first], 'field')}, but the rows "
            f"have {width}. Name every column (in R, write with row.names=FALSE), put quotes around values "
            "that hold the separator, or give sep= or header=."
        )
    if inside := sorted(row for row in wrong if rows[0] <= row <= rows[-1]):
        raise DataError(
            f"Row {inside[0]} of {options.name} has {count(wrong[inside[0]], 'field')}, but the header has "
            f"{needed}. The file may be cut short, or a value may hold the separator without quotes. If the "
            f"rows from there on are notes, give skip_footer={np.count_nonzero(grid.rows >= inside[0])}."
        )
