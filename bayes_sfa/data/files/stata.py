"""Stata's .dta files, with their value labels and dates."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from bayes_sfa.data.files.labelled import apply_labels
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import reading
from bayes_sfa.data.frames import check_shape


def read_stata(data: bytes, options: Options) -> pd.DataFrame:
    """The table of a .dta file. Every kind of missing value (``.``, ``.a`` to ``.z``) is missing."""
    options.only("a Stata file")
    with reading(options.name, "a Stata file"), warnings.catch_warnings():
        warnings.simplefilter("error", UnicodeWarning)
        # pandas' own conversions refuse repeated labels, mix labels with numbers, and turn years into dates.
        # Doing them here needs the header's sizes, formats and label names, which pandas keeps private.
        reader: Any = pd.read_stata(
            io.BytesIO(data), iterator=True, convert_dates=False, convert_categoricals=False
        )
        with reader:
            reader.variable_labels()
            check_shape(reader._nobs, reader._nvar, options.name)
            frame = reader.read()
            labels = reader.value_labels()
            for name, form, label in zip(list(frame), reader._fmtlist, reader._lbllist, strict=True):
                if frame[name].dtype.kind not in "iuf":
                    continue
                if date := re.match(r"%-?(?:t([cCdmqh])|d)", form):
                    frame[name] = _dates(frame[name].astype("float64"), date[1] or "d")
                elif label in labels:
                    frame[name] = apply_labels(frame[name], labels[label], name, options)
        return frame


def _dates(elapsed: pd.Series, kind: str) -> pd.Series:
    """Stata counts from the start of 1960. Its years and weeks serve as the numbers they are."""
    if kind in "cCd":
        return pd.to_datetime(elapsed, unit="D" if kind == "d" else "ms", origin="1960-01-01")
    months = elapsed * {"m": 1, "q": 3, "h": 6}[kind] - 120
    dates = pd.Series(months.fillna(0).to_numpy(dtype="int64").astype("datetime64[M]"), index=elapsed.index)
    dates = dates.mask(elapsed.isna())
    return dates if kind == "h" else dates.dt.to_period(kind.upper())
