"""The constant by which a model signs the draws that PyMC makes of it."""

import dataclasses
import json
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.laws.base import Law

FINGERPRINT = "bayes_sfa_model"  # an attribute of the posterior group, and a constant of the PyMC model

type Fingerprint = dict[str, Any]


def describe_law(law: Law) -> str:
    """Its class, and the options that are not at their defaults. The side is recorded apart."""
    options = {f.name: (getattr(law, f.name), f.default) for f in dataclasses.fields(law) if f.name != "sign"}
    chosen = [
        describe_law(value) if isinstance(value, Law) else f"{name}={value}"
        for name, (value, default) in options.items()
        if value != default
    ]
    return " ".join([type(law).__name__, *chosen])


def law_parts(law: Law) -> dict[str, list[Any]]:
    return {"the side": [law.sign > 0], "the law of inefficiency": [describe_law(law)]}


def partial_fingerprint(law: Law) -> Fingerprint:
    """All that is known of a model that is still being written."""
    return {"model": f"a PyMC model with {law.title} inefficiency", "parts": law_parts(law), "partial": True}


def sign_model(model: pm.Model, fingerprint: Fingerprint) -> None:
    """PyMC copies a model's constants into its draws, but they must be numbers."""
    name = model.name_for(FINGERPRINT)
    if earlier := [variable for variable in model.data_vars if variable.name == name]:
        model.data_vars.remove(earlier[0])
        del model.named_vars[name]
    text = np.frombuffer(json.dumps(fingerprint).encode(), np.uint8).copy()
    model.register_data_var(pt.constant(text, name=name))


def read_signature(values: np.ndarray) -> Fingerprint:
    return json.loads(values.astype(np.uint8).tobytes())
