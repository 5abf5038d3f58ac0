"""The checked options of ``read_panel``."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from typing import Any

from bayes_sfa.data.names import same_name
from bayes_sfa.errors import DataError


@dataclass(frozen=True)
class Options:
    """See ``read_panel``. ``name`` is the file's, and ``given`` holds the call's arguments, for messages."""

    name: str
    given: dict[str, Any]
    units: tuple[str, ...]
    time: str | None
    sheet: str | int | None
    table: str | None
    encoding: str | None
    sep: str | None
    decimal: str | None
    header: int | None
    names: tuple[str, ...] | None
    skip_footer: int | None
    totals: tuple[str, ...]
    na: Mapping[str | None, tuple[str, ...]]  # by column, or under None for all
    text: tuple[str, ...]
    date_format: str | None
    value_labels: str
    wide: bool
    variables: tuple[str, ...]
    values: tuple[str, ...]
    labelled_na: set[float] = field(default_factory=set)  # The reader adds those that have labels.

    def __post_init__(self) -> None:
        for option, valid, wanted in [
            ("sheet", isinstance(self.sheet, str) or _whole(self.sheet, 1), "a name, or a number from 1"),
            ("table", isinstance(self.table, str), "the name of a data frame"),
            ("encoding", _is_encoding(self.encoding), 'the name of an encoding, such as "cp1252"'),
            ("sep", _is_separator(self.sep), 'one character, such as ";" or a tab'),
            ("decimal", self.decimal in (".", ","), '"." or ","'),
            ("header", _whole(self.header, 1), "a row number, counted from 1"),
            ("names", self.names and all(self.names), "a list with a name for each column"),
            ("skip_footer", _whole(self.skip_footer, 0), "a number of rows"),
            ("date_format", "%" in str(self.date_format), 'a format such as "%d/%m/%Y"'),
            ("value_labels", self.value_labels in ("labels", "codes"), '"labels" or "codes"'),
            ("wide", isinstance(self.wide, bool), "true or false"),
            ("values", all(self.values) and (self.wide or len(self.values) < 2), "the name of one column"),
        ]:
            if getattr(self, option) is not None and not valid:
                raise DataError(f"{option} must be {wanted}; got {getattr(self, option)!r}.")
        if self.date_format is not None and self.time is None:
            raise DataError("date_format applies to the time column, so it needs time= as well.")
        if self.wide and not (self.units and self.time):
            raise DataError('wide needs unit=, and a name for the new column of periods, as in time="year".')
        if self.variables and not (self.units and (self.values or self.wide)):
            raise DataError("variables needs unit= and values=, the column that holds the numbers.")
        if self.values and not (self.variables or self.wide):
            raise DataError("values applies only with variables= or wide=True. Leave it out.")

    @property
    def keys(self) -> tuple[str, ...]:
        """The columns of the file that say whose each row is, and when."""
        return self.units if self.time is None or self.wide else (*self.units, self.time)

    def call(self, **changes: Any) -> str:
        """The user's call with these changes, as Python."""
        given = {key: value for key, value in (self.given | changes).items() if value is not None}
        arguments = [f"{key}={_literal(value)}" for key, value in given.items()]
        return f"read_panel({', '.join(arguments).removeprefix('path=')})"

    def only(self, kind: str, *allowed: str) -> None:
        """Refuse an option that means nothing for this kind of file, so that none is silently ignored."""
        for option in ("sheet", "table", "encoding", "sep", "header", "names", "skip_footer"):
            if option not in allowed and getattr(self, option) is not None:
                raise DataError(f"{option} does not apply to {self.name}, which is {kind}. Leave it out.")

    def markers(self, column: str) -> tuple[str, ...]:
        """The user's markers of missing values in a column."""
        applying = (texts for name, texts in self.na.items() if name is None or same_name(name, [column]))
        return sum(applying, ())

    def missing_codes(self, column: str) -> list[float]:
        """Those that are numbers, such as −99."""
        codes = []
        for marker in self.markers(column):
            with suppress(ValueError):
                codes.append(float(marker))
        return codes


def checked_options(name: str, arguments: dict[str, Any], defaults: dict[str, Any]) -> Options:
    """The options in a call of ``read_panel``, each in one form."""
    given = {key: value for key, value in arguments.items() if repr(value) != repr(defaults.get(key))}
    values = {each.name: arguments[each.name] for each in fields(Options) if each.name in arguments}
    for option in ("totals", "text", "variables", "values", "names"):
        values[option] = _as_texts(values[option], option)
    na = values["na"] if isinstance(values["na"], Mapping) else {None: values["na"]}
    values["na"] = {column: _as_texts(markers, "na") for column, markers in na.items()}
    values["names"] = None if arguments["names"] is None else values["names"]
    values["time"] = None if values["time"] is None else str(values["time"])
    values["sep"] = "\t" if values["sep"] in ("\\t", "tab") else values["sep"]
    return Options(name, given, _as_texts(arguments["unit"], "unit"), **values)


def _as_texts(value: object, option: str) -> tuple[str, ...]:
    """One string or number, or a list of them, as strings."""
    items = [] if value is None else [value] if isinstance(value, str | Real) else value
    if not isinstance(items, Sequence) or not all(isinstance(item, str | Real) for item in items):
        raise DataError(f"{option} must be a string, a number or a list of them; got {value!r}.")
    return tuple(str(item).strip() for item in items)


def _literal(value: object) -> str:
    return str(value) if isinstance(value, Real) else json.dumps(value, ensure_ascii=False, default=str)


def _whole(value: object, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _is_separator(value: object) -> bool:
    return isinstance(value, str) and len(value) == 1 and value.isascii() and value not in '"\r\n\0'


def _is_encoding(value: object) -> bool:
    try:
        return isinstance(value, str) and bool("a".encode(value))
    except (LookupError, ValueError):
        return False
