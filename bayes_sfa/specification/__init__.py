"""Priors, their defaults and unit effects; a model's structure and its PyMC graph."""
