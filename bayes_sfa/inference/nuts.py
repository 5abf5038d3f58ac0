"""Run nutpie on a compiled posterior, with no Python and no PyTensor graph between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import xarray as xr

from bayes_sfa.internals import private, relying_on
from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.kernels.target.callbacks import Posterior, callbacks

_COMPILED_MODEL = "nutpie.compile_pymc.CompiledPyMCModel"


@dataclass(frozen=True)
class Run:
    """Draws of shape (chain, draw, ...)."""

    theta: Floats
    intercepts: Floats
    w: Floats
    mode: Ints
    stats: xr.Dataset

    def then(self, later: "Run") -> "Run":
        """The same chains, lengthened."""
        stats = xr.concat([self.stats, later.stats], "draw", data_vars="minimal", join="outer")
        arrays = {
            name: np.concatenate([getattr(self, name), getattr(later, name)], axis=1)
            for name in ("theta", "intercepts", "w", "mode")
        }
        return Run(**arrays, stats=stats.assign_coords(draw=np.arange(stats.sizes["draw"])))


def run_to_the_end(compiled: Any, **settings: Any) -> xr.DataTree:
    """``nutpie.sample``, but Ctrl-C interrupts it. nutpie would catch that, and pad the chains with NaN."""
    running = nutpie.sample(compiled, save_warmup=False, blocking=False, **settings)
    try:
        return running.wait()
    except BaseException:
        running.cancel()
        raise


def _for_nutpie(posterior: Posterior, first_point: Callable[[int], Floats]) -> Any:
    size, units = len(posterior.targets[0].origin), len(posterior.targets[0].intercepts.centre)
    shapes = {"theta": (size,), **({"intercepts": (units,)} if units else {}), "w": (size,), "mode": (1,)}
    log_density, expand = callbacks()
    construct = relying_on(_COMPILED_MODEL)(private(_COMPILED_MODEL))
    return construct(
        dims={},
        compiled_logp_func=log_density,
        compiled_expand_func=expand,
        initial_point_func=first_point,
        shared_data={},
        shared_var_keys={},
        user_data=posterior.record,
        n_expanded=2 * size + units + 1,
        shape_info=(list(shapes), None, list(shapes.values())),
        logp_func=posterior,  # keeps alive the arrays that user_data points to
        expand_func=None,
        _n_dim=size + units,
        _shapes=shapes,
        _coords={},
    )


def _chains_by_seed(posterior: Posterior, seed: int, chains: int) -> dict[int, int]:
    """nutpie asks for a first point by a seed, and does not say for which chain. So add one at a time."""
    target, found = posterior.targets[0], dict[int, int]()
    for chain in range(chains):

        def note(own_seed: int, chain: int = chain) -> Floats:
            found.setdefault(own_seed, chain)
            return np.full(len(target.origin) + len(target.intercepts.centre), 0.01)

        shortest = {"draws": 1, "tune": 1, "maxdepth": 1, "progress_bar": False, "return_raw_trace": True}
        run_to_the_end(_for_nutpie(posterior, note), seed=seed, chains=chain + 1, cores=1, **shortest)
    return found


def run_nuts(posterior: Posterior, *, seed: int, starts: Floats | None = None, **settings: Any) -> Run:
    """`starts` is each chain's first z."""
    size, units = len(posterior.targets[0].origin), len(posterior.targets[0].intercepts.centre)
    chain_of = {} if starts is None else _chains_by_seed(posterior, seed, len(starts))

    def first_point(own_seed: int) -> Floats:
        """New chains start further apart than the posterior's own spread, so that R-hat has work to do."""
        rng = np.random.default_rng(own_seed)
        z = rng.uniform(-2.5, 2.5, size)
        if starts is not None and own_seed in chain_of:
            z = starts[chain_of[own_seed]]
        return np.concatenate([z, rng.standard_normal(units)])

    trace = run_to_the_end(_for_nutpie(posterior, first_point), seed=seed, **settings)
    drawn = {name: array.to_numpy() for name, array in trace["posterior"].data_vars.items()}
    return Run(
        theta=drawn["theta"],
        intercepts=drawn["intercepts"] if units else drawn["theta"][..., :0],
        w=drawn["w"],
        mode=drawn["mode"][..., 0].astype(np.int64),
        stats=trace["sample_stats"].to_dataset().drop_vars("divergence_message", errors="ignore"),
    )
