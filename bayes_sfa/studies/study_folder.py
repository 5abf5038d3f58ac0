"""A study's output folder. Whenever the study is stopped, what the folder holds is whole and current."""

import contextlib
import errno
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path

from bayes_sfa.errors import FitFileError, StudyError
from bayes_sfa.fitting.fit_file import UnreadableFitError
from bayes_sfa.fitting.result import Fit, load

_MARKER, _KEY, _FIT = ".bayes-sfa-study", "bayes_sfa_study_key", "fit.nc"
TABLES = ("summary", "efficiency", "ranks")
FIGURES = ("efficiency", "paths", "ranking", "long_run", "inefficiency_factors")
# Everything but the fits is made afresh by each run. Files under other names are never touched.
_REMADE = [
    *(f"{stem}{number}{suffix}" for stem, suffix in [("report", ".html"), ("comparison", ".csv")]
      for number in ("", "-[0-9]", "-[0-9][0-9]", "-[0-9][0-9][0-9]")),
    *(f"models/*/{name}.csv" for name in TABLES),
    *(f"models/*/{name}.png" for name in FIGURES),
    "models/*/error.txt",
    ".*.partial",
    "models/*/.*.partial",
]  # fmt: skip


class StudyFolder:
    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.root = Path(root).expanduser()

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Make the folder, and keep other runs out of it. The lock goes when the process does."""
        marker = self.root / _MARKER
        try:
            if not marker.exists():
                self._refuse_foreign_files()
            self.root.mkdir(parents=True, exist_ok=True)
            stream = marker.open("a")
        except OSError as error:
            raise StudyError(
                f"Cannot write to the folder {self.root}: {error.strerror}. Choose another."
            ) from error
        with stream:
            if sys.platform != "win32":
                self._lock(stream.fileno())
            yield

    def _refuse_foreign_files(self) -> None:
        for pattern in [*_REMADE, f"models/*/{_FIT}", "stale/*.nc"]:
            for path in self.root.glob(pattern):
                raise StudyError(
                    f"{path} was not written by a study, and would be replaced. Move it, or choose "
                    "another folder."
                )

    def _lock(self, descriptor: int) -> None:
        import fcntl

        try:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):  # Any other means a file system without locks.
                raise StudyError(
                    f"Another study is running in {self.root}. Wait for it, or choose another folder."
                ) from error

    def resume(self, keys: Mapping[str, str]) -> dict[str, Fit]:
        """The finished fits with these keys. Other fits move to ``stale``; tables and reports are deleted."""
        saved = {path.parent.name: path for path in sorted(self.root.glob(f"models/*/{_FIT}"))}
        current = {}
        for name, path in saved.items():  # First, so that a file which cannot be read changes nothing.
            if name in keys and (fit := _matching(path, keys[name])):
                current[name] = fit
        for pattern in _REMADE:
            for path in list(self.root.glob(pattern)):
                path.unlink()
        for name in saved.keys() - current.keys():
            (self.root / "stale").mkdir(exist_ok=True)
            saved[name].replace(self.root / "stale" / f"{name}.nc")
        for folder in list(self.root.glob("models/*/")):
            with contextlib.suppress(OSError):  # It goes only if it is empty.
                folder.rmdir()
        return current

    def file(self, model: str, name: str) -> Path:
        folder = self.root / "models" / model
        folder.mkdir(parents=True, exist_ok=True)
        return folder / name

    def save(self, model: str, fit: Fit, key: str) -> None:
        """The key goes inside the fit's file, so that the two are written together or not at all."""
        fit.idata.attrs[_KEY] = key
        try:
            fit.save(self.file(model, _FIT))
        finally:
            del fit.idata.attrs[_KEY]


def _matching(path: Path, key: str) -> Fit | None:
    try:
        fit = load(path)
    except UnreadableFitError as error:
        raise StudyError(f"{error} To fit that model again, delete the file.") from error
    except FitFileError:
        return None
    return fit if fit.idata.attrs.pop(_KEY, None) == key else None
