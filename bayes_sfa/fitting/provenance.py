"""Whether draws belong to a model."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.blocks.fingerprint import FINGERPRINT, Fingerprint, read_signature
from bayes_sfa.data.names import listing, plain
from bayes_sfa.errors import ModelError
from bayes_sfa.graph.evaluation import draws_of
from bayes_sfa.graph.fingerprint import differences, fingerprint_of, model_name
from bayes_sfa.graph.model import FrontierGraph
from bayes_sfa.graph.reading import Reading


def _same_labels(theirs: np.ndarray, ours: pd.Index) -> bool:
    """Labels of a type that a sampler or netCDF cannot hold come back as text."""
    if pd.Index(theirs, object).equals(ours.astype(object)):
        return True
    return [plain(label) for label in pd.Index(theirs)] == [plain(label) for label in ours]


def check_variables(graph: FrontierGraph, posterior: xr.Dataset) -> None:
    """Refuse draws that lack one of the model's free variables, or have other labels for it."""
    model = graph.model
    for variable, values in draws_of(graph.free, posterior).items():
        array = posterior[variable.name].transpose("chain", "draw", ...)
        belongs = values.ndim - 2 == variable.ndim and all(
            length in (None, found)
            for length, found in zip(variable.type.shape, values.shape[2:], strict=True)
        )
        for dim, found in zip(
            model.named_vars_to_dims.get(variable.name, ()), values.shape[2:], strict=False
        ):
            if (labels := model.coords.get(dim)) is not None:
                belongs &= len(labels) == found
                if dim in array.coords and not isinstance(array.indexes[dim], pd.MultiIndex):
                    belongs &= _same_labels(array[dim].to_numpy(), pd.Index(labels, tupleize_cols=False))
        if not belongs:
            raise ModelError(
                f"The draws of {variable.name} have other labels or another shape than this model's. Were "
                "they made with it?"
            )
        if not np.isfinite(values).all():
            raise ModelError(f"Some draws of {variable.name} are missing. Was sampling interrupted?")


def _same_values(a: np.ndarray, b: np.ndarray) -> bool:
    return a.size == b.size and np.allclose(a.ravel(), b.ravel(), rtol=1e-9, atol=1e-12, equal_nan=True)


def check_data(graph: FrontierGraph, idata: xr.DataTree) -> None:
    """Refuse draws whose record of the response, or of a data node, is not the model's."""
    name = graph.response.name
    seen = idata["observed_data"].data_vars if "observed_data" in idata.children else {}
    if name in seen and not _same_values(seen[name].to_numpy(), graph.y_as_observed):
        raise ModelError("These draws were made with other values of the response than this model has.")
    recorded = idata["constant_data"].data_vars if "constant_data" in idata.children else {}
    for node, values in graph.data.items():
        if node.name in recorded and not _same_values(recorded[node.name].to_numpy(), values):
            raise ModelError(f"These draws were made with other values of {node.name} than this model has.")


def leave_fingerprint(reading: Reading, idata: xr.DataTree) -> None:
    idata["posterior"].attrs[FINGERPRINT] = json.dumps(fingerprint_of(reading))


def fingerprint_on(idata: xr.DataTree) -> Fingerprint | None:
    """`sfa.fit` marks the posterior itself. PyMC copies the model's constants into a group of their own."""
    if FINGERPRINT in idata["posterior"].attrs:
        return json.loads(idata["posterior"].attrs[FINGERPRINT])
    if "constant_data" in idata.children and FINGERPRINT in idata["constant_data"]:
        return read_signature(idata["constant_data"][FINGERPRINT].to_numpy())
    return None


def check_fingerprint(reading: Reading, theirs: Fingerprint | None) -> None:
    """Refuse draws that say that another model made them. Those that do not say are taken on trust."""
    if theirs and (found := differences(theirs, reading)):
        ours = model_name(reading.graph, reading.outline.title)
        raise ModelError(
            f"These draws were made by another model: {theirs['model']}. This one, {ours}, differs "
            f"from it in {listing(found[:5], len(found))}. Give the draws to the model that made them, or "
            "fit this one."
        )
