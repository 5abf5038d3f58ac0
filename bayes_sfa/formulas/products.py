"""Finding the columns that were computed from others before the data were read, such as ``age2``.

A derivative that held such a column fixed would be wrong, and the formula cannot show the connection.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

_ROUNDED = 2e-3  # The share of a column's sd that storing it to three decimals may leave unexplained.
_MOST_ROWS, _FEWEST_ROWS = 400, 12


@dataclass(frozen=True)
class Source:
    """A data column, or its log."""

    column: str
    log: bool = False

    def of(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.log(columns[self.column]) if self.log else columns[self.column]


@dataclass(frozen=True, eq=False)
class Product:
    """A column that is w₀ + w₁ a + w₂ b + w₃ a b, which covers any centring. With no b, it is a copy of a."""

    a: Source
    b: Source | None
    weights: np.ndarray

    @property
    def sources(self) -> list[str]:
        """The data columns that it was computed from."""
        return list(dict.fromkeys(source.column for source in (self.a, self.b) if source))

    def of(self, columns: Mapping[str, np.ndarray]) -> np.ndarray:
        return _basis(self.a, self.b, columns) @ self.weights


def _basis(a: Source, b: Source | None, columns: Mapping[str, np.ndarray]) -> np.ndarray:
    first = a.of(columns)
    second = [] if b is None else [first**2] if b == a else [b.of(columns), first * b.of(columns)]
    return np.column_stack([np.ones(len(first)), first, *second])


def find_products(
    columns: Mapping[str, np.ndarray], candidates: Sequence[str], sources: Sequence[Source]
) -> dict[str, Product]:
    """Those of `candidates` that are a copy of a source, its square, or its product with another column."""
    sources = [source for source in sources if not source.log or columns[source.column].min() > 0]
    if not candidates or not sources or (size := len(columns[candidates[0]])) < _FEWEST_ROWS:
        return {}
    rows = np.random.default_rng(0).permutation(size)[:_MOST_ROWS]
    sample = {name: values[rows] for name, values in columns.items()}
    targets = np.column_stack([sample[name] for name in candidates])
    others = [Source(name) for name in columns if name not in {source.column for source in sources}]
    found = []
    for position, a in enumerate(sources):
        for b in (None, *sources[position:], *others):
            basis = _basis(a, b, sample)
            scale = np.abs(basis).max(axis=0).clip(1e-300)
            weights, _, rank, _ = np.linalg.lstsq(basis / scale, targets)
            close = (targets - basis / scale @ weights).std(axis=0) < _ROUNDED * targets.std(axis=0)
            for j in np.flatnonzero(close & (rank == basis.shape[1])):
                name, product = candidates[int(j)], Product(a, b, weights[:, j] / scale)
                if name not in product.sources:
                    error = (columns[name] - product.of(columns)).std() / columns[name].std()
                    found.append((len(product.weights), error, name, product))
    # The simplest account first, and then the closest: over a narrow range, x is nearly a parabola in x².
    products: dict[str, Product] = {}
    for _, error, name, product in sorted(found, key=lambda entry: entry[:2]):
        taken = {*products, *(source for known in products.values() for source in known.sources)}
        if error < _ROUNDED and name not in taken and not products.keys() & set(product.sources):
            products[name] = product
    return products
