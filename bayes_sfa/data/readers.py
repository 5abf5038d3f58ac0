"""Reading a panel from a file."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_sfa.data.files.columns import convert
from bayes_sfa.data.files.delimited import read_delimited
from bayes_sfa.data.files.grid import Cells, find_table
from bayes_sfa.data.files.options import Options, as_texts
from bayes_sfa.data.files.parquet import read_parquet
from bayes_sfa.data.files.r import read_r
from bayes_sfa.data.files.source import read_bytes
from bayes_sfa.data.files.stata import read_stata
from bayes_sfa.data.files.workbook import read_workbook
from bayes_sfa.data.frames import Tidy, own_copy, tidy_column
from bayes_sfa.data.names import count, find_column, lookalikes, quoted, show
from bayes_sfa.data.panel import Panel, check_missing
from bayes_sfa.errors import DataError

# A file is known by how it starts, whatever it is called.
_TYPED = [
    (rb"PAR1\x15", read_parquet),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", read_stata),
    (rb"RD[XAB][23]\r?\n|[XB]\n(\0{3})?[\x02\x03]\0|A\r?\n[23]\r?\n[0-9]{6}\r?\n", read_r),
]
_FOREIGN = [
    (rb"\xd0\xcf\x11\xe0", "an old (.xls) or password-protected Excel workbook"),
    (rb"\$FL[23]@", "an SPSS file"),
    (rb"%PDF-", "a PDF document"),
    (rb"\x89HDF|CDF[\x01\x02]", "a netCDF or HDF5 file (a saved fit opens with load)"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml)", "a web page or an XML document"),
]


def read_panel(
    path: str | os.PathLike[str],
    unit: str | None = None,
    time: str | None = None,
    *,
    step: int | str | None = None,
    missing: str = "error",
    sheet: str | int | None = None,
    table: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    skip_footer: int | None = None,
    na: str | float | Sequence[str | float] | None = None,
    text: str | Sequence[str] | None = None,
    date_format: str | None = None,
    value_labels: str = "labels",
) -> Panel:
    """Read a panel from a CSV, TSV, xlsx, Stata, R or Parquet file, which may be compressed.

    Most files need no option. Where one could be read in two ways, the error names the option that
    settles it.

    Parameters
    ----------
    path : str or path
        A local file. Its kind is told from its content.
    unit, time, step, missing
        As for `Panel`.
    sheet : str or int, optional
        The sheet of a workbook, by name or by number from 1. Needed if several could hold the panel.
    table : str, optional
        The data frame of an .rda file. Needed if it holds several.
    encoding : str, optional
        The code page, such as ``"cp1252"``, of a file that is not UTF-8 or UTF-16.
    sep : str, optional
        The separator. Commas, semicolons, tabs and bars are detected.
    decimal : {".", ","}, optional
        The decimal mark. The other mark, spaces and apostrophes may then separate thousands.
    header : int, optional
        The row that holds the column names, counted from 1.
    skip_footer : int, optional
        How many rows at the end, not counting blank ones, are not data. By default notes are detected.
    na : str, number or list, optional
        Further markers of a missing value, such as ``-99``. They do not apply to the unit column.
    text : str or list of str, optional
        Columns to keep as written, in which only a blank is missing.
    date_format : str, optional
        How the time column writes dates, such as ``"%d/%m/%Y"``.
    value_labels : {"labels", "codes"}
        Whether Stata's labelled numbers become categories or stay numbers.

    Returns
    -------
    Panel

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import bayes_sfa as sfa
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "farms.csv")
    ...     _ = path.write_text("farm;year;rice\\n007;2020;1,5\\n007;2021;1.204,5\\n")
    ...     panel = sfa.read_panel(path, unit="farm", time="year")
    >>> panel.frame
      farm  year    rice
    0  007  2020     1.5
    1  007  2021  1204.5
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"path must be a file's name, not a {type(path).__name__}. For a frame, use Panel().")
    check_missing(missing)
    file = Path(os.path.expanduser(path))
    options = Options(
        name=file.name,
        unit=None if unit is None else str(unit),
        time=None if time is None else str(time),
        sheet=sheet,
        table=table,
        encoding=encoding,
        sep="\t" if sep in ("\\t", "tab") else sep,
        decimal=decimal,
        header=header,
        skip_footer=skip_footer,
        na=as_texts(na, "na"),
        text=as_texts(text, "text"),
        date_format=date_format,
        value_labels=value_labels,
    )
    tidy, rows, skipped, options = _read(read_bytes(file), options)
    frame = tidy.frame
    for name in frame.columns.difference([options.unit]) if len(options.na_numbers) else []:
        if frame[name].dtype.kind in "iuf" and (marked := frame[name].isin(options.na_numbers)).any():
            frame[name] = frame[name].mask(marked)
    if options.date_format is not None:
        frame[options.time] = tidy_column(_dates(frame[options.time], rows, options))
    _check_labels(frame, rows, options, missing)
    panel = Panel(tidy, options.unit, options.time, step=step, missing=missing)
    _check_units(panel._rows.units, options)
    panel._skipped = skipped
    return panel


