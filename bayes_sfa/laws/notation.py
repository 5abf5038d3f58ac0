"""What a law needs to know of a model in order to write its equations."""

from dataclasses import dataclass

from bayes_sfa.laws.parameters import Parameter


@dataclass(frozen=True, kw_only=True)
class Notation:
    """Subscripts are written as ``σ_{u}``."""

    frontier: str = "f_{it}"
    effect: str = ""  # what the unit effect adds to the main equation
    varying: frozenset[str] = frozenset()  # the predictors that differ between rows
    by_period: frozenset[str] = frozenset()  # those of them that all units share in each period
    zero: frozenset[str] = frozenset()  # those that are zero throughout
    index: str = "it"  # of a parameter that varies
    error: str = "u"  # the letter of the one-sided error
    latent_class: str = ""
    noise_mean: str = "0"

    def symbol(self, parameter: Parameter) -> str:
        own = self.error if parameter.subscript == "u" else parameter.subscript
        if self.error != "u" and not own:  # both one-sided errors may have a shape
            own = self.error
        index = self.index if parameter.predictor in self.varying else ""
        if parameter.predictor in self.by_period and not parameter.subscript:
            index = "t"
        subscript = ",".join(part for part in (own, self.latent_class, index) if part)
        return f"{parameter.letter}_{{{subscript}}}" if subscript else parameter.letter
