"""Fit a model: sample, look at the result, and try harder if that would help."""

import time
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_sfa.analysis.convergence import MIN_ESS, Convergence
from bayes_sfa.errors import ConvergenceWarning, IdentificationWarning, ModelError, PriorError
from bayes_sfa.fitting.binding import own_labels
from bayes_sfa.fitting.provenance import leave_mark
from bayes_sfa.fitting.result import Fit
from bayes_sfa.fitting.seeds import one_seed
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.inference.samplers import GraphSampler, Sampler, table_sampler
from bayes_sfa.inference.threads import available_cores
from bayes_sfa.specification.graph import FrontierGraph, read_graph
from bayes_sfa.specification.prior_table import prior_table

_DRAWS, _MOST_DRAWS = 1000, 4000


@dataclass(frozen=True)
class _Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float
    integrated: bool  # whether the unit effects are integrated out, rather than sampled


def fit(
    model: pm.Model,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    random_seed: int | np.random.Generator | None = None,
    target_accept: float | None = None,
    retries: int = 3,
    progressbar: bool = True,
) -> Fit:
    """Draw from a model's posterior with nutpie's NUTS.

    Parameters
    ----------
    model : pymc.Model
        Any continuous model with one frontier variable: a factory's, changed or not, or your own.
    draws : int, optional
        For each chain. By default 1,000, raised to at most 4,000 if convergence needs more.
    tune : int, optional
        Warm-up draws for each chain. By default 150, since chains start from the posterior's mode and
        curvature; 600 for a model of your own whose posterior is far from normal.
    chains, cores : int
        How many chains, and how many run at once. The draws do not depend on `cores`.
    seed : int, optional
        The same seed gives the same draws. If it is not given, one is chosen and recorded.
    random_seed : int or numpy.random.Generator, optional
        PyMC's name for `seed`.
    target_accept : float, optional
        Higher values take smaller steps. By default 0.8, or 0.95 if σ_v may be near zero.
    retries : int
        How many times to sample afresh if the chains have not converged: after divergences, with
        smaller steps and then with the unit effects integrated out; otherwise with more draws unless
        `draws` was given. The last run is kept.
    progressbar : bool
        Whether to show progress.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning, IdentificationWarning
        If the chains have not converged, the answer comes from the prior, or a predictive check fails.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> sfa.fit(model, seed=1, progressbar=False).converged
    True
    """
    seed = one_seed(seed, random_seed)
    given = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "seed": seed, "retries": retries}
    result = sample(model, target_accept=target_accept, progressbar=progressbar, **given)  # type: ignore[arg-type]
    if not result.converged:
        warnings.warn(result.verdict, ConvergenceWarning, stacklevel=2)
    for caution in result._new_cautions:
        warnings.warn(caution, IdentificationWarning, stacklevel=2)
    return result


def check_settings(target_accept: Any = None, **counts: Any) -> None:
    """Refuse bad values among any of `sample`'s settings."""
    least = {"draws": 10, "tune": 20, "chains": 1, "cores": 1, "seed": 0, "retries": 0}
    for name, value in counts.items():
        if value is not None and (
            isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least[name]
        ):
            raise ModelError(f"{name} must be a whole number, at least {least[name]}; got {value!r}.")
    if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
        raise ModelError(f"target_accept must be between 0 and 1; got {target_accept!r}.")


def sample(
    model: Any,
    *,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    seed: int | None = None,
    target_accept: float | None = None,
    retries: int = 3,
    progressbar: bool = False,
) -> Fit:
    """`fit` without its warnings, for callers that report `Fit.verdict` and `Fit.cautions` themselves."""
    graph, started = read_graph(model), time.perf_counter()
    check_settings(
        target_accept, draws=draws, tune=tune, chains=chains, cores=cores, seed=seed, retries=retries
    )
    seed = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    density, cores = GraphDensity(graph), int(cores or available_cores())
    sampler = _sampler(density, cores)
    target_accept = target_accept or sampler.target_accept
    settings = _Settings(int(draws or _DRAWS), int(tune or sampler.tune), int(chains), target_accept, False)
    for attempt in range(retries + 1):
        own_seed = int(np.random.default_rng([seed, attempt]).integers(2**63))
        idata = sampler.run(
            **asdict(settings), cores=min(cores, chains), seed=own_seed, progress_bar=progressbar
        )
        result = Fit._made(density, _completed(idata, graph), {"seed": seed})
        harder = _harder(settings, result._convergence, draws is None, sampler.can_integrate)
        if attempt == retries or harder == settings:
            break
        settings = harder
    leave_mark(graph, result.idata)
    seconds = time.perf_counter() - started
    result._settings = asdict(settings) | {"seed": seed, "attempts": attempt + 1, "seconds": seconds}
    return result


def _sampler(density: GraphDensity, cores: int) -> Sampler:
    graph = density.graph
    if discrete := [v.name for v in graph.free if not v.dtype.startswith("float")]:
        raise ModelError(
            f"{discrete[0]} is discrete, and NUTS needs a continuous model. Sum it out; or sample with "
            "pm.sample, and give the draws to sfa.Fit(model, idata)."
        )
    if structure := graph.factory_structure:
        if lost := structure.lost_priors:
            raise PriorError(
                f"The prior of {lost[0]} could not be saved, so this loaded model cannot be sampled. Make "
                "it again."
            )
        if graph.is_stock and (table := prior_table(structure)) is not None:
            return table_sampler(structure, table, cores)
    return GraphSampler(density, own_labels(graph), cores)


def _completed(idata: xr.DataTree, graph: FrontierGraph) -> xr.DataTree:
    idata["sample_stats"] = (
        idata["sample_stats"].to_dataset().drop_vars("divergence_message", errors="ignore")
    )
    y = graph.y_as_observed
    idata["observed_data"] = xr.Dataset({graph.response.name: ("row", y)}, {"row": np.arange(len(y))})
    return idata


def _harder(
    settings: _Settings, convergence: Convergence, may_lengthen: bool, can_integrate: bool
) -> _Settings:
    """The settings of the next attempt; the same ones if there is no point in another."""
    if convergence.divergences:
        hopeless = settings.target_accept > 0.98 or convergence.divergences > 0.01 * convergence.total
        if can_integrate and not settings.integrated and settings.target_accept > 0.9 and hopeless:
            return replace(settings, integrated=True, target_accept=0.9)
        settings = replace(
            settings, target_accept=1 - (1 - settings.target_accept) / 5, tune=max(settings.tune, 300)
        )
    if may_lengthen and settings.chains > 1 and len(convergence.problems) > bool(convergence.divergences):
        factor = 2 if convergence.divergences or convergence.table["ess_bulk"].min() > MIN_ESS / 1.5 else 4
        settings = replace(
            settings, draws=min(factor * settings.draws, _MOST_DRAWS), tune=max(settings.tune, 300)
        )
    return settings
