"""The two ways in which a model is sampled. Both run nutpie on the same posterior."""

from typing import Any

import numpy as np
import nutpie
import xarray as xr

from bayes_sfa.inference.geometry import make_target
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.mode import Surface
from bayes_sfa.inference.nuts import run_nuts, run_to_the_end
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import LOG_SIGMA_V, Floats
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.specification.model import FrontierModel, structure_of


class DirectSampler:
    """Samples the compiled density, in coordinates fitted at the mode and then to each run's draws."""

    tune = 150

    def __init__(self, model: FrontierModel, table: PriorTable, cores: int) -> None:
        self.structure, self.table = structure_of(model), table
        self.surface = Surface(Likelihood(self.structure, tolerance=1e-4), table, cores)
        peak = self.surface.climb(self.surface.start(), tolerance=0.1)
        self.origin, self.factor = peak.origin, peak.factor
        self.can_integrate = self.structure.units is not None
        self.target_accept = 0.95 if self._has_funnel() else 0.8

    def _has_funnel(self) -> bool:
        """Whether the levels lean against a cliff, and the noise that rounds it off may be much smaller."""
        likelihood = self.surface.likelihood
        points = self.origin + np.vstack([np.zeros(len(self.origin)), self.factor.T])
        noise = np.array([likelihood.inputs(self.surface.theta(w)[0])[LOG_SIGMA_V].mean() for w in points])
        return bool(np.abs(likelihood.guess[2]).mean() > 0.1 and np.linalg.norm(noise - noise[0]) > 0.125)

    def run(self, integrated: bool, seed: int, **settings: Any) -> xr.DataTree:
        run = run_nuts(
            make_target(self.surface, self.table, self.origin, self.factor, integrated), seed=seed, **settings
        )
        levels = self._draw_levels(run.theta, seed) if integrated else run.levels
        self._learn(run.w.reshape(-1, len(self.origin)))
        return xr.DataTree.from_dict(
            {"posterior": self.structure.posterior(run.theta, levels), "sample_stats": run.stats}
        )

    def _draw_levels(self, theta: Floats, seed: int) -> Floats:
        def one(at: tuple[int, ...]) -> Floats:
            return self.surface.likelihood.draw_levels(np.random.default_rng([seed, *at]), theta[at])

        return np.reshape(
            in_parallel(one, list(np.ndindex(theta.shape[:2])), self.surface.cores), (*theta.shape[:2], -1)
        )

    def _learn(self, w: Floats) -> None:
        z = np.linalg.solve(self.factor, (w - w.mean(axis=0)).T)
        blend = (z @ z.T + 5 * len(z) * np.eye(len(z))) / (len(w) + 5 * len(z))
        self.origin, self.factor = w.mean(axis=0), self.factor @ np.linalg.cholesky(blend)


class GraphSampler:
    """Samples the PyMC graph, for priors and additions that the compiled density does not cover."""

    tune, target_accept, can_integrate = 800, 0.8, False

    def __init__(self, model: FrontierModel) -> None:
        structure = structure_of(model)
        self.coords = structure.coords
        start = structure.values(np.concatenate([p.start for p in structure.parameters]))
        unbounded = [v.name for v in model.free_RVs if v.name in start and model.rvs_to_transforms[v] is None]
        self.compiled = nutpie.compile_pymc_model(
            model, initial_points={name: start[name][1] for name in unbounded}
        )

    def run(self, integrated: bool, **settings: Any) -> xr.DataTree:
        idata = run_to_the_end(self.compiled, adaptation="low_rank", **settings)
        posterior = idata["posterior"].to_dataset()
        own_labels = {dim: np.asarray(labels) for dim, labels in self.coords.items() if dim in posterior.dims}
        idata["posterior"] = posterior.assign_coords(own_labels)
        return idata
