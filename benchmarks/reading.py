"""Time reading and describing large files, beside pandas' reader of each in the same run."""

import importlib.util
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_sfa.data.files.isolation import end_idle
from bayes_sfa.data.readers import read_panel
from benchmarks.isolated import isolated

PERIODS = 10
REPEATS = 3
# Each file's sizes, and how pandas writes and reads it.
FORMS = {
    "csv": ((10_000, 100_000, 1_000_000), lambda f, path: f.to_csv(path, index=False), pd.read_csv),
    "shuffled.csv": (
        (1_000_000,),
        lambda f, path: f.sample(frac=1, random_state=0).to_csv(path, index=False),
        pd.read_csv,
    ),
    "xlsx": (
        (10_000, 30_000, 100_000),
        lambda f, path: f.to_excel(path, index=False),
        lambda path: pd.read_excel(path, engine="calamine"),
    ),
    "dta": ((10_000, 100_000, 1_000_000), lambda f, path: f.to_stata(path, write_index=False), pd.read_stata),
}


def table(rows: int) -> pd.DataFrame:
    """A panel with text labels for units, a category, a count and five measurements."""
    rng = np.random.default_rng(0)
    firm = np.arange(rows) // PERIODS
    return pd.DataFrame(
        {
            "firm": [f"F{number}" for number in firm],
            "year": 2000 + np.arange(rows) % PERIODS,
            "region": np.array(["north", "south", "east", "west"])[firm % 4],
            "staff": rng.integers(1, 500, rows),
            **{name: rng.lognormal(3, 1, rows).round(4) for name in ("q", "K", "L", "F", "price")},
        }
    )


def seconds(job: Callable[[], object]) -> float:
    """The CPU time of one call, in all its threads and in the process that parses the file."""

    def used() -> float:
        end_idle()
        return time.process_time() + sum(os.times()[2:4])

    start = used()
    job()
    return used() - start


def read(path: Path) -> None:
    """What is timed."""
    str(read_panel(path, "firm", "year").describe())


def main() -> None:
    """Print the best times, taken in turns so that both readers meet the same load, and the peak memory."""
    print(f"{'file':<12}  {'rows':>9}  {'pandas':>7}  {'ours':>7}  {'µs a row':>8}  {'peak MB':>7}")
    with tempfile.TemporaryDirectory() as folder:
        for form, (sizes, write, rival) in FORMS.items():
            if form == "xlsx" and not all(map(importlib.util.find_spec, ["openpyxl", "python_calamine"])):
                print("xlsx needs the files and dev extras.", file=sys.stderr)
                continue
            for rows in sizes:
                write(table(rows), path := Path(folder, f"panel.{form}"))
                jobs = (partial(rival, path), partial(read, path))
                theirs, ours = np.min([[seconds(job) for job in jobs] for _ in range(REPEATS)], axis=0)
                peak = 1000 * isolated(read, path)[1]
                print(
                    f"{form:<12}  {rows:>9,}  {theirs:>6.2f}s  {ours:>6.2f}s  {1e6 * ours / rows:>8.1f}  "
                    f"{peak:>7.0f}",
                    flush=True,
                )
