"""Turning a row for each variable into a column for each variable."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_sfa.data.files.options import Options
from bayes_sfa.data.frames import check_names, check_shape
from bayes_sfa.data.names import find_column, name_rows, quoted, tidy_name
from bayes_sfa.errors import DataError

_MEASURE = re.compile(r"(?i)units?|unit[ _](of )?(measure|mult\w*)")
_ASIDE = re.compile(r"(?i).*(code|flag|note|status|unit).*")


def telling_columns(frame: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    """If most rows share their keys with others, the fewest columns of labels that tell them apart."""
    frame = frame.dropna(subset=keys)
    labels = [name for name in frame if name not in keys and frame[name].dtype.kind not in "biuf"]
    frame = frame[frame[labels].notna().any(axis=1)]  # Without the notes below a table that is not yet typed.
    if 2 * frame.duplicated(keys, keep=False).sum() <= len(frame) or frame.duplicated([*keys, *labels]).any():
        return []
    # Names serve better than codes, and the first column better than a later one.
    for name in sorted(reversed(labels), key=lambda name: not _ASIDE.fullmatch(name)):
        fewer = [other for other in labels if other != name]
        if not frame.duplicated([*keys, *fewer]).any():
            labels = fewer
    return labels


def refuse_variables_as_rows(frame: pd.DataFrame, options: Options) -> None:
    """If a column tells apart the rows of each unit and period, give the call that reads them."""
    keys = [*options.units, *filter(None, [options.time]), *options.variables]
    if not options.units or not (telling := telling_columns(frame, keys)):
        return
    numeric = [name for name in frame if name not in keys and frame[name].dtype.kind in "iuf"]
    values = [name for name in numeric if re.fullmatch("(?i)(obs_)?value", name)] or numeric
    facts = (
        f"{options.name} has several rows for each unit and period, and {quoted(telling)} tells them apart."
    )
    if options.variables or len(values) == 1:
        variables = [*options.variables, *telling]
        call = options.call(
            variables=variables if len(variables) > 1 else variables[0],
            values=next(iter(options.values), None if options.wide else values[0]),
        )
        facts += f" If it names variables, read the file with {call}."
    raise DataError(
        f"{facts} If it names units, read the file with {options.call(unit=[*options.units, *telling])}."
    )


def spread(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """A row for each unit and period, and the columns that were left out, in words."""
    keys = [*options.units, *filter(None, [options.time])]
    value = find_column(
        next(iter(options.values), "value"), list(frame.columns), f"values, in {options.name}"
    )
    labels = [*keys, *options.variables]
    if len({*labels, value}) <= len(labels):
        raise DataError("unit, time, variables and values must all name different columns.")
    frame = frame.dropna(subset=labels).reset_index(drop=True)
    if frame.empty:
        raise DataError(f"No row of {options.name} has a label in each of {quoted(labels)}.")
    for name in filter(_MEASURE.fullmatch, frame.columns.difference(labels)):
        # FAOSTAT gives eggs both in tonnes and in thousands. Each is a variable, named after its unit.
        if (twice := frame.duplicated(labels) & ~frame.duplicated([*labels, name])).any():
            split = twice.groupby([frame[column] for column in options.variables]).transform("any")
            last = frame[options.variables[-1]].astype("str")
            frame[options.variables[-1]] = last.mask(split, last + "_" + frame[name].astype("str").fillna(""))
    if (repeated := frame.duplicated(labels).to_numpy()).any():
        refuse_variables_as_rows(frame, options)
        raise DataError(
            f"A variable can have only one value for a unit and period, but {options.name} has duplicates of "
            f"{name_rows(pd.MultiIndex.from_frame(frame[labels]), repeated)}. Remove or combine them."
        )
    rows, kinds = (frame.groupby(by, sort=False) for by in (keys, list(options.variables)))
    others = [name for name in frame if name not in (*labels, value)]
    for name in filter(_MEASURE.fullmatch, others):
        if (mixed := (kinds[name].transform("nunique") > 1).to_numpy()).any():
            kind = kinds.ngroup() == kinds.ngroup()[mixed.argmax()]
            raise DataError(
                f"In {options.name}, {quoted(frame.loc[mixed.argmax(), list(options.variables)])} is "
                f"measured in {quoted(frame[name][kind].dropna().unique())}. Convert it to one unit, or keep "
                f"them apart with {options.call(variables=[*options.variables, name])}."
            )
    check_shape(rows.ngroups, kinds.ngroups + len(keys), f"{options.name}, reshaped,")
    varying = [name for name in others if (rows[name].nunique(dropna=False) > 1).any()]
    panel = rows.head(1).drop(columns=[*options.variables, value, *varying]).reset_index(drop=True)
    source = np.full((kinds.ngroups, rows.ngroups), -1)
    source[kinds.ngroup(), rows.ngroup()] = np.arange(len(frame))
    parts = kinds.head(1)[list(options.variables)].convert_dtypes().astype("str")
    names = [tidy_name("_".join(label)) for label in parts.to_numpy()]
    # FAOSTAT has both a column and an element called Area.
    names = [f"{options.variables[0]}_{name}" if name in panel else name for name in names]
    check_names([*panel, *names])
    columns = {name: frame[value].reindex(at).array for name, at in zip(names, source, strict=True)}
    skipped = (f"the columns that differ between variables, {quoted(varying)}",) if varying else ()
    return pd.concat([panel, pd.DataFrame(columns)], axis=1), skipped
