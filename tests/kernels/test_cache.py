"""An upgrade must not leave the old machine code running."""

import shutil
import subprocess
import sys
from pathlib import Path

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
