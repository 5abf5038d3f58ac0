"""What is recorded of a model, from PyMC's own attributes and the model's printed form."""

import re

import numpy as np
import pytensor
from frozen_cases import CASES
from frozen_records import noting_warnings, numbers
from pymc.initial_point import make_initial_point_expression
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.compile.mode import Mode

UNCOMPILED = Mode(linker="py", optimizer=None)


def build(case):
    """The model, and the warnings that building it raised."""
    with noting_warnings() as warned:
        model = CASES[case]()
    return model, warned


def description(model, warned):
    variables = model.free_RVs + model.deterministics + model.observed_RVs
    dims = {v.name: list(model.named_vars_to_dims.get(v.name, ())) for v in variables}
    used = sorted({dim for names in dims.values() for dim in names})
    record = {
        "free": [v.name for v in model.free_RVs],
        "deterministics": [v.name for v in model.deterministics],
        "potentials": [v.name for v in model.potentials],
        "observed": [v.name for v in model.observed_RVs],
        "dims": dict(sorted(dims.items())),
        "coords": {dim: labels(model, dim) for dim in used},
        "warnings": warned,
    }
    if hasattr(model, "priors"):
        record["heading"] = repr(model).partition("\nPriors\n")[0].splitlines()
        record["priors"] = {name: list(row) for name, row in model.priors.iterrows()}
    return record


def labels(model, dim):
    if dim == "row":
        return len(model.coords[dim])
    return " | ".join(map(str, model.coords[dim]))


def evaluate(model, expressions, points):
    """Each expression at each point, which is keyed by the names of the model's value variables."""
    function = pytensor.function(model.value_vars, expressions, mode=UNCOMPILED, on_unused_input="ignore")
    return [function(*(np.array(point[v.name]) for v in model.value_vars)) for point in points]


def by_name(variables, values):
    named = {v.name: numbers(value) for v, value in zip(variables, values, strict=True)}
    return dict(sorted(named.items()))


def log_densities(model, points):
    """The term of each free variable, potential and observation, with any Jacobian."""
    variables = model.free_RVs + model.potentials + model.observed_RVs
    terms = model.logp(variables, jacobian=True, sum=False)
    return [by_name(variables, map(np.sum, values)) for values in evaluate(model, terms, points)]


def values_of(model, variables, points):
    expressions = model.replace_rvs_by_values(variables)
    return [by_name(variables, values) for values in evaluate(model, expressions, points)]


def on_own_scales(model, points):
    """At points that give each free variable itself. No choice of transforms can change this."""
    untransformed = remove_value_transforms(model)
    return {
        "log density": log_densities(untransformed, points),
        "deterministics": values_of(untransformed, untransformed.deterministics, points),
    }


def on_transformed_scales(model, points):
    """At points that give the value variables, as PyMC's samplers see the model."""
    return {"free": values_of(model, model.free_RVs, points), "log density": log_densities(model, points)}


def plausible_values(model):
    """Where PyMC's initial point has no likelihood to speak of, or breaks what is imposed."""
    values = {}
    for variable in model.free_RVs:
        if variable.name.startswith("sigma_") and variable.ndim == 0:
            values[variable] = np.array(0.3)
    if "regularity" in model.named_vars:
        is_first_order = [bool(re.fullmatch(r"log\([^)]*\)", term)) for term in model.coords["term"]]
        values[model["beta"]] = 0.45 * np.array(is_first_order)
    return values


def choose_points(model):
    """Two points keyed by value variable: one near to plausible values, and one further off."""
    expressions = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies=model.rvs_to_initial_values | plausible_values(model),
        return_transformed=True,
    )
    initial = pytensor.function([], expressions, mode=UNCOMPILED)()
    names = [model.rvs_to_values[v].name for v in model.free_RVs]
    rng = np.random.default_rng(0)
    points = []
    for spread in (0.02, 0.3):
        point = {}
        for name, value in zip(names, initial, strict=True):
            step = rng.normal(0, spread, value.shape)
            if name.endswith("_whitened__"):  # whose unit is only a standard error
                step *= 10
            point[name] = numbers(np.round(value + step, 3))
        points.append(point)
    return points


def record(case):
    model, warned = build(case)
    points = choose_points(model)
    transformed = on_transformed_scales(model, points)
    return {
        "description": description(model, warned),
        "points": points,
        "transformed": transformed,
        "own scales": on_own_scales(model, transformed["free"]),
    }
