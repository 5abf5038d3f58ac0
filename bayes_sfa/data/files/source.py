"""Getting a file's bytes within the size limits, and turning a reader's failures into our own errors."""

import bz2
import gzip
import importlib
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from bayes_sfa.data import limits
from bayes_sfa.data.files.downloads import DESCRIPTIONS
from bayes_sfa.data.files.isolation import ParserError
from bayes_sfa.data.names import quoted, suggestion
from bayes_sfa.errors import DataError, SFAError

_PACKED: list[tuple[bytes, Callable[..., Any]]] = [
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh[1-9]1AY&SY", bz2.open),
    (rb"\xfd7zXZ\x00", lzma.open),
]
CODE_PAGES = (
    'encoding="cp1252" for Western European Windows, "cp1250" for Central European, "cp1251" for Cyrillic, '
    '"gbk", "cp932" or "cp949" for East Asian.'
)


def optional(module: str, purpose: str) -> ModuleType:
    """Import a reader that may not be installed."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise DataError(
            f'Reading {purpose} needs the package {module}. Install it with: pip install "bayes-sfa[files]" '
            f"(or pip install {module.replace('_', '-')})."
        ) from error


@contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """Other libraries' parsers raise errors of every type on a damaged file."""
    try:
        yield
    except SFAError:
        raise
    except ParserError as error:
        raise unreadable(name, kind, str(error)) from error
    except Exception as error:
        raise unreadable(name, kind, f"{type(error).__name__}: {error}") from error


def unreadable(name: str, kind: str, complaint: str) -> DataError:
    """The error for a parser's complaint. Some are about files that are valid."""
    if re.search("(?i)password|encrypt", complaint):
        advice = "it is protected by a password ({}). Save it without one."
    elif re.search("(?i)MemoryError|memory allocation|allocate memory|cell limit", complaint):
        advice = (
            "it needs too much memory ({}). Keep only the rows and columns that the study needs, and delete "
            "any cell far from the table. If it is small, save or download it again."
        )
    elif re.search("(?i)NotImplemented|not implemented|not supported|unsupported (comp|char)", complaint):
        advice = "it uses a version or a feature that is not supported ({}). Save it in another form."
    else:
        advice = "it may be damaged or cut short ({}). Save or download it again."
    return DataError(f"{name} cannot be read as {kind}: {advice.format(repr(complaint[:200]))}")


def check_size(size: int, most: int, what: str) -> None:
    """Refuse more than ``most`` bytes."""
    if size > most:
        raise DataError(
            f"{what} is larger than the limit of {most // 10**6:,} MB. "
            "Keep only the rows and columns that the study needs."
        )


def read_bytes(path: Path) -> bytes:
    """The content of a file, unpacked if it is gzip, bzip2, xz, or a zip archive of one file."""
    try:
        if not path.is_file():
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
            problem = "is not a file." if path.exists() else f"does not exist.{suggestion(path.name, beside)}"
            if re.search(r"[\a-\r]", str(path)):  # As "data\new.csv" gives, in Python and in TOML.
                problem += " Within double quotes a backslash changes the next letter: use forward slashes."
            raise DataError(f"{path} {problem}")
        check_size(path.stat().st_size, limits.FILE_BYTES, path.name)
        data = path.read_bytes()
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}.") from error
    with reading(path.name, "a compressed file"):
        for magic, opener in _PACKED:
            if re.match(magic, data):
                return _unpack(opener(io.BytesIO(data)), path.name)
    if data.startswith(b"PK\x03\x04"):
        with reading(path.name, "a workbook or a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX/")]
            if "[Content_Types].xml" in members or "mimetype" in members:
                return data
            members = [n for n in members if not DESCRIPTIONS.search(n)] or members
            if len(members) != 1:
                raise DataError(f"{path.name} holds {quoted(members)}. Unpack it, and give the file to read.")
            check_size(archive.getinfo(members[0]).file_size, limits.FILE_BYTES, f"{path.name}, unpacked,")
            return _unpack(archive.open(members[0]), path.name)
    return data


def _unpack(stream: Any, name: str) -> bytes:
    """Measure first and keep nothing, so that too large a file is refused before it fills the memory."""
    with stream:
        size = 0
        while block := stream.read(1 << 22):
            size += len(block)
            check_size(size, limits.FILE_BYTES, f"{name}, unpacked,")
        stream.seek(0)
        return stream.read(size)
