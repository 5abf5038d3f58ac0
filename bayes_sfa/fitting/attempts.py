"""What to do after a run that has not converged, and what to keep of it."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_sfa.analysis.convergence import MIN_ESS, Convergence
from bayes_sfa.inference.nuts import Run

_RESUMING_TUNE, _CAREFUL_TUNE = 100, 300
_UNSEEN = 0.01  # the share of earlier draws that may lie outside the range of later ones


@dataclass(frozen=True)
class Attempt:
    draws: int  # for each chain, in this run
    tune: int
    chains: int
    target_accept: float
    integrated: bool = False  # whether the unit effects are integrated out, rather than sampled
    replaces: bool = False  # whether the draws so far are taken as warm-up, if this run confirms them
    reason: str = ""


def after_divergences(last: Attempt, convergence: Convergence, can_integrate: bool) -> Attempt:
    """Draws among which some diverged may miss a corner of the posterior, so more of them would not help."""
    why = f"{convergence.divergences} of {convergence.total:,} draws diverged, so the chains go on"
    again = replace(
        last, draws=convergence.total // last.chains, tune=max(last.tune, _CAREFUL_TUNE), replaces=True
    )
    hopeless = last.target_accept > 0.98 or convergence.divergences > 0.01 * convergence.total
    if can_integrate and not last.integrated and last.target_accept > 0.9 and hopeless:
        reason = f"{why} with the unit effects integrated out, which is slower."
        return replace(again, integrated=True, target_accept=0.9, reason=reason)
    target_accept = 1 - (1 - last.target_accept) / 5
    reason = f"{why} with smaller steps (target_accept={target_accept:.3g})."
    return replace(again, target_accept=target_accept, reason=reason)


def lengthened(last: Attempt, convergence: Convergence, ess: int | None, most: int) -> Attempt | None:
    """More draws of the same chains, up to `most` in each. None if they have enough, or cannot have more."""
    length, found = convergence.total // last.chains, float(convergence.table["ess_bulk"].fillna(1).min())
    problems = convergence.problems if last.chains > 1 else []
    if length >= most or not (problems or found < (ess or 0)):
        return None
    factor = 1.15 * (ess or 0) / found
    if problems:
        factor = max(factor, 2 if found > MIN_ESS / 1.5 else 4)
    more = min(max(int(np.ceil((factor - 1) * length)), 50), most - length)
    why = problems[0] if problems else f"the bulk ESS is {found:,.0f}, below {ess:,}"
    reason = f"So far {why}, so each chain gets {more:,} more draws."
    tune = last.tune if last.tune > _CAREFUL_TUNE or problems else min(last.tune, _RESUMING_TUNE)
    return replace(last, draws=more, tune=tune, replaces=False, reason=reason)


def confirms(later: Run, earlier: Run) -> bool:
    """Whether the later draws went wherever the earlier ones did."""
    low, high = later.theta.min(axis=(0, 1)), later.theta.max(axis=(0, 1))
    outside = ((earlier.theta < low) | (earlier.theta > high)).mean(axis=(0, 1))
    return bool(outside.max() <= _UNSEEN + 10 / later.mode.size)
