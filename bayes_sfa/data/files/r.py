"""R's .rds and .rda files. They are parsed as data: nothing in them is run."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.data import limits
from bayes_sfa.data.files.labelled import apply_labels
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import check_size, optional, reading
from bayes_sfa.data.frames import check_shape
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import DataError


@dataclass(frozen=True)
class _Classed:
    """An R value that has a class, left as it is until we know that it is wanted."""

    value: Any
    attributes: Mapping[str, Any]

    def is_a(self, name: str) -> bool:
        return name in list(self.attributes["class"])


class _EveryClass(dict[Any, Any]):
    """Gives rdata the same constructor for any class, so that tibbles and their like are read."""

    def get(self, key: Any, default: Any = None) -> Any:
        return _Classed


def read_r(data: bytes, options: Options) -> pd.DataFrame:
    """The data frame of an .rds file, or the chosen or only one of an .rda file."""
    workspace = data.startswith(b"RD")
    options.only(
        "an R file of one object" if not workspace else "an R file", "encoding", *["table"] * workspace
    )
    check_size(len(data), limits.R_BYTES, f"{options.name}, unpacked,")
    rdata = optional("rdata", "an R file")
    with reading(options.name, "an R file"), warnings.catch_warnings():
        warnings.filterwarnings("error", "Exception while decoding")
        warnings.filterwarnings("ignore", "Tag not implemented")  # Of objects other than data frames.
        sizes: list[int] = []
        expanders = {
            name: partial(_expand, expander, sizes, options) if name.startswith(b"compact") else expander
            for name, expander in rdata.parser.DEFAULT_ALTREP_MAP.items()
        }
        extension = ".rda" if workspace else ".rds"
        parsed = rdata.parser.parse_data(data, altrep_constructor_dict=expanders, extension=extension)
        encoding = options.encoding or parsed.extra.encoding or "utf-8"
        try:
            content = rdata.conversion.convert(parsed, _EveryClass(), default_encoding=encoding)
        except UserWarning as error:
            raise DataError(
                f"{options.name} holds text that is not {encoding}. Name its code page, as in "
                'encoding="cp1252".'
            ) from error
        return _frame(_choose(content if workspace else {"": content}, options), options)


def _expand(expander: Callable[[Any], Any], sizes: list[int], options: Options, state: Any) -> Any:
    """R stores ``1:n`` as three numbers, so its length must be checked before it is written out."""
    sizes.append(int(state.value[0]))
    check_shape(sizes[-1], sum(sizes) // max(sizes[-1], 1), options.name)
    return expander(state)


def _choose(objects: Mapping[str, Any], options: Options) -> _Classed:
    frames = {str(k): v for k, v in objects.items() if isinstance(v, _Classed) and v.is_a("data.frame")}
    if not frames:
        raise DataError(f"{options.name} holds no data frame. In R, save as.data.frame(x).")
    if options.table is None and len(frames) == 1:
        return next(iter(frames.values()))
    if options.table not in frames:
        raise DataError(f"{options.name} holds the data frames {quoted(frames, 30)}. Choose one with table=.")
    return frames[options.table]


def _frame(table: _Classed, options: Options) -> pd.DataFrame:
    if len(table.value) != len(table.attributes["names"]):
        raise DataError(f"In {options.name}, several columns have the same name. Rename them in R.")
    frame = pd.DataFrame(
        {str(name): _column(value, str(name), options) for name, value in table.value.items()}
    )
    names = np.asarray(table.attributes.get("row.names", []))
    if names.dtype.kind == "U" and len(names) == len(frame):
        frame.index = pd.Index(names)
    return frame


def _column(column: Any, name: str, options: Options) -> pd.Series:
    values = column.value if isinstance(column, _Classed) else column
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:  # As scale() leaves it.
        values = np.ravel(values)
    if isinstance(values, list | dict) or np.ndim(values) != 1:
        raise DataError(f"In {options.name}, the column {name!r} is a list or a matrix. Remove it in R.")
    absent = np.ma.getmaskarray(values)
    series = pd.Series(np.asarray(values))
    if absent.any():
        series = series.astype("boolean" if series.dtype == bool else "Int64").mask(absent)
    if not isinstance(column, _Classed):
        return series
    if column.is_a("factor"):
        levels = [str(level) for level in column.attributes["levels"]]
        codes = series.fillna(0).to_numpy(dtype=np.int64) - 1
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=column.is_a("ordered")))
    if column.is_a("Date"):
        return pd.to_datetime(series.astype("float64"), unit="D")
    if column.is_a("POSIXct"):
        return _moments(series, column, name, options)
    if column.is_a("integer64"):  # bit64 keeps its integers in the bits of doubles.
        whole = pd.Series(series.to_numpy().view(np.int64), dtype="Int64")
        return whole.mask(whole == np.iinfo(np.int64).min)
    if column.is_a("haven_labelled") and series.dtype.kind in "iuf" and "labels" in column.attributes:
        labels = column.attributes["labels"]
        texts = labels.coords[labels.dims[0]].to_numpy().tolist()
        return apply_labels(series, dict(zip(labels.to_numpy().tolist(), texts, strict=True)), name, options)
    return series


def _moments(seconds: pd.Series, column: _Classed, name: str, options: Options) -> pd.Series:
    moments = pd.to_datetime(seconds.astype("float64"), unit="s", utc=True)
    if zone := str(next(iter(column.attributes.get("tzone", [])), "")):
        return moments.dt.tz_convert(zone).dt.tz_localize(None)
    # Without a zone, R means that of the writer's computer, whose midnight may be the day before in UTC.
    if options.time is not None and name.casefold() == options.time.casefold() and (seconds % 86400).any():
        raise DataError(
            f"In {options.name}, the times in {name!r} have no time zone, so their dates are uncertain. "
            "In R, convert the column with as.Date(format(x))."
        )
    return moments.dt.tz_localize(None)
