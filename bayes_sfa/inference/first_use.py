"""Compiling the kernels when they are first needed, on two cores."""

import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bayes_sfa.kernels.compiled import address, is_compiled
from bayes_sfa.kernels.disk_cache import is_cached
from bayes_sfa.kernels.target import callbacks, quadrature
from bayes_sfa.laws.base import Law

_HELPER = """
import sys
sys.path[:] = sys.argv[2:]
from bayes_sfa.kernels.target import callbacks, quadrature
if sys.argv[1] == "effects":
    quadrature.compile_integrate()
callbacks.compile_sampler()
"""


@contextmanager
def compiling(laws: list[Law], cores: int, say: Callable[[str], None]) -> Iterator[None]:
    """While this process compiles the laws and does what is inside, another fills the cache with the rest."""
    shared = [callbacks.write_target, *([quadrature.integrate] if len(laws) > 1 else [])]
    lacking = [function for function in shared if not is_compiled(function)]
    if lacking or not all(is_compiled(type(law).kernel) for law in laws):
        kept = "later fits find it on disk" if is_cached(shared[0]) else "no folder can be written to keep it"
        say(f"Compiling this kind of model, which takes up to a minute; {kept}.")
    helper = None
    if lacking and cores > 1 and is_cached(shared[0]):
        command = [sys.executable, "-c", _HELPER, "effects" if len(laws) > 1 else "none", *sys.path]
        with suppress(OSError):  # whatever it does not compile, this process will
            helper = subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        for law in laws:
            address(type(law).kernel)
        yield
    except BaseException:
        if helper:
            helper.kill()
        raise
    finally:
        if helper:
            helper.wait()
