"""What the library reads from a model, for tests that look beneath a fit."""

from bayes_sfa.graph.reading import read_model
from bayes_sfa.inference.search_start import search_start


def outline_of(model):
    return read_model(model).outline


def description_of(model):
    return model._subject.description


def start_of(reading):
    """A plausible θ."""
    return search_start(reading).theta


def values_at(reading, theta, intercepts=None):
    """Each free variable by name."""
    posterior = reading.posterior(theta[None, None], None if intercepts is None else intercepts[None, None])
    return {name: array.to_numpy()[0, 0] for name, array in posterior.data_vars.items()}
