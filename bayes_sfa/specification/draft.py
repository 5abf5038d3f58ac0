"""A model under construction: the steps that every factory shares."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import wraps
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_sfa.data.names import count, suggestion
from bayes_sfa.data.panel import as_panel
from bayes_sfa.distributions.composed import sign_of
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.formulas.cautions import warn_of
from bayes_sfa.formulas.design import DesignArrays, build_design, require_natural_log
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.formulas.symmetry import symmetric
from bayes_sfa.formulas.technology import Technology, side_of
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification import defaults
from bayes_sfa.specification.choices import PriorBook
from bayes_sfa.specification.doubts import doubts_about
from bayes_sfa.specification.frontier_prior import frontier_prior
from bayes_sfa.specification.model import FrontierModel, build_model
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import (
    Derived,
    EffectSeries,
    Parameter,
    Predictor,
    Recipe,
    Structure,
    Support,
    Tier,
)

FACTORIES: dict[str, Callable[..., FrontierModel]] = {}
_MOVE_U = ("sigma_u", "sigma_persistent", "mu_u", "eta", "initial_shift")


class _UnknownOption(ModelError, TypeError):
    """Python's own error for an unknown keyword is a TypeError."""


def factory[F: Callable[..., FrontierModel]](function: F) -> F:
    """Make a factory known to saved fits and study files, and have it name an option that it lacks."""
    family, known = function.__name__, list(inspect.signature(function).parameters)

    @wraps(function)
    def checked(*arguments: Any, **options: Any) -> FrontierModel:
        for name in (name for name in options if name not in known):
            others = [other for other in sorted(FACTORIES) if name in factory_options(other)]
            remedy = (
                f" The models that have it are {', '.join(others)}." if others else suggestion(name, known)
            )
            raise _UnknownOption(f"sfa.models.{family} has no option {name!r}.{remedy}")
        return function(*arguments, **options)

    FACTORIES[family] = checked
    return cast(F, checked)


def factory_options(family: str) -> list[str]:
    """The keyword options of a factory."""
    if family not in FACTORIES:
        raise ModelError(
            f"There is no model {family!r}.{suggestion(family, FACTORIES)} The models are "
            f"{', '.join(FACTORIES)}."
        )
    return list(inspect.signature(FACTORIES[family]).parameters)[2:]


def one_of(option: str, value: Any, valid: Sequence[Any]) -> None:
    if not any(value == allowed and isinstance(value, type(allowed)) for allowed in valid):
        raise ModelError(f"{option} must be one of {', '.join(map(repr, valid))}; got {value!r}.")


