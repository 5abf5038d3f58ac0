"""Fit a model: sample, look at the result, and try harder if that would help."""

import time
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import xarray as xr

from bayes_sfa.analysis.convergence import MIN_ESS, Convergence, assess
from bayes_sfa.errors import ConvergenceWarning, IdentificationWarning, ModelError, PriorError
from bayes_sfa.fitting.geometry import make_target
from bayes_sfa.fitting.nuts import Run, run_nuts
from bayes_sfa.fitting.result import Fit, arrays_of
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.models.likelihood import Likelihood
from bayes_sfa.models.mode import Surface
from bayes_sfa.models.model import FrontierModel, is_altered, structure_of
from bayes_sfa.models.prior import LostPrior
from bayes_sfa.models.prior_table import prior_table
from bayes_sfa.models.threads import available_cores

_DRAWS, _MOST_DRAWS, _TUNE = 1000, 4000, 150


@dataclass(frozen=True)
class _Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float


def fit(
    model: pm.Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    target_accept: float = 0.8,
    retries: int = 2,
    progressbar: bool = True,
) -> Fit:
    """Draw from a model's posterior with nutpie's NUTS.

    Parameters
    ----------
    model : pymc.Model
        From a factory in `sfa.models`.
    draws : int, optional
        For each chain. By default 1,000, raised to at most 4,000 if convergence needs more.
    tune : int, optional
        Warm-up draws for each chain. By default 150, since chains start from the posterior's mode and
        curvature; 800 if some prior is of a kind that needs PyMC's own graph.
    chains, cores : int
        How many chains, and how many run at once. The draws do not depend on `cores`.
    seed : int, optional
        The same seed gives the same draws. If it is not given, one is chosen and recorded.
    target_accept : float
        Higher values take smaller steps.
    retries : int
        How many times to sample afresh if the chains have not converged: with smaller steps after
        divergences, and otherwise with more draws unless `draws` was given. The last run is kept.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning, IdentificationWarning
        If the chains have not converged, or the answer comes from the prior.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> sfa.fit(model, seed=1, progressbar=False).converged
    True
    """
    given = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed, "retries": retries}
    result = sample(model, target_accept=target_accept, progressbar=progressbar, **given)  # type: ignore[arg-type]
    if not result.converged:
        warnings.warn(result.verdict, ConvergenceWarning, stacklevel=2)
    for caution in result.cautions:
        warnings.warn(caution, IdentificationWarning, stacklevel=2)
    return result


def check_settings(target_accept: Any = 0.8, **counts: Any) -> None:
    """Refuse bad values among any of `sample`'s settings."""
    least = {"draws": 10, "tune": 20, "chains": 1, "cores": 1, "seed": 0, "retries": 0}
    for name, value in counts.items():
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least[name]
        ):
            raise ModelError(f"{name} must be a whole number, at least {least[name]}; got {value!r}.")
    if not isinstance(target_accept, float) or not 0 < target_accept < 1:
        raise ModelError(f"target_accept must be between 0 and 1; got {target_accept!r}.")


