"""A model again, with one setting of its default priors changed."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.errors import SFAWarning
from bayes_sfa.specification.by_term import ByTerm
from bayes_sfa.specification.choices import Restored
from bayes_sfa.specification.draft import FACTORIES
from bayes_sfa.specification.graph import structure_of
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Recipe


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, ByTerm) and isinstance(b, ByTerm):
        return _same(a.base, b.base)
    return a is b or (
        isinstance(a, Prior)
        and isinstance(b, Prior)
        and (a.distribution, list(a.parameters)) == (b.distribution, list(b.parameters))
        and all(
            np.allclose(value, b.parameters[key], rtol=1e-7, atol=1e-7 * np.abs(value).max())
            for key, value in a.parameters.items()
        )
    )


def changed_priors(model: FrontierModel, other: FrontierModel) -> list[str]:
    """The parameters whose priors differ by more than rounding."""
    others = structure_of(other).choices
    return [
        name for name, own in structure_of(model).choices.items() if not _same(own.prior, others[name].prior)
    ]


def rebuilt(recipe: Recipe, choices: Mapping[str, Choice]) -> FrontierModel:
    """The model of a recipe under exactly these priors, whatever the defaults are."""
    priors = Restored(choices)
    priors.preset = recipe.preset
    return FACTORIES[recipe.family](recipe.formula, recipe.panel, priors=priors, **recipe.options)


def _todays_priors(recipe: Recipe, choices: Mapping[str, Choice]) -> dict[str, Choice]:
    own = {name: choice for name, choice in choices.items() if choice.origin == "user"}
    # What a factory says about the data, it said when the model was first made.
    with warnings.catch_warnings(action="ignore", category=SFAWarning):
        model = FACTORIES[recipe.family](
            recipe.formula, recipe.panel, priors={"preset": recipe.preset, **own}, **recipe.options
        )
    return structure_of(model).choices


def _carried_over(fitted: Choice, before: Choice, after: Choice) -> Choice:
    """A default of an earlier release, shifted and widened as today's is from `before` to `after`."""
    if _same(fitted.prior, before.prior):
        return after
    if _same(before.prior, after.prior):
        return fitted
    old, new, moved = before.prior.parameters, after.prior.parameters, dict(fitted.prior.parameters)
    if "mu" in moved:
        moved["mu"] = moved["mu"] + new["mu"] - old["mu"]
    if "sigma" in moved:
        moved["sigma"] = moved["sigma"] * new["sigma"] / old["sigma"]
    if "chol" in moved:
        moved["chol"] = moved["chol"] * np.exp(np.log(np.diag(new["chol"]) / np.diag(old["chol"])).mean())
    prior = Prior(fitted.prior.distribution, **moved)
    return replace(fitted, prior=prior, text=f"{fitted.text}, moved by the setting")


def under_setting(model: FrontierModel, **setting: float) -> FrontierModel:
    """The model with another `prior_width` or `prior_median_efficiency`, and nothing else changed."""
    structure = structure_of(model)
    recipe, fitted = structure.recipe, structure.choices
    changed = replace(recipe, options=recipe.options | setting)
    before, after = _todays_priors(recipe, fitted), _todays_priors(changed, fitted)
    return rebuilt(changed, {name: _carried_over(fitted[name], before[name], after[name]) for name in fitted})
