"""PyMC distributions of composed errors, for use in your own models."""

from bayes_sfa.distributions.composed import NormalExponential, NormalHalfNormal, NormalTruncatedNormal

__all__ = ["NormalExponential", "NormalHalfNormal", "NormalTruncatedNormal"]
