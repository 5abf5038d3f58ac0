"""Turning a column for each period into a row for each period."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from bayes_sfa.data.files.cells import Cells
from bayes_sfa.data.files.long import telling_columns
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.frames import check_names, check_shape, tidy_column
from bayes_sfa.data.names import quoted, same_name, show, suggestion
from bayes_sfa.data.period_labels import MONTH
from bayes_sfa.errors import DataError

_YEAR = r"(?:1[89]|20|21)\d\d"
_PART = rf"[QH][1-4][- ]?|(?:\d\d?[-/.]){{1,2}}|(?:{'|'.join(MONTH)})[- ]"
_PERIOD = rf"(?:^(?:{_PART}))?{_YEAR}(?:[- ]?[QHSM]\d\d?|[-/–]\d{{1,4}}(?:-\d\d)?|\d\d)?"
# A variable's name and a period: 2019, 2019 [YR2019], 2019Q1, 2019 (p), Y2019, gdp_2019 or x1_2019.
_DATED = re.compile(rf"(.*?)[ _.]?({_PERIOD})(?: ?\[YR\w+\]| ?\(\w+\)|\*+)?", re.I)
_NUMBERED = re.compile(r"(.*?)[ _.]?(\d{1,3})")
_NO_NAME = ("", "Y", "X", "YR", "FY", "_", "v")  # FAOSTAT, R, SAS and Stata put a letter before a number.
_FLAG = re.compile(rf"Y{_YEAR}[FN]")  # FAOSTAT's flags and notes


def _groups(names: Iterable[str], pattern: re.Pattern[str]) -> dict[str, dict[str, str]]:
    """The period of each column, by variable. A lone column such as pop1990 is not a series."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        if found := pattern.fullmatch(name):
            groups[found[1]][name] = found[2]
    return {stem: group for stem, group in groups.items() if len(group) > 1 or not stem}


def has_years(names: Iterable[str]) -> bool:
    """Whether several of these column names are years or their parts, in order."""
    series = [list(group.values()) for group in _groups(names, _DATED).values()]
    years = [[re.findall(_YEAR, period)[0] for period in periods] for periods in series]
    return any(len(each) > 1 and each in (sorted(each), sorted(each, reverse=True)) for each in years)


def refuse_years_as_columns(columns: Mapping[str, Cells], options: Options) -> None:
    """If a table has a column for each period, give the call that reads it. ``columns`` need not be typed."""
    dated = [name for group in _groups(columns, _DATED).values() for name in group]
    others = [name for name in columns if name not in dated and not _FLAG.fullmatch(name)]
    if options.wide or not others or not has_years(columns):
        return
    labels = pd.DataFrame({name: pd.array(columns[name].text, dtype="str") for name in others})
    places = [name for name in others if re.fullmatch("(?i)geo|area|country( name)?", name)]
    units = [found for unit in options.units for found in same_name(unit, others)] or (places or others)[:1]
    variables = telling_columns(labels, units)
    call = options.call(
        unit=units if len(units) > 1 else units[0],
        time=options.time or "year",
        wide=True,
        variables=variables if len(variables) > 1 else next(iter(variables), None),
    )
    absent = ""
    if options.time is not None and not same_name(options.time, columns):
        absent = f" It has no column {options.time!r}.{suggestion(options.time, others)}"
    raise DataError(
        f"{options.name} has a column for each period: {quoted(dated, 3)}. Read it with {call}.{absent}"
    )


def _named_groups(names: list[str], stems: tuple[str, ...]) -> dict[str, dict[str, str]]:
    """The period of each column of these variables. x11 belongs to x1 before it does to x."""
    groups: dict[str, dict[str, str]] = {stem: {} for stem in stems}
    longest_first = "|".join(map(re.escape, sorted(stems, key=len, reverse=True)))
    for name in names:
        if found := re.fullmatch(rf"({longest_first})[ _.]?((?i:{_PERIOD})|\d{{1,3}})", name):
            groups[found[1]][name] = found[2]
    return groups