def _number(option: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not low < value < high:
        raise PriorError(f"{option} must be a number between {low:g} and {high:g}; got {value!r}.")
    return float(value)


def _spanned(design: DesignArrays, intercept: bool) -> tuple[Matrix, Floats]:
    """The terms and the response; centred, if unit effects take the intercept's place."""
    if intercept:
        return design.x, design.y
    x = design.x if design.x.intercept is None else design.without([design.x.intercept]).x
    return replace(x, values=x.values - x.values.mean(axis=0)), design.y - design.y.mean()


def _with_divisor(choice: Choice, common: Floats, own: Floats, shift: Floats) -> Choice:
    """A normal prior on the coefficients of `common`, as one on those of `own` that fit `shift` more."""
    size, given = np.linalg.norm(own, axis=0), choice.prior.parameters
    targets = np.column_stack([common @ given["mu"] + shift, common @ given["chol"]])
    solved = np.linalg.lstsq(own / size, targets, rcond=1e-13)[0] / size[:, None]
    text = f"{choice.text}; set about equal shares, whichever column divides"
    return Choice(defaults.multivariate_normal(solved[:, 0], solved[:, 1:]), "default", text)


class Draft:
    """Collects a factory's parameters and predictors.

    `given` are all its options, which a saved fit keeps. `right_sides` names those that are formulas.
    """

    def __init__(
        self,
        family: str,
        formula: str | Technology,
        panel: Any,
        *,
        right_sides: Sequence[str] = (),
        **given: Any,
    ) -> None:
        options = {name: given[name] for name in factory_options(family)}
        options["side"] = side_of(formula, options["side"])
        self.book = PriorBook(options.pop("priors"))
        self.recipe = Recipe(family, formula, as_panel(panel), options, self.book.preset)
        self.sign = sign_of(options["side"])
        formulas = {name: options[name] for name in right_sides if options[name] is not None}
        self.use(
            build_design(formula, self.recipe.panel, formulas, missing=options["missing"], can_impose=True)
        )
        require_natural_log(self.design)
        self.parameters: list[Parameter] = []
        self.derived: list[Derived] = []
        self.determinants: dict[str, tuple[str, ...]] = {}
        self.effect_series: dict[str, EffectSeries] = {}
        self.fixed_effects: Choice | None = None
        self.slow: tuple[str, ...] = ()
        self.notes = (
            [f"{count(self.design.dropped, 'row')} left out for missing values."]
            if self.design.dropped
            else []
        )
        self.cautions: list[str] = []
        self.median_used = False

    def use(self, design: DesignArrays) -> None:
        """Take the rows to be modelled, and measure what the default priors are scaled to."""
        self.design, rows, y, x = design, design.rows, design.y, design.x.values
        self.symmetric = symmetric(design)
        self.coords = {"unit": rows.units}
        self.slopes = defaults.least_squares(x, y)
        residual = y - x @ self.slopes
        pooled, within = defaults.residual_sds(design)
        if not pooled > 1e-9 * y.std():
            raise ModelError(
                f"The terms fit {design.response} exactly. Is the response among them, or are there too few "
                "rows?"
            )
        self.within_x = rows.within(x)
        options = self.recipe.options
        median = options.get("prior_median_efficiency")
        self.scales = defaults.Scales(
            sd_y=float(self.symmetric.y.std()),
            pooled=float(pooled),
            within=float(within),
            between=max(float(rows.unit_means(residual).std()), 0.1 * pooled),
            median_efficiency=_number(
                "prior_median_efficiency", defaults.MEDIAN_EFFICIENCY if median is None else median, 0, 1
            ),
            width=_number("prior_width", options["prior_width"], 0, np.inf),
        )

    def needs_panel(self, what: str) -> None:
        if np.diff(self.design.rows.starts).max() < 2:
            raise ModelError(
                f"{what} needs units that are seen in at least two periods, but each unit has one row. "
                "Give Panel its unit= and time=, or use sfa.models.pooled for a cross-section."
            )

    def scalar(
        self,
        name: str,
        *,
        support: Support,
        default: Choice,
        vague: Prior,
        start: float,
        column: Floats,
        step: float = 0.5,
    ) -> Predictor:
        """A single parameter, which enters as `column` times its unconstrained value."""
        choice = self.book.take(name, default, vague)
        self.parameters.append(Parameter(name, support, choice, None, np.array([start]), np.array([[step]])))
        return Predictor({name: np.asarray(column, dtype=float)[:, None]})

    def vector(
        self,
        name: str,
        *,
        dim: str,
        labels: Sequence[Any] | pd.Index,
        default: Choice,
        start: Floats,
        basis: Floats,
        support: Support = "real",
        vague: Prior | None = None,
        **scaling: Any,
    ) -> None:
        """A parameter with one element for each label."""
        self.coords[dim] = pd.Index(labels)
        vague = vague or Prior("Normal", mu=0, sigma=defaults.VAGUE_SD * self.scales.width)
        choice = self.book.take(name, default, vague, {dim: self.coords[dim]})
        self.parameters.append(Parameter(name, support, choice, dim, start, basis, **scaling))

    def regression(
        self,
        name: str,
        *,
        dim: str,
        x: Matrix,
        level: float,
        sds: tuple[float, float],
        what: str,
        start: float | None = None,
    ) -> Predictor:
        """Coefficients on a right-hand side, under a g-prior with these sds for its level and its slopes."""
        default = defaults.g_prior(x.values, x.intercept, level, *sds, what)
        first = defaults.least_squares(x.values, np.full(len(x.values), level if start is None else start))
        basis = 0.3 * min(sds[1] / self.scales.width, 1.0) * defaults.orthonormal_basis(x.values, x.intercept)
        self.vector(name, dim=dim, labels=x.columns, default=default, start=first, basis=basis)
        return Predictor({name: x.values})

    def log_scale_sds(self, x: Matrix | None) -> tuple[float, float]:
        """The default prior sds of a log scale's level, and of the effect of an orthonormal term."""
        width = self.scales.width
        return width, width if x is not None and x.intercept is None else 0.5 * width

    def scale(
        self, name: str, *, median: float, start: float, vague: Prior, size: int, x: Matrix | None = None
    ) -> Predictor:
        """The log of a standard deviation: one number, or a regression on `x`."""
        width = self.scales.width
        if x is None or x.columns == ("Intercept",):
            default = defaults.choose(
                Prior("LogNormal", mu=np.log(median), sigma=width), f", median {median:.3g}"
            )
            return self.scalar(
                name,
                support="positive",
                default=default,
                vague=vague,
                start=np.log(start),
                column=np.ones(size),
            )
        sds = self.log_scale_sds(x)
        return self.regression(
            f"{name}_coef",
            dim=f"{name}_term",
            x=x,
            level=np.log(median),
            sds=sds,
            what=f"log {name}",
            start=np.log(start),
        )

    def noise(self, residual_sd: float) -> Predictor:
        """log σ_v. Its default keeps it off zero, where no sampler can follow the frontier's sharp edge."""
        x, size = self.design.sides.get("sigma_v"), len(self.design.y)
        return self.scale(
            "sigma_v",
            median=0.5 * residual_sd,
            start=0.7 * residual_sd,
            vague=defaults.VAGUE_NOISE,
            size=size,
            x=x,
        )

    def frontier(self, mean_u: float, intercept: bool = True) -> Floats:
        """Add `beta`, and return its design. `mean_u` guesses how far the data lie from the frontier."""
        x, y, scales = self.design.x, self.design.y, self.scales
        shift = self.sign * scales.median_u if mean_u else 0.0
        start = self.slopes + defaults.least_squares(x.values, np.full(len(y), self.sign * mean_u))
        if not intercept and x.intercept is not None:
            start, x = np.delete(start, x.intercept), self.design.without([x.intercept]).x
        if not x.columns:
            return x.values
        spanned, own_y = _spanned(self.design, intercept)
        common, common_y = _spanned(self.symmetric, intercept)
        default = frontier_prior(
            common,
            common_y,
            self.design.rows,
            level=self.symmetric.y.mean() + shift,
            level_sd=2 * scales.width * float(np.linalg.norm([1.0, scales.pooled, shift])),
            width=scales.width,
        )
        if self.symmetric is not self.design:
            default = _with_divisor(default, common.values, spanned.values, own_y - common_y)
        basis = 0.3 * scales.within * defaults.orthonormal_basis(spanned.values, x.intercept)
        self.vector("beta", dim="term", labels=x.columns, default=default, start=start, basis=basis)
        return x.values

    def missed_median(self, option: str) -> None:
        """Say that efficiency does not have the prior median that was asked for, if one was."""
        if self.recipe.options.get("prior_median_efficiency") is not None:
            self.cautions.append(
                f"prior_median_efficiency cannot be met, as {option} has no intercept to set the level of "
                "inefficiency. Give it one, or leave prior_median_efficiency out."
            )

    def derive(self, name: str, dim: str | None, compute: Callable[[Mapping[str, Any], Any], Any]) -> None:
        self.derived.append(Derived(name, dim, compute))

    def finish(self, title: str, rows: Tier, units: Tier | None = None) -> FrontierModel:
        self.book.close()
        options, design = self.recipe.options, self.design
        if options.get("prior_median_efficiency") is not None and not (
            self.median_used or self.book.restored
        ):
            raise PriorError(
                "prior_median_efficiency sets a default prior for inefficiency, but this model has none: "
                "it was replaced through priors=, or there is no inefficiency. Leave one of the two out."
            )
        own = [p.name for p in self.parameters if p.choice.origin == "user" and p.name.startswith(_MOVE_U)]
        if own and options.get("prior_median_efficiency") is not None:
            self.notes.append(f"Your prior for {', '.join(own)} may move the prior median efficiency.")
        if design.spells and self.symmetric is not design:
            self.cautions.append(
                f"This model conditions on earlier values of {design.response}, so its results depend on the "
                "technology's divisor. Choose that with divisor=, and try another."
            )
        if rows.law.labels and design.technology and design.technology.impose:
            raise ModelError(
                "impose= restricts one frontier, and latent classes have several. Leave it out, and check "
                "each with fit.regularity(latent_class=...)."
            )
        cautions = (*design.cautions, *self.cautions, *doubts_about(design))
        if not self.book.restored:
            warn_of(cautions)
        return build_model(
            Structure(
                recipe=self.recipe,
                title=f"{title} ({options['side']})",
                design=design,
                coords=self.coords,
                parameters=tuple(self.parameters),
                rows=rows,
                units=units,
                derived=tuple(self.derived),
                fixed_effects=self.fixed_effects,
                determinants=self.determinants,
                effect_series=self.effect_series,
                slow=self.slow,
                notes=tuple(self.notes),
                cautions=cautions,
            )
        )
