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
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.kernels.layers import log_prior
from bayes_sfa.specification.graph import read_graph, structure_of
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.prior_table import prior_table

_MAX_PARETO_K, _MAX_ERROR = 0.7, 0.2
_DRAWS, _COSTLY_DRAWS = 8000, 400


def evidence_gain(fit: Fit, other: FrontierModel) -> Constant | None:
    """What the log evidence gains under the priors of `other`; None if the draws cannot tell."""
    draws, structures = fit._draws, (structure_of(fit.model), structure_of(other))
    before, after = map(prior_table, structures)
    if before is None or after is None or not fit.converged:
        return None
    # The prior of fixed effects is part of the likelihood, from which they are integrated out.
    fixed = structures[0].fixed_effects is not None
    thetas = [np.array(draws.theta[at]) for at in draws.pairs(_COSTLY_DRAWS if fixed else _DRAWS)]
    unused = np.zeros(len(thetas[0]))
    logs = np.array([log_prior(after, theta, unused) - log_prior(before, theta, unused) for theta in thetas])
    if fixed:
        moved = Likelihood(structures[1], tolerance=draws.likelihood.tolerance)
        moved.focus(thetas[0])
        logs += [moved(theta).by_unit.sum() - draws.likelihood(theta).by_unit.sum() for theta in thetas]
    gain = float(logsumexp(logs) - np.log(len(logs)))
    if np.ptp(logs) < 1e-9:
        return Constant(gain, 0.0, -np.inf)
    ratios = np.exp(logs - gain)
    effective = min(float(array_stats.ess(ratios.reshape(len(draws.theta), -1), method="mean")), len(ratios))
    error = float(ratios.std() / np.sqrt(effective))
    k = float(array_stats.pareto_khat(ratios[None], r_eff=effective / len(ratios), tail="right"))
    if structures[0].region:  # each truncated prior is normalised again
        own, theirs = (truncated_beta(read_graph(model), draws.seed)[1] for model in (fit.model, other))
        gain, error = (
            gain + own.log_value - theirs.log_value,
            float(np.linalg.norm([error, own.se, theirs.se])),
        )
    return Constant(gain, error, k) if k <= _MAX_PARETO_K and error <= _MAX_ERROR else None
