"""Bringing a user's table to the few column types that a panel holds.

They are NumPy's and pandas' nullable numbers and booleans, text, dates, durations, periods, and
categoricals of these. Anything else is held as text.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from bayes_sfa.data import limits
from bayes_sfa.data.names import SPACES, find_column, quoted, same_name, tidy_name
from bayes_sfa.errors import DataError


class Tidy(NamedTuple):
    """A frame that one of our readers made, which needs neither tidying nor copying.

    ``literal`` marks that of an old saved fit, whose labels must mean what they meant then.
    """

    frame: pd.DataFrame
    literal: bool = False


def check_shape(rows: int, columns: int, what: str) -> None:
    """Refuse a table that is past the limits."""
    for size, most, noun in [
        (rows, limits.ROWS, "rows"),
        (columns, limits.COLUMNS, "columns"),
        (rows * columns, limits.CELLS, "cells"),
    ]:
        if size > most:
            raise DataError(
                f"{what} has {size:,} {noun}, and the limit is {most:,}. "
                "Keep only the rows and columns that the study needs."
            )


def as_pandas(frame: Any) -> pd.DataFrame:
    """A pandas frame for a pandas or polars frame, or an Arrow table."""
    if not isinstance(frame, pd.DataFrame) and not (hasattr(frame, "to_pandas") and hasattr(frame, "schema")):
        raise DataError(
            f"A panel is made from a pandas or polars DataFrame, not from a {type(frame).__name__}. "
            "For a file, use read_panel(path, unit, time)."
        )
    if hasattr(type(frame), "shape"):
        check_shape(frame.shape[0], frame.shape[1], "The table")
    if isinstance(frame, pd.DataFrame):
        return frame
    converted = frame.to_pandas()
    # These libraries list unordered categories as they first met them, which depends on the order of rows.
    for name, dtype in converted.dtypes.items():
        if isinstance(dtype, pd.CategoricalDtype) and not dtype.ordered:
            converted[name] = np.asarray(converted[name])
    return converted


def own_copy(frame: pd.DataFrame, *, labelled: bool) -> pd.DataFrame:
    """A tidy copy. If a column labels the units, named index levels become columns; else the index stays."""
    if not len(frame) or not len(frame.columns):
        raise DataError(f"The table is empty: it has {len(frame)} rows and {len(frame.columns)} columns.")
    index, copy = frame.index, _tidy_frame(frame)
    if labelled:
        for level, name in reversed(list(enumerate(index.names))):
            if name is not None and not same_name(name, copy.columns):
                values = tidy_column(pd.Series(index.get_level_values(level), copy=True))
                copy = pd.concat([values.rename(tidy_name(name)), copy], axis=1)
    elif isinstance(index, pd.MultiIndex):
        raise DataError(
            f"The frame's index has the levels {quoted(index.names)}. Say which is which with unit= and "
            "time=, after naming them with frame.rename_axis([...]) if they have no names."
        )
    else:
        copy.index = pd.Index(tidy_column(pd.Series(index, copy=True)).array)
        copy.index.name = None if index.name is None else tidy_name(index.name)
    return copy


def unit_column(frame: pd.DataFrame, unit: str | Sequence[str]) -> str:
    """The name of the column that labels the units. Several are joined, in a column added to ``frame``."""
    given = unit if isinstance(unit, list | tuple) and unit else [unit]
    parts = list(dict.fromkeys(find_column(name, list(frame.columns), "unit") for name in given))
    if len(parts) == 1:
        return parts[0]
    name = "_".join(parts)
    first, *others = (frame[part].convert_dtypes().astype("str") for part in parts)
    joined = first.str.cat(others, sep=" / ")
    if name in frame and not frame[name].equals(joined):
        raise DataError(
            f"The units made of {quoted(parts)} need the column name {name!r}. Rename that column."
        )
    if joined.nunique() < len(frame[parts].dropna().drop_duplicates()):
        raise DataError(
            f"Joined with ' / ', the labels in {quoted(parts)} run together. Remove their slashes."
        )
    frame[name] = joined
    return name


def check_names(names: list[str]) -> None:
    """Refuse repeated column names."""
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise DataError(f"More than one column is called {quoted(repeated)}. Rename or remove the others.")


def _tidy_frame(frame: pd.DataFrame) -> pd.DataFrame:
    """A copy that shares no memory with ``frame``, with tidy names and supported types."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise DataError("The table has several levels of column names. Give each column a single name.")
    names = [tidy_name(name) for name in frame.columns]
    check_names(names)
    columns = {
        name: tidy_column(column).array for name, (_, column) in zip(names, frame.items(), strict=True)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(len(frame)), copy=True)


def tidy_column(column: pd.Series) -> pd.Series:
    """The column in a supported type, with composed accents and no spaces around its text."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biufMm":
        if dtype.kind == "f" and dtype.itemsize not in (4, 8):
            return column.astype("float64")
        return column if dtype.isnative else column.astype(dtype.newbyteorder("="))
    if isinstance(dtype, pd.CategoricalDtype):
        return _tidy_categorical(column)
    if isinstance(dtype, pd.StringDtype):
        text = composed(column.astype("string" if dtype.na_value is pd.NA else "str").str.strip(SPACES))
        return text.mask((text == "").fillna(False))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column if _has_a_name(dtype) else column.dt.tz_localize(None)
    if isinstance(dtype, pd.PeriodDtype) or isinstance(
        column.array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray
    ):
        return column
    return _tidy_objects(column.astype(object))


def composed(text: pd.Series) -> pd.Series:
    """The text with each accented letter as one character, however it was stored."""
    return text if text.str.isascii().all() else text.str.normalize("NFC")


def _has_a_name(dtype: pd.DatetimeTZDtype) -> bool:
    try:
        return bool(types.pandas_dtype(str(dtype)) == dtype)
    except TypeError:
        return False


def _tidy_categorical(column: pd.Series) -> pd.Series:
    merged, categories = pd.factorize(tidy_column(pd.Series(column.cat.categories)))
    codes = np.append(merged, -1)[column.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(codes, categories, ordered=column.cat.ordered))


def _tidy_objects(column: pd.Series) -> pd.Series:
    present = column.notna()
    column = column.where(present, None)
    kind = types.infer_dtype(column, skipna=True)
    try:
        if kind == "integer":
            return column.astype("int64" if present.all() else "Int64")
        if kind in ("floating", "mixed-integer-float", "decimal", "empty"):
            return column.astype("float64")
        if kind == "boolean":
            return column.astype("bool" if present.all() else "boolean")
        if kind in ("date", "datetime", "datetime64"):
            return tidy_column(pd.to_datetime(column))
        if kind == "period":
            return pd.Series(pd.PeriodIndex(column))
    except (ValueError, TypeError, OverflowError):
        pass  # Such as whole numbers beyond 64 bits, or dates in several time zones: text keeps them apart.
    try:
        return tidy_column(column.map(str, na_action="ignore").astype("str"))
    except UnicodeError as error:
        raise DataError(
            f"Column {column.name!r} holds text that was not decoded properly. Read it with its own encoding."
        ) from error
