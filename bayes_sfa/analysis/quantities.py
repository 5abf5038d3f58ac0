"""The named quantities of a posterior, element by element."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.data.names import plain
from bayes_sfa.kernels.compiled import Floats

_LONGEST_LISTED = 200  # elements of a variable that a summary lists
_UNITS_CHECKED, _OTHERS_CHECKED = 200, 2000


@dataclass(frozen=True)
class Quantities:
    labels: list[str]
    variables: list[str]  # of which each is an element
    values: Floats  # (quantity, chain, draw)


def _elements(draws: Draws, name: str, most: int | None = None) -> Quantities:
    """Up to `most` of a variable's elements, evenly spaced."""
    array = draws.posterior[name].transpose("chain", "draw", ...)
    values = array.to_numpy().reshape(*array.shape[:2], -1)
    chosen = np.arange(0, values.shape[-1], -(-values.shape[-1] // most) if most else 1)
    labels = [str(array.name)]
    if array.ndim > 2:
        axes = [_labels(draws, array, str(dim)) for dim in array.dims[2:]]
        places = zip(*np.unravel_index(chosen, array.shape[2:]), strict=True)
        labels = [
            f"{array.name}[{', '.join(plain(axis[k]) for axis, k in zip(axes, at, strict=True))}]"
            for at in places
        ]
    return Quantities(labels, [name] * len(labels), np.moveaxis(values[..., chosen], -1, 0).astype(float))


def _labels(draws: Draws, array: xr.DataArray, dim: str) -> pd.Index:
    """The user's own, where a sampler has been given others."""
    described = draws.outline.description.coords.get(dim)
    return pd.Index(array[dim].to_numpy()) if described is None else described


def _further(draws: Draws) -> list[str]:
    """The posterior's variables that the model's description does not place."""
    described = draws.outline.description
    return [
        str(name)
        for name, array in draws.posterior.data_vars.items()
        if name not in (*described.listed, *described.unlisted)
        and not str(name).endswith("__")
        and array.dtype.kind in "biuf"
        and array.size
    ]


def _is_long(array: xr.DataArray) -> bool:
    elements = array.size // (array.sizes["chain"] * array.sizes["draw"])
    return bool({"unit", "row"} & set(array.dims)) or elements > _LONGEST_LISTED


def listed_names(draws: Draws) -> list[str]:
    """What a summary lists: all but the variables that have a value for each unit or row, or are as long."""
    further = [name for name in _further(draws) if not _is_long(draws.posterior[name])]
    return [*(name for name in draws.outline.description.listed if name in draws.posterior), *further]


def listed(draws: Draws) -> Quantities:
    parts = [_elements(draws, name) for name in listed_names(draws)]
    none = np.zeros((0, *draws.theta.shape[:2]))
    return Quantities(
        [label for part in parts for label in part.labels],
        [name for part in parts for name in part.variables],
        np.concatenate([none, *(part.values for part in parts)]),
    )


def unlisted(draws: Draws) -> list[Quantities]:
    """Each of the other variables."""
    long = [name for name in _further(draws) if _is_long(draws.posterior[name])]
    by_unit = {name for name in long if draws.posterior[name].dims[2:] == ("unit",)}
    return [_elements(draws, name, _UNITS_CHECKED if name in by_unit else _OTHERS_CHECKED) for name in long]
