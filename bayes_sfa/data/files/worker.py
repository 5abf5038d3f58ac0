"""The program that runs pyreadstat and python-calamine for ``isolation.py``.

It imports nothing of this package, so that it starts quickly. It answers each pickled request on its input
with ("part", value) any number of times, and then ("end", None) or ("end", complaint).
"""

import datetime
import io
import math
import os
import pickle
import signal
import sys
import tempfile
import warnings
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_CELLS_AT_ONCE = 5_000_000  # pyreadstat makes a Python object of each


def variables(data: bytes, form: str, **arguments: Any) -> Iterator[Any]:
    """What a file of Stata, SPSS or SAS says of itself, and then its columns, some rows at a time."""
    import numpy as np
    import pyreadstat

    def read(**more: Any) -> Any:
        return getattr(pyreadstat, f"read_{form}")(
            io.BytesIO(data), output_format="dict", disable_datetime_conversion=True, **arguments, **more
        )

    about = read(metadataonly=True)[1]
    yield vars(about)
    size, done = _CELLS_AT_ONCE // max(about.number_columns, 1), 0
    while about.number_columns:
        columns = read(row_offset=done, row_limit=size)[0]
        yield {
            name: values if about.readstat_variable_types[name] == "string" else np.array(values, dtype=float)
            for name, values in columns.items()
        }
        done += size
        if len(next(iter(columns.values()))) < size or done == about.number_rows:
            break


def sheets(data: bytes, form: str, wanted: list[str] | None) -> Iterator[Any]:
    """A workbook's titles, and then the row numbers and the columns of the wanted sheets, or of all."""
    import python_calamine

    try:
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
    except python_calamine.CalamineError:  # It gives the reason only for a file whose name tells its form.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (path := Path(folder, f"book.{form}")).write_bytes(data)
            book = python_calamine.CalamineWorkbook.from_path(path)
    titles = [
        sheet.name for sheet in book.sheets_metadata if sheet.typ == python_calamine.SheetTypeEnum.WorkSheet
    ]
    yield titles
    for title in titles if wanted is None else wanted:
        sheet = book.get_sheet_by_name(title)
        lines = enumerate(sheet.iter_rows() if sheet.start else (), 1)
        rows = {number: row for number, row in lines if row.count("") < len(row)}
        columns = zip(*rows.values(), strict=True)
        yield list(rows), [_numbers_and_words(cells) for cells in columns if cells.count("") < len(cells)]


def _numbers_and_words(cells: tuple[Any, ...]) -> tuple[Any, list[str | None]]:
    """A column's numbers, with NaN elsewhere, and its other cells as text."""
    numbers = array("d", [cell if type(cell) in (float, int) else math.nan for cell in cells])
    return numbers, [None if type(cell) in (float, int) else _as_text(cell) for cell in cells]


def _as_text(cell: object) -> str:
    midnight = isinstance(cell, datetime.datetime) and cell.time() == datetime.time()
    return str(cell)[:10] if midnight else str(cell)


def main(memory: int) -> None:
    """Answer requests until the input is closed."""
    if sys.platform == "linux":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_AS)
        resource.setrlimit(resource.RLIMIT_AS, (memory if soft < 0 else min(soft, memory), hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("error", UserWarning)  # pyreadstat only warns of columns that it renames.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a library prints is not an answer.
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        job, data, arguments = pickle.load(sys.stdin.buffer)
        complaint = None
        try:
            for part in globals()[job](data, **arguments):
                answers.write(pickle.dumps(("part", part)))
                answers.flush()
        except BaseException as error:  # A panic in Rust is not an Exception.
            complaint = f"{type(error).__name__}: {error}"
        pickle.dump(("end", complaint), answers)
        answers.flush()


if __name__ == "__main__":
    main(int(sys.argv[1]))
