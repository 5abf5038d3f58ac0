"""Bayesian stochastic frontier analysis for panel data."""

from importlib.metadata import version as _version

from bayes_sfa import classical, distributions, errors, models, simulate
from bayes_sfa.data import datasets
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.readers import read_panel
from bayes_sfa.fitting.evidence import loo, marginal_likelihood
from bayes_sfa.fitting.result import Fit, load
from bayes_sfa.fitting.sampling import fit
from bayes_sfa.models.prior import Prior
from bayes_sfa.reporting.comparison import compare
from bayes_sfa.reporting.report import report
from bayes_sfa.reporting.sensitivity import prior_sensitivity
from bayes_sfa.reporting.study import run_study

__version__ = _version("bayes-sfa")
__all__ = [
    "Fit",
    "Panel",
    "Prior",
    "classical",
    "compare",
    "datasets",
    "distributions",
    "errors",
    "fit",
    "load",
    "loo",
    "marginal_likelihood",
    "models",
    "prior_sensitivity",
    "read_panel",
    "report",
    "run_study",
    "simulate",
]
