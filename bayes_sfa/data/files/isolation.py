"""Running a compiled parser in a process of its own.

ReadStat can crash on a damaged file. calamine lays out every cell up to the farthest before anything can be
counted, and ends the process if memory runs out. Neither may take the user's session with it.
"""

import atexit
import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_sfa.data import limits

_SMALL = 1_000_000  # bytes. After a file this small the process is kept, since starting one takes far longer.
_idle: list[subprocess.Popen[bytes]] = []


class ParserError(Exception):
    """A parser refused a file, or did not survive it."""


def parse(job: str, data: bytes, *, crash: str, **arguments: Any) -> Generator[Any]:
    """What a function of ``worker.py`` yields. ``crash`` is the complaint if its process ends instead."""
    process, complaint, sound = _take(), None, False
    assert process.stdin is not None and process.stdout is not None
    seconds, start = limits.PARSER_SECONDS * (1 + len(data) / 10**7), time.monotonic()
    timer = threading.Timer(seconds, process.kill)
    timer.daemon = True
    timer.start()
    try:
        pickle.dump((job, data, arguments), process.stdin)
        process.stdin.flush()
        while (answer := pickle.load(process.stdout))[0] == "part":
            yield answer[1]
        complaint, sound = answer[1], True
    except (EOFError, OSError, pickle.UnpicklingError):
        complaint = crash if time.monotonic() - start < seconds else f"no end after {seconds:.0f} seconds"
    finally:
        timer.cancel()
        if sound and len(data) < _SMALL and not _idle:
            _idle.append(process)
        else:
            _end(process)
    if complaint is not None:
        raise ParserError(complaint)


def _take() -> subprocess.Popen[bytes]:
    with suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _end(process)
        return process
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", Path(__file__).with_name("worker.py"), str(limits.PARSER_BYTES)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
    )


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # Leaving closes its pipes, and waits.
        pass
    process.wait()


@atexit.register
def end_idle() -> None:
    """End the process that was kept for the next file."""
    while _idle:
        _end(_idle.pop())


if hasattr(os, "register_at_fork"):  # Two processes must not talk to one parser.
    os.register_at_fork(before=end_idle)
