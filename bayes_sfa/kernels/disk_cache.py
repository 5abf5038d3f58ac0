"""Numba's cache on disk, used so that a folder which is full or cannot be written costs only speed."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any


def _warn_of(error: OSError) -> None:
    warnings.warn(
        f"Compiled code could not be kept on disk ({error.strerror}), so the next session will compile it "
        "again. Make room, or set NUMBA_CACHE_DIR to another folder.",
        RuntimeWarning,
        stacklevel=1,
    )


def _survive_failed_writes(dispatcher: Any) -> None:
    """A lazy function is written on its first call, in the middle of a fit. Numba has no public hook."""
    cache: Any = getattr(dispatcher, "_cache", None)
    save = getattr(cache, "save_overload", None)
    if save is None:
        return

    def save_if_possible(*args: Any, **kwargs: Any) -> None:
        try:
            save(*args, **kwargs)
        except OSError as error:
            with suppress(OSError, AttributeError):
                cache.flush()  # The index is written first, and must not point to an older file.
            _warn_of(error)

    cache.save_overload = save_if_possible


def cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Numba tries the package's folder and then the user's. If it can write to neither, go without."""
    try:
        compiled = compiler(cache=True, **options)(function)
    except RuntimeError as error:
        if "cannot cache" not in str(error):
            raise
        return compiler(**options)(function)
    except OSError as error:  # A C function is compiled and written at once.
        _warn_of(error)
        return compiler(**options)(function)
    _survive_failed_writes(compiled)
    return compiled


def _folder(function: Any) -> str | None:
    return getattr(getattr(function, "stats", None), "cache_path", None)


def is_cached(function: Any) -> bool:
    """Whether what is compiled of a `jit` function is kept on disk."""
    return _folder(function) is not None


def is_on_disk(function: Any) -> bool:
    """Whether its machine code is there now."""
    folder = _folder(function)
    return folder is not None and any(Path(folder).glob(f"*{function.__qualname__}*.nbc"))
