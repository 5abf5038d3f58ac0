"""Laws with a scale and a shape, which need only a density: the gamma, the log-normal and the Weibull."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import stats

from bayes_sfa.kernels import convolution, interpolation
from bayes_sfa.kernels.compiled import LOG_SIGMA_U, Floats, Ints, address, jit
from bayes_sfa.kernels.convolution import DEGREE, DENSITY, LOG_SHAPE, SHAPE_RANGE
from bayes_sfa.laws.base import StaticLaw


@dataclass(frozen=True)
class ShapedLaw(StaticLaw):
    """u / σ_u follows `standard`. `kernels.convolution` says what `log_density` gives."""

    parameters = ("sigma_u", "shape")
    kernel = interpolation.likelihood
    shear = convolution.shear
    cost = 25

    standard: ClassVar[Any]  # a distribution of SciPy's
    log_density: ClassVar[Any]

    def options(self) -> Floats:
        return np.array([self.sign, *_constants(type(self))])

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        return convolution.draw(y, np.ascontiguousarray(inputs), self.options(), rng.random((len(y), 2)))

    def draw_prior(self, rng: Generator, inputs: Floats) -> Floats:
        shape, scale = np.exp(inputs[LOG_SHAPE]), np.exp(inputs[LOG_SIGMA_U])
        return scale * self.standard.rvs(shape, size=inputs.shape[1], random_state=rng)

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        shapes, which = np.unique(np.exp(inputs[LOG_SHAPE]), return_inverse=True)
        (mean, variance), scale = self.standard.stats(shapes), np.exp(inputs[LOG_SIGMA_U])
        return scale * mean[which], scale**2 * variance[which]

    def quantile(self, p: Floats, inputs: Floats) -> Floats:
        return np.exp(inputs[LOG_SIGMA_U]) * _quantiles(type(self), p.tobytes(), inputs[LOG_SHAPE].tobytes())


@cache
def _quantiles(law: type[ShapedLaw], p: bytes, log_shape: bytes) -> Floats:
    """The search for a prior median asks for the same ones many times, and the gamma's are slow."""
    return law.standard.ppf(np.frombuffer(p), np.exp(np.frombuffer(log_shape)))


@cache
def _constants(law: type[ShapedLaw]) -> tuple[float, ...]:
    """The options after the sign."""
    centre, x = math.log(law.typical_shape), 0.5 * np.cos(np.linspace(0, np.pi, 4 * DEGREE))
    mean, variance = law.standard.stats(np.exp(centre + SHAPE_RANGE * np.arctanh(x)))
    return (
        *law().standard_moments(),
        address(law.log_density, DENSITY),
        centre,
        *np.polyfit(x, np.log(mean), DEGREE),
        *np.polyfit(x, 0.5 * np.log(variance), DEGREE),
        address(convolution.likelihood),
    )


@jit
def _gamma(x: float, z: float, shape: float) -> tuple[float, float, float]:
    return shape * x - z, shape - z, shape * x


@jit
def _log_normal(x: float, z: float, shape: float) -> tuple[float, float, float]:
    return -0.5 * (x / shape) ** 2, -x / shape**2, (x / shape) ** 2


@jit
def _weibull(x: float, z: float, shape: float) -> tuple[float, float, float]:
    power = math.exp(shape * x)
    return shape * x - power, shape * (1 - power), shape * x * (1 - power)


@dataclass(frozen=True)
class Gamma(ShapedLaw):
    """u ~ Gamma(shape, scale σ_u). Shape 1 is the exponential."""

    name, standard, log_density = "gamma", stats.gamma, _gamma
    typical_shape, log_shape_sd = 1.0, 0.7


@dataclass(frozen=True)
class LogNormal(ShapedLaw):
    """log u ~ N(log σ_u, shape²)."""

    name, standard, log_density = "lognormal", stats.lognorm, _log_normal
    typical_shape, log_shape_sd = 0.7, 0.35


@dataclass(frozen=True)
class Weibull(ShapedLaw):
    """P(u > x) = exp(-(x / σ_u)^shape). Shape 1 is the exponential, and 2 Rayleigh's law."""

    name, standard, log_density = "weibull", stats.weibull_min, _weibull
    typical_shape, log_shape_sd = 1.2, 0.35
