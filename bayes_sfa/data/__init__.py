"""Panels, file readers, formulas and the bundled data sets."""
