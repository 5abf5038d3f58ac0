"""Laws with a scale and a shape, which need only a density: the gamma, the log-normal and the Weibull."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator
from scipy import stats

from bayes_sfa.kernels.compiled import LOG_SIGMA_U, Floats, Ints, address, jit
from bayes_sfa.kernels.densities import convolution, interpolation
from bayes_sfa.kernels.densities.convolution import DEGREE, DENSITY, LOG_SHAPE, SHAPE_RANGE
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.parameters import SIGMA_U, Parameter, log_normal


def _shape(median: float, log_sd: float) -> Parameter:
    return Parameter(
        name="shape",
        support="positive",
        letter="k",
        meaning="shape of the law of inefficiency",
        noun="shape of inefficiency",
        default=log_normal(median, log_sd),
        vague=log_normal(median, 2 * log_sd),
    )


@dataclass(frozen=True)
class ShapedLaw(StaticLaw):
    """u / σ_u follows `standard`. `kernels.convolution` says what `log_density` gives."""

    kernel = interpolation.likelihood
    shear = convolution.shear
    cost = 25

    standard: ClassVar[Any]  # a distribution of SciPy's
    log_density: ClassVar[Any]

    def options(self) -> Floats:
        return np.array([self.sign, *_constants(type(self))])

    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        return convolution.draw(y, np.ascontiguousarray(predictors), self.options(), rng.random((len(y), 2)))

    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        shape, scale = np.exp(predictors[LOG_SHAPE]), np.exp(predictors[LOG_SIGMA_U])
        return scale * self.standard.rvs(shape, size=predictors.shape[1], random_state=rng)

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        shapes, which = np.unique(np.exp(predictors[LOG_SHAPE]), return_inverse=True)
        (mean, variance), scale = self.standard.stats(shapes), np.exp(predictors[LOG_SIGMA_U])
        return scale * mean[which], scale**2 * variance[which]

    def quantile(self, p: Floats, predictors: Floats) -> Floats:
        return np.exp(predictors[LOG_SIGMA_U]) * _quantiles(
            type(self), p.tobytes(), predictors[LOG_SHAPE].tobytes()
        )


@cache
def _quantiles(law: type[ShapedLaw], p: bytes, log_shape: bytes) -> Floats:
    """The search for a prior median asks for the same ones many times, and the gamma's are slow."""
    return law.standard.ppf(np.frombuffer(p), np.exp(np.frombuffer(log_shape)))


@cache
def _constants(law: type[ShapedLaw]) -> tuple[float, ...]:
    """The options after the sign."""
    _, shape = law.parameters
    centre = shape.typical
    x = 0.5 * np.cos(np.linspace(0, np.pi, 4 * DEGREE))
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

    name = "gamma"
    distribution = "Gamma(shape {shape}, scale {sigma_u})"
    parameters = (SIGMA_U, _shape(median=1.0, log_sd=0.7))
    standard = stats.gamma
    log_density = _gamma


@dataclass(frozen=True)
class LogNormal(ShapedLaw):
    """log u ~ N(log σ_u, shape²)."""

    name = "lognormal"
    distribution = "LogNormal(log {sigma_u}, {shape}²)"
    parameters = (SIGMA_U, _shape(median=0.7, log_sd=0.35))
    standard = stats.lognorm
    log_density = _log_normal


@dataclass(frozen=True)
class Weibull(ShapedLaw):
    """P(u > x) = exp(-(x / σ_u)^shape). Shape 1 is the exponential, and 2 Rayleigh's law."""

    name = "weibull"
    distribution = "Weibull(shape {shape}, scale {sigma_u})"
    parameters = (SIGMA_U, _shape(median=1.2, log_sd=0.35))
    standard = stats.weibull_min
    log_density = _weibull
