"""Ties a function's cached machine code to every source file that it can reach.

Numba checks only the file that defines a function, though it compiles in the functions and constants of
others. After an upgrade it would go on running the old ones. It names a cache file after the function, so a
digest of all those sources goes into the name.
"""

import ast
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).resolve().parents[1]


@cache
def _imported(file: Path) -> frozenset[Path]:
    """The package's modules that a file imports."""
    names: list[str] = []
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    own = [name.split(".") for name in names if name.startswith(f"{_PACKAGE.name}.")]
    paths = (_PACKAGE.parent.joinpath(*parts).with_suffix(".py") for parts in own)
    return frozenset(path for path in paths if path.is_file())


@cache
def _digest(file: Path) -> str:
    reached, waiting = set[Path](), {file}
    while waiting:
        reached |= waiting
        waiting = {path for source in waiting for path in _imported(source)} - reached
    return hashlib.sha256(b"".join(sorted(path.read_bytes() for path in reached))).hexdigest()[:12]


def keyed[F: Callable[..., Any]](function: F) -> F:
    """Rename a function, so that Numba's cache holds it under the sources that it was compiled from."""
    function.__qualname__ = f"{function.__name__}_{_digest(Path(function.__code__.co_filename).resolve())}"
    return function
