"""Reading the ways in which people write periods, as positions on one axis."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_sfa.data.names import caution, plain, quoted, show
from bayes_sfa.errors import DataError

_MONTHS = "january february march april may june july august september october november december"
MONTH = {name[:n]: i for i, name in enumerate(_MONTHS.split(), 1) for n in (3, 4, 9)}
_NUMBER = r"([+-]?[0-9]{1,15}(?:\.[0-9]+)?)"
_CLOCK = r"(?:[ t]00:00(?::00(?:\.0+)?)?z?)?"
# Months in each part, and the pattern of a year and its part.
_PARTS = [
    (3, r"(?P<year>\d{4})[-/: ]*[qtk](?P<part>[1-4])"),
    (3, r"[qtk](?P<part>[1-4])[-/ ]*(?P<year>\d{4})"),
    (3, r"(?P<part>[1-4])q[-/ ]*(?P<year>\d{4})"),
    (6, r"(?P<year>\d{4})[-/ ]*[hs](?P<part>[12])"),
    (6, r"[hs](?P<part>[12])[-/ ]*(?P<year>\d{4})"),
    (1, r"(?P<year>\d{4})[- ]?m(?P<part>0?[1-9]|1[0-2])"),
    (1, rf"(?P<part>{'|'.join(MONTH)})[-/. ]*(?P<year>\d{{4}})"),
    (1, rf"(?P<year>\d{{4}})[-/ ]*(?P<part>{'|'.join(MONTH)})"),
]
# A year and a bare number, which does not say what part of the year it counts.
_NUMBERED = [
    r"(?P<year>\d{4})[-/](?P<part>0?[1-9]|1[0-2])",
    r"(?P<part>0?[1-9]|1[0-2])[-/](?P<year>\d{4})",
]
_MONTHS_IN = {"half-year": 6, "quarter": 3, "month": 1}
_SERIAL_ORIGIN = "1899-12-30"
_SERIAL_1970, _SERIAL_2100 = 25_569, 73_051
_DATE_REMEDY = (
    'Give read_panel a date_format, such as "%d/%m/%Y" or "%m/%d/%Y", or convert the column with '
    "pandas.to_datetime(..., format=...)."
)


@dataclass(frozen=True)
class Axis:
    """A whole number for each label, counted in ``unit``: "month", "day", "year", or "" for plain numbers."""

    positions: np.ndarray
    unit: str
    reading: str
    dates: bool = False
    span: int = 0  # The length of each period, if the labels give it.


def read_labels(labels: pd.Index, name: str, unit: str, *, literal: bool = False) -> Axis:
    """Place the distinct ``labels`` of column ``name``. ``unit`` is that of the user's step, if any.

    If ``literal``, 2019-1 is always a month and 43100 is always a number.
    """
    axis = _place(labels, name, unit, literal)
    return _serial_dates(axis, name, unit) if axis.reading == "numbers" and not literal else axis


def _serial_dates(axis: Axis, name: str, unit: str) -> Axis:
    """A spreadsheet's counts of days, if as plain numbers no two of them would be neighbours."""
    days = np.unique(axis.positions)
    if len(days) > 1 and days[0] >= 10_000 and _SERIAL_1970 <= days[-1] < _SERIAL_2100:
        apart = np.diff(days)
        if unit or np.gcd.reduce(apart) < apart.min():
            dates = pd.to_datetime(axis.positions, unit="D", origin=_SERIAL_ORIGIN)
            reading = f"spreadsheet serial dates, {plain(dates.min())} to {plain(dates.max())}"
            return _dates(dates, name, unit, reading)
    return axis


def _place(labels: pd.Index, name: str, unit: str, literal: bool) -> Axis:
    if isinstance(labels, pd.CategoricalIndex):
        values = pd.Index(labels.categories.take(labels.codes))
        if labels.ordered and isinstance(values.dtype, pd.StringDtype):
            ranks = Axis(labels.codes.astype(np.int64), "", "ordered categories")
            return _text(values, name, unit, literal) or ranks
        labels = values
    if isinstance(labels, pd.PeriodIndex):
        return _dates(labels.to_timestamp(), name, unit, "periods")
    if isinstance(labels, pd.DatetimeIndex):
        return _dates(labels, name, unit)
    if labels.dtype.kind in "iuf":
        return _numbers(labels.to_numpy(dtype=np.float64), name, unit)
    if isinstance(labels.dtype, pd.StringDtype) and (axis := _text(labels, name, unit, literal)):
        return axis
    # Where most labels are written alike, the others are the ones to show.
    shapes = pd.Series([re.sub(r"\d+", "0", str(label)) for label in labels])
    odd = labels[(shapes != shapes.mode()[0]).to_numpy()]
    raise DataError(
        f"The time column {name!r} has labels that cannot be put in order: "
        f"{quoted(odd if len(odd) else labels)}. Write every period in one form, such as 2020, 1987/88, "
        "1990-1994 (all of one length), 2020Q1, 2020-03, 2020-03-31 or wave 3, make the column an ordered "
        "categorical, or give read_panel a date_format."
    )


