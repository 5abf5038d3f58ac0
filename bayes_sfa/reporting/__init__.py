"""Comparisons, exported tables, reports and studies."""

from bayes_sfa.reporting.tables import export

__all__ = ["export"]
