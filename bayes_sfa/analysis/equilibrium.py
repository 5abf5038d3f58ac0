"""Whether the data contradict a model that starts every unit from its long run."""

import numpy as np
from numpy.random import Generator

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.kernels.compiled import Floats

_REPLICATES, _FEWEST_UNITS, _SURPRISE = 100, 5, 3.0


def contradicted_start(draws: Draws) -> list[str]:
    """A caution if the units' first residuals differ from their later ones more than in replicated data."""
    tier, rows = draws.outline.rows, draws.outline.design.rows
    followed = np.diff(rows.starts) > 1
    if not tier.law.assumes_equilibrium or followed.sum() < _FEWEST_UNITS:
        return []
    y, first, last = (
        np.array(draws.outline.design.y),
        rows.starts[:-1][followed],
        rows.starts[1:][followed] - 1,
    )

    def contrasts(residual: Floats) -> list[float]:
        """The first rows' level against the units' means, and their spread against the last rows'."""
        level = (residual[first] - rows.unit_means(residual)[followed]).mean()
        return [level, np.log(residual[first].std() / residual[last].std())]

    def one(rng: Generator, predictors: Floats) -> Floats:
        replicate = tier.law.replicate(rng, y, predictors, tier.starts)
        observed, expected = (contrasts(tier.law.residual(values, predictors)) for values in (y, replicate))
        return np.subtract(observed, expected)

    differences = np.array(draws.each(one, _REPLICATES, stream=7))
    level, spread = differences.mean(axis=0) / differences.std(axis=0)
    if abs(level) > _SURPRISE:
        surprise, seen = abs(level), f"start out {'more' if level > 0 else 'less'} efficient than they go on"
    elif abs(spread) > _SURPRISE:
        surprise, seen = abs(spread), f"start out {'further apart' if spread > 0 else 'closer'} than they end"
    else:
        return []
    return [
        f"The data contradict the stationary start: units {seen}, by {surprise:.0f} standard deviations of "
        "what the model expects. Its persistence and its long run may then be wrong. Fit it with "
        'initial="free" or, if the frontier itself moved, add a trend or period effects.'
    ]