def _numbers(values: np.ndarray, name: str, unit: str) -> Axis:
    if (huge := ~(np.abs(values) < 2**53)).any():
        raise DataError(f"The time column {name!r} holds {quoted(values[huge])}, which is not a period.")
    if (fractional := values != np.round(values)).any():
        months = values * 12
        if np.abs(months - np.round(months)).max() < 0.07 and values.min() >= 1000:
            return Axis(np.round(months).astype(np.int64), "month", "fractions of years")
        raise DataError(
            f"The time column {name!r} holds {quoted(values[fractional])}. Number the periods with whole "
            "numbers, or write them as 2020Q1 or 2020-03."
        )
    whole = values.astype(np.int64)
    yearlike = (whole >= 1800) & (whole <= 2200)
    if 2 * yearlike.sum() >= len(whole):
        far = (whole < whole[yearlike].min() - 50) | (whole > whole[yearlike].max() + 50)
        if far.any() and np.diff(np.sort(whole)).max() > 50:
            raise DataError(
                f"The time column {name!r} holds years from {whole[yearlike].min()} to "
                f"{whole[yearlike].max()}, and also {quoted(whole[far])}. Correct it, or remove those rows."
            )
        return Axis(whole, "year", "years")
    if whole.min() >= 0 and whole.max() <= 99 and len(whole) > 1:
        return _two_digits(whole, name) or Axis(whole, "", "numbers")
    return _packed(whole, name, unit) or Axis(whole, "", "numbers")


def _two_digits(whole: np.ndarray, name: str) -> Axis | None:
    """Years such as 98, 99, 0, 1: the ends nearly meet round the century, and the middle is empty."""
    ordered = np.unique(whole)
    steps = np.diff(ordered)
    if not len(steps):
        return None
    around, hole = ordered[0] + 100 - ordered[-1], steps.max()
    others = np.delete(steps, steps.argmax())
    if around > 20 or hole < 10 or hole <= 2 * max(around, others.max(initial=0)):
        return None
    if around > others.max(initial=0) and (hole < 50 or around > 10):
        raise DataError(
            f"The time column {name!r} jumps from {ordered[steps.argmax()]} to "
            f"{ordered[steps.argmax() + 1]}, so it may hold two-digit years that cross 1999. Write years "
            "with four digits; if these are plain numbers, add 100 to each."
        )
    years = whole + np.where(whole <= ordered[steps.argmax()], 2000, 1900)
    return Axis(years, "year", f"two-digit years, {years.min()} to {years.max()}")


def _packed(whole: np.ndarray, name: str, unit: str) -> Axis | None:
    """A year with its quarter (20201), month (202003) or month and day (20200331) appended."""
    for size in (10, 100, 10_000):
        year, part = np.divmod(whole, size)
        if ((year >= 1800) & (year <= 2200)).all():
            break
    else:
        return None
    one_year = year.min() == year.max()
    if size == 10_000:
        dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return _dates(dates, name, unit)
        wrong = dates.isna()
    else:
        wrong = (part < 1) | (part > (4 if size == 10 else 12))
    if wrong.any():
        if one_year or (size == 10 and np.diff(np.sort(whole)).max() == 1):
            return None
        raise DataError(
            f"The time column {name!r} looks like years with a quarter, month or day appended, but holds "
            f"{quoted(whole[wrong])}. Correct it, or write the periods as 2020Q1, 2020-03 or 2020-03-31."
        )
    return _parts(year, part, unit, 4 if size == 10 else 12, name, int(whole.max()), padded=False)


