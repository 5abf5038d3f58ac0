"""Reaching what PyMC, PyTensor, Numba and nutpie do not promise to keep from one minor release to the next.

Every such name is fetched here. If a release has moved it, the caller takes a slower path where there is one.
Otherwise its use gives an error that names the library and a release that works.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any, NoReturn

TESTED = {"numba": "0.68", "nutpie": "0.16", "pymc": "6.5", "pytensor": "3.4"}


def _incompatible(path: str) -> ImportError:
    library = path.partition(".")[0]
    return ImportError(
        f"bayes_sfa needs {path}, which {library} {version(library)} has changed or removed. Upgrade "
        f'bayes-sfa, or run: pip install "{library}=={TESTED[library]}.*"'
    )


class _Missing:
    """Stands in for a name that is gone, so that only the features which use it fail."""

    def __init__(self, path: str) -> None:
        self._path = path

    def __call__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise _incompatible(self._path)

    def __instancecheck__(self, instance: Any) -> NoReturn:
        raise _incompatible(self._path)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("__"):
            raise AttributeError(name)
        raise _incompatible(self._path)


def private(path: str) -> Any:
    """The object at a dotted path, or a stand-in whose use is an error."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError):
        return _Missing(path)


def available(*objects: Any) -> bool:
    """Whether `private` found all of these."""
    return not any(isinstance(item, _Missing) for item in objects)


@contextmanager
def relying_on(path: str) -> Iterator[None]:
    """Around a use of private attributes or arguments. `path` begins with the library's name."""
    try:
        yield
    except (AttributeError, TypeError) as error:
        raise _incompatible(path) from error