def _variables(names: list[str], options: Options) -> dict[str, dict[str, str]]:
    """The groups of columns to stack: those that ``values`` names, or all if they share their periods."""
    dated = _groups(names, _DATED)
    groups = dated or _groups(names, _NUMBERED)
    declared = len(options.values) > 1 or (len(groups) > 1 and options.values and not options.variables)
    if declared:
        groups = _named_groups(names, options.values)
    if not groups or not all(groups.values()):
        stem = next((stem for stem, group in groups.items() if not group), "gdp")
        raise DataError(
            f"wide=True, but no columns of {options.name} are named after periods, as 2019, 2019Q1 or "
            f"{stem}_2019 would be. Its columns are {quoted(names, 30)}."
        )
    periods = [set(group.values()) for group in groups.values()]
    longest = max(periods, key=len)
    # A series of years may begin later than the others. Bare numbers may as well count variables, as in x1.
    disagree = any(own.isdisjoint(longest) if dated else own != longest for own in periods)
    run_together = {"11", "21"} <= longest and "20" not in longest
    if not declared and (disagree or run_together):
        listed = "; ".join(quoted(group, 4) for group in list(groups.values())[:6])
        raise DataError(
            f"In {options.name}, the periods of these groups of columns are in doubt: {listed}. Name the "
            'variables that have a column for each period, as in values=["y", "x1"] for y_1 and x12.'
        )
    return groups


def stack(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """Each row once for each period, which is still text, and the columns that were left out, in words."""
    names = [name for name in frame if name not in options.units + options.variables]
    groups = _variables(names, options)
    flags = [name for name in names if _FLAG.fullmatch(name)]
    fixed = frame.drop(columns=[*flags, *(name for group in groups.values() for name in group)])
    if stray := [name for name in fixed if name in names and re.match(rf"{_YEAR}(?!\d)", name)]:
        raise DataError(
            f"In {options.name}, {quoted(stray)} may be a period, but is not written as one. Write it as "
            "2019 or gdp_2019, or rename it to begin with a letter."
        )
    periods = list(dict.fromkeys(period for group in groups.values() for period in group.values()))
    check_shape(len(frame) * len(periods), fixed.shape[1] + len(groups) + 1, f"{options.name}, reshaped,")
    stacked = [(str(options.time), pd.Series(np.repeat(periods, len(frame)), dtype="str"))]
    for stem, group in groups.items():
        name = stem or "value"
        if len(groups) == 1 and options.values:
            name = options.values[0]
        elif len(groups) == 1 and (options.variables or stem in _NO_NAME):
            name = "value"
        stacked.append((name, _series(frame, group, periods, options)))
    check_names([*fixed, *(name for name, _ in stacked)])
    long = fixed.take(np.tile(np.arange(len(frame)), len(periods))).reset_index(drop=True)
    long = pd.concat([long, pd.DataFrame(dict(stacked))], axis=1)
    return long, (f"the columns {quoted(flags, 3)}",) if flags else ()


def _series(frame: pd.DataFrame, group: dict[str, str], periods: list[str], options: Options) -> pd.Series:
    """One variable's columns, end to end."""
    columns = {period: name for name, period in group.items()}
    if twice := [name for name, period in group.items() if columns[period] != name]:
        raise DataError(
            f"In {options.name}, {twice[0]!r} and {columns[group[twice[0]]]!r} are one period. Remove either."
        )
    filled = {period: frame[name] for period, name in columns.items() if frame[name].notna().any()}
    wordy = [column for column in filled.values() if column.dtype.kind not in "biuf"]
    if 0 < len(wordy) < len(filled):
        word = show(wordy[0].dropna().iloc[0])
        raise DataError(
            f"In {options.name}, column {wordy[0].name!r} holds text such as {word}, but other periods hold "
            f"numbers. Correct it, or give na={word} if it marks a missing value."
        )
    empty = pd.Series(np.nan, frame.index, dtype=wordy[0].dtype if wordy else "float64")
    return tidy_column(pd.concat([filled.get(period, empty) for period in periods], ignore_index=True))
