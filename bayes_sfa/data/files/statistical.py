"""The data files of Stata, SPSS and SAS, with their value labels and dates."""

import io
import re
from contextlib import closing, suppress
from typing import Any

import pandas as pd
import pyarrow as pa

from bayes_sfa.data import limits
from bayes_sfa.data.files.isolation import ParserError, parse
from bayes_sfa.data.files.labelled import apply_labels
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.files.source import CODE_PAGES, check_size, reading, unreadable
from bayes_sfa.data.frames import check_shape
from bayes_sfa.data.names import same_name
from bayes_sfa.errors import DataError

_KINDS = {
    "dta": "a Stata file",
    "sav": "an SPSS file",
    "por": "an SPSS portable file",
    "sas7bdat": "a SAS file",
    "xport": "a SAS transport file",
}
# pyreadstat leaves the formats of months and quarters as numbers. Each entry has the format's pattern, what
# it counts, and from when. Stata's years and weeks serve as the numbers they are.
_SPSS_DATES = [(r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*$", "s", "1582-10-14")]
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|EURDFDT|(E|B|IS)8601D[NTXZ]"
)
_SAS_DAYS = (
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|YEAR|MONYY|WEEKDAT[EX]|WORDDAT[EX]|JULIAN|"
    r"NLDATE[A-Z]*|EURDF(DD|DE|MY|WDX|WKX)|(E|B|IS)8601DA"
)
_SAS_DATES = [(rf"({_SAS_MOMENTS})[\d.]*$", "s", "1960"), (rf"({_SAS_DAYS})[\d.]*$", "D", "1960")]
_STATA_DATES = [
    (r"%-?t[cC]", "ms", "1960"),
    (r"%-?t?d", "D", "1960"),
    (r"%-?tm", "M", "1960"),
    (r"%-?tq", "Q", "1960"),
    (r"%-?th", "H", "1960"),
]
_MONTHS = {"M": 1, "Q": 3, "H": 6}
_DAYS = {"ms": 1 / 86_400_000, "s": 1 / 86_400, "D": 1, "M": 31, "Q": 92, "H": 183}
_DATES = {"dta": _STATA_DATES, "sav": _SPSS_DATES, "por": _SPSS_DATES}  # The others are SAS's.
# In Western European text, letters outside ASCII stand among others. Other code pages give runs of them, or
# signs in the middle of a word.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f]{4}|(?<![A-Za-z])[^\0-\x7f]{2,}+(?![A-Za-z])|[£¥³¹¼¾±¶¤¦](?:[À-ÿ]|(?<=[A-Za-z].)[a-z])"
)


def read_statistical(form: str, data: bytes, options: Options) -> pd.DataFrame:
    """The table of a file, by pyreadstat's name for its form. Every kind of missing value is missing."""
    options.only(_KINDS[form], *["encoding"] * (form != "por"))
    if form == "xport" and len(data) % 80:  # It does not say how many rows it has.
        raise unreadable(options.name, _KINDS[form], "its last record is not whole")
    with reading(options.name, _KINDS[form]):
        columns, about = _decoded(form, data, options)
        return pd.DataFrame(
            {name: _column(values, name, form, about, options) for name, values in columns.items()}
        )


