"""A saved fit's bytes: what a save may replace, and reading without a lock."""

import io
import os
from pathlib import Path

import h5py

from bayes_sfa.errors import FitFileError

HDF5 = b"\x89HDF\r\n\x1a\n"
_CLASSIC_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05")


class UnreadableFitError(FitFileError):
    """The system refused to read the file, which says nothing about what it holds."""


def _is_netcdf(file: Path) -> bool:
    """An empty or truncated file counts, since an interrupted copy of a fit leaves one."""
    with file.open("rb") as stream:
        start = stream.read(len(HDF5))
        if start != HDF5:
            return HDF5.startswith(start) or start.startswith(_CLASSIC_NETCDF)
        try:
            with h5py.File(stream, "r") as contents:
                return "_NCProperties" in contents.attrs
        except (OSError, KeyError, RuntimeError):
            return True


def check_replaceable(path: str | os.PathLike[str]) -> None:
    """Refuse a path that holds anything but a netCDF file."""
    file = Path(path).expanduser()
    if file.exists() and not (file.is_file() and _is_netcdf(file)):
        raise FitFileError(
            f"Cannot save to {path}: it exists and is not a netCDF file, so it is left as it is. Choose "
            "another name, such as one that ends in .nc."
        )


def read_unlocked(path: str | os.PathLike[str]) -> io.BytesIO:
    """The whole file. HDF5 would ask for a lock, which is needless since a save never writes in place."""
    try:
        return io.BytesIO(Path(path).expanduser().read_bytes())
    except OSError as error:
        raise UnreadableFitError(
            f"Cannot read {path}: {error.strerror or error}. Check its permissions, close any program that "
            "holds it, and try again."
        ) from error
