"""The named quantities of a posterior, element by element."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.data.names import plain
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.structure import LEVEL, Structure

_LONGEST_LISTED = 200  # elements of a variable that a summary lists
_UNITS_CHECKED, _OTHERS_CHECKED = 200, 2000


@dataclass(frozen=True)
class Quantities:
    labels: list[str]
    values: Floats  # (quantity, chain, draw)


def structural(structure: Structure, theta: Floats) -> Quantities:
    """A factory's parameters, and what it derives from them."""
    labels, values = [], []
    for name, (dim, value) in structure.values(theta).items():
        labels += [f"{name}[{plain(label)}]" for label in structure.coords[dim]] if dim else [name]
        values.append(value.reshape(*theta.shape[:2], -1))
    return Quantities(labels, np.moveaxis(np.concatenate(values, axis=-1), -1, 0))


def _elements(array: xr.DataArray, most: int) -> Quantities:
    """Up to `most` of a variable's elements, evenly spaced."""
    array = array.transpose("chain", "draw", ...)
    values = array.to_numpy().reshape(*array.shape[:2], -1)
    chosen = np.arange(0, values.shape[-1], -(-values.shape[-1] // most))
    labels = [str(array.name)]
    if array.ndim > 2:
        axes = [pd.Index(array[dim].to_numpy()) for dim in array.dims[2:]]
        places = zip(*np.unravel_index(chosen, array.shape[2:]), strict=True)
        labels = [
            f"{array.name}[{', '.join(plain(axis[k]) for axis, k in zip(axes, at, strict=True))}]"
            for at in places
        ]
    return Quantities(labels, np.moveaxis(values[..., chosen], -1, 0).astype(float))


def _further(draws: Draws) -> list[xr.DataArray]:
    """The posterior's variables that no factory made."""
    structure = draws.structure
    known = structure.variable_names if isinstance(structure, Structure) else set()
    return [
        array
        for name, array in draws.posterior.data_vars.items()
        if name not in known and not str(name).endswith("__") and array.dtype.kind in "biuf" and array.size
    ]


def _is_long(array: xr.DataArray) -> bool:
    elements = array.size // (array.sizes["chain"] * array.sizes["draw"])
    return bool({"unit", "row"} & set(array.dims)) or elements > _LONGEST_LISTED


def listed(draws: Draws) -> Quantities:
    """What a summary lists: all but the variables that have a value for each unit or row, or are as long."""
    parts = [structural(draws.structure, draws.theta)] if isinstance(draws.structure, Structure) else []
    parts += [_elements(array, _LONGEST_LISTED) for array in _further(draws) if not _is_long(array)]
    none = np.zeros((0, *draws.theta.shape[:2]))
    return Quantities(
        [label for part in parts for label in part.labels],
        np.concatenate([none, *(part.values for part in parts)]),
    )


def unlisted(draws: Draws) -> list[Quantities]:
    """Each of the other variables."""
    found = [_elements(array, _OTHERS_CHECKED) for array in _further(draws) if _is_long(array)]
    if isinstance(draws.structure, Structure) and draws.structure.units:
        units = {"unit": np.asarray(draws.structure.coords["unit"])}
        levels = xr.DataArray(draws.levels, units, ("chain", "draw", "unit"), LEVEL)
        found.append(_elements(levels, _UNITS_CHECKED))
    return found