def _parts(
    year: np.ndarray, part: np.ndarray, unit: str, most: int, name: str, example: object, padded: bool
) -> Axis:
    """Years cut into at most ``most`` numbered parts. The step says what they are, if the numbers cannot.

    Parts that are ``padded`` to two digits, as in ISO's 2019-04, are months by custom.
    """
    possible = [kind for kind, months in _MONTHS_IN.items() if part.max() <= 12 // months <= most]
    kind = unit if unit in possible else possible[-1]
    if len(possible) > 1 and unit not in possible and np.ptp(year) and np.ptp(part):
        doubt = (
            f"In the time column {name!r}, {show(example)} could name a {' or a '.join(possible)}. "
            f"Say which with {' or '.join(f'step={kind!r}' for kind in possible)}."
        )
        if not padded:
            raise DataError(doubt)
        caution(f"{doubt} For now it is read as a month.")
    return Axis(year * 12 + (part - 1) * _MONTHS_IN[kind], "month", f"{kind}s")


def _all(pattern: str, texts: list[str]) -> list[re.Match[str]]:
    """The match of every text, or nothing if one does not match."""
    compiled, found = re.compile(pattern, re.ASCII), []
    for text in texts:
        if not (match := compiled.fullmatch(text)):
            return []
        found.append(match)
    return found


def _text(labels: pd.Index, name: str, unit: str, literal: bool) -> Axis | None:
    texts = [" ".join(re.sub("[–−‑]", "-", label).casefold().split()) for label in labels]
    if _all(_NUMBER, texts):
        return _numbers(np.array(texts, dtype=np.float64), name, unit)
    found = _all(r"(?:fy ?)?(\d{4}|\d{2}) ?[-/] ?(\d{4}|\d{2})", texts)
    if found and all((int(m[1]) + 1 - int(m[2])) % 10 ** min(len(m[1]), len(m[2])) == 0 for m in found):
        years = _numbers(np.array([m[1] for m in found], dtype=np.float64), name, unit)
        return Axis(years.positions, "year", "split years")
    if found and not literal and (spans := _spans(found)):
        return spans
    for pattern in _NUMBERED:
        if found := _all(pattern, texts):
            year, part = np.array([(m["year"], m["part"]) for m in found], dtype=np.int64).T
            # 2019-01, 2019-04 and 2020-01 are the months in which quarters begin.
            padded = all(len(m["part"]) == 2 for m in found)
            iso = padded and unit in ("quarter", "") and np.ptp(part % 3) == 0
            example = texts[part.argmax()]
            return _parts(year, part, "month" if literal or iso else unit, 12, name, example, padded)
    for months, pattern in _PARTS:
        if found := _all(pattern, texts):
            places = [
                int(m["year"]) * 12 + ((MONTH.get(m["part"]) or int(m["part"])) - 1) * months for m in found
            ]
            return Axis(np.array(places), "month", {1: "months", 3: "quarters", 6: "half-years"}[months])
    if (dates := _written_dates(texts, name)) is not None:
        return _dates(dates, name, unit)
    found = _all(r"([^\d]*?)[ _-]*(\d{1,9})", texts)
    if found and len({m[1] for m in found}) == 1 and found[0][1] not in MONTH:
        return _numbers(np.array([m[2] for m in found], dtype=np.float64), name, unit)
    return None


def _spans(found: list[re.Match[str]]) -> Axis | None:
    """Runs of years of one length, such as 1990-1994 or 1990-94. The next may begin in 1995 or in 1994."""
    first, last = np.array([m.groups() for m in found], dtype=np.int64).T
    lengths = np.where(last < 100, (last - first) % 100, last - first)
    if first.min() < 1000 or np.ptp(lengths) or lengths[0] < 2 or (len(found) == 1 and last[0] <= 12):
        return None
    apart, length = np.gcd.reduce(first - first.min()), int(lengths[0])
    span = next((years for years in (length + 1, length) if apart % years == 0), 0)
    return Axis(first, "year", "spans of years", span=span)


def _written_dates(texts: list[str], name: str) -> pd.DatetimeIndex | None:
    named = "|".join(MONTH)
    # Each pattern, with the groups that may hold its year, month and day.
    for pattern, orders in [
        (r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", [(1, 2, 3)]),
        (r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4})", [(3, 2, 1), (3, 1, 2)]),
        (rf"(\d\d?)[-/. ]*({named})[-/., ]*(\d{{4}})", [(3, 2, 1)]),
        (rf"({named})\.? (\d\d?),? (\d{{4}})", [(3, 1, 2)]),
    ]:
        if not (found := _all(pattern + _CLOCK, texts)):
            continue
        readings = [
            pd.to_datetime(
                [f"{m[y]}-{MONTH.get(m[mo], m[mo])}-{m[d]}" for m in found],
                format="%Y-%m-%d",
                errors="coerce",
            )
            for y, mo, d in orders
        ]
        valid = [dates for dates in readings if not dates.hasnans]
        if not valid:
            best = min(readings, key=lambda dates: dates.isna().sum())
            raise DataError(
                f"The time column {name!r} holds {quoted(np.array(texts)[best.isna()].tolist())}, which "
                "cannot be read as a date like the others. Correct it."
            )
        if not valid[0].equals(valid[-1]):
            example = texts[int(np.argmax(valid[0] != valid[-1]))]
            raise DataError(
                f"In the time column {name!r}, {show(example)} could have the day or the month first. "
                + _DATE_REMEDY
            )
        return valid[0]
    if _all(r"\d\d?[-/.]\d\d?[-/.]\d\d" + _CLOCK, texts):
        raise DataError(
            f"In the time column {name!r}, {show(texts[0])} does not say which part is the day, the month "
            "or the year. " + _DATE_REMEDY.replace("%Y", "%y")
        )
    if _all(r"\d{4}-\d\d-\d\d[ t]\d\d:\d\d(:\d\d(\.\d+)?)?(z|[+-]\d\d:?\d\d)?", texts):
        return _written_dates([text[:10] for text in texts], name)
    return None


def _dates(dates: pd.DatetimeIndex, name: str, unit: str, reading: str = "dates") -> Axis:
    dates = dates.tz_localize(None)
    days = dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    months = dates.year.to_numpy(dtype=np.int64) * 12 + dates.month.to_numpy(dtype=np.int64) - 1
    if unit:
        monthly = unit not in ("day", "week")
    elif dates.day.nunique() == 1 or dates.is_month_end.all():
        monthly = True
    else:
        # Dates such as each month's last working day are months; dates exactly four weeks apart are not.
        apart = np.diff(np.unique(days))
        monthly = apart.min() >= 25 and np.gcd.reduce(apart) < 7 and len(set(months)) == len(set(days))
    return Axis(months if monthly else days, "month" if monthly else "day", reading, dates=True)
