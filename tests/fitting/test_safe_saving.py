"""Saving harms no other file, and a file that cannot be read is not called damaged."""

import errno
import os
import stat
import sys
from functools import cache
from pathlib import Path

import h5py
import pandas as pd
import pytest

import bayes_sfa as sfa
from bayes_sfa.errors import FitFileError, StudyError
from bayes_sfa.studies.study_folder import StudyFolder

FIT = Path(__file__).parents[1] / "fixtures" / "format-1" / "pooled.nc"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and locks")


@cache
def fit():
    return sfa.load(FIT)


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file["y"] = [1.5]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("farms.csv", lambda path: path.write_text("farm,y\na,1.5\n")),
        ("short.nc", lambda path: path.write_text("y\n1")),
        ("farms.parquet", lambda path: pd.DataFrame({"y": [1.5]}).to_parquet(path)),
        ("farms.h5", write_hdf5),
    ],
)
def test_a_file_that_is_not_netcdf_is_not_replaced(tmp_path, name, write):
    write(tmp_path / name)
    before = (tmp_path / name).read_bytes()
    with pytest.raises(FitFileError, match=rf"{name}: it exists and is not a netCDF file"):
        fit().save(tmp_path / name)
    assert (tmp_path / name).read_bytes() == before
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize("length", [0, 4, 5000, None])
def test_an_empty_file_or_any_part_of_a_fit_is_replaced_whatever_its_name(tmp_path, length):
    (tmp_path / "fit").write_bytes(FIT.read_bytes()[:length])
    fit().save(tmp_path / "fit")
    assert sfa.load(tmp_path / "fit").idata["posterior"].equals(fit().idata["posterior"])


@posix
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
@pytest.mark.parametrize("name", ["fit.nc", "table.csv"])
def test_a_file_keeps_its_permissions_and_a_new_one_gets_the_usual_ones(tmp_path, name, mode):
    def write():
        path = tmp_path / name
        fit().save(path) if name == "fit.nc" else sfa.reporting.export(pd.DataFrame({"y": [1.5]}), path)
        return path.stat()

    (tmp_path / "usual").touch()
    assert write().st_mode == (tmp_path / "usual").stat().st_mode
    (tmp_path / name).chmod(mode)
    os.utime(tmp_path / name, (0, 0))
    status = write()
    assert stat.S_IMODE(status.st_mode) == mode
    assert status.st_mtime > 0


@pytest.fixture
def study(tmp_path):
    folder = StudyFolder(tmp_path)
    folder.save("pooled", fit(), "key")
    return folder


@posix
def test_a_locked_fit_is_read_and_a_study_keeps_it(study):
    import fcntl

    with study.file("pooled", "fit.nc").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert list(study.resume({"pooled": "key"})) == ["pooled"]


def test_a_fit_that_may_not_be_read_is_not_damaged_and_stops_a_study(study, monkeypatch):
    def refuse(_):
        raise PermissionError(errno.EACCES, "Permission denied")

    path = study.file("pooled", "fit.nc")
    (study.root / "report.html").touch()
    monkeypatch.setattr(Path, "read_bytes", refuse)
    with pytest.raises(FitFileError, match=r"Cannot read .*Permission denied"):
        sfa.load(path)
    with pytest.raises(StudyError, match=r"Cannot read .*Permission denied"):
        study.resume({"pooled": "key"})
    assert path.exists()
    assert (study.root / "report.html").exists()
