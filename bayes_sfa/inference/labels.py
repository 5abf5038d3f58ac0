"""One labelling of latent classes, out of the many that have the same posterior density."""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.kernels.compiled import Floats, Ints


@dataclass(frozen=True)
class Region:
    """The points that are nearer to `centre`, in the sds of `factor`, than any relabelling of them is.

    Every point has one relabelling there, so the region holds 1 / len(relabellings) of the posterior.
    """

    relabellings: tuple[Floats, ...]
    centre: Floats
    factor: Floats

    def nearest(self, points: Floats) -> Ints:
        """The relabelling that takes each point into the region. It is 0 for those that are in it."""
        whiten = np.linalg.inv(self.factor).T
        distances = [
            (((points @ moved.T - self.centre) @ whiten) ** 2).sum(axis=-1) for moved in self.relabellings
        ]
        return np.argmin(distances, axis=0)

    def relabelled(self, points: Floats, which: Ints | None = None) -> Floats:
        which, found = self.nearest(points) if which is None else which, np.array(points)
        for k in np.unique(which):
            found[which == k] = points[which == k] @ self.relabellings[k].T
        return found


def region_of(relabellings: tuple[Floats, ...], draws: Floats) -> Region:
    """About the first chain of (chain, draw, parameter) draws, and then about all as that labels them."""
    sample = draws[0]
    for _ in range(3):
        factor = np.linalg.qr((sample - sample.mean(axis=0)) / np.sqrt(len(sample)), mode="r").T
        region = Region(relabellings, sample.mean(axis=0), factor)
        sample = region.relabelled(draws).reshape(-1, draws.shape[-1])
    return region
