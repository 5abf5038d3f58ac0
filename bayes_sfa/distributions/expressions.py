"""Looking at PyTensor expressions without compiling them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import convert_data
from pytensor.compile.mode import Mode
from pytensor.graph.traversal import ancestors

from bayes_sfa.data.names import plain
from bayes_sfa.data.rows import Rows

INTERPRETED = Mode(linker="py", optimizer="fast_compile")


def as_floats(value: Any) -> Any:
    """A number, an array, a Series or an expression, as a tensor of doubles."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = convert_data(value)
    if not isinstance(value, pytensor.graph.Variable):
        value = np.asarray(value, dtype=float)
    return pt.as_tensor(value).astype("float64")


def interpret(inputs: Sequence[Any], outputs: Sequence[Any]) -> Any:
    """A function that runs in Python, in which a parameter out of its range gives a density of zero."""
    return pm.compile(list(inputs), list(outputs), mode=INTERPRETED, on_unused_input="ignore")


def reached(expressions: Sequence[Any], variables: Sequence[Any]) -> list[Any]:
    """Those of `variables` that the expressions use directly, and not only through another of them."""
    found = set(ancestors(expressions, blockers=variables))
    return [variable for variable in variables if variable in found]


def example_of(expression: Any) -> np.ndarray:
    """Its value when the model's variables take arbitrary, distinct values. It shows the shape, and ties."""
    variables = reached([expression], pm.modelcontext(None).basic_RVs)
    shapes = pm.compile([], [v.shape for v in variables], mode="FAST_COMPILE")() if variables else []
    rng = np.random.default_rng(0)
    values = {
        variable: pt.constant(rng.uniform(0.2, 0.8, tuple(shape)).astype(variable.dtype))
        for variable, shape in zip(variables, shapes, strict=True)
    }
    with np.errstate(all="ignore"):
        return np.asarray(interpret([], substitute([expression], values))()[0])


def substitute(expressions: Sequence[Any], replacements: Mapping[Any, Any]) -> list[Any]:
    return pytensor.graph.clone_replace(list(expressions), dict(replacements), rebuild_strict=False)


def unit_means(values: Any, rows: Rows) -> Any:
    """Each unit's mean of an expression whose first axis runs over the rows."""
    zeros = pt.zeros((len(rows.units), *(values.shape[k] for k in range(1, values.ndim))))
    return zeros[rows.unit].inc(values) / np.diff(rows.starts).reshape(-1, *[1] * (values.ndim - 1))


def portable(labels: pd.Index) -> np.ndarray:
    """The labels in a type that every sampler takes: dates without a zone, 64-bit numbers, or else text."""
    values = np.asarray(labels)
    if values.dtype.kind == "M":
        return values
    if values.dtype.kind in "iu" and values.max(initial=0) <= np.iinfo(np.int64).max:
        return values.astype(np.int64)
    if values.dtype.kind == "f":
        return values.astype(np.float64)
    return np.array([plain(label) for label in labels], object)
