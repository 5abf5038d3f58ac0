"""Whether the chains agree, and are long enough."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_base import rcParams
from arviz_stats.base import array_stats

from bayes_sfa.data.names import count, plain
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.structure import LEVEL, Structure

MAX_R_HAT, MIN_ESS = 1.01, 400
_UNITS_CHECKED = 200
_SHORT_RUN, _LONG_RUN = 1_000, 10_000  # draws in all chains


def labelled_draws(structure: Structure, theta: Floats) -> tuple[list[str], Floats]:
    """Every structural quantity's label, and its (quantity, chain, draw) values."""
    labels, values = [], []
    for name, (dim, value) in structure.values(theta).items():
        labels += [f"{name}[{plain(label)}]" for label in structure.coords[dim]] if dim else [name]
        values.append(value.reshape(*theta.shape[:2], -1))
    return labels, np.moveaxis(np.concatenate(values, axis=-1), -1, 0)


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


def assess(structure: Structure, theta: Floats, levels: Floats, divergences: int) -> Convergence:
    """A row for each structural quantity, and one for the unit level that mixes worst."""
    labels, values = labelled_draws(structure, theta)
    chains, total = theta.shape[0], theta.shape[0] * theta.shape[1]
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain that never moved has no R-hat
        if levels.shape[-1]:
            checked = np.arange(0, levels.shape[-1], -(-levels.shape[-1] // _UNITS_CHECKED))
            own = np.moveaxis(levels[..., checked], -1, 0)
            badness = np.maximum((_r_hat(own) - 1) / (MAX_R_HAT - 1), MIN_ESS / array_stats.ess(own))
            worst = int(np.argmax(np.nan_to_num(badness, nan=np.inf)))
            labels.append(f"{LEVEL}[{plain(structure.coords['unit'][checked[worst]])}]")
            values = np.concatenate([values, own[worst : worst + 1]])
        ess_mean = array_stats.ess(values, method="mean")
        columns = {
            "r_hat": _r_hat(values),
            "ess_bulk": array_stats.ess(values),
            "ess_tail": array_stats.ess(values, method="tail", prob=rcParams["stats.ci_prob"]),
            "mcse": values.std(axis=(1, 2)) / np.sqrt(ess_mean),
            "inefficiency_factor": total / ess_mean,
        }
    return Convergence(
        pd.DataFrame(columns, index=pd.Index(labels, name="parameter")), divergences, chains, total
    )
