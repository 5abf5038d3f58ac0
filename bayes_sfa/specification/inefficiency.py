"""The parameters of a static inefficiency law, which several factories share."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from bayes_sfa.data.names import quoted
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.laws import static_laws
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft, one_of
from bayes_sfa.specification.noise import describe_noise, with_noise
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.prior_median import OneSidedPrior, median_scale
from bayes_sfa.specification.structure import Predictor, Tier

SIDES = ("sigma_u", "sigma_v", "mu_u")
_LOCATION_SD = 1.5


def describe(draft: Draft) -> str:
    """The law, and which of its parameters vary, for a title."""
    name = draft.recipe.options["inefficiency"]
    varying = [option for option in SIDES if option in draft.design.sides]
    parts = ["no inefficiency" if name == "none" else name]
    parts += [f"varying {' and '.join(varying)}"] if varying else []
    return ", ".join(parts + describe_noise(draft))


def per_unit(draft: Draft, option: str) -> Matrix | None:
    """A right-hand side with one row for each unit."""
    x, rows = draft.design.sides.get(option), draft.design.rows
    if x is None:
        return None
    first = x.values[rows.starts[:-1]]
    changes = np.abs(x.values - first[rows.unit]) > ROUNDING * np.abs(x.values).max(axis=0)
    if changes.any():
        terms = [term for term, bad in zip(x.columns, changes.any(axis=0), strict=True) if bad]
        unit = rows.units[rows.unit[changes.any(axis=1)][:1]]
        raise ModelError(
            f"{option} describes whole units, but {quoted(terms)} changes within unit {quoted(unit)}. "
            "Add each unit's mean to the data as a column, and use that."
        )
    return replace(x, values=first)


def one_sided_prior(draft: Draft, law: StaticLaw, scale: str) -> OneSidedPrior:
    """The spread of the default priors of a one-sided error, whose scale has the option `scale`."""
    x, z = draft.design.sides.get(scale), draft.design.sides.get("mu_u")
    reach, log_scale_sd = defaults.row_moments(x, *draft.log_scale_sds(x))
    location_sd = defaults.row_moments(z, *_location_sds(draft, z))[1] if "mu_u" in law.parameters else 0.0
    shape_sd = law.log_shape_sd * draft.scales.width
    return OneSidedPrior(
        law, reach=reach, log_scale_sd=log_scale_sd, location_sd=location_sd, log_shape_sd=shape_sd
    )


def _location_sds(draft: Draft, z: Matrix | None) -> tuple[float, float]:
    """The prior sds of μ_u's level and of an orthonormal term's effect, in units of σ_u's median."""
    terms = 1 if z is None else max(len(z.columns) - (z.intercept is not None), 1)
    sd = _LOCATION_SD * draft.scales.width
    return sd, sd / np.sqrt(terms)


def one_sided_scale(
    draft: Draft, name: str, median: float, start: float, x: Matrix | None, size: int
) -> Predictor:
    """The log scale of a one-sided error."""
    predictor = draft.scale(
        name, median=median, start=start, vague=defaults.VAGUE_INEFFICIENCY, size=size, x=x
    )
    draft.median_used |= draft.parameters[-1].choice.origin == "default"
    if x is not None and draft.parameters[-1].dim:
        draft.determinants[draft.parameters[-1].name] = x.columns
    return predictor


class Inefficiency:
    """The law that a factory's options ask for. `spread` is the sd of the residuals that hold u."""

    def __init__(self, draft: Draft, spread: float) -> None:
        name = draft.recipe.options.get("inefficiency", "halfnormal")
        one_of("inefficiency", name, list(static_laws()))
        self.draft, self.spread, self.law = draft, spread, static_laws()[name](draft.sign)
        for option in ("sigma_u", "mu_u"):
            if option in draft.design.sides and option not in self.law.parameters:
                laws = [other for other, law in static_laws().items() if option in law.parameters]
                raise ModelError(
                    f"inefficiency={name!r} has no {option}. Leave it out, or choose {quoted(laws)}."
                )
        mean, variance = self.law.standard_moments()
        self.start = 0.7 * spread / np.sqrt(variance or 1.0)
        self.mean = float(mean * self.start)
        self.parts = [one_sided_prior(draft, self.law, "sigma_u")]  # of u; a factory may add to them

    @cached_property
    def median_scale(self) -> float:
        """The prior median of σ_u, under which efficiency has its own."""
        median_u = self.draft.scales.median_u
        if (found := median_scale(self.parts, median_u)) is None:
            self.draft.missed_median("sigma_u")
        return found or median_u

    def tier(self, frontier: Predictor, noise_spread: float | None = None) -> Tier:
        """Add σ_v and the law's own parameters."""
        draft, size = self.draft, len(self.draft.design.y)
        inputs = {"frontier": frontier, "log_sigma_v": draft.noise(noise_spread or self.spread)}
        for name in self.law.parameters:
            x = draft.design.sides.get(name)
            if name == "mu_u":
                inputs[name] = self._location(x)
            elif name == "shape":
                inputs["log_shape"] = self._shape()
            else:
                inputs[f"log_{name}"] = one_sided_scale(
                    draft, name, median=self.median_scale, start=self.start, x=x, size=size
                )
        return with_noise(draft, Tier(law=self.law, inputs=inputs, starts=draft.design.rows.starts))

    def _shape(self) -> Predictor:
        median, sd = self.law.typical_shape, self.law.log_shape_sd * self.draft.scales.width
        return self.draft.scalar(
            "shape",
            support="positive",
            default=defaults.choose(
                Prior("LogNormal", mu=np.log(median), sigma=sd), f", median {median:.3g}"
            ),
            vague=Prior("LogNormal", mu=np.log(median), sigma=2 * sd),
            start=np.log(median),
            column=np.ones(len(self.draft.design.y)),
            step=0.2,
        )

    def _location(self, x: Matrix | None) -> Predictor:
        draft = self.draft
        sd, slope_sd = (self.median_scale * relative for relative in _location_sds(draft, x))
        if x is not None and x.columns != ("Intercept",):
            draft.determinants["mu_u_coef"] = x.columns
            return draft.regression(
                "mu_u_coef", dim="mu_u_term", x=x, level=0.0, sds=(sd, slope_sd), what="mu_u"
            )
        default, vague = (
            Prior("Normal", mu=0, sigma=sd),
            Prior("Normal", mu=0, sigma=defaults.VAGUE_SD * draft.scales.width),
        )
        return draft.scalar(
            "mu_u",
            support="real",
            default=defaults.choose(default),
            vague=vague,
            start=0.0,
            column=np.ones(len(draft.design.y)),
            step=0.2,
        )
