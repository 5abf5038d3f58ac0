"""NUTS on a model's compiled density, in coordinates fitted at the mode and then to each run's draws."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_sfa.inference.geometry import make_target
from bayes_sfa.inference.graph_chart import graph_chart
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.mode import Surface
from bayes_sfa.inference.nuts import run_nuts
from bayes_sfa.inference.open_outline import open_outline
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import LOG_SIGMA_V, Floats
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.kernels.quadrature import LEAN
from bayes_sfa.specification.structure import Structure

_TOLERANCE = 1e-4  # of each unit's integral over its effect, while the mode is sought
_FAR_FROM_NORMAL = 3.0  # the median error of the normal approximation's log density, for each √dimension


class Sampler:
    """Samples a factory's model from its tables, so that nothing is compiled."""

    tune, adaptation = 150, "diag"

    def __init__(self, surface: Surface) -> None:
        self.surface, self.structure = surface, surface.likelihood.structure
        self.peak = surface.climb(surface.start(), tolerance=0.1)
        self.origin, self.factor = self.peak.origin, self.peak.factor
        self.can_integrate = self.structure.units is not None
        self.target_accept = 0.95 if self._has_funnel() else 0.8

    def _has_funnel(self) -> bool:
        """Whether the levels lean against a cliff, and the noise that rounds it off may be much smaller."""
        likelihood = self.surface.likelihood
        points = self.origin + np.vstack([np.zeros(len(self.origin)), self.factor.T])
        noise = np.array([likelihood.inputs(self.surface.theta(w)[0])[LOG_SIGMA_V].mean() for w in points])
        return bool(np.abs(likelihood.guess[LEAN]).mean() > 0.1 and np.linalg.norm(noise - noise[0]) > 0.125)

    def _posterior(self, theta: Floats, levels: Floats) -> xr.Dataset:
        assert isinstance(self.structure, Structure)
        return self.structure.posterior(theta, levels)

    def run(self, integrated: bool, seed: int, **settings: Any) -> xr.DataTree:
        target = make_target(self.surface, self.origin, self.factor, integrated)
        run = run_nuts(target, seed=seed, adaptation=self.adaptation, **settings)
        levels = self._draw_levels(run.theta, seed) if integrated else run.levels
        self._learn(run.w.reshape(-1, len(self.origin)))
        return xr.DataTree.from_dict(
            {"posterior": self._posterior(run.theta, levels), "sample_stats": run.stats}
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


class GraphSampler(Sampler):
    """Samples any model, by the same coordinates. Its prior and its inputs come from its compiled graph."""

    def __init__(self, density: GraphDensity, coords: dict[str, Any], cores: int) -> None:
        self.density, self.coords = density, coords
        _ = density.addresses
        surface = Surface(Likelihood(open_outline(density), _TOLERANCE), density, cores, graph_chart(density))
        super().__init__(surface)
        if not (self.peak.settled and self._is_nearly_normal()):
            # A hierarchy's mode may lie at the tip of a funnel, and says little of where the mass is.
            self.tune, self.adaptation, self.target_accept = 600, "low_rank", max(self.target_accept, 0.9)
            self.origin, self.factor = surface.start(), surface.local_factor(surface.start())

    def _is_nearly_normal(self) -> bool:
        z = np.random.default_rng(0).standard_normal((12, len(self.origin)))
        points = list(self.origin + z @ self.factor.T)
        values = np.array(in_parallel(self.surface.value, points, self.surface.cores))
        errors = np.abs(values - self.peak.value + 0.5 * (z**2).sum(axis=1))
        return bool(np.median(errors) < _FAR_FROM_NORMAL * np.sqrt(len(self.origin)))

    def _posterior(self, theta: Floats, levels: Floats) -> xr.Dataset:
        return self.density.posterior(theta, levels, self.coords)


def table_sampler(structure: Structure, table: PriorTable, cores: int) -> Sampler:
    return Sampler(Surface(Likelihood(structure, _TOLERANCE), table, cores))
