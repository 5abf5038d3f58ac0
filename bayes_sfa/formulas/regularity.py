"""Monotonicity and curvature, as conditions on a technology's coefficients (O'Donnell and Coelli 2005).

With elasticities s and second derivatives B in the logs, curvature is the definiteness of B + ss' - diag(s).
Homogeneity makes that matrix singular, so its last row and column are left out. A production function is
quasi-concave if the matrix is negative in the directions that are orthogonal to s.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Self

import numpy as np

from bayes_sfa.formulas.derivatives import Derivatives
from bayes_sfa.formulas.design import DesignArrays

POTENTIAL = "regularity"  # its name in a PyMC model


def with_one(beta: np.ndarray) -> np.ndarray:
    """The coefficients, and the last one that carries the constants."""
    return np.concatenate([beta, np.ones((*beta.shape[:-1], 1))], axis=-1)


def curvature_matrix(kind: str, s: Sequence[Any], second: Sequence[Sequence[Any]]) -> list[list[Any]]:
    """The entries of a matrix that must be positive definite, from the elasticities and B's entries."""
    columns = range(len(s))
    bend = [[second[i][j] - s[i] if i == j else second[i][j] for j in columns] for i in columns]
    if kind != "production":
        turn = 1.0 if kind == "output_distance" else -1.0  # convex, or concave
        return [[turn * (bend[i][j] + s[i] * s[j]) for j in columns[:-1]] for i in columns[:-1]]
    total = sum(s)
    sums = [sum(row) for row in bend]

    def entry(i: int, j: int) -> Any:
        """In the directions Σs e_i - s_i (1, ..., 1), which are orthogonal to s."""
        across = s[j] * sums[i] + s[i] * sums[j]
        return total**2 * bend[i][j] - total * across + s[i] * s[j] * sum(sums)

    return [[-entry(i, j) for j in columns[:-1]] for i in columns[:-1]]


def is_positive_definite(matrix: list[list[Any]]) -> Any:
    """Whether every pivot is positive. The entries may be arrays, or PyTensor expressions."""
    signs = []
    while matrix:
        (pivot, *top), *rest = matrix
        signs.append(pivot > 0)
        matrix = [[v - row[0] * t / pivot for v, t in zip(row[1:], top, strict=True)] for row in rest]
    return reduce(lambda a, b: a & b, signs)


@dataclass(frozen=True, eq=False)
class Curvature:
    """The condition at the points that use one set of the columns."""

    points: np.ndarray  # their positions
    elasticities: np.ndarray  # (column, point, coefficient)
    second: np.ndarray  # (column, column, coefficient)
    kind: str  # of the technology

    @property
    def convex(self) -> bool:
        return self.kind == "output_distance"

    @property
    def quasi(self) -> bool:
        return self.kind == "production"

    def matrix(self, beta: Any) -> list[list[Any]]:
        """Its entries are (..., point)."""
        elasticities = [beta @ slopes.T for slopes in self.elasticities]
        second = [[beta @ entry[:, None] for entry in row] for row in self.second]
        return curvature_matrix(self.kind, elasticities, second)

    def holds(self, beta: Any) -> Any:
        return is_positive_definite(self.matrix(beta))

    def least_eigenvalue(self, beta: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(np.moveaxis(np.array(self.matrix(beta)), (0, 1), (-2, -1)))[..., 0]


def sets_of_columns(derivatives: Derivatives, points: np.ndarray) -> Iterator[tuple[list[str], np.ndarray]]:
    """Each set of two or more curved columns that some of these points use, and those points."""
    names = np.array(derivatives.technology._curved, object)
    if len(names) < 2:
        return
    used = np.column_stack([derivatives.used[name][points] for name in names])
    for pattern in np.unique(used, axis=0):
        if pattern.sum() > 1:
            yield list(names[pattern]), points[(used == pattern).all(axis=1)]


def curvatures(derivatives: Derivatives, points: np.ndarray) -> list[Curvature]:
    found = []
    for names, own in sets_of_columns(derivatives, points):
        elasticities = np.array([derivatives.elasticity(name, own) for name in names])
        found.append(Curvature(own, elasticities, derivatives.second(names), derivatives.technology.kind))
    return found


@dataclass(frozen=True, eq=False)
class Region:
    """The coefficients that obey what a technology imposes. Its methods take those in `columns`."""

    derivatives: Derivatives
    columns: np.ndarray  # the positions in β of the terms that it restricts
    walls: np.ndarray  # (wall, coefficient): each elasticity at each distinct point
    wall_names: list[tuple[str, int]]  # the column and the point of each
    curved: list[Curvature]

    @classmethod
    def of(cls, design: DesignArrays, terms: Sequence[str]) -> Self | None:
        technology = design.technology
        if technology is None or not technology.impose:
            return None
        trend = {technology.trend, f"{technology.trend}^2"}
        columns = [j for j, term in enumerate(terms) if term in technology._monomials.keys() - trend]
        derivatives = Derivatives(design, [terms[j] for j in columns], technology.impose_at)
        points = np.arange(len(derivatives.index))
        if all(len(technology._monomials[terms[j]]) == 1 for j in columns) and not technology.zeros:
            points = points[:1]  # the elasticities are the same everywhere
        walls, names = [np.zeros((0, len(columns) + 1))], []
        for name in derivatives.names if "monotonicity" in technology.impose else ():
            slopes, first = np.unique(derivatives.elasticity(name, points), axis=0, return_index=True)
            binding = slopes[:, :-1].any(axis=1)
            walls.append(slopes[binding])
            names += [(name, int(point)) for point in first[binding]]
        curved = curvatures(derivatives, points) if "curvature" in technology.impose else []
        return (
            cls(derivatives, np.array(columns), np.vstack(walls), names, curved) if names or curved else None
        )

    def holds(self, whole: Any) -> Any:
        """For coefficients that end with their 1, in NumPy or in PyTensor."""
        parts = [whole @ self.walls.T > 0] if len(self.walls) else []
        parts += [curvature.holds(whole) for curvature in self.curved]
        return reduce(lambda a, b: a & b, [part.all(axis=-1) for part in parts])

    def contains(self, coefficients: np.ndarray) -> np.ndarray:
        """For each row of a matrix."""
        size = len(self.walls) + sum(curvature.elasticities[..., 0].size for curvature in self.curved)
        chunks = np.array_split(with_one(coefficients), 1 + len(coefficients) * size // 2_000_000)
        return np.concatenate([self.holds(chunk) for chunk in chunks])

    def margins(self, coefficients: np.ndarray) -> np.ndarray:
        """Each wall's elasticity, and then each point's least eigenvalue. All are positive inside."""
        whole = with_one(coefficients)
        return np.concatenate([whole @ self.walls.T, *(c.least_eigenvalue(whole) for c in self.curved)], -1)
