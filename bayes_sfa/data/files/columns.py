"""Giving each column of text its type: labels, periods, numbers, or true and false."""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data.files.cells import Cells, Table, Text, blank_where, matches, trimmed
from bayes_sfa.data.files.downloads import CLASSIFICATION
from bayes_sfa.data.files.notation import (
    DASHES,
    Notation,
    cast,
    contradicts,
    has_leading_zeros,
    has_numbers,
    plain_notation,
    study,
    without_notation,
)
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.frames import composed
from bayes_sfa.data.names import caution, quoted, show
from bayes_sfa.errors import DataError

_SIGNS = (".", "..", "...", "…", ":", "n/a", "N/A", "n.a.", "N.A.", "#N/A", "<NA>")
_WORDS = ("NA", "na", "NaN", "nan", "NULL", "null", "NaT")
# A dash is a zero in some tables and a missing value in others, so the user must say which.
_MISSING = _SIGNS + _WORDS
_TRUE, _FALSE = ("TRUE", "True", "true"), ("FALSE", "False", "false")


def convert(table: Table, options: Options) -> pd.DataFrame:
    """Type the columns of one table. ``options`` must name its columns exactly."""

    def cell(name: str, position: int) -> str:
        return f"Row {table.rows[position]}, column {name!r} of {options.name}"

    def examine(name: str) -> pd.Series | tuple[Cells, Notation]:
        """The finished column or, if it is numeric, its cells and what they show of their notation."""
        cells = table.columns[name]
        if name in options.text:
            return _strings(trimmed(cells.text))
        if name in options.units + options.variables:
            positions, distinct = cells.distinct
            return _spread(_units(distinct), positions)
        if name == options.time:
            return read_times(cells, options)
        text = written = cells.text
        markers = options.markers(name)
        if CLASSIFICATION.fullmatch(name) and matches(text, "[a-z]").any():
            return read_words(cells, markers)
        notation = None if markers or cells.exact is not None else plain_notation(text, options.decimal)
        if notation is None and cells.exact is None and not has_numbers(trimmed(text[:256])):
            positions, distinct = cells.distinct
            if not has_numbers(distinct):
                return _spread(_words(distinct, markers), positions)
        if notation is None:
            text = _without(trimmed(text), _MISSING + markers)
            written = text if cells.exact is None else blank_where(text, pa.array(cells.exact))
            known = written.null_count - text.null_count
            notation = study(written, known, options.decimal, partial(cell, name), name)
        if notation is None or has_leading_zeros(written, notation):
            return _words(trimmed(cells.text), markers)
        return Cells(text, cells.exact), notation

    typed = {name: examine(name) for name in table.columns}
    numeric = {name: found for name, found in typed.items() if isinstance(found, tuple)}
    # A column whose every mark could separate thousands, as in 1.234, needs a witness. A comma between the
    # fields is one. So are other columns, with a warning, unless more columns have a point in every cell.
    shown = [notation.decimal for _, notation in numeric.values() if notation.decimal]
    doubtful = [name for name, (_, notation) in numeric.items() if notation.doubtful is not None]
    pointed = [name for name in doubtful if _every(numeric[name][0].text, r"\.")]
    for name, (cells, notation) in numeric.items():
        decimal = options.decimal or notation.decimal
        if decimal is None and notation.doubtful is not None:
            customary = table.points_are_decimal and notation.plain is not None
            marks = {*shown, "."} if customary else set(shown)
            decimal = marks.pop() if len(marks) == 1 else None
            value = cells.text[notation.doubtful].as_py()
            outnumbered = decimal == "," and len(pointed) > len(shown)
            doubt = f"{cell(name, notation.doubtful)} holds {show(value)}"
            if decimal is None or outnumbered or contradicts(cells.text, decimal, customary=customary):
                raise DataError(
                    f"{doubt}, which could be {value.replace(',', '.')} or "
                    f"{value.replace(',', '').replace('.', '')}. Give the decimal mark as "
                    'decimal="." or decimal=",".'
                )
            if name == doubtful[-1] and not (table.points_are_decimal and decimal == "."):
                caution(
                    f"{doubt}. The decimal mark of {quoted(doubtful)} is taken to be {decimal!r}, as in "
                    "other columns. Confirm or correct it with decimal=."
                )
        typed[name] = _numbers(cells, notation, decimal or ".")
    return pd.DataFrame(typed, copy=False)


