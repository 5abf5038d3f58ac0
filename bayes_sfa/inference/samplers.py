"""NUTS on a model's compiled density, in coordinates fitted at each mode and then to each run's draws."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayes_sfa.inference.geometry import make_target
from bayes_sfa.inference.graph_chart import graph_chart
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.inference.labels import Region, labelling_of
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.mode import Peak, Surface
from bayes_sfa.inference.mode_search import dispersed_starts, find_modes
from bayes_sfa.inference.nuts import Run, run_nuts
from bayes_sfa.inference.open_outline import open_outline
from bayes_sfa.inference.steps import steps_for
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.callbacks import Posterior
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.layers import PriorTable
from bayes_sfa.laws.classes import Classes
from bayes_sfa.specification.structure import Structure

_TOLERANCE = 1e-4  # of each unit's integral over its effect, while the mode is sought
_DEPTH_WITH_CLASSES = 5  # a spare class has spikes, in which a chain would take 1,000 tiny steps a draw
_FAR_FROM_NORMAL = 3.0  # the median error of the normal approximation's log density, for each √dimension


@dataclass(frozen=True)
class _Frame:
    """The coordinates z about one mode: w = origin + factor @ z."""

    origin: Floats
    factor: Floats

    def z(self, w: Floats) -> Floats:
        return (w - self.origin) @ np.linalg.inv(self.factor).T

    def fitted_to(self, w: Floats) -> "_Frame":
        """Moved towards the mean and covariance of these draws, as far as their number allows."""
        if len(w) < 2 * len(self.origin):
            return self
        z, weight = self.z(w) - self.z(w).mean(axis=0), 5 * len(self.origin)
        blend = (z.T @ z + weight * np.eye(len(self.origin))) / (len(w) + weight)
        return _Frame(w.mean(axis=0), self.factor @ np.linalg.cholesky(blend))


class Sampler:
    """Samples a factory's model from its tables, so that nothing is compiled."""

    tune, adaptation = 150, "diag"

    def __init__(self, surface: Surface) -> None:
        self.surface, self.structure = surface, surface.likelihood.structure
        self.peaks = [surface.climb(surface.start(), tolerance=0.1)]
        self.can_integrate = self.structure.units is not None
        self.steps = steps_for(surface, self.peaks[0])
        self.target_accept = self.steps.target_accept
        self._take(self.peaks)
        self.looks_for_modes = self._is_led_by_its_peak()

    def seek_modes(self, effort: float) -> None:
        if self.looks_for_modes:
            self._take(find_modes(self.surface, self.peaks, dispersed_starts(self.surface, effort)))

    def _take(self, peaks: list[Peak]) -> None:
        self.peaks, self.shares = peaks, softmax([peak.log_mass for peak in peaks])
        self.frames = [_Frame(peak.origin, peak.factor) for peak in peaks]

    def _is_led_by_its_peak(self) -> bool:
        return True

    def _posterior(self, theta: Floats, levels: Floats) -> xr.Dataset:
        assert isinstance(self.structure, Structure)
        return self.structure.posterior(theta, levels)

    def tree(self, run: Run) -> xr.DataTree:
        stats = run.stats.assign(mode=(("chain", "draw"), run.mode)) if len(self.frames) > 1 else run.stats
        return xr.DataTree.from_dict(
            {"posterior": self._posterior(self._labelled(run), run.levels), "sample_stats": stats}
        )

    def _labelled(self, run: Run) -> Floats:
        """θ, with latent classes labelled as at the highest mode, where the largest comes first."""
        labelling, law, peak = labelling_of(self.structure), self.structure.rows.law, self.peaks[0]
        if not (labelling and isinstance(law, Classes) and isinstance(self.surface.prior, PriorTable)):
            return run.theta
        relabellings, theta = labelling.relabellings, self.surface.theta(peak.origin)[0]
        by_size = max(
            relabellings,
            key=lambda moved: law.shares(self.surface.likelihood.inputs(moved @ theta)).mean(axis=1).tolist(),
        )
        region = Region(relabellings, by_size @ peak.origin, by_size @ peak.factor)
        return region.relabelled(run.theta, region.nearest(run.w))

    def run(self, *, integrated: bool, seed: int, after: Run | None = None, **settings: Any) -> Run:
        """New chains, or those of an earlier run from where they stopped."""
        starts = None
        if after:
            last = zip(after.mode[:, -1], after.w[:, -1], strict=True)
            starts = np.array([self.frames[k].z(w) for k, w in last])
        targets = [make_target(self.surface, frame.origin, frame.factor, integrated) for frame in self.frames]
        posterior = Posterior(targets, self.shares)
        if self.structure.rows.law.labels and self.looks_for_modes:
            settings.setdefault("maxdepth", _DEPTH_WITH_CLASSES)
        if self.looks_for_modes and not integrated:
            settings = self.steps.settings(among_levels=self.can_integrate) | settings
        run = run_nuts(posterior, seed=seed, starts=starts, adaptation=self.adaptation, **settings)
        return replace(run, levels=self._draw_levels(run.theta, seed)) if integrated else run

    def _draw_levels(self, theta: Floats, seed: int) -> Floats:
        def one(at: tuple[int, ...]) -> Floats:
            return self.surface.likelihood.draw_levels(np.random.default_rng([seed, *at]), theta[at])

        return np.reshape(
            in_parallel(one, list(np.ndindex(theta.shape[:2])), self.surface.cores), (*theta.shape[:2], -1)
        )

    def learn(self, run: Run) -> Run:
        """Fit the coordinates to a run, and to any mode that it stumbled on. Its draws are sorted by mode."""
        if self.looks_for_modes:
            distance = np.min([np.linalg.norm(frame.z(run.w), axis=-1) for frame in self.frames], axis=0)
            furthest = run.w[np.arange(len(run.w)), distance.argmax(axis=1)]
            if len(peaks := find_modes(self.surface, self.peaks, list(furthest))) > len(self.peaks):
                self._take(peaks)
                heights = [
                    peak.value - 0.5 * (frame.z(run.w) ** 2).sum(axis=-1)
                    for peak, frame in zip(peaks, self.frames, strict=True)
                ]
                run = replace(run, mode=np.argmax(heights, axis=0))
        self.frames = [frame.fitted_to(run.w[run.mode == k]) for k, frame in enumerate(self.frames)]
        return run