def sample(
    model: Any,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    target_accept: float = 0.8,
    retries: int = 2,
    progressbar: bool = False,
) -> Fit:
    """`fit` without its warnings, for callers that report `Fit.verdict` and `Fit.cautions` themselves."""
    structure, started = structure_of(model), time.perf_counter()
    check_settings(
        target_accept, draws=draws, tune=tune, chains=chains, cores=cores, seed=seed, retries=retries
    )
    if lost := [name for name, choice in structure.choices.items() if isinstance(choice.prior, LostPrior)]:
        raise PriorError(
            f"The prior of {lost[0]} could not be saved, so this loaded model cannot be sampled. Make it again."
        )

    seed = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    cores, table = int(cores or available_cores()), None if is_altered(model) else prior_table(structure)
    sampler = _GraphSampler(model) if table is None else _DirectSampler(model, table, cores)
    settings = _Settings(
        int(draws or _DRAWS), int(tune or (800 if table is None else _TUNE)), int(chains), target_accept
    )
    for attempt in range(retries + 1):
        own_seed = int(np.random.default_rng([seed, attempt]).integers(2**63))
        idata = sampler.run(
            **asdict(settings), cores=min(cores, chains), seed=own_seed, progress_bar=progressbar
        )
        divergences = int(idata["sample_stats"]["diverging"].sum())
        convergence = assess(structure, *arrays_of(structure, idata["posterior"].to_dataset()), divergences)
        harder = _harder(settings, convergence, may_lengthen=draws is None)
        if attempt == retries or harder == settings:
            break
        settings = harder
    if "divergence_message" in idata["sample_stats"]:
        idata["sample_stats"] = idata["sample_stats"].to_dataset().drop_vars("divergence_message")
    idata["observed_data"] = xr.Dataset(
        {"y": ("row", structure.design.y)}, {"row": np.arange(len(structure.design.y))}
    )
    record = asdict(settings) | {
        "seed": seed,
        "attempts": attempt + 1,
        "seconds": time.perf_counter() - started,
    }
    return Fit._made(model, idata, record, convergence)


def _harder(settings: _Settings, convergence: Convergence, may_lengthen: bool) -> _Settings:
    """The settings of the next attempt; the same ones if there is no point in another."""
    table = convergence.table
    if may_lengthen and settings.chains > 1 and len(convergence.problems) > bool(convergence.divergences):
        factor = 2 if table["ess_bulk"].min() > MIN_ESS / 1.5 else 4
        settings = replace(
            settings, draws=min(factor * settings.draws, _MOST_DRAWS), tune=max(settings.tune, 400)
        )
    if convergence.divergences:
        settings = replace(
            settings, target_accept=1 - (1 - settings.target_accept) / 4.5, tune=max(settings.tune, 300)
        )
    return settings


class _DirectSampler:
    """Samples the compiled density, in coordinates fitted at the mode and then to each run's draws."""

    def __init__(self, model: FrontierModel, table: PriorTable, cores: int) -> None:
        self.structure, self.table = structure_of(model), table
        self.surface = Surface(Likelihood(self.structure, tolerance=1e-4), table, cores)
        peak = self.surface.climb(self.surface.start(), tolerance=0.1)
        self.origin, self.factor = peak.origin, peak.factor

    def run(self, **settings: Any) -> xr.DataTree:
        run = run_nuts(make_target(self.surface, self.table, self.origin, self.factor), **settings)
        self._learn(run)
        return xr.DataTree.from_dict(
            {"posterior": self.structure.posterior(run.theta, run.levels), "sample_stats": run.stats}
        )

    def _learn(self, run: Run) -> None:
        w = run.w.reshape(-1, len(self.origin))
        z = np.linalg.solve(self.factor, (w - w.mean(axis=0)).T)
        blend = (z @ z.T + 5 * len(z) * np.eye(len(z))) / (len(w) + 5 * len(z))
        self.origin, self.factor = w.mean(axis=0), self.factor @ np.linalg.cholesky(blend)


class _GraphSampler:
    """Samples the PyMC graph, for priors and additions that the compiled density does not cover."""

    def __init__(self, model: FrontierModel) -> None:
        structure = structure_of(model)
        start = structure.values(np.concatenate([p.start for p in structure.parameters]))
        unbounded = [v.name for v in model.free_RVs if v.name in start and model.rvs_to_transforms[v] is None]
        self.compiled = nutpie.compile_pymc_model(
            model, initial_points={name: start[name][1] for name in unbounded}
        )

    def run(self, **settings: Any) -> xr.DataTree:
        idata = nutpie.sample(self.compiled, adaptation="low_rank", save_warmup=False, **settings)
        if "posterior" not in idata.children or idata["posterior"].sizes["draw"] < settings["draws"]:
            raise KeyboardInterrupt
        return idata
