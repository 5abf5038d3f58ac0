"""Inefficiency that a unit keeps, perhaps with a decay."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

from bayes_sfa.kernels import persistent
from bayes_sfa.kernels.compiled import Floats, Ints, address
from bayes_sfa.laws.base import Law, StaticLaw


@dataclass(frozen=True)
class Persistent(Law):
    """u_it = h_it u_i. The inputs are those of `base`, the law of u_i, and then log h."""

    base: StaticLaw = field(kw_only=True)

    kernel = persistent.likelihood

    @property
    def title(self) -> str:
        return f"Persistent{self.base.title}"

    @property
    def input_names(self) -> tuple[str, ...]:
        return (*self.base.input_names, "log_decay")

    @property
    def sheared(self) -> int:  # type: ignore[override]
        return 2 + len(self.base.parameters)

    @property
    def one_sided(self) -> bool:  # type: ignore[override]
        return self.base.one_sided

    def skewed_part(self, residual: Floats, starts: Ints) -> Floats | None:
        return self.base.skewed_part(np.add.reduceat(residual, starts[:-1]) / np.diff(starts), starts)

    def options(self) -> Floats:
        """The base law's, but with no variance for its shear to trade: a panel tells σ_u from σ_v."""
        sign, mean, _, *others = self.base.options()
        return np.array([sign, mean, 0.0, *others, address(type(self.base).kernel)])

    def typical_inputs(self, spread: float) -> dict[str, float]:
        return self.base.typical_inputs(spread)

    def shear_kernel(self) -> Any:
        return self.base.shear_kernel()

    def draw(self, rng: Generator, y: Floats, inputs: Floats, starts: Ints) -> Floats:
        mean, collapsed, h, _ = persistent.collapse(y, inputs, starts)
        return h * np.repeat(self.base.draw(rng, mean, collapsed, np.arange(len(starts))), np.diff(starts))

    def simulate(self, rng: Generator, inputs: Floats, starts: Ints) -> tuple[Floats, Floats]:
        u = self.base.draw_prior(rng, inputs[:-1, starts[:-1]])
        return self.add_noise(rng, inputs, np.exp(inputs[-1]) * np.repeat(u, np.diff(starts)))

    def moments(self, inputs: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.base.moments(inputs[:-1])
        return mean * np.exp(inputs[-1]), variance * np.exp(2 * inputs[-1])
