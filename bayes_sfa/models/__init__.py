"""Model factories. Each takes a formula and a panel, samples nothing, and returns a PyMC model."""

from bayes_sfa.models._adjustment import lee_schmidt, partial_adjustment, schmidt_sickles
from bayes_sfa.models._dynamic import dynamic
from bayes_sfa.models._fevd import fevd
from bayes_sfa.models._static import (
    four_component,
    persistent,
    pooled,
    true_fixed_effects,
    true_random_effects,
)

__all__ = [
    "dynamic",
    "fevd",
    "four_component",
    "lee_schmidt",
    "partial_adjustment",
    "persistent",
    "pooled",
    "schmidt_sickles",
    "true_fixed_effects",
    "true_random_effects",
]
