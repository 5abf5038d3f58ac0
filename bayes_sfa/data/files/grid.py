"""Finding the table among the cells of a text file or a worksheet: its header, its rows and its notes."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
import pyarrow.compute as pc

from bayes_sfa.data.files.cells import Cells, Table, trimmed
from bayes_sfa.data.files.notation import AMOUNT, NUMERIC
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.wide import has_years, refuse_years_as_columns
from bayes_sfa.data.frames import check_names
from bayes_sfa.data.names import count, listing, quoted, same_name, show, tidy_name
from bayes_sfa.errors import DataError

HEAD = 200  # rows searched for the header, and for notes below the table
_NUMERIC, _AMOUNT = re.compile(NUMERIC), re.compile(AMOUNT)
_NOTE = re.compile(r"(sources?|(foot)?notes?|quelle|fuente|fonte|last updated?|data from)\b.*:|©", re.I)
_FOOTNOTE = re.compile(r"[*†]|# ")

type _Row = Sequence[str | None]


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


def holds(row: _Row, names: Sequence[str]) -> bool:
    """Whether there are column names, and a row has a cell for each."""
    return bool(names) and all(same_name(name, map(tidy_name, _filled(row))) for name in names)


def find_table(grid: Grid, options: Options) -> Table:
    """The table, without the titles above it and the notes below it."""
    if not len(grid.rows):
        raise DataError(f"{options.name} is empty.")
    if options.names and options.header is None:
        top = start = _first_data(grid)
    else:
        top = _header(grid, options)
        start = top + 1
    header = _given_names(grid, start, options) if options.names else grid.block(top, start)[0]
    stop = _end(grid, start, header, options)
    if stop <= start:
        raise DataError(f"{options.name} has no rows of data below its header in row {grid.rows[top]}.")
    columns = [(name, cells.part(start, stop)) for name, cells in zip(header, grid.columns, strict=True)]
    _check_lengths(grid, top, grid.rows[start:stop], columns, options)
    used = [
        (tidy_name(name or f"column {j}"), cells)
        for j, (name, cells) in enumerate(columns, 1)
        if name or not cells.is_blank()
    ]
    check_names([name for name, _ in used])
    skipped = [*range(top), *range(stop, len(grid.rows))]
    shown = [f"row {grid.rows[i]} ({show(_filled(grid.block(i, i + 1)[0])[0])})" for i in skipped[:4]]
    notes = (listing(shown, len(skipped)),) if skipped else ()
    return Table(dict(used), grid.rows[start:stop], notes, len(grid.rows) - stop, grid.sep == ",")


def _filled(row: _Row) -> list[str]:
    return [cell for cell in row if cell]


def _numbers_in(row: _Row) -> int:
    return sum(bool(_NUMERIC.fullmatch(cell)) for cell in _filled(row))


def _first_data(grid: Grid) -> int:
    """In a file with no header, the position of the first row that is not a title."""
    for i, row in enumerate(grid.block(0, HEAD)):
        full = grid.rows[i] not in grid.ragged and 2 * len(_filled(row)) > len(row)
        if full or 2 * _numbers_in(row) >= len(_filled(row)):
            return i
    return 0


def _given_names(grid: Grid, start: int, options: Options) -> _Row:
    names, width = options.names or (), len(grid.columns)
    used = max((j for j, c in enumerate(grid.columns, 1) if not c.part(start, None).is_blank()), default=0)
    if not used <= len(names) <= width:
        raise DataError(
            f"names has {count(len(names), 'name')}, but {options.name} has {count(used, 'column')}. Give a "
            "name for each."
        )
    head = grid.block(start, start + 2)
    if options.header is None and not _numbers_in(head[0]) and _numbers_in(head[-1]):
        raise DataError(
            f"Row {grid.rows[start]} of {options.name} holds {quoted(_filled(head[0]))}, which looks like a "
            f"header. To replace it with names, give header={grid.rows[start]} as well."
        )
    return [*names, *[None] * (width - len(names))]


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
    named = (i for i in wide if options.units and holds(head[i], options.keys))
    dated = (i for i in wide if holds(head[i], options.units) and has_years(_filled(head[i])))
    if (top := next(chain(named, dated), None)) is not None:
        return top
    # The header is the fullest row above the first that holds numbers. Titles and group names are emptier.
    data = next((i for i in wide[1:] if _numbers_in(head[i])), wide[0] + 1)
    top = max((i for i in wide if i < data), key=lambda i: (sizes[i], grid.rows[i] not in grid.ragged))
    if 2 * _numbers_in(head[top]) >= sizes[top] and not (options.wide and has_years(_filled(head[top]))):
        below = zip(head[top], grid.columns, strict=True)
        refuse_years_as_columns({name: c.part(top + 1, None) for name, c in below if name}, options)
        raise DataError(
            f"{options.name} seems to have no header: row {grid.rows[top]} holds "
            f"{quoted(_filled(head[top]))}. Name its {count(sizes[top], 'column')} with names=[...] or, if a "
            "row does hold the names, give its number as header=."
        )
    return top


def _end(grid: Grid, start: int, header: _Row, options: Options) -> int:
    """The position after the last row of data."""
    stop = len(grid.rows)
    if options.skip_footer is not None:
        return stop - options.skip_footer
    time = next((j for j, name in enumerate(header) if options.time and holds([name], [options.time])), None)
    first = grid.block(start, min(start + 1, stop))
    for position in range(stop - 1, max(start, stop - HEAD) - 1, -1):
        row, ragged = grid.block(position, position + 1)[0], grid.rows[position] in grid.ragged
        sparse = ragged or 2 * len(_filled(row)) <= len(_filled(header))
        if not sparse or not _is_note(row, time, first[0], ragged=ragged):
            break
        # A label that its column has higher up, such as a region's, is data too.
        words = {j: cell for j, cell in enumerate(row) if j and cell and not _NUMERIC.fullmatch(cell)}
        if any(
            pc.index(grid.columns[j].text[start:position], word).as_py() >= 0 for j, word in words.items()
        ):
            break
        stop = position
    return stop


def _is_note(row: _Row, time: int | None, first: _Row, *, ragged: bool) -> bool:
    """Whether a row with few cells is free of data. ``first`` shows how the table writes its periods."""
    opening = _filled(row)[0]
    period, example = ("", "") if time is None else (row[time] or "", first[time] or "")
    shapes = {re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", label)) for label in (period, example)}
    dated = bool(re.search("[0-9]", period)) and (len(period) <= 10 or len(shapes) == 1)
    others = [cell for j, cell in enumerate(row) if cell and j != time]
    # "1)" opens a footnote, but further along "(1)" is an amount.
    numbers = any((_NUMERIC if cell == opening else _AMOUNT).fullmatch(cell) for cell in others)
    if _NOTE.match(opening) or (_FOOTNOTE.match(opening) and (ragged or period == opening)):
        return not (dated and numbers and period != opening)
    return not dated and not numbers


def _check_lengths(
    grid: Grid, top: int, rows: np.ndarray, columns: list[tuple[str | None, Cells]], options: Options
) -> None:
    """A row with too few or too many fields may have every value under the wrong name."""
    width = len(columns)
    needed = max(j for j, (name, cells) in enumerate(columns, 1) if name or not cells.is_blank())
    wrong = {row: size for row, size in grid.ragged.items() if not needed <= size <= width}
    if (first := int(grid.rows[top])) in wrong and not options.names:
        raise DataError(
            f"The header of {options.name}, in row {first}, has {count(wrong[first], 'field')}, but the rows "
            f"have {width}. Put quotes around values that hold the separator, give sep= or header=, or name "
            f"every column with names=[...] and header={first}."
        )
    if inside := sorted(row for row in wrong if rows[0] <= row <= rows[-1]):
        raise DataError(
            f"Row {inside[0]} of {options.name} has {count(wrong[inside[0]], 'field')}, but the table has "
            f"{needed}. The file may be cut short, or a value may hold the separator without quotes. If the "
            f"rows from there on are notes, give skip_footer={np.count_nonzero(grid.rows >= inside[0])}."
        )
