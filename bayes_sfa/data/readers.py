"""Reading a panel from a file."""

import os

import pandas as pd

from bayes_sfa.data.panel import Panel


def read_panel(
    path: str | os.PathLike[str],
    unit: str | None = None,
    time: str | None = None,
    *,
    step: int | str | None = None,
    missing: str = "error",
) -> Panel:
    """Read a panel from a comma-separated file."""
    return Panel(pd.read_csv(path), unit, time, step=step, missing=missing)
