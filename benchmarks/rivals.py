"""Other ways to sample the random-effects dynamic frontier under the "vague" priors.

Each takes y (unit, period) and x (unit, period, term), and yields for each seed the draws of the
structural parameters, (chain, draw, parameter), and the seconds that they took without compilation.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt

from benchmarks import gibbs as sweeps

type Runs = Iterator[tuple[np.ndarray, float]]
STRUCTURAL = ["beta", "sigma_v", "sigma_u", "sigma_omega", "delta", "rho"]


def structural(posterior: Any) -> np.ndarray:
    return np.concatenate([np.atleast_3d(posterior[name].to_numpy()) for name in STRUCTURAL], axis=2)


def gibbs(y: np.ndarray, x: np.ndarray, seeds: Sequence[int]) -> Runs:
    """The paper's sampler: 4 × 400,000 sweeps, of which the first eighth is dropped."""
    sweeps.chain(y, x, sweeps.THIN, 0)
    for seed in seeds:
        start = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            draws = np.array(
                list(pool.map(lambda k: sweeps.chain(y, x, 400_000, k), range(4 * seed, 4 * seed + 4)))
            )
        yield draws[:, draws.shape[1] // 8 :], time.perf_counter() - start


def with_nutpie(model: pm.Model, seeds: Sequence[int], **options: Any) -> Runs:
    """What pm.sample does, 4 × (400 + 1,000) draws, with the compilation done once."""
    start = time.perf_counter()
    compiled = nutpie.compile_pymc_model(model, var_names=STRUCTURAL, **options)
    print(f"(PyMC's graph compiled in {time.perf_counter() - start:.0f} s)", flush=True)
    for seed in seeds:
        start = time.perf_counter()
        trace = nutpie.sample(compiled, chains=4, cores=2, seed=seed, progress_bar=False, save_warmup=False)
        yield structural(trace["posterior"]), time.perf_counter() - start


def plain_pymc(y: np.ndarray, x: np.ndarray, seeds: Sequence[int]) -> Runs:
    """The obvious model, which samples every state (non-centred)."""
    units, periods, terms = x.shape
    with pm.Model() as model:
        beta, delta = pm.Normal("beta", 0, 1000**0.5, shape=terms), pm.Normal("delta", 0, 1000**0.5)
        shapes = {"sigma_v": (0.001, 0.001), "sigma_omega": (0.001, 0.001), "sigma_u": (0.1, 0.01)}
        sd = {
            name: pm.Deterministic(name, pm.InverseGamma(f"{name}_2", *shape) ** 0.5)
            for name, shape in shapes.items()
        }
        rho, shocks = pm.Beta("rho", 4, 2), pm.Normal("shocks", shape=(units, periods))
        lags = np.arange(periods) - np.arange(periods)[:, None]
        carry = pt.where(lags >= 0, rho ** np.abs(lags), 0.0)
        first = pt.where(np.arange(periods) == 0, (1 - rho**2) ** -0.5, 1.0)
        states = delta / (1 - rho) + sd["sigma_u"] * (shocks * first) @ carry
        omega = pm.Normal("omega", 0, sd["sigma_omega"], shape=(units, 1))
        pm.Normal("y", x @ beta + omega - pt.softplus(-states), sd["sigma_v"], observed=y)
    least_squares = np.linalg.lstsq(x.reshape(-1, terms), y.ravel())[0]
    yield from with_nutpie(model, seeds, initial_points={"beta": least_squares})


_JAGS_MODEL = """model {
  for (i in 1:N) {
    omega[i] ~ dnorm(0, tau_omega)
    s[i, 1] ~ dnorm(delta / (1 - rho), tau_u * (1 - rho^2))
    for (t in 2:T) { s[i, t] ~ dnorm(delta + rho * s[i, t - 1], tau_u) }
    for (t in 1:T) { y[i, t] ~ dnorm(inprod(x[i, t, ], beta) + omega[i] + log(ilogit(s[i, t])), tau_v) }
  }
  for (k in 1:K) { beta[k] ~ dnorm(0, 0.001) }
  delta ~ dnorm(0, 0.001)
  rho ~ dbeta(4, 2)
  tau_v ~ dgamma(0.001, 0.001)
  tau_omega ~ dgamma(0.001, 0.001)
  tau_u ~ dgamma(0.1, 0.01)
}"""


def _r_dump(**values: Any) -> str:
    def one(value: Any) -> str:
        if np.ndim(value) == 0:
            return f'"{value}"' if isinstance(value, str) else str(value)
        cells, shape = (", ".join(map(str, items)) for items in (np.ravel(value, "F"), np.shape(value)))
        return f"structure(c({cells}), .Dim = c({shape}))"

    return "".join(f'"{name}" <- {one(value)}\n' for name, value in values.items())


def _jags_chain(y: np.ndarray, x: np.ndarray, seed: int, kept: int) -> np.ndarray:
    start = {
        ".RNG.name": "base::Mersenne-Twister",
        ".RNG.seed": seed,
        "s": np.full(y.shape, 1.5),
        "delta": 0.15,
        "rho": 0.9,
    }
    monitors = "".join(
        f"monitor {name}\n" for name in ("beta", "tau_v", "tau_u", "tau_omega", "delta", "rho")
    )
    script = 'load glm\nmodel in "model"\ndata in "data"\ncompile\nparameters in "start"\ninitialize\n'
    script += f"update {kept // 7}\n{monitors}update {kept}\ncoda *\n"
    files = {"model": _JAGS_MODEL, "start": _r_dump(**start), "script": script}
    files["data"] = _r_dump(y=y, x=x, **dict(zip("NTK", x.shape, strict=True)))
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        subprocess.run(["jags", "script"], cwd=folder, check=True, capture_output=True)
        return np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(-1, kept).T


def jags(y: np.ndarray, x: np.ndarray, seeds: Sequence[int]) -> Runs:
    """2 × (1,000 + 7,000) iterations, with the glm module."""
    if not shutil.which("jags"):
        print("(JAGS is not installed: skipped)")
        return
    for seed in seeds:
        start = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            draws = np.array(list(pool.map(lambda k: _jags_chain(y, x, k, 7000), [2 * seed, 2 * seed + 1])))
        yield draws, time.perf_counter() - start
