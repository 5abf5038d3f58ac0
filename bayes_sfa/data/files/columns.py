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
    has_numbers,
    matches,
    plain_notation,
    study,
    without_notation,
)
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.frames import Tidy, composed
from bayes_sfa.data.names import show, sorted_codes
from bayes_sfa.data.parallel import for_each
from bayes_sfa.errors import DataError

_SIGNS = (".", "..", "...", "…", ":", "-", "--", "–", "—", "n/a", "N/A", "n.a.", "N.A.", "#N/A", "<NA>")
_WORDS = ("NA", "na", "NaN", "nan", "NULL", "null", "NaT")
# A dash is a zero in some tables and a missing value in others, so the user must say which.
_MISSING = tuple(marker for marker in _SIGNS + _WORDS if marker not in ("-", "--", "–", "—"))
_TRUE, _FALSE = ("TRUE", "True", "true"), ("FALSE", "False", "false")


def convert(
    columns: Mapping[str, Cells], rows: np.ndarray, options: Options, *, points_are_decimal: bool = False
) -> Tidy:
    """Type the columns of one table. ``options`` must name its columns exactly.

    A column in which every mark could separate thousands takes the decimal mark of the other columns. If they
    show none, 1.234 is an error unless ``points_are_decimal``, as in a file separated by commas.
    """

    units: tuple[np.ndarray, pd.Index] | None = None

    def cell(name: str, position: int) -> str:
        return f"Row {rows[position]}, column {name!r} of {options.name}"

    def examine(name: str) -> pd.Series | tuple[Cells, Notation]:
        """The finished column or, if it is numeric, its cells and what they show of their notation."""
        cells = columns[name]
        if name in options.text:
            return _strings(trimmed(cells.text))
        if name == options.unit:
            nonlocal units
            positions, distinct = _distinct(cells.text)
            labels = _units(trimmed(distinct))
            codes, ordered = sorted_codes(labels)
            units = codes[positions], ordered
            return _spread(labels, positions)
        if name == options.time:
            positions, distinct = _distinct(cells.text)
            return _spread(_times(_without(trimmed(distinct), _MISSING + options.na), options), positions)
        text = written = cells.text
        notation = None if options.na or cells.exact is not None else plain_notation(text, options.decimal)
        if notation is None and cells.exact is None and not has_numbers(trimmed(text[:256])):
            positions, distinct = _distinct(text)
            if not has_numbers(distinct := trimmed(distinct)):
                return _spread(
                    _words(distinct, _without(distinct, _MISSING + options.na), options), positions
                )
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
                    'decimal mark as decimal="." or decimal=",".'
                )
        typed[name] = _numbers(cells, notation, decimal or ".")
    return Tidy(pd.DataFrame(typed, copy=False), units)


def _distinct(text: Text) -> tuple[np.ndarray, pa.Array]:
    """Each cell's position among the distinct cells, and those. Labels repeat, so they are studied once."""
    encoded = pc.dictionary_encode(text, null_encoding="encode")
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return encoded.indices.to_numpy(), encoded.dictionary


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
    numbered = _without(text, _MISSING)
    if _every(numbered, r"^(0|-?[1-9][0-9]{0,17})(\.0)?$"):
        return _whole(numbered)
    return _strings(_without(text, _SIGNS))


def _times(text: Text, options: Options) -> pd.Series:
    """Numbers and ISO dates get their types. The panel reads every other form from its text."""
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
    if text.null_count == len(text):
        return pd.Series(np.full(len(text), np.nan))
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
