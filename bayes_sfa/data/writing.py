"""Writing a file so that a failure leaves the old one whole."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path


def _copy_permissions(old: Path, new: Path) -> None:
    status = old.stat()
    if hasattr(os, "chown"):
        for owner, group in [(-1, status.st_gid), (status.st_uid, -1)]:
            with contextlib.suppress(OSError):  # Only some users may give a file away.
                os.chown(new, owner, group)
    with contextlib.suppress(OSError):  # Some file systems have no permissions.
        shutil.copystat(old, new)
        os.utime(new)
        if new.stat().st_gid != status.st_gid:
            new.chmod(status.st_mode & ~0o070)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place and the permissions of `path` once it is whole and on disk."""
    final = Path(path).expanduser().resolve()
    scratch = final.with_name(f".{final.name}.{secrets.token_hex(4)}.partial")
    try:
        scratch.touch(0o600 if final.exists() else 0o666)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if final.exists():
            _copy_permissions(final, scratch)
        scratch.replace(final)
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()
