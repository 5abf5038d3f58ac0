"""How long NUTS's steps may be. A short warm-up seldom meets the rare places where a long one diverges."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_sfa.inference.mode import LogPosterior, Mode
from bayes_sfa.kernels.compiled import LOG_SIGMA_V
from bayes_sfa.kernels.target.quadrature import SKEW

_LONGEST = 1.0  # a step near π would only flip the position's sign
_LONGEST_BY_A_CLIFF = 0.6
_LONGEST_BY_A_WALL = 0.46  # seven such steps still make half a turn
_LONGEST_WITH_A_SHAPE = 0.25
_NECK = 0.2  # the longest step in a funnel, times the sd of the logit of long-run efficiency


@dataclass(frozen=True)
class Steps:
    target_accept: float
    longest: float

    def settings(self, among_intercepts: bool) -> dict[str, Any]:
        """For nutpie. Its paths that are exact for a standard normal pay only among many intercepts."""
        if not among_intercepts:
            return {"max_step_size": self.longest} if self.longest < _LONGEST else {}
        settings = {"exact_normal_trajectory": True, "max_step_size": self.longest}
        return settings | ({"step_size_jitter": 0.02} if self.longest <= _LONGEST_BY_A_WALL else {})


def steps_for(surface: LogPosterior, peak: Mode) -> Steps:
    """Shorter where the posterior is likely to end at a wall or in a funnel.

    There is a wall if the intercepts lean against a cliff, and the noise that rounds it off may be much
    smaller; and if u has a free shape or location, with which it can stand in for the noise until σ_v is
    zero. There is a funnel if the data say little of the level of efficiency.
    """
    likelihood = surface.likelihood
    names = likelihood.outline.rows.law.predictor_names
    if likelihood.outline.rows.law.free_shape:
        return Steps(target_accept=0.92, longest=_LONGEST_WITH_A_SHAPE)
    points = peak.origin + np.vstack([np.zeros(len(peak.origin)), peak.factor.T])
    predictors = np.array([likelihood.predictors(surface.theta(w)[0]).mean(axis=1) for w in points])
    sds = np.linalg.norm(predictors - predictors[0], axis=0)
    level_sd = sds[names.index("logit_long_run")] if "logit_long_run" in names else 0.0
    longest = _NECK / max(level_sd, _NECK / _LONGEST)
    if np.abs(likelihood.guess[SKEW]).mean() > 0.1:
        longest = min(longest, _LONGEST_BY_A_WALL if sds[LOG_SIGMA_V] > 0.125 else _LONGEST_BY_A_CLIFF)
    return Steps(target_accept=0.88 if longest <= _LONGEST_BY_A_WALL else 0.8, longest=float(longest))
