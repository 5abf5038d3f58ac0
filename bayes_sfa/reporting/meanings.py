"""What each parameter means, in a few plain words: those of the model's author, or else of its laws."""

import numpy as np

from bayes_sfa.analysis.quantities import listed as listed_quantities
from bayes_sfa.blocks.description import Meaning
from bayes_sfa.graph.layout import constrain
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.parameters import SIGMA_OMEGA, SIGMA_PERSISTENT, Parameter
from bayes_sfa.models.priors import slopes_meaning
from bayes_sfa.reporting.blocks import listed
from bayes_sfa.reporting.traits import Traits

_UNKNOWN = "defined by the model's author"


def _predictors(model: Traits, theta: Floats) -> list[tuple[Parameter | None, Floats]]:
    """The values of each of the laws' parameters. None stands for the frontier."""
    law = model.law
    outline = model.outline
    by_row = dict(zip(law.predictor_names, outline.predictors.row_predictors(theta), strict=True))
    pairs: list[tuple[Parameter | None, Floats]] = [(None, by_row[name]) for name in law.frontier_names]
    pairs += [(p, by_row[p.predictor]) for p in (law.noise, *law.parameters) if p.predictor in by_row]
    if outline.units:
        by_unit = outline.predictors.unit_predictors(theta)
        pairs += zip([None, SIGMA_OMEGA, SIGMA_PERSISTENT], by_unit, strict=False)
    return pairs


def _role(model: Traits, variable: str) -> str:
    """What a variable moves, found by giving it another draw's value."""
    graph = model.outline.graph
    if graph is None or variable not in graph.model.named_vars:
        return _UNKNOWN
    if variable not in graph.layout.slices:
        return "derived from the other parameters by the model's author"
    first, last = model.fit._draws.theta[0, [0, -1]]
    moved = first.copy()
    moved[graph.layout.slices[variable]] = last[graph.layout.slices[variable]]
    changed = [
        f"the {parameter.noun if parameter else 'frontier'}"
        for (parameter, before), (_, after) in zip(
            _predictors(model, first), _predictors(model, moved), strict=True
        )
        if not np.allclose(before, after, 1e-10, 1e-12)
    ]
    return f"enters {listed(dict.fromkeys(changed))}" if changed else _UNKNOWN


def _meaning(model: Traits, variable: str) -> Meaning:
    outline = model.outline
    draws = model.fit._draws
    if stated := outline.description.meanings.get(variable):
        return stated
    if variable in outline.slopes:
        meaning = slopes_meaning(long_run=model.law.relative and model.law.evolves)
        return meaning.in_class(outline.slopes.index(variable) + 1) if model.law.labels else meaning
    value = draws.values(variable)[0]
    for parameter, row in _predictors(model, draws.theta[0, 0]) if value.ndim == 0 else ():
        if parameter and np.allclose(constrain(parameter.support, row), value, rtol=1e-8, atol=0):
            return Meaning(parameter.explanation)
    return Meaning(_role(model, variable))


def meanings(model: Traits) -> dict[str, str]:
    """The meaning of each label of the fit's summary, such as ``beta[log(AREA)]``."""
    quantities = listed_quantities(model.fit._draws)
    by_variable = {variable: _meaning(model, variable) for variable in set(quantities.variables)}
    words = {}
    for label, variable in zip(quantities.labels, quantities.variables, strict=True):
        meaning = by_variable[variable]
        is_intercept = label == f"{variable}[Intercept]"
        words[label] = (is_intercept and meaning.of_intercept) or meaning.words
    return words
