"""Whether a prior conflicts with the data, or sets the level of efficiency by itself.

Both follow from the log prior's gradient g at the draws, so they need no refit and hold for any prior. In
coordinates where a variable's posterior is standard, -Cov(g, θ) is the prior's share of the precision. The
mean of g is how far the prior has pulled the estimate, which is also the slope of the estimate in the
prior's power (Kallioinen et al. 2024).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.analysis.level import Level, level_of
from bayes_sfa.blocks.expressions import reached
from bayes_sfa.graph.reading import Reading
from bayes_sfa.kernels.compiled import Floats

_DRAWS = 1000
_FEWEST_DRAWS = 200
_DRAWS_PER_ELEMENT = 10
_FALSE_ALARMS = 0.002  # for each variable, if its truth is drawn from its prior
_LEAST_OVERLAP = 0.04  # of share × (1 - share); below it, a conflict hardly moves the estimate
_DECIDING_SHARE = 0.7


@dataclass(frozen=True)
class _Influence:
    """That of one variable's prior, along directions in which its posterior is standard."""

    name: str
    place: slice  # in θ
    directions: Floats  # (element, direction)
    shares: Floats
    pulls: Floats  # in posterior sds

    @property
    def is_in_conflict(self) -> bool:
        """Box's (1980) test, of the data's own estimate against the prior."""
        overlap = self.shares * (1 - self.shares)
        variance = np.maximum(overlap, _LEAST_OVERLAP)
        freedom = max(float((overlap / variance).sum()), 1.0)
        return bool((self.pulls**2 / variance).sum() > stats.chi2.isf(_FALSE_ALARMS, freedom))

    def share_in(self, values: Floats, theta: Floats) -> float:
        """The part of the posterior variance of `values` that this prior holds in."""
        standard = theta[:, self.place] @ self.directions
        correlations = (values - values.mean()) @ (standard - standard.mean(axis=0)) / len(values)
        return float(self.shares @ correlations**2 / values.var())


def _mean_pull(slopes: Floats, theta: Floats, support: str | None) -> Floats:
    """A flat prior on a scale slopes on its log, so only a pull that shows on both counts."""
    jacobian = {"positive": 1.0, "unit": 1 - 2 * special.expit(theta).mean(axis=0)}.get(str(support), 0.0)
    unconstrained = slopes.mean(axis=0)
    natural = unconstrained - jacobian
    return np.median([unconstrained, natural, np.zeros_like(natural)], axis=0)


def _influence(name: str, reading: Reading, theta: Floats, slopes: Floats) -> _Influence | None:
    place = reading.layout.slices[name]
    theta = theta[:, place]
    slopes = slopes[:, place]
    if len(theta) < _DRAWS_PER_ELEMENT * theta.shape[1]:
        return None
    centred = theta - theta.mean(axis=0)
    root = np.linalg.qr(centred / np.sqrt(len(theta)), mode="r")
    if not np.diag(root).all():
        return None
    whiten = np.linalg.inv(root)
    precision = -(centred @ whiten).T @ (slopes @ root.T) / len(theta)
    shares, rotation = np.linalg.eigh((precision + precision.T) / 2)
    pulls = _mean_pull(slopes, theta, reading.layout.supports[name]) @ root.T @ rotation
    return _Influence(name, place, whiten @ rotation, np.clip(shares, 0, 1), pulls)


def _influences(reading: Reading, draws: Draws) -> list[_Influence]:
    graph = reading.graph
    theta = np.array([draws.theta[at] for at in draws.pairs(_DRAWS)])
    if len(theta) < _FEWEST_DRAWS:
        return []
    slopes = np.zeros_like(theta)
    for point, slope in zip(theta, slopes, strict=True):
        reading.log_prior(point, slope)
    # Further data are in the gradient too, and would be taken for the prior.
    of_further_data = [*graph.data_potentials, *(p for v in graph.other_observations for p in v.owner.inputs)]
    left_out = {v.name for v in reached(of_further_data, graph.free)} | set(draws.outline.sampled_by_unit)
    names = [name for name in reading.layout.slices if name not in left_out]
    return [found for name in names if (found := _influence(name, reading, theta, slopes))]


def _remedy(reading: Reading, name: str) -> str:
    choice = reading.graph.description.priors.get(name)
    if choice is None or choice.origin == "user":
        return "Check that prior and its units, or widen it."
    return "Give it a wider prior through priors=, or raise prior_width."


def _conflict(reading: Reading, influence: _Influence) -> str:
    return (
        f"The prior of {influence.name} conflicts with the data: it pulls the estimate by at least "
        f"{np.linalg.norm(influence.pulls):.1f} of its standard deviations, so the intervals may miss the "
        f"truth. {_remedy(reading, influence.name)}"
    )


def _deciding(influences: list[_Influence], level: Level) -> list[str]:
    if level.is_weak or not np.ptp(level.mean_u):
        return []
    shares = {own.name: own.share_in(np.log(level.mean_u), level.theta) for own in influences}
    if sum(shares.values()) < _DECIDING_SHARE:
        return []
    name = max(shares, key=lambda name: shares[name])
    return [
        f"The prior of {name} sets the level of efficiency: the data add little to it. Keep it only if you "
        "would defend it; otherwise widen it, and use ranks and changes over time."
    ]


def prior_cautions(reading: Reading, draws: Draws) -> list[str]:
    influences = _influences(reading, draws)
    if conflicts := [_conflict(reading, own) for own in influences if own.is_in_conflict]:
        return conflicts
    return _deciding(influences, level) if (level := level_of(draws)) else []
