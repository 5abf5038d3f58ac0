"""A law of inefficiency that the user gave as a PyMC distribution."""

import itertools
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels.compiled import Floats, Ints, address
from bayes_sfa.kernels.densities import custom, interpolation
from bayes_sfa.kernels.densities.convolution import DENSITY
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.notation import Notation
from bayes_sfa.laws.parameters import Parameter
from bayes_sfa.laws.program import encoded, log_parameters

SCALE = Parameter(
    name="scale",
    support="positive",
    letter="h",
    meaning="scale of inefficiency",
    noun="scale of inefficiency",
)


@dataclass(frozen=True)
class Custom(StaticLaw):
    """u = scale × z, where `program` has the log density of z."""

    family: str = field(kw_only=True)  # PyMC's name for it
    program: str = field(kw_only=True, repr=False)
    scale_row: int = 0  # the predictor that is the log of u's scale, if the model estimates one
    scale_power: int = 1  # -1 if that is a rate

    kernel = interpolation.likelihood
    shear = custom.shear
    cost = 40

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        own = [
            Parameter(
                name=f"parameter_{k}",
                support="positive" if is_log else "real",
                meaning=f"parameter of the {self.family} law of inefficiency",
                noun="law of inefficiency",
            )
            for k, is_log in enumerate(log_parameters(self.program), 1)
        ]
        return (SCALE, *own)

    @property
    def title(self) -> str:
        return self.family

    def distribution_in(self, notation: Notation) -> str:
        scale = "" if SCALE.predictor in notation.zero else f"{notation.symbol(SCALE)} × "
        return f"{scale}{self.family}, as the author wrote it"

    def standard_moments(self) -> tuple[float, float]:
        """It has no typical form."""
        return 0.0, 0.0

    def typical_predictors(self, spread: float) -> dict[str, float]:
        return {"log_sigma_v": np.log(0.7 * spread)}

    def options(self) -> Floats:
        density = address(custom.density, DENSITY)
        return np.r_[
            self.sign,
            0.0,
            1.0,
            density,
            self.scale_row,
            self.scale_power,
            encoded(self.program),
            address(custom.likelihood),
        ]

    def _drawn(self, rng: Generator, y: Floats, predictors: Floats) -> Floats:
        uniforms = rng.random((predictors.shape[1], 2))
        return custom.draw(np.array(y), np.array(predictors, order="C"), self.options(), uniforms)

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return self._drawn(rng, y, predictors)

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        return self._drawn(rng, np.zeros(0), predictors)

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        mean, variance = custom.moments(np.array(predictors, order="C"), self.options())
        return mean, variance

    def scale_among(self, parameters: Floats) -> tuple[int, int]:
        """The row and the power of a parameter that only stretches u; or zeros. They help the sampler."""
        u = np.geomspace(0.01, 3, 9)
        before = custom.log_densities(u, parameters, self.options())[:-1]
        for k, power in itertools.product(range(len(parameters)), (1, -1)):
            doubled = parameters + power * np.log(2) * (np.arange(len(parameters)) == k)
            after = custom.log_densities(2 * u, doubled, self.options())[:-1]
            if np.isfinite(before).any() and np.allclose(after + np.log(2), before):
                return custom.FIRST_PARAMETER + k, power
        return 0, 0

    def can_be_negative(self, parameters: Floats) -> bool:
        """At these values of its predictors after the scale."""
        *below_zero, lower = custom.log_densities(-np.geomspace(1e-9, 30, 12), parameters, self.options())
        return bool(lower < 0 or (np.array(below_zero) > -np.inf).any())
