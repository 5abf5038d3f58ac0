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
_POOLED = _RICE.replace("dynamic", "pooled").replace(', effects="random"', "")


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
    run(_BASELINE.format(seed=0))  # so that PyTensor's cache is warm
    baseline = median(run(_BASELINE.format(seed=seed))[0] for seed in (1, 2, 3))
    print(f"Importing PyMC and sampling one normal: {baseline:.1f} s")
    for name, code in {"pooled": _POOLED, "dynamic": _RICE}.items():
        with tempfile.TemporaryDirectory() as cache:
            for when, seed in (("With nothing cached", 0), ("In the next process", 1)):
                seconds, compiled = run(code.format(seed=seed), NUMBA_CACHE_DIR=cache)
                print(f"{when}, {name}: {seconds:.1f} s, {seconds / baseline:.2f} times; {compiled} compiled")
