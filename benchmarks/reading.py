"""Time reading and describing a large CSV file, beside ``pandas.read_csv`` in the same run."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_sfa.data.readers import read_panel

SIZES = (100_000, 1_000_000)
PERIODS = 10
REPEATS = 5
TARGET = 3.0  # times the time of pandas.read_csv, on the larger file


def write_file(path: Path, rows: int, *, shuffled: bool) -> None:
    """A panel with text labels for units, a category, a count and five measurements."""
    rng = np.random.default_rng(0)
    firm = np.arange(rows) // PERIODS
    frame = pd.DataFrame(
        {
            "firm": [f"F{number}" for number in firm],
            "year": 2000 + np.arange(rows) % PERIODS,
            "region": np.array(["north", "south", "east", "west"])[firm % 4],
            "staff": rng.integers(1, 500, rows),
            **{name: rng.lognormal(3, 1, rows).round(4) for name in ("q", "K", "L", "F", "price")},
        }
    )
    (frame.sample(frac=1, random_state=0) if shuffled else frame).to_csv(path, index=False)


def seconds(job: Callable[[], object]) -> float:
    """The wall-clock time of one call."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def measure(path: Path) -> tuple[float, float]:
    """The best times of pandas and of this package, taken in turns so that both meet the same load."""
    jobs = (lambda: pd.read_csv(path), lambda: str(read_panel(path, "firm", "year").describe()))
    theirs, ours = np.min([[seconds(job) for job in jobs] for _ in range(REPEATS)], axis=0)
    return float(theirs), float(ours)


def main() -> None:
    """Print the times, their ratio, and how the time for a row grows with the file."""
    print(f"{'order':<8}  {'rows':>10}  {'read_csv':>9}  {'read_panel + describe':>21}  {'ratio':>5}")
    growth = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "panel.csv")
        for order in ("sorted", "shuffled"):
            per_row = []
            for rows in SIZES:
                write_file(path, rows, shuffled=order == "shuffled")
                theirs, ours = measure(path)
                per_row.append(ours / rows)
                print(f"{order:<8}  {rows:>10,}  {theirs:>8.2f}s  {ours:>20.2f}s  {ours / theirs:>5.2f}")
            growth[order] = per_row[-1] / per_row[0]
    print(f"The target is a ratio of at most {TARGET:g} at {SIZES[-1]:,} rows.")
    for order, factor in growth.items():
        print(f"Time for each row, larger {order} file over smaller: {factor:.2f} (1 is linear).")
