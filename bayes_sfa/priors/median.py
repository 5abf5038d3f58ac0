"""Places the default priors of inefficiency so that efficiency has the median that was asked for.

The median is over the rows and over the priors of all that u depends on. It is found on Sobol's points, so
it is the same on every machine, and within about 0.002 of the target.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import optimize, special
from scipy.stats import qmc

from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.base import StaticLaw

_LOG2_POINTS = 14
_SEARCH = 4.0  # how far the log scale is moved from the log of the median u, at most


@dataclass(frozen=True)
class OneSidedPrior:
    """The prior of one part of u, whose scale has the median exp(level) at the mean terms.

    Each field but `law` is a number or has one value for each row.
    """

    law: StaticLaw
    reach: Floats | float  # log σ has the mean level * reach, which is 1 if its terms span a constant
    log_scale_sd: Floats | float
    further_sds: Sequence[Floats | float]  # of the law's other predictors; a location's is in exp(level)s
    log_decay_sd: Floats | float = 0.0

    def widened(self, factor: float) -> "OneSidedPrior":
        return replace(
            self,
            log_scale_sd=factor * self.log_scale_sd,
            further_sds=[factor * sd for sd in self.further_sds],
            log_decay_sd=factor * self.log_decay_sd,
        )

    @property
    def fields(self) -> list[Floats | float]:
        """`reach`, and then the sd of each predictor. Every law has as many, up to its second parameter."""
        first, *others = self.further_sds or [0.0]
        return [self.reach, self.log_scale_sd, first, self.log_decay_sd, *others]

    def quantiles(self, level: float, location: float, fields: Floats, uniforms: Floats) -> Floats:
        """u at Sobol's points. Both arrays have a row for each of `fields`. `location` is that one's mean."""
        reach, sds = fields[0], fields[1:]
        log_scale, first, log_decay, *others = np.clip(sds * special.ndtri(uniforms[1:]), -100, 100)
        scale, *further = self.law.parameters
        given = {scale.predictor: level * reach + log_scale}
        for parameter, deviation in zip(further, [first, *others], strict=False):
            if parameter.in_units_of_u:
                given[parameter.predictor] = location + np.exp(level) * deviation
            else:
                given[parameter.predictor] = parameter.typical + deviation
        predictors = np.array(self.law.in_order(given, np.zeros(len(reach))))
        return np.exp(log_decay) * self.law.quantile(uniforms[0], predictors)


def _uniforms(dimensions: int) -> Floats:
    return qmc.Sobol(dimensions, scramble=False).random_base2(_LOG2_POINTS).T + 0.5 ** (_LOG2_POINTS + 1)


def _median_of_sum(
    parts: Sequence[OneSidedPrior], beside: Floats | float = 0.0
) -> Callable[[float, float], float]:
    """The median of u, as a function of the log of the median scale and of the mean location.

    `beside` has draws of any further part of u, one for each of Sobol's points.
    """
    fields = [np.atleast_1d(field) for part in parts for field in part.fields]
    table = np.array(np.broadcast_arrays(*fields))
    row, *uniforms = _uniforms(1 + len(fields))
    chosen = np.lexsort(table.round(9))[(row * table.shape[1]).astype(int)]  # whatever the rows' order
    cuts = np.cumsum([len(part.fields) for part in parts])[:-1]
    by_part = list(
        zip(parts, np.split(table[:, chosen], cuts), np.split(np.array(uniforms), cuts), strict=True)
    )

    def median(level: float, location: float) -> float:
        return float(np.median(beside + sum(part.quantiles(level, location, *own) for part, *own in by_part)))

    return median


def _root(excess: Callable[[float], float], centre: float, room: float) -> float | None:
    if not excess(centre - room) < 0 < excess(centre + room):
        return None
    return float(optimize.brentq(excess, centre - room, centre + room, xtol=1e-10))


def median_scale(
    parts: Sequence[OneSidedPrior], median_u: float, beside: Floats | float = 0.0
) -> float | None:
    """The median scale under which the parts' sum has the median `median_u`; None if no scale gives it."""
    median = _median_of_sum(parts, beside)
    level = _root(lambda level: median(level, 0.0) - median_u, np.log(median_u), _SEARCH)
    return None if level is None else float(np.exp(level))


def mean_location(
    parts: Sequence[OneSidedPrior], median_u: float, scale: float, room: float, beside: Floats | float = 0.0
) -> float | None:
    """The mean of the location that gives that median, under a median scale that is given."""
    median = _median_of_sum(parts, beside)
    return _root(lambda location: median(np.log(scale), location) - median_u, 0.0, room)


def _state_u(loglog: bool, mean: float, logit_sd: float, sigma_u_median: float, log_sd: float) -> Floats:
    """A dynamic frontier's log u at Sobol's points. `mean` and `logit_sd` are those of logit(long-run TE).

    σ_u is log-normal, and ρ is Beta(2, 2).
    """
    long_run, scale, rho, shock = _state_points()
    deviation = sigma_u_median * np.exp(log_sd * scale) / np.sqrt(1 - rho**2) * shock
    state = np.minimum(mean + logit_sd * long_run, 700)
    if loglog:
        return np.log(np.logaddexp(0, -state)) + deviation
    return np.log(np.logaddexp(0, -np.minimum(state + deviation, 700)))


@cache
def _state_points() -> list[Floats]:
    """Three standard normals, with ρ in the third place."""
    long_run, scale, rho, shock = _uniforms(4)
    return [
        special.ndtri(long_run),
        special.ndtri(scale),
        special.betaincinv(2, 2, rho),
        special.ndtri(shock),
    ]


def long_run_mean(loglog: bool, median_efficiency: float, *spreads: float) -> float:
    """The mean of logit(long-run TE) that gives this median. `spreads` are as for `_state_u`."""
    centre = float(special.logit(median_efficiency))
    if not loglog:  # the prior is then symmetric
        return centre

    def excess(mean: float) -> float:
        return float(np.median(_state_u(loglog, mean, *spreads)) - np.log(-np.log(median_efficiency)))

    room = 50 * (1 + spreads[0])
    return float(optimize.brentq(excess, centre - room, centre + room, xtol=1e-10))


def state_draws(loglog: bool, median_efficiency: float, *spreads: float) -> Floats:
    """u under a dynamic frontier's default priors, shuffled so as to be independent of another part's."""
    log_u = _state_u(loglog, long_run_mean(loglog, median_efficiency, *spreads), *spreads)
    return np.exp(np.minimum(np.random.default_rng(0).permutation(log_u), 100))
