"""The description of a factory's model, from which its PyMC graph and its compiled density are both made."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy import special

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.regularity import Region
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.kernels.compiled import Floats, Ints
from bayes_sfa.specification.by_term import ByTerm
from bayes_sfa.specification.outline import Choice, Outline, Process
from bayes_sfa.specification.prior import LostPrior

type Support = Literal["real", "positive", "unit"]
LEVEL = "unit_level"  # a unit's frontier at its own mean regressors, unit effect included


def unconstrain(support: Support, value: Any, xp: Any = np) -> Any:
    """The scale on which a parameter enters a predictor. `xp` is NumPy or pytensor.tensor."""
    if support == "real":
        return value
    return xp.log(value) if support == "positive" else xp.log(value) - xp.log1p(-value)


def constrain(support: Support, x: Any) -> Any:
    return x if support == "real" else np.exp(x) if support == "positive" else special.expit(x)


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    support: Support
    choice: Choice
    dim: str | None
    start: Floats  # a rough estimate, unconstrained
    basis: Floats  # start + basis @ x is plausible for x of order one
    # The prior sd of the `scaled` elements is multiplied by this parameter if it is a scale, and divided
    # by its geometric mean if it is a share.
    scaled_by: str | None = None
    scaled: Any = None


@dataclass(frozen=True, eq=False)
class Predictor:
    """offset + Σ matrix @ (a parameter, unconstrained)."""

    parts: Mapping[str, Floats] = field(default_factory=dict)
    offset: Any = 0.0

    def __add__(self, other: "Predictor") -> "Predictor":
        return Predictor({**self.parts, **other.parts}, self.offset + other.offset)

    def take(self, index: Ints) -> "Predictor":
        offset = self.offset[index] if np.ndim(self.offset) else self.offset
        return Predictor({name: matrix[index] for name, matrix in self.parts.items()}, offset)


@dataclass(frozen=True, eq=False)
class Coupling:
    """A hint to the sampler, that the spread of some elements of one parameter follows another, the driver.

    About `centre`, it goes as exp(power * softplus(rate * (the driver's unconstrained mean - knee))).
    """

    name: str
    elements: Any
    centre: Floats
    driver: str
    power: float
    rate: float
    knee: float


@dataclass(frozen=True, eq=False)
class Labelling:
    """What the sampler and the evidence must know of latent classes."""

    relabellings: tuple[Floats, ...]  # the matrices on θ that change neither prior nor likelihood; first, I
    other_starts: tuple[Floats, ...]  # rough values of θ in which some classes are empty


@dataclass(frozen=True, eq=False, kw_only=True)
class Tier(Process):
    """A law and its linear inputs, by the law's names for them. Those left out are zero."""

    inputs: Mapping[str, Predictor]
    coupling: Coupling | None = None
    labelling: Labelling | None = None

    @property
    def predictors(self) -> tuple[Predictor, ...]:
        """The inputs in the kernel's order."""
        return self.law.in_order(self.inputs, Predictor())


@dataclass(frozen=True, eq=False)
class Derived:
    """A posterior variable that follows from others: ``compute(values, xp)``, with any leading axes."""

    name: str
    dim: str | None
    compute: Callable[[Mapping[str, Any], Any], Any]


@dataclass(frozen=True, eq=False)
class EffectSeries:
    """What to take from each level to leave one kind of unit effect: mean + error @ (standard normals)."""

    mean: Predictor
    error: Floats | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """The call that made a model."""

    family: str
    formula: str | Technology
    panel: Panel
    options: dict[str, Any]
    preset: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Structure(Outline):
    """A factory's model, whose inputs are linear in θ."""

    recipe: Recipe
    parameters: tuple[Parameter, ...]
    rows: Tier
    units: Tier | None
    derived: tuple[Derived, ...]
    determinants: dict[str, tuple[str, ...]]  # the terms of each coefficient vector that moves the law of u
    effect_series: dict[str, EffectSeries]
    slow: tuple[str, ...]  # terms whose slopes borrow from between-unit variation

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Where each parameter lies in θ."""
        ends = np.cumsum([len(p.start) for p in self.parameters])
        return {p.name: slice(end - len(p.start), end) for p, end in zip(self.parameters, ends, strict=True)}

    @cached_property
    def region(self) -> Region | None:
        """That to which ``impose=`` truncates the prior of β."""
        return Region.of(self.design, list(self.coords.get("term", [])))

    @property
    def size(self) -> int:
        """The length of θ."""
        return sum(len(p.start) for p in self.parameters)

    @property
    def variable_names(self) -> set[str]:
        """All that it describes, and the parts from which a prior by term joins a vector."""
        names = {LEVEL, *self.slices, *(derived.name for derived in self.derived)}
        by_term = [p for p in self.parameters if isinstance(p.choice.prior, ByTerm)]
        return names | {part for p in by_term for part in p.choice.prior.part_names(p.name)}

    @property
    def lost_priors(self) -> list[str]:
        """The parameters of a loaded model whose priors could not be saved."""
        return [name for name, choice in self.choices.items() if isinstance(choice.prior, LostPrior)]

    @property
    def driver(self) -> Parameter | None:
        """The one parameter, if any, that scales another's prior."""
        names = {p.scaled_by for p in self.parameters}
        return next((p for p in self.parameters if p.name in names), None)

    @property
    def choices(self) -> dict[str, Choice]:
        fixed = {LEVEL: self.fixed_effects} if self.fixed_effects else {}
        return {p.name: p.choice for p in self.parameters} | fixed

    def matrix(self, predictor: Predictor, size: int) -> Floats:
        """A predictor's dependence on θ, as one (size, len(θ)) matrix."""
        whole = np.zeros((size, self.size))
        for name, part in predictor.parts.items():
            whole[:, self.slices[name]] = part
        return whole

    def values(self, theta: Floats, levels: Floats | None = None) -> dict[str, tuple[str | None, Floats]]:
        """Each variable's dimension and values, in the user's units. Leading axes are kept."""
        found: dict[str, tuple[str | None, Floats]] = {}
        for p in self.parameters:
            value = constrain(p.support, theta[..., self.slices[p.name]])
            found[p.name] = p.dim, value if p.dim else value[..., 0]
        if self.units and levels is not None:
            found[LEVEL] = "unit", levels
        for derived in self.derived:
            if derived.dim != "unit" or levels is not None:
                found[derived.name] = derived.dim, derived.compute({k: v for k, (_, v) in found.items()}, np)
        return found

    def posterior(self, theta: Floats, levels: Floats) -> xr.Dataset:
        """Draws of shape (chain, draw, ...) as a labelled data set."""
        variables = {
            name: (("chain", "draw", dim) if dim else ("chain", "draw"), value)
            for name, (dim, value) in self.values(theta, levels).items()
        }
        used = {dim for dims, _ in variables.values() for dim in dims}
        coords = {dim: np.asarray(labels) for dim, labels in self.coords.items() if dim in used}
        return xr.Dataset(
            variables, {"chain": range(theta.shape[0]), "draw": range(theta.shape[1]), **coords}
        )

    def theta(self, posterior: xr.Dataset) -> Floats:
        """The inverse of `posterior`, for the structural parameters."""
        parts = []
        for p in self.parameters:
            value = posterior[p.name].transpose("chain", "draw", ...).to_numpy()
            parts.append(unconstrain(p.support, value.reshape(*value.shape[:2], -1)))
        return np.concatenate(parts, axis=-1)
