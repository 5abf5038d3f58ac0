"""The mark that a model leaves on its draws, by which another model refuses them.

A mark holds what fixes the posterior. A hash would change with the last digit of any number, which differs
between machines, so each array is kept as a *sketch*: a weighted sum, and the slack that rounding needs.
"""

import dataclasses
import json
import re
from typing import Any

import numpy as np

from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.base import Law
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Choice, Structure, Tier

MARK = "bayes_sfa_model"  # an attribute of the posterior group, and a constant of the PyMC model
_DATA_ROUNDING = 1e-9
_DERIVED_ROUNDING = 1e-6  # default priors come from factorising a design that may be ill-conditioned

type Mark = dict[str, Any]


def _weights(size: int) -> Floats:
    """Irregular, so that no reordering goes unseen. NumPy keeps this generator's stream fixed for ever."""
    return np.random.RandomState(0).uniform(1, 2, size)


def _sketch(values: Any, rounding: float, weights: Floats | None = None) -> list[float]:
    values = np.ravel(values).astype(float)
    values = np.where(np.isinf(values), np.sign(values), values)  # the open end of a truncated prior
    weights = _weights(len(values)) if weights is None else weights
    return [float(values @ weights), rounding * float(np.linalg.norm(values)) + 1e-12]


def _law(law: Law) -> str:
    """Its class, and the options that are not at their defaults. The side is recorded apart."""
    options = {f.name: (getattr(law, f.name), f.default) for f in dataclasses.fields(law) if f.name != "sign"}
    chosen = [
        _law(value) if isinstance(value, Law) else f"{name}={value}"
        for name, (value, default) in options.items()
        if value != default
    ]
    return " ".join([type(law).__name__, *chosen])


def _prior(choice: Choice) -> list[Any]:
    prior = choice.prior
    if not isinstance(prior, Prior):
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
        "the side": [structure.rows.law.sign > 0],
        "the law of inefficiency": [_law(structure.rows.law)],
        "the unit effects": [_law(structure.units.law)] if structure.units else [],
        "the rows": [len(design.y), _sketch(design.rows.starts, _DATA_ROUNDING)],
        "the values of the response": [_sketch(design.y, _DATA_ROUNDING, weights)],
    }
    for option, matrix in {"": design.x, **design.sides}.items():
        for term, column in zip(matrix.columns, matrix.values.T, strict=True):
            name = f"the values of {term} in {option}=" if option else f"the values of {term}"
            parts[name] = [_sketch(column, _DATA_ROUNDING, weights)]
    parts |= {f"the prior of {name}": _prior(choice) for name, choice in structure.choices.items()}
    tiers = [tier for tier in (structure.rows, structure.units) if tier]
    return {
        "model": f"{structure.title}, {design.formula}",
        "parts": parts,
        "inputs": [sketch for tier in tiers for sketch in _predictors(tier)],
    }


def _same(a: list[Any], b: list[Any]) -> bool:
    return len(a) == len(b) and all(
        abs(x[0] - y[0]) <= max(x[1], y[1]) if isinstance(x, list) and isinstance(y, list) else x == y
        for x, y in zip(a, b, strict=True)
    )


def differences(theirs: Mark, ours: Mark) -> list[str]:
    """What differs between two models, in words; nothing if they have one posterior."""
    a, b = theirs["parts"], ours["parts"]
    found = [name for name in b | a if name not in a or name not in b or not _same(a[name], b[name])]
    if "the rows" in found:  # then so does every column, and every prior that is scaled to the data
        found = found[: found.index("the rows") + 1]
    if not found and not _same(theirs["inputs"], ours["inputs"]):
        found.append("the periods, or an option that says how the terms enter")
    if "added" in theirs and theirs["added"] != ours["added"]:
        found.append("the potentials or observations that were added to it")
    return found


def as_bytes(mark: Mark) -> np.ndarray:
    """The form for a PyMC model, whose constants must be numbers."""
    return np.frombuffer(json.dumps(mark).encode(), np.uint8).copy()


def from_bytes(values: np.ndarray) -> Mark:
    return json.loads(values.astype(np.uint8).tobytes())
