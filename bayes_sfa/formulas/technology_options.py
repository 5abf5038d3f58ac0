"""Checking what a user says of a technology."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.data import limits
from bayes_sfa.data.names import find_column, quoted, show, suggestion, tidy_name
from bayes_sfa.errors import FormulaError
from bayes_sfa.formulas.formula import parse_side
from bayes_sfa.formulas.technology import Names, Points, Technology

FORMS = ("cobb-douglas", "translog")
CONDITIONS = ("monotonicity", "curvature")


def _names(option: str, given: Any, least: int = 0, most: float = np.inf) -> Names:
    names = [] if given is None else [given] if isinstance(given, str) else given
    if isinstance(names, Iterable) and not isinstance(names, Mapping | set | pd.DataFrame):
        names = list(names)
        if least <= len(names) <= most and all(isinstance(name, str) and tidy_name(name) for name in names):
            return tuple(map(tidy_name, names))
    wanted = "one column's name" if most == 1 else "a column's name, or a list of them"
    raise FormulaError(f"{option} must be {wanted}; got {given!r:.60}.")


def _among(option: str, given: Any, valid: Iterable[str], what: str) -> Names:
    names, valid = _names(option, given), list(valid)
    for name in names:
        if name not in valid:
            raise FormulaError(
                f"{option}: {show(name)} is not {what}.{suggestion(name, valid)} Choose from "
                f"{quoted(valid, 30) or 'none'}."
            )
    return tuple(name for name in valid if name in names)


def _flag(option: str, given: Any) -> bool:
    if not isinstance(given, bool | np.bool_):
        raise FormulaError(f"{option} must be True or False; got {given!r}.")
    return bool(given)


def _points(given: Any, technology: Technology) -> str | Points:
    if isinstance(given, str) and given in ("rows", "means"):
        return given
    if not isinstance(given, pd.DataFrame | Mapping):
        raise FormulaError(f'impose_at must be "rows", "means" or a table of points; got {given!r:.60}.')
    needed = [name for name in technology._quantities if (name,) != technology._shrunk]
    needed += [technology.trend] if technology.trend and not technology.neutral else []
    columns = {tidy_name(name): given[name] for name in given}
    found = [columns[find_column(name, list(columns), "impose_at", FormulaError)] for name in needed]
    try:
        values = np.array(np.broadcast_arrays(*(np.atleast_1d(np.asarray(v, float)) for v in found)))
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or not values.size or not np.isfinite(values).all():
        raise FormulaError(f"impose_at needs a number for each of {quoted(needed, 30)} at every point.")
    return tuple((name, tuple(column.tolist())) for name, column in zip(needed, values, strict=True))


def _check_imposed(technology: Technology) -> None:
    if "curvature" not in technology.impose:
        return
    if len(curved := technology._curved) < 2:
        raise FormulaError(
            "impose: curvature restricts how two or more prices, inputs or outputs substitute, and this "
            f"function has {quoted(curved) or 'none'} in that place. Impose monotonicity alone."
        )
    if technology.kind == "output_distance" and technology.form != "translog":
        raise FormulaError(
            "impose: a Cobb–Douglas output distance function that rises in every output is never convex in "
            'them. Use form="translog", or impose monotonicity alone.'
        )


def make_technology(
    kind: str,
    *,
    outputs: Any,
    inputs: Any,
    cost: Any = None,
    form: Any,
    trend: Any,
    neutral: Any,
    controls: Any,
    logged: Any,
    constant_returns: Any,
    zeros: Any,
    divisor: Any,
    impose: Any,
    impose_at: Any,
) -> Technology:
    if not isinstance(form, str) or form not in FORMS:
        raise FormulaError(f'form must be "cobb-douglas" or "translog"; got {form!r}.')
    if controls is not None and not isinstance(controls, str):
        controls = (
            " + ".join(n if n.isidentifier() else f"`{n}`" for n in _names("controls", controls)) or None
        )
    if controls is not None and () not in parse_side(controls, "controls"):
        raise FormulaError("controls cannot remove the intercept, which a technology needs. Put it back.")
    plain = Technology(
        kind=kind,
        outputs=_names("output", outputs, 1, 1) if kind == "production" else _names("outputs", outputs, 1),
        inputs=_names("prices", inputs) if kind == "cost" else _names("inputs", inputs, 1),
        cost=_names("cost", cost, 1, 1)[0] if kind == "cost" else None,
        form=form,
        trend=None if trend is None else _names("trend", trend, 1, 1)[0],
        neutral=_flag("neutral", neutral),
        controls=controls,
        logged=(),
        constant_returns=_flag("constant_returns", constant_returns),
        zeros=(),
        divisor=(),
        impose=_among("impose", impose, CONDITIONS, "a condition that can be imposed"),
        impose_at="rows",
    )
    quantities, groups = plain._quantities, list(plain._divided.values())
    if twice := [name for name, times in Counter([*quantities, plain.trend]).items() if times > 1]:
        raise FormulaError(f"The technology names {quoted(twice)} twice. A column can play only one part.")
    if len(quantities) * (len(quantities) + 3 if form == "translog" else 2) // 2 > limits.TERMS:
        raise FormulaError(f"The technology has too many columns: the limit is {limits.TERMS:,} terms.")
    if not plain.neutral and plain.trend is None:
        raise FormulaError("neutral=False describes a trend. Name its column in trend=, or leave it out.")
    if isinstance(logged, bool | np.bool_):
        logged = quantities if logged else None
    technology = replace(
        plain,
        logged=_among("logged", logged, quantities, "one of the technology's columns"),
        zeros=_among("zeros", zeros, quantities, "one of the technology's columns"),
        divisor=_among("divisor", divisor, sum(groups, ()), "in a group that homogeneity divides"),
        impose_at=_points(impose_at, plain),
    )
    if any(len(set(group) & set(technology.divisor)) > 1 for group in groups):
        raise FormulaError(f"divisor: only one of {quoted(technology.divisor)} can divide the others.")
    for name in technology.zeros:
        if name in technology.logged:
            raise FormulaError(f"zeros: {name!r} is a log already, and zero has no log. Give it in levels.")
        if plain.constant_returns or name not in plain._scaled:
            raise FormulaError(
                f"zeros: the function is homogeneous in {name!r}, and with a dummy for its zeros the results "
                "would depend on the divisor. Add it to another column of its kind"
                f"{', or drop constant_returns' if name in plain._scaled else ''}."
            )
    if technology.impose_at != "rows" and not technology.impose:
        raise FormulaError('impose_at says where to impose. Say what, as in impose="monotonicity".')
    _check_imposed(technology)
    return technology
