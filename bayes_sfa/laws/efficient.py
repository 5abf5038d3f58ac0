"""No inefficiency. It is also the law of a Gaussian unit effect."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.kernels.densities import static
from bayes_sfa.laws.base import StaticLaw


@dataclass(frozen=True)
class Efficient(StaticLaw):
    """u = 0."""

    name = "none"
    parameters = ()
    kernel = static.normal
    one_sided = False

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return np.zeros(len(y))

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        return np.zeros(predictors.shape[1])

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        return np.zeros(predictors.shape[1]), np.zeros(predictors.shape[1])
