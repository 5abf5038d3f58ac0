"""What a file keeps of a model that no factory can make again: numbers and text, and no code."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.data.panel import Panel
from bayes_sfa.fitting.stored_inputs import restore_inputs, store_inputs
from bayes_sfa.formulas.design import build_design
from bayes_sfa.formulas.spells import after_first_rows
from bayes_sfa.formulas.technology import restored_formula, saved_formula
from bayes_sfa.laws import law_from_dict, law_to_dict
from bayes_sfa.specification.outline import Choice, OpenOutline, Outline, Process
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Structure

type Entries = dict[str, Any]


def describe(draws: Draws) -> tuple[Entries, xr.Dataset]:
    """The entries for the specification, and the arrays."""
    structure, design = draws.structure, draws.structure.design
    entries: Entries = {"notes": structure.notes, "sampled_by_unit": structure.sampled_by_unit}
    arrays = xr.Dataset({"y": ("row", design.y), "levels": (("chain", "draw", "level"), draws.levels)})
    if not isinstance(structure, OpenOutline):
        return entries, arrays.assign(theta=(("chain", "draw", "parameter"), draws.theta))
    fixed = structure.fixed_effects
    entries |= {
        "title": structure.title,
        "formula": saved_formula(design.technology or design.formula),
        "matrices": design.side_formulas,
        "missing": design.missing,
        "condition_on_first": design.spells is not None,
        "labelled": design.labelled,
        "law": law_to_dict(structure.rows.law),
        "effect_law": law_to_dict(structure.units.law) if structure.units else None,
        "fixed_effects": fixed.prior._to_dict() if fixed else None,
        "cautions": structure.cautions,
        "parameter_count": structure.parameter_count,
        "effect": structure.effect,
        "slopes": structure.slopes,
    }
    return entries, arrays.merge(store_inputs(structure.source, draws.theta, structure.units is not None))


def _outline(entries: Entries, arrays: xr.Dataset, panel: Panel) -> tuple[OpenOutline, np.ndarray]:
    design = build_design(
        restored_formula(entries["formula"]), panel, entries["matrices"], missing=entries["missing"]
    )
    if entries["condition_on_first"]:
        design = after_first_rows(design, periods_needed=2)
    rows, (source, theta), units = design.rows, restore_inputs(arrays), None
    if entries["effect_law"]:
        units = Process(law=law_from_dict(entries["effect_law"]), starts=np.arange(len(rows.starts)))
    fixed = Prior(**entries["fixed_effects"]) if entries["fixed_effects"] else None
    outline = OpenOutline(
        title=entries["title"],
        design=replace(design, labelled=entries["labelled"]),
        coords={"unit": rows.units, "term": pd.Index(design.x.columns)} if entries["labelled"] else {},
        rows=Process(law=law_from_dict(entries["law"]), starts=rows.starts),
        units=units,
        fixed_effects=Choice(fixed, "user", repr(fixed)) if fixed else None,
        notes=(),
        cautions=tuple(entries["cautions"]),
        source=source,
        parameter_count=entries["parameter_count"],
        effect=entries["effect"],
        slopes=entries["slopes"],
    )
    return outline, theta


def restore(
    entries: Entries, arrays: xr.Dataset, panel: Panel, made: Structure | None
) -> tuple[Outline, np.ndarray, np.ndarray]:
    """The outline, θ and the levels. `made` is the factory's structure, if the model began as a factory's."""
    structure: Outline
    structure, theta = (made, arrays["theta"].to_numpy()) if made else _outline(entries, arrays, panel)
    structure = replace(
        structure,
        design=replace(structure.design, y=arrays["y"].to_numpy()),
        notes=tuple(entries["notes"]),
        sampled_by_unit=tuple(entries["sampled_by_unit"]),
    )
    return structure, theta, arrays["levels"].to_numpy()
