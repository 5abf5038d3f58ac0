"""Which prior each parameter gets: the user's, the preset's or the default."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayes_sfa.data.names import quoted, suggestion
from bayes_sfa.errors import PriorError
from bayes_sfa.priors.by_term import ByTerm
from bayes_sfa.priors.prior import Choice, Prior, as_prior


class Restored(dict[str, Choice]):
    """The priors of a saved fit, which win over today's defaults."""

    preset: str | None = None


class GivenPriors:
    """Reads a factory's ``priors=``, and notices names that no parameter claims."""

    def __init__(self, priors: Any) -> None:
        self.restored = isinstance(priors, Restored)
        if priors is None or isinstance(priors, str):
            priors = {"preset": priors}
        if not isinstance(priors, Mapping):
            raise PriorError(f'priors must be "vague" or a dict of priors by parameter name; got {priors!r}.')
        self.given = dict(priors)
        self.preset = priors.preset if isinstance(priors, Restored) else self.given.pop("preset", None)
        if self.preset not in (None, "vague"):
            raise PriorError(f'The only preset of priors is "vague"; got {self.preset!r}.')
        self.valid: list[str] = []

    def origin_of(self, name: str) -> str:
        if name not in self.given:
            return "vague" if self.preset else "default"
        return self.given[name].origin if isinstance(self.given[name], Choice) else "user"

    def take(
        self, name: str, default: Choice, vague: Prior, coords: Mapping[str, pd.Index] | None = None
    ) -> Choice:
        if name not in self.valid:
            self.valid.append(name)
        fallback = Choice(vague, "vague", repr(vague)) if self.preset else default
        given = self.given.get(name, fallback)
        if isinstance(given, Choice):
            return given
        labels = next(iter(coords.values())) if coords else None
        if isinstance(given, Mapping) and "distribution" not in given and labels is not None and given:
            return _by_term(name, given, fallback, labels)
        prior = as_prior(given, name, coords or {})
        if isinstance(prior, Prior):
            size = 1 if labels is None else len(labels)
            for key, value in prior.parameters.items():
                if value.ndim and (labels is None or value.shape not in ((size,), (size, size))):
                    wanted = (
                        "one number"
                        if labels is None
                        else f"one number, or one for each of {quoted(labels, 30)}"
                    )
                    raise PriorError(f"The prior for {name} has {value.size} values of {key}. Give {wanted}.")
        return Choice(prior, "user", repr(prior))

    def close(self) -> None:
        for name in self.given:
            if name not in self.valid:
                raise PriorError(
                    f"This model has no prior named {name!r}.{suggestion(str(name), self.valid)} "
                    f"The valid names are {', '.join(self.valid)}."
                )


def _by_term(name: str, given: Mapping[str, Any], fallback: Choice, labels: pd.Index) -> Choice:
    """Priors for some terms. The others keep the prior that they had, conditional on these."""
    names = [str(label) for label in labels]
    priors = {}
    for term, value in given.items():
        if term not in names:
            raise PriorError(
                f"{name} has no term {term!r}.{suggestion(str(term), names)} Its terms are "
                f"{quoted(names, 60)}."
            )
        priors[names.index(term)] = prior = as_prior(value, name, {})
        if isinstance(prior, Prior) and any(value.ndim for value in prior.parameters.values()):
            raise PriorError(f"The prior for {name}[{term}] is for one term, so give it single numbers.")
    text = "; ".join(
        [*(f"{names[j]}: {prior!r}" for j, prior in priors.items()), f"the rest as by {fallback.origin}"]
    )
    joined = ByTerm(fallback.prior, priors, len(labels))
    return Choice(joined.as_gaussian() or joined, "user", text, tuple(priors))
