"""Efficiencies, drawn exactly given each posterior draw, a block of units at a time."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import rankdata

from bayes_sfa.analysis.draws import Draws, interval_mass, summarise
from bayes_sfa.errors import ModelError
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats

COMPONENTS = ("overall", "transient", "persistent")
BLOCK_VALUES = 20_000_000  # draws times rows held at once


class Efficiency:
    """One component of efficiency. Every table comes from the same draws."""

    def __init__(self, draws: Draws, component: str = "overall") -> None:
        structure = draws.structure
        self.two_parts = structure.units is not None and structure.units.law.one_sided
        if component not in COMPONENTS[: 3 if self.two_parts else 1]:
            valid = (
                ", ".join(map(repr, COMPONENTS))
                if self.two_parts
                else "'overall' for this model, whose inefficiency has one part"
            )
            raise ModelError(f"component must be {valid}; got {component!r}.")
        self.draws, self.component, self.rows = draws, component, structure.design.rows
        self.most = 2000 if len(self.rows.unit) <= 20_000 else 1000
        self.pairs = draws.pairs(self.most)
        self._kept: list[tuple[slice, Floats]] | None = None
        self._by_row: dict[float, pd.DataFrame] = {}
        self._means: tuple[Floats, Floats] | None = None

    @cached_property
    def _likelihood(self) -> Likelihood:
        return Likelihood(self.draws.structure)

    def _draw(self, at: tuple[int, int], first: int, last: int) -> Floats:
        """Efficiency in the rows of units first to last - 1, for one posterior draw."""
        draws, structure, starts = self.draws, self.draws.structure, self.rows.starts
        law, u = structure.rows.law, np.zeros(starts[last] - starts[first])
        if self.component != "persistent":
            a, b = (
                (0, len(starts) - 1) if law.relative else (first, last)
            )  # the best unit may be in any block
            span = slice(starts[a], starts[b])
            inputs = np.ascontiguousarray(self._likelihood.inputs(draws.theta[at], draws.levels[at])[:, span])
            drawn = law.draw(
                draws.rng(0, *at, a), self._likelihood.y[span], inputs, starts[a : b + 1] - starts[a]
            )
            u += drawn[starts[first] - starts[a] : starts[last] - starts[a]]
        if self.two_parts and self.component != "transient":
            u += draws.persistent_u(at)[self.rows.unit[starts[first] : starts[last]]]
        return np.exp(-u)

    def _block(self, first: int, last: int) -> tuple[slice, Floats]:
        span = slice(self.rows.starts[first], self.rows.starts[last])
        return span, np.array(in_parallel(lambda at: self._draw(at, first, last), self.pairs))

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Rows, and their (draw, row) efficiencies. A full pass also leaves the means by unit and period."""
        starts, period = self.rows.starts, np.searchsorted(self.rows.periods.index, self.rows.period)
        cuts = np.unique(
            np.searchsorted(starts, [*range(0, starts[-1], BLOCK_VALUES // len(self.pairs)), starts[-1]])
        )
        by_unit, by_period = [], np.zeros((len(self.pairs), period.max() + 1))
        for span, values in self._kept or map(self._block, cuts[:-1], cuts[1:]):
            own = starts[(starts >= span.start) & (starts <= span.stop)] - span.start
            by_unit.append(np.add.reduceat(values, own[:-1], axis=1) / np.diff(own))
            by_period += [np.bincount(period[span], draw, by_period.shape[1]) for draw in values]
            if len(cuts) == 2:
                self._kept = [(span, values)]
            yield span, values
        self._means = np.hstack(by_unit), by_period / np.bincount(period)

    def values(self, by: str) -> tuple[Floats, pd.Index]:
        """(draw, label) efficiencies and their labels: by row, or the mean by unit, period or sample."""
        rows = self.rows
        if by == "row":
            return np.hstack([values for _, values in self._blocks()]), rows.index
        if by not in ("unit", "period", "sample"):
            raise ModelError(f'by must be "row", "unit", "period" or "sample"; got {by!r}.')
        if self._means is None:
            self.table("row", None)
        by_unit, by_period = self._means  # type: ignore[misc]
        if by == "sample":
            return by_unit @ np.diff(rows.starts)[:, None] / len(rows.unit), pd.Index(["mean_efficiency"])
        return (
            (by_unit, rows.units)
            if by == "unit"
            else (by_period, pd.Index(rows.periods, name=rows.index.names[-1]))
        )

    def table(self, by: str, ci_prob: float | None) -> pd.DataFrame:
        mass = interval_mass(ci_prob)
        if by != "row":
            return summarise(*self.values(by), mass)
        if mass not in self._by_row:
            self._by_row[mass] = pd.concat(
                [summarise(v, self.rows.index[span], mass) for span, v in self._blocks()]
            )
        return self._by_row[mass].copy()

    def array(self, by: str) -> xr.DataArray:
        values, index = self.values(by)
        chains, kept = len(self.draws.theta), self.draws.kept(self.most)
        if isinstance(index, pd.MultiIndex):
            names = [f"{name}_" if name in ("chain", "draw", by) else name for name in index.names]
            labels = xr.Coordinates.from_pandas_multiindex(index.set_names(names), by)
        else:
            labels = xr.Coordinates({by: np.asarray(index)})
        array = xr.DataArray(
            values.reshape(chains, len(kept), -1).copy(), dims=("chain", "draw", by), name="efficiency"
        )
        return array.assign_coords(labels).assign_coords(chain=range(chains), draw=kept)

    def ranks(self, ci_prob: float | None) -> pd.DataFrame:
        """Units by their mean efficiency, draw by draw. Rank 1 is the best; ties share their ranks."""
        values, units = self.values("unit")
        tail, ranks = (1 - interval_mass(ci_prob)) / 2, rankdata(-values, axis=1)
        best = values == values.max(axis=1, keepdims=True)
        columns = {
            "efficiency": values.mean(axis=0),
            "rank": np.median(ranks, axis=0),
            "lower": np.quantile(ranks, tail, axis=0, method="lower"),
            "upper": np.quantile(ranks, 1 - tail, axis=0, method="higher"),
            "p_best": (best / best.sum(axis=1, keepdims=True)).mean(axis=0),
        }
        return pd.DataFrame(columns, index=units).sort_values("efficiency", ascending=False, kind="stable")
