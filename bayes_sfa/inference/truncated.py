"""A normal distribution that is truncated to a technology's regular region."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import optimize

from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.regularity import Region
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.target.billiard import LOG_DENSITY, Density, Walls, run_chain

_FIRST_SD = 0.05  # of a coefficient, in the coordinates with which the search begins
_MOST_ROUNDS = 60


def walls_of(region: Region) -> Walls:
    count, curved = len(region.columns) + 1, region.curved
    sizes = [len(c.second) for c in curved for _ in c.points]
    ends = np.cumsum([0, *(len(c.second) ** 2 for c in curved)])
    none = np.zeros((0, count))
    return Walls(
        flat=np.ascontiguousarray(region.walls.T),
        slopes=np.vstack([none, *(c.elasticities.transpose(1, 0, 2).reshape(-1, count) for c in curved)]),
        starts=np.cumsum([0, *sizes], dtype=np.int64),
        second_starts=np.repeat(ends[:-1], np.array([len(c.points) for c in curved], int)).astype(np.int64),
        second=np.vstack([none, *(c.second.reshape(-1, count) for c in curved)]),
        turn=1.0 if any(c.convex for c in curved) else -1.0,
        quasi=int(any(c.quasi for c in curved)),
    )


def through(at_zero: Floats, slopes: Floats) -> Floats:
    """The matrix from (z, 1) to (at_zero + slopes @ z, 1)."""
    return np.block([[slopes, at_zero[:, None]], [np.zeros(slopes.shape[1]), np.ones(1)]])


def interior_point(region: Region) -> Floats:
    """Cobb–Douglas with equal shares; or, if that is not regular, what a search from it finds."""
    technology = region.derivatives.technology
    shares = {name: 1 / len(g) for g in (technology.outputs, technology.inputs) for name in g}
    point = region.derivatives.cobb_douglas(shares)
    for room in (1e-2, 1e-3, 1e-4):
        if not region.contains(point[None])[0]:
            point = optimize.least_squares(
                lambda b, room: np.minimum(region.margins(b) / room - 1, 0), point, args=(room,), max_nfev=100
            ).x
    if not region.contains(point[None])[0]:
        raise ModelError(
            f"No {technology.form} function was found that has {technology._imposed}. A translog cannot be "
            'regular over so wide a range of mixes. Impose less, or use impose_at="means" or a table of '
            "points."
        )
    return point


@dataclass(frozen=True)
class Truncated:
    """Draws of a standard normal z, given that coefficients `mean` + `root` @ `basis`.T @ z are regular."""

    mean: Floats
    root: Floats
    basis: Floats  # orthonormal columns: the directions that move the coefficients
    reduced: Floats  # (chain, draw, direction)

    def coefficients(self, reduced: Floats) -> Floats:
        return self.mean + reduced @ self.root.T

    def z(self, rng: Generator) -> Floats:
        """As (draw, element)."""
        reduced = np.concatenate(self.reduced)
        free = rng.standard_normal((len(reduced), len(self.basis)))
        return free + (reduced - free @ self.basis) @ self.basis.T


def truncated_normal(
    rng: Generator, region: Region, mean: Floats, factor: Floats, chains: int, draws: int
) -> Truncated:
    """Coefficients `mean` + `factor` @ z. The coordinates are fitted to short runs until they settle."""
    basis, triangle = np.linalg.qr(factor.T)
    root, size, walls = triangle.T, len(mean), walls_of(region)
    if (
        len(triangle) < size
        or np.linalg.matrix_rank(root / np.abs(root).max(axis=1, keepdims=True).clip(1e-300)) < size
    ):
        raise ModelError("impose= restricts coefficients that this model fixes. Leave one of the two out.")
    point = origin = np.linalg.solve(root, interior_point(region) - mean)
    scale = np.linalg.inv(np.linalg.cholesky(np.eye(size) + root.T @ root / _FIRST_SD**2)).T

    def run(position: Floats, count: int, step: float, target_accept: float) -> tuple[Floats, float]:
        density = Density(0, 0, 0, np.ascontiguousarray(np.column_stack([scale, origin])))
        values, stats = np.empty((count, size)), np.empty((count, LOG_DENSITY + 1))
        to_coefficients = through(mean + root @ origin, root @ scale)
        step = run_chain(rng, density, walls, to_coefficients, position, step, target_accept, values, stats)
        return values, step

    step = 0.2
    for _ in range(_MOST_ROUNDS):
        z, step = run(np.linalg.solve(scale, point - origin), 60 + 10 * size, max(step, 0.05), 0.7)
        z = z[len(z) // 4 :]
        spread = np.atleast_2d(np.cov(z.T))
        spread += 0.05 * np.diag(np.diag(spread)) + 1e-3 * np.eye(size)
        point, origin = origin + scale @ z[-1], origin + scale @ z.mean(axis=0)
        scale = scale @ np.linalg.cholesky(spread)
        if np.abs(np.log(np.linalg.eigvalsh(spread))).max() < 2 and np.abs(z.mean(axis=0)).max() < 1:
            break
    position = np.linalg.solve(scale, point - origin)
    step = run(position, 100, step, 0.7)[1]
    z = np.array([run(position, draws, step, 0.0)[0] for _ in range(chains)])
    return Truncated(mean, root, basis, origin + z @ scale.T)
