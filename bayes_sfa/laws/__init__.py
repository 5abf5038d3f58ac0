"""Inefficiency processes. Internal: users choose one through a factory, or from `sfa.inefficiency`.

A file in this folder that defines a `StaticLaw` with a `name` becomes a choice of `inefficiency=`.
"""

import dataclasses
import importlib
import pkgutil
from functools import cache
from typing import Any

from bayes_sfa.laws.base import Law, StaticLaw


@cache
def _laws() -> dict[str, type[Law]]:
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    members = [member for module in modules for member in vars(module).values() if isinstance(member, type)]
    return {law.__name__: law for law in members if issubclass(law, Law)}


def static_laws() -> dict[str, type[StaticLaw]]:
    """The laws that `inefficiency=` accepts, by name."""
    return {law.name: law for law in _laws().values() if issubclass(law, StaticLaw) and law.name}


def law_to_dict(law: Law) -> dict[str, Any]:
    """For a saved fit, whose format therefore includes the names of the laws and of their fields."""
    fields = {field.name: getattr(law, field.name) for field in dataclasses.fields(law)}
    return {"law": type(law).__name__} | {
        k: law_to_dict(v) if isinstance(v, Law) else v for k, v in fields.items()
    }


def law_from_dict(entry: dict[str, Any]) -> Law:
    fields: dict[str, Any] = {
        k: law_from_dict(v) if isinstance(v, dict) else v for k, v in entry.items() if k != "law"
    }
    return _laws()[entry["law"]](**fields)