class GraphSampler(Sampler):
    """Samples any model, by the same coordinates. Its prior and its inputs come from its compiled graph."""

    def __init__(self, density: GraphDensity, coords: dict[str, Any], cores: int) -> None:
        self.density, self.coords = density, coords
        _ = density.addresses
        surface = Surface(Likelihood(open_outline(density), _TOLERANCE), density, cores, graph_chart(density))
        super().__init__(surface)
        if not self.looks_for_modes:
            self.tune, self.adaptation, self.target_accept = 600, "low_rank", max(self.target_accept, 0.9)
            self.frames = [_Frame(surface.start(), surface.local_factor(surface.start()))]

    def _is_led_by_its_peak(self) -> bool:
        """A hierarchy's mode may lie at the tip of a funnel, and say little of where the mass is."""
        peak = self.peaks[0]
        z = np.random.default_rng(0).standard_normal((12, len(peak.origin)))
        values = np.array(
            in_parallel(self.surface.value, list(peak.origin + z @ peak.factor.T), self.surface.cores)
        )
        errors = np.abs(values - peak.value + 0.5 * (z**2).sum(axis=1))
        return peak.settled and bool(np.median(errors) < _FAR_FROM_NORMAL * np.sqrt(len(peak.origin)))

    def _posterior(self, theta: Floats, levels: Floats) -> xr.Dataset:
        return self.density.posterior(theta, levels, self.coords)


def table_sampler(structure: Structure, table: PriorTable, cores: int) -> Sampler:
    return Sampler(Surface(Likelihood(structure, _TOLERANCE), table, cores))
