"""A factory's static law of inefficiency, with default priors under which efficiency has a set median."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_sfa.blocks.inefficiency import STATIC_BLOCKS, StaticInefficiency
from bayes_sfa.data.names import quoted
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.laws import static_laws
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.parameters import SIGMA_U, Parameter
from bayes_sfa.models.factory import one_of
from bayes_sfa.models.priors import Priors, noise_in_words
from bayes_sfa.priors import defaults
from bayes_sfa.priors.median import OneSidedPrior, mean_location, median_scale
from bayes_sfa.priors.prior import Prior


def require_constant_within_units(design: DesignArrays, option: str) -> None:
    x = design.covariates.get(option)
    if x is None:
        return
    rows = design.rows
    first = x.values[rows.starts[:-1]]
    changes = np.abs(x.values - first[rows.unit]) > ROUNDING * np.abs(x.values).max(axis=0)
    if changes.any():
        terms = [term for term, bad in zip(x.columns, changes.any(axis=0), strict=True) if bad]
        unit = rows.units[rows.unit[changes.any(axis=1)][:1]]
        raise ModelError(
            f"{option} describes whole units, but {quoted(terms)} changes within unit {quoted(unit)}. "
            "Add each unit's mean to the data as a column, and use that."
        )


def _names(law: type[StaticLaw]) -> list[str]:
    return [parameter.name for parameter in law.parameters]


class OneSided:
    """The law that ``inefficiency=`` names. `spread` is the sd of the residuals that hold u.

    Attributes
    ----------
    mean : float
        A guess at E[u].
    parts : list of OneSidedPrior
        Those of u, whose sum is to have the prior median. A factory may add to them.
    """

    def __init__(self, prior: Priors, name: str, spread: float) -> None:
        one_of("inefficiency", name, list(static_laws()))
        self.prior = prior
        self.law = static_laws()[name](prior.sign)
        for option in ("sigma_u", "mu_u"):
            if option in prior.arrays.covariates and option not in _names(type(self.law)):
                laws = [other for other, law in static_laws().items() if option in _names(law)]
                raise ModelError(
                    f"inefficiency={name!r} has no {option}. Leave it out, or choose {quoted(laws)}."
                )
        mean, variance = self.law.standard_moments()
        self._start = 0.7 * spread / np.sqrt(variance or 1.0)
        self._spread = spread
        self.mean = float(mean * self._start)
        self.parts = [self.part(SIGMA_U)]

    def in_words(self, noise: str = "normal") -> str:
        """The law, and which of its parameters vary, for a title."""
        varying = [name for name in ("sigma_u", "sigma_v", "mu_u") if name in self.prior.arrays.covariates]
        words = [self.law.name if self.law.one_sided else "no inefficiency"]
        if varying:
            words.append(f"varying {' and '.join(varying)}")
        return ", ".join([*words, *noise_in_words(noise)])

    def _sds(self, parameter: Parameter) -> tuple[float, float]:
        """The default sds of a further parameter's level, and of an orthonormal term's effect on it."""
        assert parameter.default is not None
        z = self.prior.arrays.covariates.get(parameter.name)
        terms = 1 if z is None else max(len(z.columns) - (z.intercept is not None), 1)
        sd = parameter.default.at_width(self.prior.scales.width)["sigma"]
        return sd, sd / np.sqrt(terms)

    def part(self, scale: Parameter) -> OneSidedPrior:
        """The spread of the default priors of a one-sided error with this law and this scale."""
        covariates = self.prior.arrays.covariates
        x = covariates.get(scale.name)
        reach, log_scale_sd = defaults.row_moments(x, *self.prior.log_scale_sds(x))
        further_sds = [
            defaults.row_moments(covariates.get(parameter.name), *self._sds(parameter))[1]
            for parameter in self.law.parameters[1:]
        ]
        return OneSidedPrior(self.law, reach=reach, log_scale_sd=log_scale_sd, further_sds=further_sds)

    def allow_for_decay(self, log_decay_sd: np.ndarray) -> None:
        self.parts = [replace(part, log_decay_sd=log_decay_sd) for part in self.parts]

    @property
    def _has_free_location(self) -> bool:
        """Whether the law has a location, whose terms include a constant."""
        covariates = self.prior.arrays.covariates
        names = [parameter.name for parameter in self.law.parameters if parameter.in_units_of_u]
        return any(np.allclose(defaults.row_moments(covariates.get(name), 1, 1)[0], 1) for name in names)

    @cached_property
    def median_scale(self) -> float:
        """The prior median of σ_u, under which efficiency has its own."""
        median_u = self.prior.scales.median_u
        parts = self.parts
        if self._has_free_location:  # it keeps the median, so that a wider prior does not shrink σ_u's
            parts = [part.widened(1 / self.prior.scales.width) for part in parts]
        median = median_scale(parts, median_u)
        if median is None:
            self.prior.missed_median("sigma_u")
        return median or median_u

    def scale(self, parameter: Parameter, start: float, by_unit: bool = False) -> Any:
        prior = self.prior
        name = f"{parameter.name}_coef" if prior.has_terms(parameter.name) else parameter.name
        prior.median_is_used |= prior.given.origin_of(name) == "default"
        return prior.scale(parameter, median=self.median_scale, start=start, by_unit=by_unit)

    def _location(self, parameter: Parameter, by_unit: bool) -> Any:
        """Its sds are multiples of σ_u's median, or of the residuals' sd if that is larger."""
        prior = self.prior
        unit = max(self.median_scale, self._spread)
        sd, slope_sd = (unit * relative for relative in self._sds(parameter))
        level = 0.0
        if self._has_free_location and (unit > self.median_scale or prior.scales.width != 1):
            parts = [
                replace(part, further_sds=[unit / self.median_scale * own for own in part.further_sds])
                for part in self.parts
            ]
            median_u = prior.scales.median_u
            level = mean_location(parts, median_u, self.median_scale, room=10 * (sd + median_u)) or 0.0
        if prior.has_terms(parameter.name):
            return prior.regression(parameter, level=level, start=0.0, sds=(sd, slope_sd), by_unit=by_unit)
        return prior.scalar(parameter, Prior("Normal", mu=level or 0, sigma=sd))

    def block(self, by_unit: bool = False) -> StaticInefficiency:
        """Add the law's parameters, and return its class of `sfa.inefficiency` with them."""
        values = {}
        for parameter in self.law.parameters:
            if parameter is SIGMA_U:
                values[parameter.name] = self.scale(parameter, self._start, by_unit)
            elif parameter.in_units_of_u:
                values[parameter.name] = self._location(parameter, by_unit)
            else:
                values[parameter.name] = self.prior.scalar(parameter, start=float(np.exp(parameter.typical)))
        return STATIC_BLOCKS[type(self.law)](**values)