def _read(data: bytes, options: Options) -> tuple[Tidy, np.ndarray, str, Options]:
    """The table, its row numbers, the skipped rows in words, and the options with exact column names."""
    for magic, kind in _FOREIGN:
        if re.match(magic, data):
            raise DataError(
                f"{options.name} is {kind}, which cannot be read as a panel. Save it as xlsx or CSV."
            )
    for magic, reader in _TYPED:
        if re.match(magic, data):
            frame = own_copy(reader(data, options), labelled=options.unit is not None)
            options, rows = _resolve(options, list(frame.columns)), np.arange(1, len(frame) + 1)
            # These formats have types, but a column with one "n/a" in it was imported into them as text.
            wordy = {
                name: Cells(pa.array(column))
                for name, column in frame.items()
                if isinstance(column.dtype, pd.StringDtype) and name != options.unit
            }
            for name, column in convert(wordy, rows, options).frame.items():
                frame[name] = column.array
            return Tidy(frame), rows, "", options
    workbook = data.startswith(b"PK\x03\x04")
    grid = read_workbook(data, options) if workbook else read_delimited(data, options)
    cells, rows, skipped = find_table(grid, options)
    options = _resolve(options, list(cells))
    return convert(cells, rows, options, points_are_decimal=grid.sep == ","), rows, skipped, options


def _resolve(options: Options, columns: list[str]) -> Options:
    def find(name: str, option: str) -> str:
        return find_column(name, columns, f"{option}, in {options.name}")

    return replace(
        options,
        unit=None if options.unit is None else find(options.unit, "unit"),
        time=None if options.time is None else find(options.time, "time"),
        text=tuple(find(name, "text") for name in options.text),
    )


def _dates(column: pd.Series, rows: np.ndarray, options: Options) -> pd.Series:
    if column.dtype.kind == "M":
        return column
    if "%" not in str(options.date_format):  # pandas takes "mixed" as leave to guess.
        raise DataError(f'date_format must be a format such as "%d/%m/%Y"; got {options.date_format!r}.')
    written = column.convert_dtypes().astype("str")
    try:
        dates = pd.to_datetime(written, format=options.date_format, errors="coerce")
    except (ValueError, re.error) as error:
        raise DataError(f"date_format={options.date_format!r} cannot be used: {error}") from error
    if (wrong := (dates.isna() & column.notna()).to_numpy()).any():
        at = int(wrong.argmax())
        raise DataError(
            f"Row {rows[at]}, column {options.time!r} of {options.name} holds {show(written.iloc[at])}, "
            f"which does not fit date_format={options.date_format!r}. Correct the cell or the format."
        )
    return dates


def _check_labels(frame: pd.DataFrame, rows: np.ndarray, options: Options, missing: str) -> None:
    for name in (options.unit, options.time):
        if name is not None and missing == "error" and (absent := frame[name].isna().to_numpy()).any():
            raise DataError(
                f"{name!r} is missing in {count(absent.sum(), 'row')} of {options.name}: row "
                f"{quoted(rows[absent])}. Fill in the labels (a merged cell labels only its first row), or "
                'give missing="drop" to leave those rows out.'
            )


def _check_units(units: pd.Index, options: Options) -> None:
    if options.unit is None or options.unit in options.text or not isinstance(units.dtype, pd.StringDtype):
        return
    if alike := lookalikes(units):
        raise DataError(
            f"The unit column {options.unit!r} of {options.name} holds {quoted(alike)}, which may be one "
            f"unit typed in two ways. Correct it or, if they are different units, give text={options.unit!r}."
        )
