"""Run nutpie on a compiled target, with no Python and no PyTensor graph between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel

from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.target import Target, as_record, callbacks


@dataclass(frozen=True)
class Run:
    """Draws of shape (chain, draw, ...)."""

    theta: Floats
    levels: Floats
    w: Floats
    stats: xr.Dataset


def run_to_the_end(compiled: CompiledPyMCModel, **settings: Any) -> xr.DataTree:
    """``nutpie.sample``, but Ctrl-C interrupts it. nutpie would catch that, and pad the chains with NaN."""
    running = nutpie.sample(compiled, save_warmup=False, blocking=False, **settings)
    try:
        return running.wait()
    except BaseException:
        running.cancel()
        raise


def run_nuts(target: Target, draws: int, **settings: Any) -> Run:
    size, units = len(target.origin), len(target.levels.centre)
    shapes = {"theta": (size,), **({"levels": (units,)} if units else {}), "w": (size,)}

    def first_point(seed: Any) -> Floats:
        """Chains start further apart than the posterior's own spread, so that R-hat has something to test."""
        rng = np.random.default_rng(seed)
        return np.concatenate([rng.uniform(-2.5, 2.5, size), rng.standard_normal(units)])

    log_density, expand = callbacks()
    compiled = CompiledPyMCModel(
        dims={},
        compiled_logp_func=log_density,
        compiled_expand_func=expand,
        initial_point_func=first_point,
        shared_data={},
        shared_var_keys={},
        user_data=as_record(target),
        n_expanded=2 * size + units,
        shape_info=(list(shapes), None, list(shapes.values())),
        logp_func=target,  # keeps alive the arrays that user_data points to
        expand_func=None,
        _n_dim=size + units,
        _shapes=shapes,
        _coords={},
    )
    trace = run_to_the_end(compiled, draws=draws, **settings)
    posterior = trace["posterior"]
    theta = posterior["theta"].to_numpy()
    levels = posterior["levels"].to_numpy() if units else np.zeros((*theta.shape[:2], 0))
    return Run(theta, levels, posterior["w"].to_numpy(), trace["sample_stats"].to_dataset())
