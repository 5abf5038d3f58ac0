"""Inefficiency processes. Internal: users choose one through a model factory.

A file in this folder that defines a `StaticLaw` with a `name` becomes a choice of `inefficiency=`.
"""

import importlib
import pkgutil
from functools import cache

from bayes_sfa.laws.base import StaticLaw


@cache
def static_laws() -> dict[str, type[StaticLaw]]:
    """The laws that `inefficiency=` accepts, by name."""
    modules = [
        importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)
    ]
    members = [member for module in modules for member in vars(module).values() if isinstance(member, type)]
    return {law.name: law for law in members if issubclass(law, StaticLaw) and law.name}
