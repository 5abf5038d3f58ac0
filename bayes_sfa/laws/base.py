"""What every inefficiency process offers.

Methods take the arrays of a likelihood kernel: see `bayes_sfa.kernels.compiled`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, SHEAR, Floats, Ints, address
from bayes_sfa.kernels.target.layers import evaluate
from bayes_sfa.laws.notation import Notation
from bayes_sfa.laws.parameters import SIGMA_U, SIGMA_V, Parameter


@dataclass(frozen=True)
class Law(ABC):
    """The law of y given its linear predictors, with inefficiency u latent."""

    sign: float = 1.0  # +1 for production, -1 for cost

    kernel: ClassVar[Any]
    noise: ClassVar[Parameter] = SIGMA_V
    parameters: ClassVar[tuple[Parameter, ...]] = ()  # besides the frontier and the noise's scale
    guessed: ClassVar[tuple[str, ...]] = ()  # predictors that are guesses, which further rows would change
    free_shape: ClassVar[bool] = False  # whether u can take so nearly normal a shape as to stand in for v
    shear: ClassVar[Any] = None  # a change of variables that helps the sampler
    relative: ClassVar[bool] = False  # whether u is measured from the best unit
    one_sided: ClassVar[bool] = True  # whether u has such a law, which gives efficiency an absolute level
    is_sampled: ClassVar[bool] = (
        False  # whether the model samples u, so that the law cannot say what it is like
    )
    cost: ClassVar[int] = 1  # of a row's likelihood, roughly, against the half-normal's
    heavy_tailed: ClassVar[bool] = False  # whether v is Student's t, and not normal
    evolves: ClassVar[bool] = False  # whether there is a long run
    assumes_equilibrium: ClassVar[bool] = False  # whether units are taken to start from it
    lasts: ClassVar[bool] = False  # whether it ties a unit's rows together
    rival: ClassVar[str] = 'inefficiency="none"'  # the model that does so too, but has no inefficiency

    @property
    @abstractmethod
    def title(self) -> str:
        """Its name in a graph or a report."""

    @property
    @abstractmethod
    def predictor_names(self) -> tuple[str, ...]:
        """What each row of `predictors` is."""

    @property
    def labels(self) -> range:
        """Of its latent classes, if it has any."""
        return range(0)

    @property
    def by_class_names(self) -> list[tuple[str, ...]]:
        """The names of each latent class's own predictors, with its frontier first."""
        return []

    @property
    def frontier_names(self) -> list[str]:
        return [names[FRONTIER] for names in self.by_class_names] or ["frontier"]

    @property
    def noise_rows(self) -> list[int]:
        """Those of `predictors` that hold log σ_v: one, or one for each latent class."""
        return [self.predictor_names.index(name) + LOG_SIGMA_V for name in self.frontier_names]

    def response_equation(self, notation: Notation) -> str:
        inefficiency = f" {self.minus} u_{{it}}" if self.one_sided else ""
        return f"y_{{it}} = {notation.frontier}{notation.effect} + v_{{it}}{inefficiency}"

    def equations(self, notation: Notation) -> list[str]:
        """Those of u, for a report."""
        return []

    def noise_equations(self, notation: Notation) -> list[str]:
        return [f"v_{{it}} ~ N({notation.noise_mean}, {notation.symbol(self.noise)}²)"]

    @property
    def minus(self) -> str:
        """The sign with which u enters y."""
        return "−" if self.sign > 0 else "+"

    def in_order[T](self, predictors: Mapping[str, T], zero: T) -> tuple[T, ...]:
        """Named predictors in the kernel's order. Those left out are zero."""
        if unknown := set(predictors) - set(self.predictor_names):
            raise TypeError(f"{self.title} has no input {unknown.pop()}.")
        return tuple(predictors.get(name, zero) for name in self.predictor_names)

    def options(self) -> Floats:
        """The kernel's constants. They may hold addresses, so never send them to another process."""
        return np.array([self.sign])

    def typical_predictors(self, spread: float) -> dict[str, float]:
        """Inputs from which to seek the mode, for residuals with this sd."""
        return {"log_sigma_v": np.log(0.7 * spread)}

    def shear_kernel(self) -> Any:
        return type(self).shear

    def evaluate(
        self, y: Floats, predictors: Floats, starts: Ints, gradient: bool = False
    ) -> tuple[Floats, Floats]:
        """Each unit's log-likelihood with u integrated out, and its gradient with respect to `predictors`."""
        y, predictors = (np.require(array, np.float64, ["C", "W"]) for array in (y, predictors))
        return evaluate(address(type(self).kernel), y, predictors, starts, self.options(), gradient)

    @abstractmethod
    def draw(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """One draw of every row's u, given y."""

    @abstractmethod
    def simulate(self, rng: Generator, predictors: Floats, starts: Ints) -> tuple[Floats, Floats]:
        """One draw of y, and the u in it."""

    def replicate(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """One draw of y for the same units, to check the model against."""
        return self.simulate(rng, predictors, starts)[0]

    def draw_noise(self, rng: Generator, predictors: Floats) -> Floats:
        return np.exp(predictors[LOG_SIGMA_V]) * rng.standard_normal(predictors.shape[1])

    def add_noise(self, rng: Generator, predictors: Floats, u: Floats) -> tuple[Floats, Floats]:
        return predictors[FRONTIER] + self.draw_noise(rng, predictors) - self.sign * u, u

    def residual(self, y: Floats, predictors: Floats) -> Floats:
        """The composed error, turned so that inefficiency lowers it."""
        return self.sign * (y - predictors[FRONTIER])

    def skewed_part(self, residual: Floats, starts: Ints) -> Floats | None:
        """What must be skewed to the left if u is to be told from noise; None if more than skew tells."""
        return None

    def expected_efficiency(self, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """E[exp(-u) | y] for each row, from the likelihood alone.

        exp(-u) N(ε + u; σ_v²) = exp(ε + σ_v²/2) N(ε + σ_v² + u; σ_v²), so it is a likelihood ratio.
        """
        variance, sizes = np.exp(2 * predictors[LOG_SIGMA_V]), np.diff(starts)
        log_mean, loglik = (
            self.residual(y, predictors) + variance / 2,
            self.evaluate(y, predictors, starts)[0],
        )
        for t in range(sizes.max()):
            rows, moved = starts[:-1][sizes > t] + t, y.copy()
            moved[rows] += self.sign * variance[rows]
            with np.errstate(invalid="ignore"):  # a unit with no likelihood has no efficiency
                log_mean[rows] += (self.evaluate(moved, predictors, starts)[0] - loglik)[sizes > t]
        return np.exp(log_mean)

    def moments(self, predictors: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each row's u, before y is seen."""
        raise ModelError("This model gives u no law of its own, so u has no mean or variance to explain.")

    def probabilities(self, y: Floats, predictors: Floats, starts: Ints) -> Floats:
        """Of each latent class, given y, as (class, unit)."""
        raise ModelError("This model has no latent classes. sfa.models.latent_class has.")

    def persistence(self, predictors: Floats) -> float:
        """The share of a shortfall that is left after one period."""
        raise _no_long_run()

    def persistence_by_unit(self, predictors: Floats, starts: Ints) -> Floats:
        return np.full(len(starts) - 1, self.persistence(predictors))

    def long_run(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints) -> dict[str, Floats]:
        """Each unit's "long_run_te", and any figures that belong beside it."""
        raise _no_long_run()

    def forecast(self, rng: Generator, y: Floats, predictors: Floats, starts: Ints, horizon: int) -> Floats:
        """One draw of u, (unit, step), in each unit's last period and the `horizon` that follow."""
        raise ModelError(
            "Only a dynamic frontier says how efficiency evolves, so only it can forecast: "
            "sfa.models.dynamic, or sfa.inefficiency.Dynamic."
        )


def _no_long_run() -> ModelError:
    return ModelError(
        "This model is static, so it has no long run. sfa.models.dynamic and "
        "sfa.models.partial_adjustment have one."
    )


@dataclass(frozen=True)
class StaticLaw(Law):
    """A law whose rows are independent. Its predictors are the frontier, log σ_v and then `parameters`.

    The first parameter is the scale σ_u. Any other has a default prior that is normal on its predictor's
    scale.
    """

    name: ClassVar[str] = ""  # the value of ``inefficiency=`` that chooses it
    parameters: ClassVar[tuple[Parameter, ...]] = (SIGMA_U,)
    distribution: ClassVar[str] = ""  # of u, for a report, with each parameter's name in braces

    @property
    def free_shape(self) -> bool:  # type: ignore[override]
        return len(self.parameters) > 1

    def distribution_in(self, notation: Notation) -> str:
        symbols = {parameter.name: notation.symbol(parameter) for parameter in self.parameters}
        return self.distribution.format(**symbols)

    def equations(self, notation: Notation) -> list[str]:
        return [f"u_{{it}} ~ {self.distribution_in(notation)}"] if self.one_sided else []

    @property
    def title(self) -> str:
        return type(self).__name__

    @property
    def predictor_names(self) -> tuple[str, ...]:
        return ("frontier", "log_sigma_v", *(parameter.predictor for parameter in self.parameters))

    def standard_moments(self) -> tuple[float, float]:
        """The mean and the variance of u when σ_u = 1, and the law has its typical form."""
        typical = self.in_order(self.typical_predictors(1.0), 0.0)
        mean, variance = self.moments(np.array(typical)[:, None])
        return float(mean[0]), float(variance[0])

    def options(self) -> Floats:
        return np.array([self.sign, *self.standard_moments()])

    def as_options(self) -> list[float]:
        """For a kernel that calls this law's: its options, and the addresses of its shear and its kernel."""
        shear = self.shear_kernel()
        return [*self.options(), address(shear, SHEAR) if shear else 0, address(type(self).kernel)]

    def typical_predictors(self, spread: float) -> dict[str, float]:
        typical = super().typical_predictors(spread)
        for parameter in self.parameters:
            typical[parameter.predictor] = np.log(spread) if parameter is SIGMA_U else parameter.typical
        return typical

    @abstractmethod
    def draw_prior(self, rng: Generator, predictors: Floats) -> Floats:
        """One draw of each row's u, before y is seen."""

    def simulate(self, rng: Generator, predictors: Floats, starts: Ints) -> tuple[Floats, Floats]:
        return self.add_noise(rng, predictors, self.draw_prior(rng, predictors))

    def skewed_part(self, residual: Floats, starts: Ints) -> Floats | None:
        return residual if self.one_sided else None

    def quantile(self, p: Floats, predictors: Floats) -> Floats:
        """The p quantile of each row's u, which turns a median efficiency into a prior."""
        raise NotImplementedError
