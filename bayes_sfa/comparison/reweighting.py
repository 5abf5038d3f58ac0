"""The evidence under wider or narrower default priors, from the draws that a fit already has.

Z' / Z is the posterior mean of the ratio of the two unnormalised posteriors. That estimate holds only where
the draws cover the other posterior, which the tail of the ratios shows (Vehtari et al. 2024).
"""

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import logsumexp

from bayes_sfa.analysis.bridge import Constant
from bayes_sfa.analysis.prior_draws import truncated_beta
from bayes_sfa.fitting.result import Fit
from bayes_sfa.graph.reading import read_model
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.models.factory import FrontierModel

_MAX_PARETO_K, _MAX_ERROR = 0.7, 0.2
_DRAWS, _COSTLY_DRAWS = 8000, 400


def evidence_gain(fit: Fit, other: FrontierModel) -> Constant | None:
    """What the log evidence gains under the priors of `other`; None if the draws cannot tell."""
    draws = fit._draws
    before = fit._reading_for("Reweighting")
    after = read_model(other)
    if before.needs_compiling or after.needs_compiling or not fit.converged:
        return None
    # The prior of fixed effects is part of the likelihood, from which they are integrated out.
    fixed = before.outline.fixed_effects is not None
    thetas = [np.array(draws.theta[at]) for at in draws.pairs(_COSTLY_DRAWS if fixed else _DRAWS)]
    logs = np.array([after.log_prior(theta) - before.log_prior(theta) for theta in thetas])
    if fixed:
        moved = Likelihood(after.outline, tolerance=draws.likelihood.tolerance)
        moved.focus(thetas[0])
        logs += [moved(theta).by_unit.sum() - draws.likelihood(theta).by_unit.sum() for theta in thetas]
    gain = float(logsumexp(logs) - np.log(len(logs)))
    if np.ptp(logs) < 1e-9:
        return Constant(gain, 0.0, -np.inf)
    ratios = np.exp(logs - gain)
    effective = min(float(array_stats.ess(ratios.reshape(len(draws.theta), -1), method="mean")), len(ratios))
    error = float(ratios.std() / np.sqrt(effective))
    k = float(array_stats.pareto_khat(ratios[None], r_eff=effective / len(ratios), tail="right"))
    if before.graph.region:  # each truncated prior is normalised again
        own, theirs = (truncated_beta(reading.graph, draws.seed)[1] for reading in (before, after))
        gain, error = (
            gain + own.log_value - theirs.log_value,
            float(np.linalg.norm([error, own.se, theirs.se])),
        )
    return Constant(gain, error, k) if k <= _MAX_PARETO_K and error <= _MAX_ERROR else None
