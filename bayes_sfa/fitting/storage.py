"""The saved-fit format, which docs/saved-fits.md specifies."""

import contextlib
import json
import os
import platform
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import bayes_sfa.models  # noqa: F401 (it fills FACTORIES)
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.data.names import plain
from bayes_sfa.data.panel import Panel
from bayes_sfa.data.storage import panel_from_dataset, panel_to_dataset
from bayes_sfa.data.writing import replacing
from bayes_sfa.distributions.marks import Mark
from bayes_sfa.errors import FitFileError, SFAError, SFAWarning
from bayes_sfa.fitting import saved_open
from bayes_sfa.fitting.fit_file import HDF5, check_replaceable, read_unlocked
from bayes_sfa.formulas.technology import restored_formula, saved_formula
from bayes_sfa.specification.by_term import from_saved_form, saved_form
from bayes_sfa.specification.choices import Restored
from bayes_sfa.specification.draft import FACTORIES
from bayes_sfa.specification.first_state import HELD_DRIFT
from bayes_sfa.specification.model import FrontierModel, table_of_priors
from bayes_sfa.specification.outline import Choice, Outline
from bayes_sfa.specification.prior import LostPrior
from bayes_sfa.specification.structure import Structure

FORMAT_VERSION = 2
_VERSION_KEY, _SPECIFICATION_KEY, _PANEL = "bayes_sfa_format", "bayes_sfa_specification", "bayes_sfa_panel"
_ARRAYS = "bayes_sfa_arrays"


@cache
def versions() -> dict[str, str]:
    packages = ("bayes-sfa", "pymc", "nutpie", "arviz", "numba", "numpy", "pandas")
    return {name: version(name) for name in packages} | {"python": platform.python_version()}


def _json(value: Any) -> str:
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else str(item))


def specification(structure: Structure) -> dict[str, Any]:
    """All that defines a factory's model besides its data, as JSON would hold it."""
    recipe = structure.recipe
    priors = {
        name: {
            "prior": saved_form(c.prior),
            "origin": c.origin,
            "text": c.text,
            "stated": c.stated,
        }
        for name, c in structure.choices.items()
    }
    entries = {
        "family": recipe.family,
        "formula": saved_formula(recipe.formula),
        "options": recipe.options,
        "preset": recipe.preset,
    }
    return json.loads(_json(entries | {"priors": priors}))


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """With labels and attributes that netCDF has no type for turned into text."""
    dataset = dataset.copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind not in "biuf":
            labels = pd.Index(variable.to_numpy().ravel(), tupleize_cols=False)
            dataset[name] = (
                variable.dims,
                np.array([plain(label) for label in labels], object).reshape(variable.shape),
            )
    holders: list[Any] = [dataset, *dataset.variables.values()]
    for holder in holders:
        holder.attrs = {
            k: v if isinstance(v, str | int | float) and not isinstance(v, bool) else _json(v)
            for k, v in holder.attrs.items()
        }
    return dataset


@dataclass(frozen=True)
class Contents:
    """What a file holds."""

    idata: xr.DataTree
    settings: dict[str, Any]
    versions: dict[str, str]
    structure: Outline
    model: FrontierModel | None = None  # as a factory has made it again. The rest is for other models:
    draws: Draws | None = None
    priors: pd.DataFrame | None = None
    response: str = "y"
    mark: Mark | None = None


def to_tree(contents: Contents) -> xr.DataTree:
    structure = contents.structure
    described = specification(structure) if isinstance(structure, Structure) else {}
    described |= {"settings": contents.settings, "versions": contents.versions}
    groups = {node.path: _storable(node.to_dataset(inherit=False)) for node in contents.idata.subtree}
    if contents.draws and contents.priors is not None:
        entries, groups[_ARRAYS] = saved_open.describe(contents.draws)
        priors = {name: list(row) for name, row in contents.priors.iterrows()}
        described["open"] = entries | {"priors": priors, "response": contents.response, "mark": contents.mark}
    elif lost := [name for name, entry in described["priors"].items() if entry["prior"] is None]:
        warnings.warn(
            f"The prior of {', '.join(lost)} is not a plain distribution, so only its description is saved. "
            "The loaded fit will give every table, and its evidence if you give sfa.load the model=. An "
            "sfa.Prior would be saved whole.",
            SFAWarning,
            stacklevel=3,
        )
    groups["/"].attrs |= {_VERSION_KEY: FORMAT_VERSION, _SPECIFICATION_KEY: _json(described)}
    return xr.DataTree.from_dict(groups | {_PANEL: panel_to_dataset(structure.design.panel)})


