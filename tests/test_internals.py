"""A library that moves a private name, or a full disk, gives a slower path or a clear error."""

import ast
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_sfa
from bayes_sfa.internals import available, private, relying_on

SOURCES = sorted(Path(bayes_sfa.__file__).parent.rglob("*.py"))
UNPROMISED = re.compile(
    r"(pymc|pytensor|numba|nutpie)\b.*\._|pytensor\.link|numba\.(core|np)|nutpie\.|pymc\.logprob\.(abstract|utils)"
)


def test_no_private_name_is_imported_without_the_guard():
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom):
                assert not any(UNPROMISED.match(f"{node.module}.{name.name}") for name in node.names), path


def test_every_private_name_is_there_today():
    """Otherwise a slower path would be taken, and no other test would say so."""
    paths = {name for path in SOURCES for name in re.findall(r'private\(\s*"([\w.]+)"', path.read_text())}
    assert len(paths) > 3
    assert not [path for path in paths if not available(private(path))]


@pytest.mark.parametrize("path", ["numba.gone.name", "numba.core.gone"])
def test_a_name_that_is_gone_fails_only_when_it_is_used(path):
    gone = private(path)
    assert not available(gone)
    for use in [gone, lambda: gone.register, lambda: isinstance(1, gone)]:
        with pytest.raises(ImportError, match=rf'needs {path}, which numba 0.*pip install "numba==0'):
            use()
    with pytest.raises(ImportError, match="has changed"), relying_on(path):
        _ = object().jit_fn


def run(code, folder, **variables):
    (folder / "script.py").write_text(code)
    done = subprocess.run(
        [sys.executable, "-B", "script.py"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(SOURCES[0].parents[1])} | variables,
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    return done


FULL_DISK = """
import resource
import numpy as np
from numba import types
from bayes_sfa.kernels.compiled import callback, jit

@jit
def inner(x):
    return x + 1.0

def outer(x):
    return 2.0 * inner(x)

resource.setrlimit(resource.RLIMIT_FSIZE, (BYTES, BYTES))
print(callback(outer, types.float64(types.float64)).ctypes(1.0), inner(2))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("limit", [0, 4096], ids=["no room", "room for the index"])
def test_a_full_cache_folder_costs_only_speed(tmp_path, limit):
    done = run(FULL_DISK.replace("BYTES", str(limit)), tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert done.stdout.split() == ["4.0", "3.0"]
    assert "NUMBA_CACHE_DIR" in done.stderr


WITHOUT = """
import sys
import numpy as np
import pymc as pm
import bayes_sfa as sfa
import bayes_sfa.internals as internals

find = internals.private
internals.private = lambda path: find(path + "_gone" * path.startswith(("pytensor.link", "numba")) * HIDDEN)
model = sfa.models.pooled("log(output) ~ log(capital)", sfa.datasets.load("front41"))
point = model.initial_point(random_seed=0)
draws = pm.sample_prior_predictive(3, model=model, random_seed=0)["prior_predictive"].to_dataset().to_array()
print(model.compile_logp()(point), *model.compile_dlogp()(point), np.isfinite(draws).sum().item())
"""


@pytest.mark.validate
def test_without_the_private_names_of_pytensor_and_numba_a_model_gives_the_same_density(tmp_path):
    usual = run(WITHOUT.replace("HIDDEN", "0"), tmp_path)
    slower = run(WITHOUT.replace("HIDDEN", "1"), tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    assert "object mode" in slower.stderr
    expected = list(map(float, usual.stdout.split()))
    assert list(map(float, slower.stdout.split())) == pytest.approx(expected)
