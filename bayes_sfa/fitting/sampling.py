"""Fit a model: sample, look at the result, and try harder if that would help."""

import time
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr

from bayes_sfa.analysis.convergence import MIN_ESS, Convergence, assess, count_divergences
from bayes_sfa.errors import ConvergenceWarning, IdentificationWarning, ModelError, PriorError
from bayes_sfa.fitting.provenance import arrays_of, leave_mark
from bayes_sfa.fitting.result import Fit
from bayes_sfa.inference.samplers import DirectSampler, GraphSampler
from bayes_sfa.inference.threads import available_cores
from bayes_sfa.specification.model import is_altered, structure_of
from bayes_sfa.specification.prior import LostPrior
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
    target_accept: float | None = None,
    retries: int = 3,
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
    structure, started = structure_of(model), time.perf_counter()
    check_settings(
        target_accept, draws=draws, tune=tune, chains=chains, cores=cores, seed=seed, retries=retries
    )
    if lost := [name for name, choice in structure.choices.items() if isinstance(choice.prior, LostPrior)]:
        raise PriorError(
            f"The prior of {lost[0]} could not be saved, so this loaded model cannot be sampled. Make it "
            "again."
        )

    seed = int(np.random.default_rng().integers(2**31) if seed is None else seed)
    cores, table = int(cores or available_cores()), None if is_altered(model) else prior_table(structure)
    sampler = GraphSampler(model) if table is None else DirectSampler(model, table, cores)
    target_accept = target_accept or sampler.target_accept
    settings = _Settings(int(draws or _DRAWS), int(tune or sampler.tune), int(chains), target_accept, False)
    for attempt in range(retries + 1):
        own_seed = int(np.random.default_rng([seed, attempt]).integers(2**63))
        idata = sampler.run(
            **asdict(settings), cores=min(cores, chains), seed=own_seed, progress_bar=progressbar
        )
        theta, levels = arrays_of(structure, idata["posterior"].to_dataset())
        convergence = assess(structure, theta, levels, count_divergences(idata))
        harder = _harder(settings, convergence, draws is None, sampler.can_integrate)
        if attempt == retries or harder == settings:
            break
        settings = harder
    if "divergence_message" in idata["sample_stats"]:
        idata["sample_stats"] = idata["sample_stats"].to_dataset().drop_vars("divergence_message")
    idata["observed_data"] = xr.Dataset(
        {"y": ("row", structure.design.y)}, {"row": np.arange(len(structure.design.y))}
    )
    leave_mark(model, idata)
    record = asdict(settings) | {
        "seed": seed,
        "attempts": attempt + 1,
        "seconds": time.perf_counter() - started,
    }
    return Fit._made(model, idata, record, convergence)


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
