"""Composed errors as elementwise PyMC distributions.

A model that observes one gets the whole analysis, with each value as a unit of its own. For a panel, write
`sfa.Frontier`.
"""

from bayes_sfa.blocks.composed import NormalExponential, NormalHalfNormal, NormalTruncatedNormal

__all__ = ["NormalExponential", "NormalHalfNormal", "NormalTruncatedNormal"]
