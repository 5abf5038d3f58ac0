"""Each draw's predictors to the law, as numbers that stand in for the code that computed them.

A predictor is ``offset + scores @ loadings``. A linear frontier has as many scores as it has terms, and a
scale that all rows share has one, so the file stays small. Any other predictor is kept to rounding error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_sfa.graph.predictors import Predictors
from bayes_sfa.kernels.compiled import Floats, Ints

_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class _Factors:
    offset: Floats  # (predictor, value)
    loadings: Floats  # (score, value)
    owner: Ints  # the predictor that each score moves
    first: int  # where its scores start in θ

    def predictors(self, theta: Floats) -> Floats:
        predictors, scores = self.offset.copy(), theta[self.first : self.first + len(self.owner)]
        for k in np.unique(self.owner):
            start, stop = np.searchsorted(self.owner, [k, k + 1])
            predictors[k] += scores[start:stop] @ self.loadings[start:stop]
        return predictors


@dataclass(frozen=True, eq=False)
class StoredPredictors(Predictors):
    """Those whose θ is a draw's scores."""

    rows: _Factors
    units: _Factors

    def row_predictors(self, theta: Floats) -> Floats:
        return self.rows.predictors(theta)

    def unit_predictors(self, theta: Floats) -> Floats:
        return self.units.predictors(theta)


class _Span:
    """An orthonormal basis for one predictor's changes from its first draw, grown as draws arrive."""

    def __init__(self, first: Floats) -> None:
        self.first, self.basis = first, np.zeros((0, len(first)))
        self.scores: list[Floats] = []
        self.shared: list[float] | None = []  # each draw's value, for as long as all rows have one

    def add(self, values: Floats) -> None:
        if self.shared is not None:
            self.shared = self.shared if np.ptp(values) == 0 else None
            if self.shared is not None:
                self.shared.append(values[0])
        change = values - self.first
        rest = change - (self.basis @ change) @ self.basis
        if np.abs(rest).max() > _ROUNDING * np.abs(values).max() and len(self.basis) < len(values):
            rest -= (self.basis @ rest) @ self.basis
            self.basis = np.vstack([self.basis, rest / np.linalg.norm(rest)])
        self.scores.append(self.basis @ change)

    def factors(self) -> tuple[Floats, Floats, Floats]:
        """The offset, the loadings and the (draw, score) scores. A value that all rows share stays exact."""
        if self.shared is not None and np.ptp(self.shared) > 0:
            return np.zeros_like(self.first), np.ones((1, len(self.first))), np.array(self.shared)[:, None]
        scores = np.zeros((len(self.scores), len(self.basis)))
        for row, found in zip(scores, self.scores, strict=True):
            row[: len(found)] = found
        return self.first, self.basis, scores


def _factorise(predictors_of: Callable[[Floats], Floats], theta: Floats, law: str) -> dict[str, tuple]:
    spans = [_Span(values) for values in predictors_of(theta[0, 0])]
    for at in np.ndindex(theta.shape[:2]):
        for span, values in zip(spans, predictors_of(theta[at]), strict=True):
            span.add(values)
    offsets, loadings, scores = zip(*(span.factors() for span in spans), strict=True)
    score, value = f"{law}_score", f"{law}_value"
    return {
        f"{law}_offset": ((f"{law}_input", value), np.array(offsets)),
        f"{law}_loadings": ((score, value), np.vstack(loadings)),
        f"{law}_owner": (score, np.repeat(np.arange(len(spans)), [len(part) for part in loadings])),
        f"{law}_scores": (("chain", "draw", score), np.hstack(scores).reshape(*theta.shape[:2], -1)),
    }


def store_predictors(source: Predictors, theta: Floats, has_units: bool) -> xr.Dataset:
    units = _factorise(source.unit_predictors, theta, "units") if has_units else {}
    return xr.Dataset(_factorise(source.row_predictors, theta, "rows") | units)


def restore_predictors(stored: xr.Dataset) -> tuple[StoredPredictors, Floats]:
    """The source, and each draw's θ."""
    scores = [stored[f"{law}_scores"].to_numpy() for law in ("rows", "units") if f"{law}_scores" in stored]

    def factors(law: str, first: int) -> _Factors:
        if f"{law}_offset" not in stored:
            return _Factors(np.zeros((2, 0)), np.zeros((0, 0)), np.zeros(0, np.int64), first)
        offset, loadings, owner = (
            stored[f"{law}_{part}"].to_numpy() for part in ("offset", "loadings", "owner")
        )
        return _Factors(offset, loadings, owner, first)

    return StoredPredictors(factors("rows", 0), factors("units", scores[0].shape[-1])), np.concatenate(
        scores, axis=-1
    )
