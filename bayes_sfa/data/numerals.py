"""Telling text that was meant as a number from text that is a name."""

import re

import numpy as np
import pandas as pd

NUMERIC = "[-+−]?[.,]?[0-9][0-9.,'’ \xa0\u202f]*(?:[eE][-+]?[0-9]+)?"
# Amounts such as $12, 12%, (12), 12* and 12.5 kg. A class such as 2a is not one.
AMOUNT = rf"[-(]?[$€£¥]? ?{NUMERIC}[%*)$€£¥]*|[-+−]?[0-9]+[.,][0-9]+ ?[A-Za-z]{{1,3}}"
DASHES = ("-", "--", "---", "–", "—", "−")
# What tables print where a number is nil, unknown or withheld.
_FILLER = re.compile(r"[\W_]+|x+|n\.?[ /]?[acdr]\.?|nil|none|zero|missing|unknown|\(\w{1,2}\)|#.+", re.I)
_MEASURE = re.compile(
    r"(?:[<>≤≥~≈]=?|ca?\.|approx\.?)? ?(?P<before>[A-Z]{0,2}[$€£¥₹₱]|USD|EUR|GBP|CHF|JPY|CNY|INR|R[sp]\.?)? ?"
    rf"{NUMERIC}(?P<after>(?!(?:st|nd|rd|th)\b)(?:[^\W\d_]|[%‰°$€£¥*(])[^\d]{{0,15}}(?:(?<=[mt])[23])?)?"
)


def looks_numeric(text: pd.Series) -> np.ndarray:
    """Which cells are numbers in some country's notation, perhaps with a sign of their unit."""
    return text.str.fullmatch(f"(?:{AMOUNT})").to_numpy(dtype=bool, na_value=False)


def spoilt_numbers(text: pd.Series) -> np.ndarray:
    """In a column of measurements, the cells that keep it from being numeric, such as ``12 ha`` or a dash.

    In a column of names or classes, such as ``2a`` and ``3b`` or ``1 North`` and ``2 South``, there are none.
    """
    sizes = text.value_counts()
    words = [label for label in sizes.index if not _FILLER.fullmatch(label)]
    measures = {label: found for label in words if (found := _MEASURE.fullmatch(label))}
    units = [(found["before"] or "") + (found["after"] or "") for found in measures.values()]
    classes = len({unit for unit in units if len(unit) == 1 and unit.isalpha()}) > 1
    shared = len(set(units)) < len(units) or set(units) == {""}
    if classes or not shared or 2 * sizes[list(measures)].sum() < sizes[words].sum():
        return np.zeros(len(text), dtype=bool)
    return ~text.str.fullmatch(NUMERIC).to_numpy(dtype=bool, na_value=True)
