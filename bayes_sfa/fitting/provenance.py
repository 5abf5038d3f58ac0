"""Whether draws belong to a model."""

import json

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.data.names import listing, plain
from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.identity import MARK, Mark, differences, from_bytes
from bayes_sfa.specification.model import FrontierModel, structure_of
from bayes_sfa.specification.structure import LEVEL, Structure


def _same_labels(theirs: np.ndarray, ours: pd.Index) -> bool:
    """Labels of a type that a sampler or netCDF cannot hold come back as text."""
    if pd.Index(theirs, object).equals(ours.astype(object)):
        return True
    return [plain(label) for label in pd.Index(theirs)] == [plain(label) for label in ours]


def arrays_of(structure: Structure, posterior: xr.Dataset) -> tuple[Floats, Floats]:
    """θ and the levels, after checking that the draws have this model's variables and labels."""
    dims = {p.name: p.dim for p in structure.parameters} | ({LEVEL: "unit"} if structure.units else {})
    for name, dim in dims.items():
        if name not in posterior:
            raise ModelError(
                f"The draws have no {name}. Were they made with this model, and with all its variables kept?"
            )
        draws = posterior[name].transpose("chain", "draw", ...)
        belongs = draws.shape[2:] == ((len(structure.coords[dim]),) if dim else ())
        if dim and dim in draws.coords:
            belongs &= _same_labels(draws[dim].to_numpy(), structure.coords[dim])
        if not belongs:
            raise ModelError(
                f"The draws of {name} have other labels or another shape than this model's. Were they made "
                "with it?"
            )
    theta = structure.theta(posterior)
    levels = (
        posterior[LEVEL].transpose("chain", "draw", ...).to_numpy() if structure.units else theta[..., :0]
    )
    if not (np.isfinite(theta).all() and np.isfinite(levels).all()):
        raise ModelError("Some draws are missing or on the edge of their range. Was sampling interrupted?")
    return theta, np.ascontiguousarray(levels)


def check_response(structure: Structure, idata: xr.DataTree) -> None:
    if "observed_data" in idata.children and "y" in idata["observed_data"]:
        seen, y = idata["observed_data"]["y"].to_numpy(), structure.design.y
        if seen.shape != y.shape or not np.allclose(seen, y, rtol=1e-9, atol=1e-12):
            raise ModelError("These draws were made with other values of the response than this model has.")


def _present_mark(model: FrontierModel) -> Mark:
    """The mark that the model was built with, and whatever has since been added to its density."""
    added = [v.name for v in model.observed_RVs + model.potentials if v.name not in model._own_variables]
    return model._mark | {"added": sorted(added)}


def leave_mark(model: FrontierModel, idata: xr.DataTree) -> None:
    idata["posterior"].attrs[MARK] = json.dumps(_present_mark(model))


def _mark_on(idata: xr.DataTree) -> Mark | None:
    """`sfa.fit` marks the posterior itself. PyMC copies the model's constants into a group of their own."""
    if MARK in idata["posterior"].attrs:
        return json.loads(idata["posterior"].attrs[MARK])
    if "constant_data" in idata.children and MARK in idata["constant_data"]:
        return from_bytes(idata["constant_data"][MARK].to_numpy())
    return None


def check_mark(model: FrontierModel, idata: xr.DataTree) -> None:
    """Refuse draws that say that another model made them. Those that do not say are taken on trust."""
    if (theirs := _mark_on(idata)) and (found := differences(theirs, _present_mark(model))):
        raise ModelError(
            f"These draws were made by another model: {theirs['model']}. This one, "
            f"{structure_of(model).title}, differs from it in {listing(found[:5], len(found))}. Give the "
            "draws to the model that made them, or fit this one."
        )