def _rebuilt(described: dict[str, Any], panel: Panel, version: int) -> FrontierModel:
    priors = Restored()
    priors.preset = described["preset"]
    if version == 1 and described["options"].get("drift") is not None:
        described["options"]["initial"] = HELD_DRIFT
    for name, entry in described["priors"].items():
        prior = from_saved_form(entry["prior"]) if entry["prior"] else LostPrior(entry["text"])
        priors[name] = Choice(prior, entry["origin"], entry["text"], tuple(entry.get("stated", ())))
    return FACTORIES[described["family"]](
        restored_formula(described["formula"]), panel, priors=priors, **described["options"]
    )


def _draws_in(tree: xr.DataTree, coords: dict[str, pd.Index]) -> xr.DataTree:
    """The groups of ArviZ, with labels that were stored as text turned back into the user's."""
    groups = {
        node.path: node.to_dataset(inherit=False)
        for node in tree.subtree
        if node.name not in (_PANEL, _ARRAYS)
    }
    groups["/"].attrs = {k: v for k, v in tree.attrs.items() if k not in (_VERSION_KEY, _SPECIFICATION_KEY)}
    for dim, labels in coords.items():
        as_text = [plain(label) for label in labels]
        for path, group in groups.items():
            if dim in group.coords and group[dim].to_numpy().tolist() == as_text:
                groups[path] = group.assign_coords({dim: np.asarray(labels)})
    return xr.DataTree.from_dict(groups)


def from_tree(tree: xr.DataTree) -> Contents:
    described, panel = (
        json.loads(tree.attrs[_SPECIFICATION_KEY]),
        panel_from_dataset(tree[_PANEL].to_dataset()),
    )
    settings, made_with = described["settings"], described["versions"]
    model = _rebuilt(described, panel, int(tree.attrs[_VERSION_KEY])) if "family" in described else None
    made = model._structure if model else None
    if "open" not in described:
        assert made is not None
        return Contents(_draws_in(tree, made.coords), settings, made_with, made, model)
    entries = described["open"]
    structure, theta, levels = saved_open.restore(entries, tree[_ARRAYS].to_dataset(), panel, made)
    idata = _draws_in(tree, structure.coords)
    return Contents(
        idata,
        settings,
        made_with,
        structure,
        draws=Draws(structure, theta, levels, idata["posterior"].to_dataset(), settings["seed"]),
        priors=table_of_priors(entries["priors"]),
        response=entries["response"],
        mark=entries["mark"],
    )


def write(tree: xr.DataTree, path: str | os.PathLike[str]) -> None:
    if not Path(path).expanduser().resolve().parent.is_dir():
        raise FitFileError(f"Cannot save to {path}: its folder does not exist. Make it first.")
    # Checksums make damage inside the draws an error rather than a wrong number.
    encoding = {
        node.path: {
            name: {"fletcher32": True}
            for name, v in node.data_vars.items()
            if v.dtype.kind in "iuf" and v.ndim and v.size
        }
        for node in tree.subtree
    }
    try:
        check_replaceable(path)
        with replacing(path) as scratch:
            scratch.write_bytes(tree.to_netcdf(engine="h5netcdf", encoding=encoding))
    except OSError as error:
        raise FitFileError(
            f"Cannot save to {path}: {error.strerror or error}. Any earlier file there is unchanged."
        ) from error


@contextlib.contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[xr.DataTree]:
    """The tree in a file. Whatever goes wrong in using it becomes an error about the file."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise FitFileError(f"There is no file {path}.")
    foreign = f"{path} is not a fit saved by Fit.save"
    try:
        stream = read_unlocked(path)
        if (start := stream.read(len(HDF5))) != HDF5:
            raise FitFileError(f"{foreign}: it is {'not a netCDF-4 file' if start else 'empty'}.")
        stream.seek(0)
        with xr.open_datatree(stream, engine="h5netcdf", phony_dims="sort") as tree:
            if _VERSION_KEY not in tree.attrs:
                raise FitFileError(
                    f"{foreign}. If it holds draws from PyMC, use sfa.Fit(model, az.from_netcdf(path))."
                )
            if (found := int(tree.attrs[_VERSION_KEY])) > FORMAT_VERSION:
                raise FitFileError(
                    f"{path} is in format {found}, but this bayes_sfa reads formats up to {FORMAT_VERSION}. "
                    "Upgrade it."
                )
            tree.load()
        yield tree
    except FitFileError:
        raise
    except SFAError as error:
        raise FitFileError(f"{path} holds a model that cannot be rebuilt. {error}") from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise FitFileError(
            f"{path} is truncated or damaged ({error}). Copy it again, or fit the model again."
        ) from error
