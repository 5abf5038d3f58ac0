"""A Dask cluster as an executor."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

from bayes_sfa.data.names import count
from bayes_sfa.errors import StudyError


@contextlib.contextmanager
def dask_executor(address: str, say: Callable[[str], None]) -> Iterator[Executor]:
    """The scheduler gives a lost worker's jobs to another, and results come back over the connection."""
    try:
        from distributed import Client
    except ImportError as error:
        raise StudyError('--scheduler needs Dask. Install it with: pip install "bayes-sfa[dask]"') from error
    remedy = "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
    if not address.strip():  # Dask would start a cluster of its own.
        raise StudyError(f"The scheduler's address is empty. {remedy}")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise StudyError(f"No Dask scheduler answers at {address} ({error}). {remedy}") from error
    with client:
        workers = len(client.nthreads())
        say(f"The scheduler has {count(workers, 'worker')}.{'' if workers else ' Fits will wait for one.'}")
        yield client.get_executor(pure=False)
