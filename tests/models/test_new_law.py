"""A law with a parameter of its own needs a file in laws/ and a class in inefficiency.py, and no more."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_sfa as sfa

LAW = """
from dataclasses import dataclass

from scipy import stats

from bayes_sfa.kernels.compiled import jit
from bayes_sfa.laws.parameters import SIGMA_U, Parameter, log_normal
from bayes_sfa.laws.shaped import ShapedLaw

FADING = Parameter(
    name="fading",
    support="positive",
    letter="m",
    meaning="how far the mode of inefficiency is from zero",
    noun="fading",
    default=log_normal(1.0, 0.4),
)


@jit
def _log_density(x, z, m):
    return m * (2 * x - z * z), 2 * m * (1 - z * z), m * (2 * x - z * z)


@dataclass(frozen=True)
class Nakagami(ShapedLaw):
    name = "nakagami"
    distribution = "Nakagami({fading}, {sigma_u})"
    parameters = (SIGMA_U, FADING)
    standard = stats.nakagami
    log_density = _log_density
"""
BLOCK = """

from bayes_sfa.laws import nakagami


@dataclass(frozen=True, eq=False, kw_only=True)
class Nakagami(StaticInefficiency):
    sigma_u: Any
    fading: Any
    _law = nakagami.Nakagami
"""
PROGRAM = """
import pymc as pm
import bayes_sfa as sfa

data = sfa.simulate.static(units=60, periods=5, gaps=0.1, seed=0)
model = sfa.models.pooled(data.formula, data.panel, inefficiency="nakagami")

# At m = 1/2 it is the half-normal.
half_normal = sfa.models.pooled(data.formula, data.panel)
ours, theirs = map(sfa.classical.maximum_likelihood, [pm.do(model, {"fading": 0.5}), half_normal])
assert abs(ours.loglik - theirs.loglik) < 1e-3, (ours.loglik, theirs.loglik)

for family in (sfa.models.pooled, sfa.models.true_random_effects, sfa.models.persistent):
    model = family(data.formula, data.panel, inefficiency="nakagami")
    sfa.fit(model, seed=1, draws=50, chains=1, retries=0, progressbar=False).save("fit.nc")
    fit = sfa.load("fit.nc")
    assert "fading" in fit.summary().index and "fading" in fit.priors.index
    assert 0.6 < fit.efficiency("sample")["mean"].item() < 1
page = sfa.report(fit, "report.html").read_text("utf-8")
assert "Nakagami(m" in page and "how far the mode of inefficiency is from zero" in page
print(sfa.__file__)
"""


@pytest.mark.validate
def test_two_files_give_a_law_the_factories_saving_and_the_report(tmp_path):
    package = shutil.copytree(Path(sfa.__file__).parent, tmp_path / "bayes_sfa")
    (package / "laws" / "nakagami.py").write_text(LAW)
    with (package / "inefficiency.py").open("a") as file:
        file.write(BLOCK)
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith(str(package))
