"""A vector's prior in which the user chose that of some terms, and the others keep theirs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.priors.defaults import multivariate_normal
from bayes_sfa.priors.prior import Prior


@dataclass(frozen=True)
class Conditional:
    """The other terms given the chosen ones: N(mean + slope @ (chosen - chosen_mean), chol cholᵀ)."""

    chosen_mean: Floats
    mean: Floats
    slope: Floats
    chol: Floats


def conditional(base: Prior, size: int, chosen: list[int]) -> Conditional:
    mean = np.broadcast_to(base.parameters["mu"], size)
    factor = base.parameters["chol"] if "chol" in base.parameters else np.eye(size) * base.parameters["sigma"]
    order, k = [*chosen, *(j for j in range(size) if j not in chosen)], len(chosen)
    lower = multivariate_normal(mean[order], factor[order]).parameters["chol"]
    slope = np.linalg.solve(lower[:k, :k].T, lower[k:, :k].T).T
    return Conditional(chosen_mean=mean[chosen], mean=mean[order[k:]], slope=slope, chol=lower[k:, k:])


@dataclass(frozen=True, eq=False)
class ByTerm:
    base: Prior
    terms: Mapping[int, Any]  # each chosen term's prior, by its position
    size: int

    @property
    def is_gaussian_base(self) -> bool:
        return self.base.distribution in ("Normal", "MvNormal")

    def as_gaussian(self) -> Prior | None:
        """One multivariate normal, if every part is normal. It is sampled without compiling."""
        priors = list(self.terms.values())
        plain = all(
            isinstance(p, Prior)
            and p.distribution == "Normal"
            and not p.hyperpriors
            and set(p.parameters) <= {"mu", "sigma"}
            for p in priors
        )
        if not (plain and self.is_gaussian_base):
            return None
        rest = conditional(self.base, self.size, list(self.terms))
        mu = np.array([p.parameters.get("mu", 0.0) for p in priors])
        sd = np.diag([p.parameters.get("sigma", 1.0) for p in priors])
        mean = np.concatenate([mu, rest.mean + rest.slope @ (mu - rest.chosen_mean)])
        factor = np.block([[sd, np.zeros((len(mu), len(rest.mean)))], [rest.slope @ sd, rest.chol]])
        return multivariate_normal(mean[self._places], factor[self._places])

    @property
    def _places(self) -> np.ndarray:
        """Where each term is, when the chosen ones come first."""
        return np.argsort([*self.terms, *(j for j in range(self.size) if j not in self.terms)])

    def part_names(self, name: str) -> list[str]:
        """The variables that `name` is joined from. A term goes by position, as labels may hold a slash."""
        return [*(f"{name}_{j}" for j in self.terms), f"{name}_rest"]

    def create(self, name: str, dim: str | None, widening: Any = 1.0) -> Any:
        """Add it to the model in context. The other terms' sds are multiplied by `widening`."""
        *names, rest_name = self.part_names(name)
        chosen = pt.stack(
            [prior.create_variable(own) for own, prior in zip(names, self.terms.values(), strict=True)]
        )
        parts, others = [chosen], self.size - len(self.terms)
        if others and self.is_gaussian_base:
            rest = conditional(self.base, self.size, list(self.terms))
            mean = rest.mean + pt.dot(rest.slope, chosen - rest.chosen_mean)
            parts.append(pm.MvNormal(rest_name, mu=mean, chol=widening * rest.chol))
        elif others:
            parts.append(self.base._create(rest_name, None, shape=(others,)))
        return pm.Deterministic(name, pt.concatenate(parts)[self._places], dims=dim)

    def _to_dict(self) -> dict[str, Any] | None:
        if not all(isinstance(prior, Prior) for prior in self.terms.values()):
            return None
        terms = [[j, prior._to_dict()] for j, prior in self.terms.items()]
        return {"base": self.base._to_dict(), "terms": terms, "size": self.size}


def saved_form(prior: Any) -> dict[str, Any] | None:
    """A prior as JSON would hold it, or None if it is another library's."""
    return prior._to_dict() if isinstance(prior, Prior | ByTerm) else None


def from_saved_form(entry: dict[str, Any]) -> Prior | ByTerm:
    if "base" not in entry:
        return Prior(**entry)
    return ByTerm(Prior(**entry["base"]), {j: Prior(**prior) for j, prior in entry["terms"]}, entry["size"])
