"""Working on the columns of a long table side by side. NumPy and Arrow release the interpreter's lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa

_LONG = 50_000  # rows, below which threads cost more than they save
_MOST_THREADS = 4


def for_each[T](job: Callable[[str], T], names: Sequence[str], rows: int) -> dict[str, T]:
    """The job's result for each column. If several fail, the first column's error is raised."""
    if rows < _LONG:
        return {name: job(name) for name in names}
    with ThreadPoolExecutor(min(pa.cpu_count(), _MOST_THREADS)) as pool:
        return dict(zip(names, pool.map(job, names), strict=True))
