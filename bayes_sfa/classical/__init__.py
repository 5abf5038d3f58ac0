"""The papers' own estimators, for comparison with the Bayesian models."""

from bayes_sfa.classical.descriptive import efficiency_correlations, efficiency_statistics, sample_statistics
from bayes_sfa.classical.fevd import three_stage_fevd
from bayes_sfa.classical.frontier import dummy_variable_frontier
from bayes_sfa.classical.gmm import difference_gmm, system_gmm
from bayes_sfa.classical.likelihood import likelihood_ratio_test, maximum_likelihood
from bayes_sfa.classical.linear import hausman, random_effects, within
from bayes_sfa.classical.moments import lee_schmidt
from bayes_sfa.classical.quasi import quasi_differencing

__all__ = [
    "difference_gmm",
    "dummy_variable_frontier",
    "efficiency_correlations",
    "efficiency_statistics",
    "hausman",
    "lee_schmidt",
    "likelihood_ratio_test",
    "maximum_likelihood",
    "quasi_differencing",
    "random_effects",
    "sample_statistics",
    "system_gmm",
    "three_stage_fevd",
    "within",
]
