"""Run many independent jobs, in this process or on an executor."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed

from bayes_sfa.errors import SFAError


def check_executor(executor: object) -> None:
    if executor is not None and not isinstance(executor, Executor):
        raise SFAError(
            f"executor must be a concurrent.futures.Executor; got {type(executor).__name__}. "
            "For a Dask client, give client.get_executor()."
        )


def run_jobs[I, R](
    function: Callable[[I], R], items: Iterable[I], executor: Executor | None = None
) -> Iterator[tuple[int, R | Exception]]:
    """Yield (an item's position, its result or the exception that it raised) as each job finishes.

    For an executor with processes of its own, `function` must be importable there and the items must
    pickle. Jobs that have not started are cancelled when the caller stops iterating.
    """
    if executor is None:
        for index, item in enumerate(items):
            try:
                result: R | Exception = function(item)
            except Exception as error:
                result = error
            yield index, result
        return
    check_executor(executor)
    pending = {}
    try:
        for index, item in enumerate(items):
            pending[executor.submit(function, item)] = index
        for future in as_completed(pending):
            index = pending.pop(future)
            try:
                result = future.result()
            except Exception as error:
                result = error
            yield index, result
    finally:
        for future in pending:
            future.cancel()
