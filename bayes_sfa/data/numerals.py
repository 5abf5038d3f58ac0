"""Telling text that was meant as a number from text that is a name."""

import numpy as np
import pandas as pd

NUMERIC = "[-+−]?[.,]?[0-9][0-9.,'’ \xa0\u202f]*(?:[eE][-+]?[0-9]+)?"
# Amounts such as $12, 12%, (12), 12* and 12.5 kg. A class such as 2a is not one.
_AMOUNT = rf"[-(]?[$€£¥]? ?{NUMERIC}[%*)$€£¥]*|[-+−]?[0-9]+[.,][0-9]+ ?[A-Za-z]{{1,3}}"


def looks_numeric(text: pd.Series) -> np.ndarray:
    """Which cells are numbers in some country's notation, perhaps with a sign of their unit."""
    return text.str.fullmatch(f"(?:{_AMOUNT})").to_numpy(dtype=bool, na_value=False)
