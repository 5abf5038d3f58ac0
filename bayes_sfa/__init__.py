"""Bayesian stochastic frontier analysis for panel data."""
