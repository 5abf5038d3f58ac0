"""An upgrade must not leave the old machine code running."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_sfa

CALLER = """
from bayes_sfa.kernels.compiled import jit
from bayes_sfa.kernels.middle import relay

@jit
def answer():
    return relay()
"""
MIDDLE = """
from bayes_sfa.kernels import leaf
from bayes_sfa.kernels.compiled import inline

@inline
def relay():
    return leaf.VALUE
"""
SCRIPT = "from bayes_sfa.kernels.caller import answer; print(answer(), len(answer.stats.cache_hits))"


def test_a_change_two_imports_away_recompiles_a_kernel_and_nothing_else_does(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__", "bundled")
    package = shutil.copytree(Path(bayes_sfa.__file__).parent, tmp_path / "bayes_sfa", ignore=ignored)
    for name, text in {"caller": CALLER, "middle": MIDDLE, "leaf": "VALUE = 1"}.items():
        (package / "kernels" / f"{name}.py").write_text(text)

    def value_and_cache_hits():
        done = subprocess.run(
            [sys.executable, "-B", "-c", SCRIPT], cwd=tmp_path, capture_output=True, text=True
        )
        assert not done.returncode, done.stderr
        return done.stdout.split()

    assert value_and_cache_hits() == ["1", "0"]
    (package / "kernels" / "static.py").write_text("# A module that the kernel does not reach.")
    assert value_and_cache_hits() == ["1", "1"]
    (package / "kernels" / "leaf.py").write_text("VALUE = 2")
    assert value_and_cache_hits() == ["2", "0"]


FIT = """
import bayes_sfa as sfa
data = sfa.simulate.static(units=20, seed=0)
print(sfa.fit(sfa.models.pooled(data.formula, data.panel), seed=1).summary()["mean"].round(6).tolist())
"""


@pytest.mark.validate
def test_two_processes_compile_at_once_and_a_third_has_nowhere_to_keep_it(tmp_path):
    """A file in a folder's place cannot be written to, even by root."""
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(Path(bayes_sfa.__file__).parent, tmp_path / "bayes_sfa", ignore=ignored)
    for file in package.rglob("__init__.py"):
        file.with_name("__pycache__").touch()
    (tmp_path / "file").touch()

    def start(cache):
        variables = os.environ | {"XDG_CACHE_HOME": str(tmp_path / cache), "NUMBA_CACHE_DIR": ""}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-B", "-c", FIT], cwd=tmp_path, env=variables, **pipes)

    together = [process.communicate() for process in [start("cache"), start("cache")]]
    later, read_only = (process.communicate() for process in [start("cache"), start("file")])
    assert len({out for out, _ in [*together, later, read_only]}) == 1
    assert later[0].startswith("["), later[1]
    assert all("later fits find it on disk" in err for _, err in together)
    assert "Compiling" not in later[1]
    assert "no folder can be written" in read_only[1]
