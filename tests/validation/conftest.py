import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest

from bayes_sfa.fitting.jobs import run_jobs


@pytest.fixture(scope="session")
def replicate():
    """Maps a function over items in worker processes. An exception is returned in place of its result."""
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        yield lambda function, items: [
            result for _, result in sorted(run_jobs(function, items, executor), key=lambda pair: pair[0])
        ]
