"""The HTML report, and exported tables."""

from bayes_sfa.tables import export

__all__ = ["export"]
