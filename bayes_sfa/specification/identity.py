"""The mark that a model leaves on its draws, by which another model refuses them.

A mark holds what fixes the posterior. A hash would change with the last digit of any number, which differs
between machines, so each array is kept as a *sketch*: a weighted sum, and the slack that rounding needs.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.distributions.expressions import interpret
from bayes_sfa.distributions.marks import Mark, describe_law, law_parts, partial_mark
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.by_term import ByTerm
from bayes_sfa.specification.evaluation import in_sampler_terms
from bayes_sfa.specification.graph import FrontierGraph
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Structure, Tier

_DATA_ROUNDING = 1e-9
_DERIVED_ROUNDING = 1e-6  # default priors come from factorising a design that may be ill-conditioned


def _weights(size: int) -> Floats:
    """Irregular, so that no reordering goes unseen. NumPy keeps this generator's stream fixed for ever."""
    return np.random.RandomState(0).uniform(1, 2, size)


def _sketch(values: Any, rounding: float, weights: Floats | None = None) -> list[float]:
    values = np.ravel(values).astype(float)
    values = np.where(np.isinf(values), np.sign(values), values)  # the open end of a truncated prior
    weights = _weights(len(values)) if weights is None else weights
    return [float(values @ weights), rounding * float(np.linalg.norm(values)) + 1e-12]


def _prior(choice: Choice) -> list[Any]:
    prior = choice.prior
    if isinstance(prior, ByTerm):
        return [choice.text, *_prior(Choice(prior.base, choice.origin, ""))]
    if not isinstance(prior, Prior) or prior.hyperpriors:
        return [re.sub(r" at 0x\w+", "", choice.text)]
    names = sorted(prior.parameters)
    numbers = np.concatenate([[], *(prior.parameters[name].ravel() for name in names)])
    return [prior.distribution, prior.on_variance, *names, _sketch(numbers, _DERIVED_ROUNDING)]


def _predictors(tier: Tier) -> list[list[float]]:
    """Each input of the law, at one arbitrary value of the parameters."""
    weights, found = _weights(tier.starts[-1]), []
    for predictor in tier.predictors:
        parts = (matrix @ _weights(matrix.shape[1]) for matrix in predictor.parts.values())
        found.append(
            _sketch(sum(parts, np.zeros(len(weights)) + predictor.offset), _DERIVED_ROUNDING, weights)
        )
    return found


def mark_of(structure: Structure) -> Mark:
    """Its parts are keyed by the words that a refusal uses for them."""
    design, weights = structure.design, _weights(len(structure.design.y))
    parts: dict[str, list[Any]] = {
        **law_parts(structure.rows.law),
        "the unit effects": [describe_law(structure.units.law)] if structure.units else [],
        "the rows": [len(design.y), _sketch(design.rows.starts, _DATA_ROUNDING)],
        "the values of the response": [_sketch(design.y, _DATA_ROUNDING, weights)],
    }
    for option, matrix in {"": design.x, **design.sides}.items():
        for term, column in zip(matrix.columns, matrix.values.T, strict=True):
            name = f"the values of {term} in {option}=" if option else f"the values of {term}"
            parts[name] = [_sketch(column, _DATA_ROUNDING, weights)]
    parts |= {f"the prior of {name}": _prior(choice) for name, choice in structure.choices.items()}
    if region := structure.region:
        where = region.derivatives
        parts["what is imposed"] = [where.technology._imposed, _sketch(where.logs, _DERIVED_ROUNDING)]
    tiers = [tier for tier in (structure.rows, structure.units) if tier]
    return {
        "model": f"{structure.title}, {design.formula}",
        "parts": parts,
        "inputs": [sketch for tier in tiers for sketch in _predictors(tier)],
    }


def _probes(graph: FrontierGraph) -> dict[str, list[Any]]:
    """Each part of the density, at one arbitrary value of the variables."""
    point, model = graph.model.initial_point(random_seed=0), graph.model
    values = [model.rvs_to_values[variable] for variable in graph.free]
    order = sorted(value.name for value in values)
    probe = []
    for value in values:
        start = np.asarray(point[value.name])
        weights = _weights(start.size + order.index(value.name))[-start.size :].reshape(start.shape)
        probe.append(np.asarray(0.3 * weights - 0.4 if start.dtype.kind == "f" else start, value.dtype))
    others = [*graph.free, *graph.other_observations, *graph.potentials]
    names = [
        *(f"the prior of {v.name}" for v in graph.free),
        *(f"the density of {v.name}" for v in others[len(graph.free) :]),
    ]
    names += [f"the law's {name}" for name in graph.law.input_names]
    outputs = [*model.logp(others, sum=False), *in_sampler_terms(graph, [graph.inputs])]
    with np.errstate(all="ignore"):
        *densities, inputs = interpret(values, graph.frozen(outputs))(*probe)
    return {
        name: [_sketch(np.nan_to_num(found, posinf=1, neginf=-1), _DERIVED_ROUNDING)]
        for name, found in zip(names, [*densities, *inputs], strict=True)
    }


def mark_of_graph(graph: FrontierGraph) -> Mark:
    """A factory's mark, or a plain one; with whatever a user wrote."""
    if graph.subject and graph.subject.structure:
        mark = mark_of(replace(graph.subject.structure, design=graph.design)) | {"added": graph.changes}
    else:
        design = graph.design
        parts = law_parts(graph.law) | {
            "the rows": [len(design.y), _sketch(design.rows.starts, _DATA_ROUNDING)],
            "the values of the response": [_sketch(design.y, _DATA_ROUNDING)],
        }
        mark = partial_mark(graph.law) | {"parts": parts, "inputs": [], "added": [], "partial": False}
    return mark if graph.is_stock else mark | {"probes": _probes(graph)}


def _same(a: list[Any], b: list[Any]) -> bool:
    return len(a) == len(b) and all(
        abs(x[0] - y[0]) <= max(x[1], y[1]) if isinstance(x, list) and isinstance(y, list) else x == y
        for x, y in zip(a, b, strict=True)
    )


def differences(theirs: Mark, ours: Mark) -> list[str]:
    """What differs between two models, in words; nothing if they have one posterior."""

    def differing(a: Mark, b: Mark) -> list[str]:
        return [name for name in b | a if name not in a or name not in b or not _same(a[name], b[name])]

    if theirs.get("partial"):
        return differing(theirs["parts"], {name: ours["parts"][name] for name in theirs["parts"]})
    if bool(theirs["inputs"]) != bool(ours["inputs"]):
        return ["who wrote it: one is a factory's"]
    found = differing(theirs["parts"], ours["parts"])
    if "the rows" in found:  # then so does every column, and every prior that is scaled to the data
        return found[: found.index("the rows") + 1]
    if not found and not _same(theirs["inputs"], ours["inputs"]):
        found.append("the periods, or an option that says how the terms enter")
    if "added" in theirs and theirs["added"] != ours["added"]:
        found.append("the variables, potentials or observations that were added to it or fixed")
    if not found and "probes" in theirs and "probes" in ours:
        return differing(theirs["probes"], ours["probes"])
    return found
