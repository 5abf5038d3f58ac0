"""Numbers and missing values as people write them."""

import numpy as np
import pandas as pd


def looks_numeric(text: pd.Series) -> np.ndarray:
    """Which cells are numbers in some country's notation."""
    pattern = r"[-+−]?[.,]?[0-9][0-9.,' ]*(?:[eE][-+]?[0-9]+)?"
    return text.str.fullmatch(pattern).to_numpy(dtype=bool, na_value=False)
