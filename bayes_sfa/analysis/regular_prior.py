"""The prior of β under ``impose=``: its draws, and the probability by which it is normalised again."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_sfa.analysis.bridge import Constant, bridge_sample
from bayes_sfa.errors import PriorError
from bayes_sfa.graph.model import FrontierGraph
from bayes_sfa.graph.prior_table import known_prior
from bayes_sfa.inference.truncated import truncated_normal
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.kernels.special import LOG_SQRT_2PI
from bayes_sfa.priors.gaussian import gaussian

_CHAINS, _DRAWS = 4, 1000
_TRIED, _FEWEST_INSIDE = 40_000, 20


def regular_prior(
    graph: FrontierGraph, beta: Any, draw_free: Callable[[int], Floats], seed: int
) -> tuple[Floats, Constant]:
    """Draws of β, and the log probability of the region under the prior that is not truncated.

    That is often below 1e-6, so a normal prior's is bridged. Any other's is counted among `draw_free`.
    """
    region = graph.region
    assert region is not None
    rng = np.random.default_rng([seed, 9])
    prior = known_prior(graph.layout, beta) if beta in graph.parameters else None
    normal = gaussian(prior, "real", *graph.layout.shapes[beta.name]) if prior else None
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
