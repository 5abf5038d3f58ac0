"""Which of a frontier's columns are inputs, as far as its formula and its data can tell."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from bayes_sfa.data.names import quoted, same_name
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.expressions import logarithms_in
from bayes_sfa.formulas.products import Source, find_products
from bayes_sfa.formulas.responses import is_negated, response_slopes
from bayes_sfa.formulas.variables import Variables, factors_of, is_dummy
from bayes_sfa.graph.outline import Outline
from bayes_sfa.kernels.compiled import Floats

_NAMED_AS_A_LOG = re.compile(r"^(ln|log|l_|l[a-z]\d?$)|[_. ](ln|log)$", re.IGNORECASE)
_LARGEST_LOG = 50.0  # of 5e21
_NO_INPUT = -0.2  # An elasticity that is surely below this is that of an output or a control.


class Inputs:
    """The columns that have an elasticity: those that the formula logs, and those that the user `given`.

    Attributes
    ----------
    columns : dict of str to str
        The data column behind each label of the table.
    named, presumed : list of str
        The labels that the user named, and those that are summed if the user names none.
    unknown_divisors : list of str
        Columns that divide the response but are not in the frontier, so that their part in it is unknown.
    negated : bool
        Whether the response is minus a log, as distance functions are often written.
    outputs_are_scaled : bool
        Whether the response is a cost or an input, so that returns to scale are 1 over a sum for the outputs.
    """

    def __init__(self, outline: Outline, given: Sequence[str]) -> None:
        self.outline, design = outline, outline.design
        self.variables = variables = Variables(design, factors_of([design.x]))
        numeric, logged = variables.numeric, variables.logged
        self._trends = [name for name, values in numeric.items() if self._is_trend(values)]
        plain = [
            name
            for name, values in numeric.items()
            if name not in logged and name not in self._trends and not is_dummy(values)
        ]
        named = list(dict.fromkeys(self._column(name, plain) for name in given))
        already = [name for name in named if name in plain]
        if not logged and not already:
            example = f" The candidates are {quoted(plain, 20)}." if plain else ""
            wanted = "the inputs" if outline.rows.law.sign > 0 else "this cost frontier's outputs"
            raise ModelError(
                "No column enters the formula through log() or translog(), so it does not say which are "
                f"inputs. If the columns are natural logs already, name {wanted} in "
                f"elasticities(inputs=[...]), which follows each through its squares and products.{example}"
            )
        sources = [*(Source(name, log=True) for name in logged), *map(Source, already)]
        variables.products = find_products(numeric, plain, sources)
        self._controls = [name for name in plain if name not in variables.products]

        labels = {name: name for name in [*already, *logged] if name not in variables.products}
        for name in already:
            if product := variables.products.get(name):
                if product.b or product.a.column in named:
                    raise ModelError(
                        f"inputs: {name!r} is computed from {quoted(product.sources)}, whose elasticities "
                        "allow for it. Leave it out."
                    )
                labels[product.a.column] = name
        self.columns = {label: name for name, label in labels.items()}
        self.named = named
        self.presumed = [name for name in logged if name not in self._trends]

        signs = {name: slope.mean() for name, slope in response_slopes(design).items()}
        self.negated = is_negated(design)
        self.outputs_are_scaled = (outline.rows.law.sign < 0) != self.negated
        explained = [name for name, sign in signs.items() if sign > 0 or self.negated]
        self._explained_on_right = [name for name in explained if name in numeric]
        self.unknown_divisors = [name for name in signs if name not in explained and name not in numeric]
        if own := [name for name in named if name in explained]:
            wanted = "outputs" if self.outputs_are_scaled else "inputs"
            raise ModelError(f"inputs: {own[0]!r} is what the frontier explains. Name only the {wanted}.")

    def _is_trend(self, values: Floats) -> bool:
        """Whether all units share each period's value."""
        period = self.outline.design.rows.period
        _, first, which = np.unique(period, return_index=True, return_inverse=True)
        return len(first) < len(period) and bool((values == values[first[which]]).all())

    def _column(self, given: str, plain: list[str]) -> str:
        logged = self.variables.logged
        found = same_name(given, [*logged, *plain])
        if len(found) != 1:
            raise ModelError(
                f"inputs: {given!r} is not logged in the formula, nor one of its columns that could be a log "
                f"already. Choose from {', '.join([*logged, *plain]) or 'none: it has no such column'}."
            )
        name = found[0]
        if name in plain and (largest := np.abs(self.variables.numeric[name]).max()) > _LARGEST_LOG:
            raise ModelError(
                f"inputs: {name!r} is not logged in the formula, and it reaches {largest:.4g}, so it is not "
                f"a log already. Write log({name}) in the formula."
            )
        return name

    def doubt(self, beta: Mapping[str, float], elasticities: Mapping[str, Floats]) -> str | None:
        """Why the `presumed` inputs may be the wrong ones, given β's mean and draws of their elasticities."""
        design = self.outline.design
        if self._explained_on_right:
            return f"{quoted(self._explained_on_right)} is on both sides, as when there are several outputs"
        if logs := [name for name in self._controls if self._looks_logged(name)]:
            return f"{quoted(logs)} may be in logs already"
        if self._controls and not logarithms_in(design._response.tree):
            return f"if {design.response} is a log already, so may {quoted(self._controls)} be"
        if not self.presumed:
            return "only a trend is logged"
        if self._spread(self._controls, beta) > self._spread(self.presumed, beta):
            return f"the frontier moves more with {quoted(self._controls)} than with the logged columns"
        for name in self.presumed:
            draws = -elasticities[name] if self.negated else elasticities[name]
            if np.quantile(draws, 0.975) < _NO_INPUT:
                return f"{name!r} has an elasticity of {draws.mean():.2f}, as a second output would"
        return None

    def _looks_logged(self, name: str) -> bool:
        """By its name, or because the data hold the column that it is the log of."""
        values, frame = self.variables.numeric[name], self.outline.design.panel._frame
        if np.abs(values).max() > _LARGEST_LOG or (values == values.round()).all():
            return False
        if _NAMED_AS_A_LOG.search(name):
            return True
        numbers = frame.select_dtypes("number").astype(float)
        if name not in numbers:
            return False
        with np.errstate(all="ignore"):
            gaps = np.log(numbers.where(numbers > 0)).sub(numbers[name], axis=0).drop(columns=name)
        return bool(((gaps.std() < 2e-3 * values.std()) & (2 * gaps.count() > len(values))).any())

    def _spread(self, names: Sequence[str], beta: Mapping[str, float]) -> float:
        """The sd of the part of the frontier that the terms in these columns make up."""
        x, part = self.outline.design.x, np.zeros(len(self.outline.design.y))
        for term, coefficient in beta.items():
            j = x.columns.index(term)
            if any(set(self.variables.named_in(piece.factor.tree)) & set(names) for piece in x._specs[j]):
                part += coefficient * x.values[:, j]
        return float(part.std())
