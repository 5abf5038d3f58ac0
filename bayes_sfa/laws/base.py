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
from bayes_sfa.kernels.layers import evaluate


@dataclass(frozen=True)
class Law(ABC):
    """The law of y given its linear predictors, with inefficiency u latent."""

    sign: float = 1.0  # +1 for production, -1 for cost

    kernel: ClassVar[Any]
    shear: ClassVar[Any] = None  # a change of variables that helps the sampler
    sheared: ClassVar[int] = 4  # it moves none of the inputs from this one on
    relative: ClassVar[bool] = False  # whether u is measured from the best unit
    one_sided: ClassVar[bool] = True  # whether u has such a law, which gives efficiency an absolute level
    cost: ClassVar[int] = 1  # of a row's likelihood, roughly, against the half-normal's
    heavy_tailed: ClassVar[bool] = False  # whether v is Student's t, and not normal
    evolves: ClassVar[bool] = False  # whether there is a long run
    assumes_equilibrium: ClassVar[bool] = False  # whether units are taken to start from it

    @property
    @abstractmethod
    def title(self) -> str:
        """Its name in a graph or a report."""

    @property
    @abstractmethod
    def input_names(self) -> tuple[str, ...]:
        """What each row of `inputs` is."""

    @property
    def labels(self) -> range:
        """Of its latent classes, if it has any."""
        return range(0)

    def in_order[T](self, inputs: Mapping[str, T], zero: T) -> tuple[T, ...]:
        """Named inputs in the kernel's order. Those left out are zero."""
        if unknown := set(inputs) - set(self.input_names):
            raise TypeError(f"{self.title} has no input {unknown.pop()}.")
        return tuple(inputs.get(name, zero) for name in self.input_names)

    def options(self) -> Floats:
        """The kernel's constants. They may hold addresses, so never send them to another process."""
        return np.array([self.sign])

    def typical_inputs(self, spread: float) -> dict[str, float]:
        """Inputs from which to seek the mode, for residuals with this sd."""
        return {"log_sigma_v": np.log(0.7 * spread)}

    def shear_kernel(self) -> Any:
        return type(self).shear

    def evaluate(
        self, y: Floats, inputs: Floats, starts: Ints, gradient: bool = False
    ) -> tuple[Floats, Floats]:
        """Each unit's log-likelihood with u integrated out, and its gradient with respect to `inputs`."""
        y, inputs = (np.require(array, np.float64, ["C", "W"]) for array in (y, inputs))
        return evaluate(address(type(self).kernel), y, inputs, starts, self.options(), gradient)

    @abstractmethod
    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """One draw of every row's u, given y."""

    @abstractmethod
    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        """One draw of y, and the u in it."""

    def replicate(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """One draw of y for the same units, to check the model against."""
        return self.simulate(rng, inputs, starts)[0]

    def draw_noise(self, rng: Generator, inputs: Floats) -> Floats:
        return np.exp(inputs[LOG_SIGMA_V]) * rng.standard_normal(inputs.shape[1])

    def add_noise(self, rng: Generator, inputs: Floats, u: Floats) -> tuple[Floats, Floats]:
        return inputs[FRONTIER] + self.draw_noise(rng, inputs) - self.sign * u, u

    def residual(self, y: Floats, inputs: Floats) -> Floats:
        """The composed error, turned so that inefficiency lowers it."""
        return self.sign * (y - inputs[FRONTIER])

    def skewed_part(self, residual: Floats, starts: Ints) -> Floats | None:
        """What must be skewed to the left if u is to be told from noise; None if more than skew tells."""
        return None

    def expected_efficiency(self, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """E[exp(-u) | y] for each row, from the likelihood alone.

        exp(-u) N(ε + u; σ_v²) = exp(ε + σ_v²/2) N(ε + σ_v² + u; σ_v²), so it is a likelihood ratio.
        """
        variance, sizes = np.exp(2 * inputs[LOG_SIGMA_V]), np.diff(starts)
        log_mean, loglik = self.residual(y, inputs) + variance / 2, self.evaluate(y, inputs, starts)[0]
        for t in range(sizes.max()):
            rows, moved = starts[:-1][sizes > t] + t, y.copy()
            moved[rows] += self.sign * variance[rows]
            with np.errstate(invalid="ignore"):  # a unit with no likelihood has no efficiency
                log_mean[rows] += (self.evaluate(moved, inputs, starts)[0] - loglik)[sizes > t]
        return np.exp(log_mean)

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        """The mean and variance of each row's u, before y is seen."""
        raise ModelError("This model gives u no law of its own, so u has no mean or variance to explain.")

    def probabilities(self, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        """Of each latent class, given y, as (class, unit)."""
        raise ModelError("This model has no latent classes. sfa.models.latent_class has.")

    def persistence(self, inputs: Floats) -> float:
        """The share of a shortfall that is left after one period."""
        raise _no_long_run()

    def long_run(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> dict[str, Floats]:
        """Each unit's "long_run_te", and any figures that belong beside it."""
        raise _no_long_run()

    def forecast(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints, horizon: int) -> Floats:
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
    """A law whose rows are independent. Its inputs are the frontier, log σ_v and then `parameters`."""

    name: ClassVar[str] = ""
    parameters: ClassVar[tuple[str, ...]] = ("sigma_u",)  # each enters as its log, but for "mu_u"
    typical_shape: ClassVar[float] = 1.0  # if it has a "shape": the median of its default prior,
    log_shape_sd: ClassVar[float] = 0.0  # and the sd of its log

    @property
    def title(self) -> str:
        return type(self).__name__

    @property
    def input_names(self) -> tuple[str, ...]:
        own = (name if name == "mu_u" else f"log_{name}" for name in self.parameters)
        return ("frontier", "log_sigma_v", *own)

    def standard_moments(self) -> tuple[float, float]:
        """The mean and the variance of u when σ_u = 1, and the law has its typical form."""
        typical = self.in_order(self.typical_inputs(1.0), 0.0)
        mean, variance = self.moments(np.array(typical)[:, None])
        return float(mean[0]), float(variance[0])

    def options(self) -> Floats:
        return np.array([self.sign, *self.standard_moments()])

    def as_options(self) -> list[float]:
        """For a kernel that calls this law's: its options, and the addresses of its shear and its kernel."""
        shear = self.shear_kernel()
        return [*self.options(), address(shear, SHEAR) if shear else 0, address(type(self).kernel)]

    def typical_inputs(self, spread: float) -> dict[str, float]:
        typical = {"log_sigma_u": np.log(spread), "log_shape": np.log(self.typical_shape), "mu_u": 0.0}
        return super().typical_inputs(spread) | {name: typical[name] for name in self.input_names[2:]}

    @abstractmethod
    def draw_prior(self, rng: Generator, inputs: Floats) -> Floats:
        """One draw of each row's u, before y is seen."""

    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        return self.add_noise(rng, inputs, self.draw_prior(rng, inputs))

    def skewed_part(self, residual: Floats, starts: Ints) -> Floats | None:
        return residual if self.one_sided else None

    def quantile(self, p: Floats, inputs: Floats) -> Floats:
        """The p quantile of each row's u, which turns a median efficiency into a prior."""
        raise NotImplementedError
