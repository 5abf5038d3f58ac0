"""Model factories. Each takes a formula and a panel, samples nothing, and returns a PyMC model."""

from bayes_sfa.models._dynamic import dynamic

__all__ = ["dynamic"]