def read_times(cells: Cells, options: Options) -> pd.Series:
    """The time column. Numbers and ISO dates get their types; the panel reads every other form as text."""
    positions, distinct = cells.distinct
    text = _without(distinct, _MISSING + options.markers(str(options.time)))
    return _spread(_times(text, options), positions)


def read_words(cells: Cells, markers: tuple[str, ...]) -> pd.Series:
    """A column that is text whatever it looks like, without the markers of missing values."""
    positions, distinct = cells.distinct
    return _spread(_strings(_present(distinct, markers)), positions)


def _spread(distinct: pd.Series, positions: np.ndarray) -> pd.Series:
    return pd.Series(distinct.array.take(positions), copy=False)


def _among(text: Text, values: tuple[str, ...]) -> Text:
    return pc.is_in(text, pa.array(values, text.type))


def _without(text: Text, markers: tuple[str, ...]) -> Text:
    return blank_where(text, _among(text, markers))


def _every(text: Text, pattern: str) -> bool:
    """Whether there are cells that are not blank, and all of them match."""
    cells = text.drop_null()
    return bool(len(cells) and matches(cells[:64], pattern).all() and matches(cells, pattern).all())


def _strings(text: Text) -> pd.Series:
    return composed(pd.Series(pd.array(text, dtype="str"), copy=False))


def _whole(text: Text) -> pd.Series:
    """Whole numbers, of which some may be written as 12.0."""
    values = pc.replace_substring_regex(text, r"\.0+$", "").cast(pa.int64())
    return values.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if values.null_count else None)


def _without_exponents(text: Text) -> Text:
    """Whole numbers that were printed as 1.000000 or 2.019e+03, as Fortran and NumPy print them."""
    if _every(text, r"^[0-9]{1,9}\.(0{4,}|[0-9]+[eE]\+0[0-9])$"):
        whole = cast(text.cast(pa.float64()), pa.int64())
        if whole is not None and len(whole.unique()) == len(text.unique()):
            return whole.cast(pa.string())
    return text


def _units(text: Text) -> pd.Series:
    """Numbers only if that loses nothing: 007 is not 7, and among names NA is a name."""
    numbered = _without_exponents(_without(text, _MISSING))
    if _every(numbered, r"^(0|-?[1-9][0-9]{0,17})(\.0)?$"):
        return _whole(numbered)
    return _strings(_without(text, _SIGNS + DASHES))


def _times(text: Text, options: Options) -> pd.Series:
    if options.date_format is not None:
        return _strings(text)
    text = _without_exponents(text)
    if _every(text, r"^[12][,. '\x{a0}\x{202f}][09][0-9]{2}$"):  # Years with a thousands separator.
        text = pc.replace_substring_regex(text, "[^0-9]", "")
    if _every(text, r"^-?[0-9]{1,15}(\.0+)?$"):
        return _whole(text)
    if (
        _every(text, r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$")
        and (dates := cast(text, pa.timestamp("us"))) is not None
    ):
        return dates.to_pandas()
    return _strings(text)


def _present(written: Text, markers: tuple[str, ...]) -> Text:
    text = _without(written, _MISSING + markers)
    # Among codes such as ZA and EU, NA is Namibia or North America.
    if "NA" not in markers and _every(text, "^[A-Z]{2}$"):
        return pc.if_else(pc.equal(written, "NA"), written, text)
    return text


def _words(written: Text, markers: tuple[str, ...]) -> pd.Series:
    text = _present(written, markers)
    if text.null_count == len(text):
        return pd.Series(np.full(len(text), np.nan))
    if _every(text, f"^({'|'.join(_TRUE + _FALSE)})$"):
        truth = pd.Series(_among(text, _TRUE).to_numpy(zero_copy_only=False))
        absent = text.is_null().to_numpy(zero_copy_only=False)
        return truth.astype("boolean").mask(absent) if absent.any() else truth
    return _strings(text)


def _numbers(cells: Cells, notation: Notation, decimal: str) -> pd.Series:
    text, values = cells.text, notation.plain
    if values is None or cells.exact is not None or (decimal == "," and notation.doubtful is not None):
        bare = without_notation(text, decimal)
        text = bare if cells.exact is None else pc.if_else(pa.array(cells.exact), text, bare)
        values = text.cast(pa.float64())
    whole = None if values.null_count else cast(text, pa.int64())
    return pd.Series((values if whole is None else whole).to_numpy(zero_copy_only=False), copy=False)
