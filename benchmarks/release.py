"""Today's speed over that of the last release, in interleaved runs. It needs the git history."""

import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

RELEASE = "b6fc135"
ROOT = Path(__file__).parents[1]
CASES = {
    "utilities": 5,  # seeds
    "pooled": 15,
    "pooled, exponential": 15,
    "pooled, truncated normal": 15,
    "pooled, varying scales": 15,
}
_POOLED: dict[str, dict[str, Any]] = {
    "pooled": {},
    "pooled, exponential": {"inefficiency": "exponential"},
    "pooled, truncated normal": {"inefficiency": "truncnormal"},
    "pooled, varying scales": {"sigma_u": "z", "sigma_v": "w"},
}


def _use(folder: str) -> None:
    sys.path.insert(0, folder)


def _model(case: str) -> Any:
    import bayes_sfa as sfa  # the release's or today's, as `_use` chose

    if case in _POOLED:
        data = sfa.simulate.static(sigma_u_slope=0.3, sigma_v_slope=0.3, seed=0)
        return sfa.models.pooled(data.formula, data.panel, **_POOLED[case])
    frame = pd.read_csv(Path(os.environ["BAYES_SFA_REFERENCE_DATA"]) / "us_utilities.csv")
    panel = sfa.Panel(frame.assign(t=frame["year"] - frame["year"].mean()), "firmID", "year")
    formula = "log(q) ~ translog(K, L, F) + t + I(t**2)"
    return sfa.models.dynamic(formula, panel, effects="random", priors="vague")


def _measure(case: str, seed: int) -> dict[str, float]:
    """The whole of `sfa.fit` is timed: reading the model, the mode, warm-up, and the cautions."""
    import bayes_sfa as sfa

    warnings.simplefilter("ignore", sfa.errors.IdentificationWarning)
    start = time.perf_counter()
    model = _model(case)
    made = time.perf_counter()
    fit = sfa.fit(model, seed=seed, cores=2, progressbar=False)
    seconds = time.perf_counter() - made
    return {"making s": made - start, "fit s": seconds, "ESS/s": fit.summary()["ess_bulk"].min() / seconds}


def _process(folder: str) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _use, (folder,))


def compare_with(folder: str) -> None:
    with _process(folder) as released, _process(str(ROOT)) as today:
        processes = {"released": released, "today": today}
        for case, seeds in CASES.items():
            if case == "utilities" and not os.environ.get("BAYES_SFA_REFERENCE_DATA"):
                continue
            runs: dict[str, list[dict[str, float]]] = {name: [] for name in processes}
            for seed in range(1 + seeds):
                for name, process in processes.items():
                    runs[name].append(process.submit(_measure, case, seed).result())
            # The first run of each loads the kernels.
            table = pd.DataFrame({name: pd.DataFrame(found[1:]).median() for name, found in runs.items()})
            table["ratio"] = table["today"] / table["released"]
            print(f"{case}\n{table.round(2).to_string()}", flush=True)


def main() -> None:
    archive = subprocess.run(["git", "archive", RELEASE, "bayes_sfa"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"Skipped: the git history has no commit {RELEASE}.")
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        compare_with(folder)
