"""Numbering periods in steps from the first, so that a period which nobody has is still a gap."""

import re
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from bayes_sfa.data import limits
from bayes_sfa.data.names import count, show
from bayes_sfa.data.period_labels import Axis, read_labels
from bayes_sfa.errors import DataError

# Each named step in months or in days, longest first.
_STEPS = {
    "year": ("month", 12),
    "half-year": ("month", 6),
    "quarter": ("month", 3),
    "month": ("month", 1),
    "week": ("day", 7),
    "day": ("day", 1),
}
_OWN_UNIT = {
    "quarters": "quarter",
    "half-years": "half-year",
    "months": "month",
    "fractions of years": "year",
}


@dataclass(frozen=True)
class Periods:
    """The period number of each label, with the step and the reading of the labels in words."""

    numbers: np.ndarray
    step: str
    reading: str


def parse_step(step: object) -> tuple[int, str]:
    """The size and the unit (or "") of a step such as ``5``, ``"quarter"`` or ``"5 years"``."""
    if isinstance(step, Real) and not isinstance(step, bool) and 1 <= float(step) < 1e9:
        if float(step).is_integer():
            return int(float(step)), ""
    elif isinstance(step, str):
        match = re.fullmatch(rf"([1-9][0-9]{{0,8}})? *(?:({'|'.join(_STEPS)})s?)?", step.strip().lower())
        if match and match[0]:
            return int(match[1] or 1), match[2] or ""
    raise DataError(
        f'step must be a positive whole number, or a length such as "5 years" in one of {", ".join(_STEPS)}; '
        f"got {step!r}."
    )


def number_periods(labels: pd.Index, name: str, step: int | str | None, *, literal: bool = False) -> Periods:
    """Number the distinct ``labels`` of the time column ``name``."""
    size, unit = (0, "") if step is None else parse_step(step)
    if len(labels) > 10 * limits.SPAN:
        raise DataError(
            f"The time column {name!r} has {len(labels):,} different values, and the limit is "
            f"{limits.SPAN:,} periods. Is it the right column?"
        )
    axis = read_labels(labels, name, unit, literal=literal)
    positions = axis.positions
    if step is None:
        lone = _STEPS[_OWN_UNIT[axis.reading]][1] if axis.reading in _OWN_UNIT else 1
        length = axis.span or int(np.gcd.reduce(positions - positions.min())) or lone
    else:
        own = _length(unit, axis, name)
        length = size * own
        if axis.dates and axis.unit == "month":
            positions = positions - positions % own  # A date stands for its calendar year or quarter.
    numbers, off = np.divmod(positions - positions.min(), length)
    words = _in_words(length, axis.unit)
    if off.any():
        raise DataError(
            f"step={step!r} does not fit the time column {name!r}: {show(labels[np.flatnonzero(off)[0]])} is "
            f"not a whole number of steps after {show(labels[positions.argmin()])}. Give a shorter step, or "
            "leave it out."
        )
    _check_span(numbers, labels, name, words, axis, inferred=step is None)
    return Periods(numbers.astype(np.int64), words, axis.reading)


def _length(unit: str, axis: Axis, name: str) -> int:
    """One ``unit`` of the user's step, on the axis."""
    if not unit:
        if axis.dates:
            raise DataError(
                f"The time column {name!r} holds {axis.reading}, so step needs a unit, as in "
                'step="1 year" or "3 months".'
            )
        unit = _OWN_UNIT.get(axis.reading, "")
    if not unit or (unit == "year" and axis.unit in ("year", "")):
        return 1
    if _STEPS[unit][0] != axis.unit:
        raise DataError(
            f"The time column {name!r} holds {axis.reading}, which cannot be counted in {unit}s. "
            "Give step as a plain number, or leave it out."
        )
    return _STEPS[unit][1]


def _in_words(length: int, unit: str) -> str:
    for word, (base, size) in _STEPS.items():
        if base == unit and length % size == 0:
            return count(length // size, word)
    return count(length, unit) if unit else f"{length:,}"


def _check_span(
    numbers: np.ndarray, labels: pd.Index, name: str, step: str, axis: Axis, *, inferred: bool
) -> None:
    distinct, first = np.unique(numbers, return_index=True)
    if len(distinct) == 1:
        return
    apart = np.diff(distinct)
    widest = int(apart.argmax())
    facts = (
        f"The time column {name!r}, read as {axis.reading}, has {count(len(distinct), 'period')} spread over "
        f"{distinct[-1]:,} steps of {step}; the longest jump is from {show(labels[first[widest]])} to "
        f"{show(labels[first[widest + 1]])}."
    )
    example = 'step="year"' if axis.dates else "step=1"
    if distinct[-1] > limits.SPAN:
        raise DataError(
            f"{facts} The limit is {limits.SPAN:,} steps. Correct the label, or give a longer step."
        )
    sparse = distinct[-1] > max(100, 10 * len(distinct))
    if inferred and (sparse or (axis.dates and apart.min() > 1)):
        raise DataError(
            f"{facts} Correct a mistyped label or, if they are right, say how long a period is, as in "
            f"{example}."
        )
