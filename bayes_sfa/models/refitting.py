"""A model again, with one setting of its default priors changed."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.blocks.description import Description
from bayes_sfa.errors import SFAWarning
from bayes_sfa.models.factory import FACTORIES, FactoryCall, FrontierModel
from bayes_sfa.priors.by_term import ByTerm
from bayes_sfa.priors.choices import Restored
from bayes_sfa.priors.prior import Choice, Prior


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


def changed_priors(description: Description, other: FrontierModel) -> list[str]:
    """The parameters whose priors differ by more than rounding."""
    others = other._subject.description.priors
    return [
        name for name, choice in description.priors.items() if not _same(choice.prior, others[name].prior)
    ]


def rebuilt(call: FactoryCall, choices: Mapping[str, Choice]) -> FrontierModel:
    """The model of a call under exactly these priors, whatever the defaults are."""
    priors = Restored(choices)
    priors.preset = call.preset
    return FACTORIES[call.family](call.formula, call.panel, priors=priors, **call.options)


def _todays_priors(call: FactoryCall, choices: Mapping[str, Choice]) -> dict[str, Choice]:
    own = {name: choice for name, choice in choices.items() if choice.origin == "user"}
    # What a factory says about the data, it said when the model was first made.
    with warnings.catch_warnings(action="ignore", category=SFAWarning):
        model = FACTORIES[call.family](
            call.formula, call.panel, priors={"preset": call.preset, **own}, **call.options
        )
    return dict(model._subject.description.priors)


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


def under_setting(description: Description, **setting: float) -> FrontierModel:
    """The model with another `prior_width` or `prior_median_efficiency`, and nothing else changed."""
    fitted = description.priors
    changed = description.call.with_options(**setting)
    before = _todays_priors(description.call, fitted)
    after = _todays_priors(changed, fitted)
    return rebuilt(changed, {name: _carried_over(fitted[name], before[name], after[name]) for name in fitted})
