"""Whether the chains agree, and are long enough."""

from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd
import xarray as xr
from arviz_base import rcParams
from arviz_stats.base import array_stats

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.analysis.quantities import Quantities, listed, unlisted
from bayes_sfa.data.names import count
from bayes_sfa.kernels.compiled import Floats

MAX_R_HAT, MIN_ESS = 1.01, 400
_SHORT_RUN, _LONG_RUN = 1_000, 10_000  # draws in all chains


def _r_hat(values: Floats) -> Floats:
    """One chain can still be compared with itself, in halves."""
    if values.shape[1] == 1:
        half = values.shape[2] // 2
        values = values[:, 0, : 2 * half].reshape(len(values), 2, half)
    return array_stats.rhat(values)


@dataclass(frozen=True)
class Convergence:
    table: pd.DataFrame
    divergences: int
    chains: int
    total: int
    mode_shares: tuple[float, ...] = ()  # if the sampler knew of several modes

    @property
    def problems(self) -> list[str]:
        r_hat, ess, found = self.table["r_hat"].fillna(np.inf), self.table["ess_bulk"].fillna(0), []
        if self.chains < 2:
            found.append("one chain cannot show that chains agree")
        if r_hat.max() > MAX_R_HAT:
            found.append(f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above {MAX_R_HAT}")
        if ess.min() < MIN_ESS:
            found.append(f"the bulk ESS is {ess.min():.0f} for {ess.idxmin()}, below {MIN_ESS}")
        if self.divergences:
            found.append(f"{count(self.divergences, 'draw')} of {self.total:,} diverged")
        return found

    @property
    def verdict(self) -> str:
        if len(self.mode_shares) < 2:
            return self._verdict
        shares = " and ".join(f"{100 * share:.2g}%" for share in self.mode_shares)
        return (
            f"{self._verdict} The posterior has {len(self.mode_shares)} modes, with {shares} of the draws. "
            'Every table mixes them; idata.sample_stats["mode"] tells them apart.'
        )

    @property
    def _verdict(self) -> str:
        if not self.problems:
            return (
                f"Converged: R-hat at most {self.table['r_hat'].max():.3f}, bulk ESS at least "
                f"{self.table['ess_bulk'].min():,.0f}, no divergences."
            )
        advice = "Use 4 chains and more draws." if self.chains < 4 else "Ask for more draws."
        if self.total > _LONG_RUN:
            advice += " Chains this long may be moving between two modes, which a histogram would show."
        if self.divergences or (self.total >= _SHORT_RUN and not self.table["r_hat"].max() < 1.05):
            advice = (
                "Raise target_accept and tune; if that fails, the data leave some direction open, so "
                "tighten its prior (the defaults are tighter than 'vague') or simplify the model."
            )
        return f"Not converged: {'; '.join(self.problems)}. Do not rely on these estimates. {advice}"


def count_divergences(idata: xr.DataTree) -> int:
    """How many draws diverged; none if the sampler does not say."""
    stats = idata.children.get("sample_stats")
    return int(stats["diverging"].sum()) if stats is not None and "diverging" in stats else 0


def _mode_shares(idata: xr.DataTree) -> tuple[float, ...]:
    stats = idata.children.get("sample_stats")
    if stats is None or "mode" not in stats:
        return ()
    return tuple((np.unique(stats["mode"], return_counts=True)[1] / stats["mode"].size).tolist())


def _moving(quantities: Quantities) -> Quantities:
    """Without those that are fixed, or are not numbers, and so have nothing to converge to."""
    values = quantities.values
    moves = np.isfinite(values).all(axis=(1, 2)) & (
        np.ptp(values, axis=(1, 2)) > 1e-13 * np.abs(values).max(axis=(1, 2))
    )
    labels = list(compress(quantities.labels, moves))
    return Quantities(labels, list(compress(quantities.variables, moves)), values[moves])


def assess(draws: Draws, idata: xr.DataTree) -> Convergence:
    """A row for each quantity of the summary, and for the worst element of each longer variable."""
    chains, total = draws.theta.shape[0], draws.theta.shape[0] * draws.theta.shape[1]
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved has no R-hat
        found = listed(draws)
        found = moving if (moving := _moving(found)).labels else found
        labels, values = list(found.labels), found.values
        for long in (own for own in map(_moving, unlisted(draws)) if own.labels):
            badness = np.maximum(
                (_r_hat(long.values) - 1) / (MAX_R_HAT - 1), MIN_ESS / array_stats.ess(long.values)
            )
            worst = int(np.argmax(np.nan_to_num(badness, nan=np.inf)))
            labels.append(long.labels[worst])
            values = np.concatenate([values, long.values[worst : worst + 1]])
        ess_mean = array_stats.ess(values, method="mean")
        columns = {
            "r_hat": _r_hat(values),
            "ess_bulk": array_stats.ess(values),
            "ess_tail": array_stats.ess(values, method="tail", prob=rcParams["stats.ci_prob"]),
            "mcse": values.std(axis=(1, 2)) / np.sqrt(ess_mean),
            "inefficiency_factor": total / ess_mean,
        }
    return Convergence(
        pd.DataFrame(columns, index=pd.Index(labels, name="parameter")),
        count_divergences(idata),
        chains,
        total,
        _mode_shares(idata),
    )
