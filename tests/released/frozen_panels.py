"""The simulated data of the frozen records. They are read from a file, so no change of generator moves them.

There are 22 units and 7 periods. Models are made on the first 20 and the first 6, and the rest are new rows.

y           has a unit effect and autoregressive inefficiency
y_classes   has one of two slopes, by unit
y_sluggish  closes half of its gap to y in each period
x1, w, t    change within a unit, and x2 does so slowly; w_holed is w with missing values
z, region   are constant within a unit
Q, K, L     are an output and its inputs; Q2 is a second output; C is a cost at the prices PK and PL
K_zeros     is K with some zeros
seen        marks the rows of the unbalanced panel, which has gaps, late starts and early ends
"""

from functools import cache
from pathlib import Path

import pandas as pd

import bayes_sfa as sfa

FROZEN = Path(__file__).parents[1] / "fixtures" / "frozen"
FITTED = "unit <= 20 and year <= 2006"


@cache
def all_rows():
    return pd.read_csv(FROZEN / "simulated-panel.csv")


@cache
def panel(shape):
    """One of "balanced", "gaps", "cross-section", or "lone", where a unit has no two periods in a row."""
    rows = all_rows().query(FITTED)
    if shape == "cross-section":
        return sfa.Panel(rows.drop(columns=["unit", "year"]))
    if shape == "gaps":
        rows = rows.query("seen")
    if shape == "lone":
        rows = rows.query("unit != 5 or year % 2 == 0")
    return sfa.Panel(rows, "unit", "year")


def later_rows():
    """The period after the fitted ones, for the fitted units."""
    return all_rows().query("unit <= 20 and year > 2006")


def new_units():
    return all_rows().query("unit > 20 and year <= 2006")