def _parsed(
    form: str, data: bytes, options: Options, **arguments: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    with closing(parse("variables", data, crash="its parser crashed", form=form, **arguments)) as parts:
        about, rows, size = next(parts), 0, 0
        check_shape(about["number_rows"] or 0, about["number_columns"], options.name)
        pieces: dict[str, list[pa.Array]] = {name: [] for name in about["column_names"]}
        for part in parts:
            rows += len(next(iter(part.values())))
            check_shape(rows, len(part), options.name)
            for name, values in part.items():
                pieces[name].append(pa.array(values, pa.large_string() if isinstance(values, list) else None))
                size += pieces[name][-1].nbytes
            check_size(size, limits.FILE_BYTES, f"{options.name}, unpacked,")
    return {name: pa.chunked_array(pieces.pop(name)).to_pandas() for name in list(pieces)}, about


def _decoded(form: str, data: bytes, options: Options) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns and what the file says of them, in the encoding that is given, declared or evident."""
    old_stata = form == "dta" and not re.match(rb"<stata_dta><header><release>(11[89]|12)", data)
    if options.encoding is None and not old_stata:
        try:
            return _parsed(form, data, options)
        except ParserError as error:
            if form == "por" or not re.search(
                "UnicodeDecodeError|requested encoding|character set", str(error)
            ):
                raise
    # Latin-1 brings the bytes over unchanged. Given their real encoding, ReadStat would drop a last letter
    # that it cannot decode, without a word.
    try:
        columns, about = _parsed(form, data, options, encoding="latin1")
        decoded = [
            name for name, width in about["variable_storage_width"].items() if form == "dta" and not width
        ]
    except ParserError as error:
        if not old_stata or "UnicodeDecodeError" not in str(error):
            raise
        columns, about, decoded = *_with_long_strings(data, options), []
    wordy = [name for name, kind in about["readstat_variable_types"].items() if kind == "string"]
    wordy = [name for name in wordy if name not in decoded]
    labels = about["variable_value_labels"]
    texts = [*columns, *(text for name in wordy for text in columns[name].dropna().unique())]
    real = _decode([*texts, *(text for each in labels.values() for text in each.values())], options)
    for name in wordy if real else []:
        columns[name] = columns[name].map(lambda text: real.get(text, text))
    about["variable_value_labels"] = {
        name: {code: real.get(text, text) for code, text in each.items()} for name, each in labels.items()
    }
    for key in ("variable_value_labels", "readstat_variable_types", "original_variable_types"):
        about[key] = {real.get(name, name): value for name, value in about[key].items()}
    return {real.get(name, name): column for name, column in columns.items()}, about


def _with_long_strings(data: bytes, options: Options) -> tuple[dict[str, Any], dict[str, Any]]:
    """pyreadstat always takes Stata 13's long strings (strL) for UTF-8, so pandas reads those."""
    with closing(
        parse("variables", data, crash="its parser crashed", form="dta", encoding="latin1")
    ) as parts:
        about = next(parts)
    short = [name for name, width in about["variable_storage_width"].items() if width]
    columns = _parsed("dta", data, options, encoding="latin1", usecols=short)[0]
    long = [name for name in about["column_names"] if name not in short]
    columns |= dict(pd.read_stata(io.BytesIO(data), columns=long, convert_categoricals=False).items())
    return {name: columns[name] for name in about["column_names"]}, about


def _decode(texts: list[str], options: Options) -> dict[str, str]:
    """What each text outside ASCII really says."""
    foreign = {text: text.encode("latin1") for text in texts if not text.isascii()}
    for encoding in [options.encoding] if options.encoding else ["utf-8", "cp1252"]:
        with suppress(UnicodeError):
            real = {text: written.decode(encoding) for text, written in foreign.items()}
            if options.encoding or encoding == "utf-8" or not any(map(_NOT_WESTERN.search, real.values())):
                return real
    raise DataError(
        f"{options.name} holds text that is not {options.encoding or 'UTF-8 or Western European'}, such as "
        f"{max(foreign.values(), key=lambda text: sum(byte > 127 for byte in text))[:40]!r}. Name its code "
        f"page: {CODE_PAGES}"
    )


def _column(values: pd.Series, name: str, form: str, about: dict[str, Any], options: Options) -> pd.Series:
    stored = about["readstat_variable_types"][name]
    if stored == "string":
        return values
    for pattern, unit, origin in _DATES.get(form, _SAS_DATES):
        if re.match(pattern, about["original_variable_types"][name] or ""):
            return _dates(values, name, unit, origin, options)
    if stored == "float":
        values = values.astype("float32")
    elif stored != "double" and not values.hasnans:
        values = values.astype(stored)
    elif form != "dta" and any(same_name(key, [name]) for key in options.keys):
        values = values.astype("int64") if ((values % 1 == 0) & (values.abs() < 2**53)).all() else values
    labels = {
        code: text
        for code, text in about["variable_value_labels"].get(name, {}).items()
        if not isinstance(code, str)
    }
    return apply_labels(values, labels, name, options) if labels else values


def _dates(elapsed: pd.Series, name: str, unit: str, origin: str, options: Options) -> pd.Series:
    if (far := elapsed.abs() * _DAYS[unit] > 3e6).any():
        raise DataError(
            f"In {options.name}, {name!r} is formatted as a date, but holds {elapsed[far].iloc[0]:g}, which "
            "is thousands of years away. Correct the value or the format."
        )
    if unit not in _MONTHS:
        return pd.to_datetime(elapsed, unit=unit, origin=pd.Timestamp(origin))
    months = elapsed * _MONTHS[unit] - 120
    dates = pd.Series(months.fillna(0).to_numpy(dtype="int64").astype("datetime64[M]")).mask(elapsed.isna())
    return dates if unit == "H" else dates.dt.to_period(unit)
