"""The public home of `Comparison`."""

from bayes_sfa.comparison.comparison import Comparison

__all__ = ["Comparison"]
