"""Places the default priors of inefficiency so that efficiency has the median that was asked for.

The median is over the rows and over the priors of all that u depends on. It is found on Sobol's points, so
it is the same on every machine, and within about 0.002 of the target.
"""

from collections.abc import Sequence
from dataclasses import dataclass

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
    location_sd: Floats | float = 0.0  # of μ, in units of exp(level)
    log_decay_sd: Floats | float = 0.0
    log_shape_sd: float = 0.0


def _uniforms(dimensions: int) -> Floats:
    return qmc.Sobol(dimensions, scramble=False).random_base2(_LOG2_POINTS).T + 0.5 ** (_LOG2_POINTS + 1)


def median_scale(parts: Sequence[OneSidedPrior], median_u: float) -> float | None:
    """The median scale under which the parts' sum has the median `median_u`; None if no scale gives it."""
    fields = [[p.reach, p.log_scale_sd, p.location_sd, p.log_decay_sd] for p in parts]
    table = np.array(np.broadcast_arrays(*(np.atleast_1d(field) for own in fields for field in own)))
    row, *uniforms = _uniforms(1 + 4 * len(parts))
    chosen = np.lexsort(table.round(9))[(row * table.shape[1]).astype(int)]  # whatever the rows' order
    by_part = table[:, chosen].reshape(len(parts), 4, -1), np.reshape(uniforms, (len(parts), 4, -1))

    def excess(level: float) -> float:
        u = np.zeros(len(row))
        for part, (reach, *sds), (p, *others) in zip(parts, *by_part, strict=True):
            log_scale, location, log_decay = np.clip(sds * special.ndtri(others), -100, 100)
            given = {"log_sigma_u": level * reach + log_scale, "mu_u": np.exp(level) * location}
            # No law has both a location and a shape, so they share their uniforms.
            given["log_shape"] = np.log(part.law.typical_shape) + part.log_shape_sd * special.ndtri(others[1])
            inputs = np.array([given.get(name, np.zeros(len(row))) for name in part.law.input_names])
            u += np.exp(log_decay) * part.law.quantile(p, inputs)
        return float(np.median(u) - median_u)

    low, high = np.log(median_u) - _SEARCH, np.log(median_u) + _SEARCH
    if not excess(low) < 0 < excess(high):
        return None
    return float(np.exp(optimize.brentq(excess, low, high, xtol=1e-10)))


def loglog_long_run(median_efficiency: float, logit_sd: float, sigma_u_median: float, log_sd: float) -> float:
    """The mean of logit(long-run TE) under the log-log link, in which its prior is not symmetric.

    σ_u is log-normal, and ρ is Beta(2, 2).
    """
    long_run, scale, rho, shock = _uniforms(4)
    sigma_u = sigma_u_median * np.exp(log_sd * special.ndtri(scale))
    deviation = sigma_u / np.sqrt(1 - special.betaincinv(2, 2, rho) ** 2) * special.ndtri(shock)

    def excess(mean: float) -> float:
        state = np.log(np.logaddexp(0, -np.minimum(mean + logit_sd * special.ndtri(long_run), 700)))
        return float(np.median(state + deviation) - np.log(-np.log(median_efficiency)))

    centre, room = special.logit(median_efficiency), 50 * (1 + logit_sd)
    return float(optimize.brentq(excess, centre - room, centre + room, xtol=1e-10))
