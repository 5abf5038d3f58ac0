"""The constant by which a model signs the draws that PyMC makes of it."""

import dataclasses
import json
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_sfa.laws.base import Law

MARK = "bayes_sfa_model"  # an attribute of the posterior group, and a constant of the PyMC model

type Mark = dict[str, Any]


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


def partial_mark(law: Law) -> Mark:
    """All that is known of a model that is still being written."""
    return {"model": f"a PyMC model with {law.title} inefficiency", "parts": law_parts(law), "partial": True}


def sign_model(model: pm.Model, mark: Mark) -> None:
    """PyMC copies a model's constants into its draws, but they must be numbers."""
    if model.name_for(MARK) not in model.named_vars:
        text = np.frombuffer(json.dumps(mark).encode(), np.uint8).copy()
        model.register_data_var(pt.constant(text, name=model.name_for(MARK)))


def read_signature(values: np.ndarray) -> Mark:
    return json.loads(values.astype(np.uint8).tobytes())
