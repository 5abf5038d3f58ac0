"""From starting Python to a converged fit, and what the first use costs."""

import os
import subprocess
import sys
import tempfile
import time
from statistics import median

_BASELINE = """
import pymc as pm
with pm.Model():
    pm.Normal("y", pm.Normal("mean"), observed=[0.1, 0.3])
    pm.sample(chains=4, random_seed={seed}, progressbar=False)
"""
_RICE = """
import bayes_sfa as sfa
rice = sfa.datasets.load("rice_philippines")
model = sfa.models.dynamic("log(PROD) ~ log(AREA) + log(LABOR) + log(NPK)", rice, effects="random")
assert sfa.fit(model, seed={seed}, progressbar=False).converged
"""
_SIMULATED = """
import bayes_sfa as sfa
data = sfa.simulate.dynamic(units=30, seed=0)
model = sfa.models.dynamic(data.formula, data.panel, effects="random")
sfa.fit(model, draws=10, tune=20, retries=0, progressbar=False)
"""


def run(code: str, **environment: str) -> tuple[float, int]:
    """The seconds that a new process takes, and how many functions it compiled into Numba's cache."""
    start = time.perf_counter()
    # Without cached bytecode both sides import slowly, which would flatter the ratio.
    variables = os.environ | environment | {"NUMBA_DEBUG_CACHE": "1", "PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(
        [sys.executable, "-c", code], env=variables, check=True, capture_output=True, text=True
    )
    return time.perf_counter() - start, done.stdout.count("data saved")


def main() -> None:
    with tempfile.TemporaryDirectory() as cache:
        seconds, compiled = run(_SIMULATED, NUMBA_CACHE_DIR=cache)
        print(f"First fit with an empty cache: {seconds:.0f} s, compiling {compiled} functions")
        ours = [run(_RICE.format(seed=seed), NUMBA_CACHE_DIR=cache) for seed in (1, 2, 3)]
    print(f"Later processes, on other data, compiled {sum(count for _, count in ours)}")
    run(_BASELINE.format(seed=0))  # so that PyTensor's cache is warm too
    baseline, seconds = (
        median(run(_BASELINE.format(seed=seed))[0] for seed in (1, 2, 3)),
        median(s for s, _ in ours),
    )
    print(
        f"Rice farms {seconds:.1f} s (each: {', '.join(f'{s:.1f}' for s, _ in ours)}); one-parameter PyMC "
        f"model {baseline:.1f} s; ratio {seconds / baseline:.2f}"
    )
