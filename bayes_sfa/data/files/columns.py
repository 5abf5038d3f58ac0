"""Giving each column of text its type: labels, periods, numbers, or true and false."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data.files.grid import Cells, blank_where, trimmed
from bayes_sfa.data.files.notation import (
    Notation,
    Text,
    cast,
    matches,
    plain_notation,
    study,
    without_notation,
)
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.frames import composed
from bayes_sfa.data.names import show
from bayes_sfa.data.parallel import for_each
from bayes_sfa.errors import DataError

_SIGNS = (".", "..", "...", "…", ":", "-", "--", "–", "—", "n/a", "N/A", "n.a.", "N.A.", "#N/A", "<NA>")
_WORDS = ("NA", "na", "NaN", "nan", "NULL", "null", "NaT")
# A dash is a zero in some tables and a missing value in others, so the user must say which.
_MISSING = tuple(marker for marker in _SIGNS + _WORDS if marker not in ("-", "--", "–", "—"))
_TRUE, _FALSE = ("TRUE", "True", "true"), ("FALSE", "False", "false")


def convert(
    columns: Mapping[str, Cells], rows: np.ndarray, options: Options, *, points_are_decimal: bool = False
) -> dict[str, pd.Series]:
    """Type the columns of one table. ``options`` must name its columns exactly.

    A column in which every mark could separate thousands takes the decimal mark of the other columns. If they
    show none, 1.234 is an error unless ``points_are_decimal``, as in a file separated by commas.
    """

    def cell(name: str, position: int) -> str:
        return f"Row {rows[position]}, column {name!r} of {options.name}"

    def examine(name: str) -> pd.Series | tuple[Cells, Notation]:
        """The finished column or, if it is numeric, its cells and what they show of their notation."""
        cells = columns[name]
        if name in options.text:
            return _strings(trimmed(cells.text))
        if name == options.unit:
            return _units(trimmed(cells.text))
        if name == options.time:
            return _times(cells.text, options)
        text = written = cells.text
        notation = None if options.na or cells.exact is not None else plain_notation(text, options.decimal)
        if notation is None:
            text = _without(trimmed(text), _MISSING + options.na)
            written = text if cells.exact is None else blank_where(text, pa.array(cells.exact))
            known = written.null_count - text.null_count
            notation = study(written, known, options.decimal, partial(cell, name), name)
        if notation is None or _has_leading_zeros(written, notation):
            return _words(cells.text, text, options)
        return Cells(text, cells.exact), notation

    typed = for_each(examine, list(columns), len(rows))
    numeric = {name: found for name, found in typed.items() if isinstance(found, tuple)}
    shown = {notation.decimal for _, notation in numeric.values()} - {None}
    for name, (cells, notation) in numeric.items():
        decimal = options.decimal or notation.decimal or (next(iter(shown)) if len(shown) == 1 else None)
        if decimal is None and notation.doubtful is not None:
            value = cells.text[notation.doubtful].as_py()
            if shown or notation.plain is None or not points_are_decimal:
                raise DataError(
                    f"{cell(name, notation.doubtful)} holds {show(value)}, which could be "
                    f"{value.replace(',', '.')} or {value.replace(',', '').replace('.', '')}. Give the "
                    "decimal mark "
                    'as decimal="." or decimal=",".'
                )
        typed[name] = _numbers(cells, notation, decimal or ".")
    return typed


def _among(text: Text, values: tuple[str, ...]) -> Text:
    return pc.is_in(text, pa.array(values, text.type))


def _without(text: Text, markers: tuple[str, ...]) -> Text:
    return blank_where(text, _among(text, markers))


def _every(text: Text, pattern: str) -> bool:
    """Whether there are cells that are not blank, and all of them match."""
    if not matches(text[:64].drop_null(), pattern).all():
        return False
    distinct = pc.unique(text).drop_null()
    return bool(len(distinct) and matches(distinct, pattern).all())


def _strings(text: Text) -> pd.Series:
    return composed(pd.Series(pd.array(text, dtype="str"), copy=False))


def _integers(values: Text) -> pd.Series:
    return values.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get if values.null_count else None)


def _whole(text: Text) -> pd.Series:
    """Whole numbers, of which some may be written as 12.0."""
    values = cast(text, pa.int64())
    return _integers(
        pc.replace_substring_regex(text, r"\.0+$", "").cast(pa.int64()) if values is None else values
    )


def _units(text: Text) -> pd.Series:
    """Numbers only if that loses nothing: 007 is not 7, and among names NA is a name."""
    number = r"^(0|-?[1-9][0-9]{0,17})(\.0)?$"
    if matches(_without(text[:64], _MISSING).drop_null(), number).all():
        numbered = _without(text, _MISSING)
        if _every(numbered, number):
            return _whole(numbered)
    return _strings(_without(text, _SIGNS))


def _times(text: Text, options: Options) -> pd.Series:
    """Numbers and ISO dates get their types. The panel reads every other form from its text."""
    encoded = pc.dictionary_encode(text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text)
    labels = _time_labels(_without(trimmed(encoded.dictionary), _MISSING + options.na), options)
    if encoded.null_count and labels.dtype.kind == "i":
        labels = labels.astype("Int64")
    positions = encoded.indices.fill_null(-1).to_numpy()
    return pd.Series(labels.array.take(positions, allow_fill=bool(encoded.null_count)))


def _time_labels(text: Text, options: Options) -> pd.Series:
    if options.date_format is not None:
        return _strings(text)
    if _every(
        text, r"^[12][,. '\x{a0}\x{202f}][09][0-9]{2}$"
    ):  # Years that were given a thousands separator.
        text = pc.replace_substring_regex(text, "[^0-9]", "")
    if _every(text, r"^-?[0-9]{1,15}(\.0+)?$"):
        return _whole(text)
    if (
        _every(text, r"^[0-9]{4}-[0-9]{2}-[0-9]{2}$")
        and (dates := cast(text, pa.timestamp("us"))) is not None
    ):
        return dates.to_pandas()
    return _strings(text)


def _has_leading_zeros(text: Text, notation: Notation) -> bool:
    """Whole numbers such as 007 are codes."""
    if notation.decimal is not None or notation.doubtful is not None:
        return False
    zero = pc.and_(pc.starts_with(text, "0"), pc.greater(pc.binary_length(text), 1))
    return bool(pc.any(zero).as_py()) and _every(text, "^[0-9]+$")


def _words(original: Text, text: Text, options: Options) -> pd.Series:
    if _every(text, f"^({'|'.join(_TRUE + _FALSE)})$"):
        truth = pd.Series(_among(text, _TRUE).to_numpy(zero_copy_only=False))
        absent = text.is_null().to_numpy(zero_copy_only=False)
        return truth.astype("boolean").mask(absent) if absent.any() else truth
    # Among codes such as ZA and EU, NA is Namibia or North America.
    if "NA" not in options.na and _every(text, "^[A-Z]{2}$"):
        return _strings(pc.if_else(pc.equal(trimmed(original), "NA"), "NA", text))
    return _strings(text)


def _numbers(cells: Cells, notation: Notation, decimal: str) -> pd.Series:
    text, values = cells.text, notation.plain
    if values is None or cells.exact is not None or (decimal == "," and notation.doubtful is not None):
        bare = without_notation(text, decimal)
        text = bare if cells.exact is None else pc.if_else(pa.array(cells.exact), text, bare)
        values = text.cast(pa.float64())
    whole = None if values.null_count else cast(text, pa.int64())
    return pd.Series((values if whole is None else whole).to_numpy(zero_copy_only=False), copy=False)
