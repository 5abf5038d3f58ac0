"""Reading, writing and comparing records, which are nested dicts and lists of text and numbers."""

import json
import math
import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
from frozen_panels import FROZEN

DIGITS = 11


@cache
def read(name):
    return json.loads((FROZEN / f"{name}.json").read_text("utf-8"))


def write(name, records):
    """One line for each case."""
    lines = [
        f"{json.dumps(case)}:{json.dumps(record, ensure_ascii=False, separators=(',', ':'))}"
        for case, record in records.items()
    ]
    (FROZEN / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    read.cache_clear()


def numbers(values):
    """A number or an array, rounded for JSON. What is not finite becomes text."""
    values = np.asarray(values, dtype=float)
    if values.ndim:
        return [numbers(value) for value in values]
    return float(f"{values:.{DIGITS}g}") if np.isfinite(values) else str(values)


@contextmanager
def noting_warnings():
    """Gives a list, which holds the library's warnings as text once the block has ended."""
    texts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield texts
    for warning in caught:
        if warning.category.__module__.startswith("bayes_sfa"):
            texts.append(f"{warning.category.__name__}: {warning.message}")


def differences(frozen, today, tolerance, path=""):
    """A line for each place where two records differ. The tolerance is both relative and absolute."""
    if isinstance(frozen, dict) and isinstance(today, dict):
        lines = []
        if list(frozen) != list(today):
            lines.append(f"{path}: had the keys {list(frozen)}, and has {list(today)}")
        for key in frozen:
            if key in today:
                lines += differences(frozen[key], today[key], tolerance, f"{path}/{key}")
        return lines
    if isinstance(frozen, list) and isinstance(today, list) and len(frozen) == len(today):
        lines = []
        for position, (old, new) in enumerate(zip(frozen, today, strict=True)):
            lines += differences(old, new, tolerance, f"{path}[{position}]")
        return lines
    if isinstance(frozen, float) and isinstance(today, float):
        same = math.isclose(frozen, today, rel_tol=tolerance, abs_tol=tolerance)
    else:
        same = frozen == today
    return [] if same else [f"{path}: was {frozen!r}, and is {today!r}"]


def assert_unchanged(frozen, today, tolerance):
    __tracebackhide__ = True
    lines = differences(frozen, today, tolerance)
    if lines:
        raise AssertionError("\n".join([f"{len(lines)} differences from the frozen record:", *lines[:40]]))
