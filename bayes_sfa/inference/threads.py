"""Work on several cores at once, which the kernels allow by releasing the GIL."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel[T, R](function: Callable[[T], R], items: Sequence[T], cores: int | None = None) -> list[R]:
    """``[function(item) for item in items]``, in threads."""
    cores = min(cores or available_cores(), 8, len(items))
    if cores < 2:
        return [function(item) for item in items]
    step = -(-len(items) // (4 * cores))
    batches = [items[start : start + step] for start in range(0, len(items), step)]
    with ThreadPoolExecutor(cores) as pool:
        return [
            result for done in pool.map(lambda batch: list(map(function, batch)), batches) for result in done
        ]
