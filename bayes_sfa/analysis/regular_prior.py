"""The prior of β under ``impose=``: its draws, and the probability by which it is normalised again."""

from collections.abc import Callable

import numpy as np

from bayes_sfa.analysis.bridge import Constant, bridge_sample
from bayes_sfa.errors import PriorError
from bayes_sfa.inference.truncated import truncated_normal
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.special import LOG_SQRT_2PI
from bayes_sfa.specification.gaussian import gaussian
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Structure

_CHAINS, _DRAWS = 4, 1000
_TRIED, _FEWEST_INSIDE = 40_000, 20


def regular_prior(
    structure: Structure, draw_free: Callable[[int], Floats], seed: int
) -> tuple[Floats, Constant]:
    """Draws of β, and the log probability of the region under the prior that is not truncated.

    That is often below 1e-6, so a normal prior's is bridged. Any other's is counted among `draw_free`.
    """
    region, rng = structure.region, np.random.default_rng([seed, 9])
    assert region is not None
    beta = next(parameter for parameter in structure.parameters if parameter.name == "beta")
    prior = beta.choice.prior
    normal = (
        gaussian(beta) if isinstance(prior, Prior) and not (prior.hyperpriors or beta.scaled_by) else None
    )
    if normal is None:
        drawn = draw_free(_TRIED)
        inside = drawn[region.contains(drawn[:, region.columns])]
        if len(inside) < _FEWEST_INSIDE:
            raise PriorError(
                f"Only {len(inside)} of {_TRIED:,} draws of beta's prior obey impose=, which is too few to "
                'normalise it. Give beta a normal prior of its own, or use impose_at="means".'
            )
        share = len(inside) / _TRIED
        return inside, Constant(float(np.log(share)), float(np.sqrt((1 - share) / len(inside))), -np.inf)
    mean, factor = normal.mean[region.columns], normal.factor[region.columns]
    found = truncated_normal(rng, region, mean, factor, _CHAINS, _DRAWS)

    def log_density(points: Floats) -> Floats:
        heights = -0.5 * (points**2).sum(axis=1) - points.shape[1] * LOG_SQRT_2PI
        return np.where(region.contains(found.coefficients(points)), heights, -np.inf)

    constant = bridge_sample(log_density, found.reduced, _CHAINS * _DRAWS, rng)
    return normal.mean + found.z(rng) @ normal.factor.T, constant
