"""A program written against a release keeps working. Run this file to record the names of a new release."""

import dataclasses
import inspect
import json
import pkgutil
import re
import sys
from pathlib import Path

import pymc as pm
import pytest

import bayes_sfa as sfa

RELEASED = Path(__file__).parent / "fixtures" / "released-names.json"
Parameter = inspect.Parameter


def arguments(function):
    """Each as "name", "*name" if it is given only by keyword, and with "=" if it is optional."""
    found = []
    for p in inspect.signature(function).parameters.values():
        if p.name not in ("self", "cls") and p.kind not in (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD):
            keyword = "*" if p.kind is Parameter.KEYWORD_ONLY else ""
            found.append(keyword + p.name + ("" if p.default is Parameter.empty else "="))
    return found


def is_ours(thing):
    thing = thing.fget if isinstance(thing, property) else getattr(thing, "func", thing)
    return (getattr(thing, "__module__", None) or "").startswith("bayes_sfa")


def public_names(path, thing):
    """Everything public at an import path, with the arguments of what a user calls."""
    if inspect.ismodule(thing):
        own = [
            n
            for n, v in vars(thing).items()
            if n[0] != "_" and getattr(v, "__module__", "") == thing.__name__
        ]
        return {
            k: v
            for name in getattr(thing, "__all__", own)
            for k, v in public_names(f"{path}.{name}", getattr(thing, name)).items()
        }
    if not inspect.isclass(thing):
        return {path: arguments(thing) if callable(thing) else None}
    made_by_users = path.count(".") == 1
    names = {path: arguments(thing) if made_by_users else None}
    for name, member in inspect.getmembers(thing):
        if name[0] != "_" and is_ours(member):
            names[f"{path}.{name}"] = arguments(member) if callable(member) else None
    if dataclasses.is_dataclass(thing):
        names |= {f"{path}.{f.name}": None for f in dataclasses.fields(thing) if f.name[0] != "_"}
    return names


def documented(root):
    paths = ["bayes_sfa", *re.findall(r"(?m)^::: (\S+)", (root / "docs" / "api.md").read_text("utf-8"))]
    return {
        name: found
        for path in paths
        for name, found in public_names(path, pkgutil.resolve_name(path)).items()
    }


def breaks(old, new):
    """The ways in which a call that was valid no longer is."""
    name = {argument: argument.strip("*=") for argument in (*old, *new)}
    positional, now = ([name[a] for a in given if a[0] != "*"] for given in (old, new))
    optional = {name[a] for a in new if a[-1] == "="}
    required = {name[a] for a in old if a[-1] != "="}
    found = [f"{name[a]} is gone" for a in old if name[a] not in map(name.get, new)]
    found += [f"{name[a]} is now required" for a in new if name[a] not in optional | required]
    return found + ([] if now[: len(positional)] == positional else ["the order changed"])


def test_every_released_name_and_argument_is_there():
    released, today = json.loads(RELEASED.read_text("utf-8")), documented(Path(__file__).parents[1])
    assert [name for name in released if name not in today] == []
    broken = {name: breaks(old, today[name]) for name, old in released.items() if old is not None}
    assert {name: found for name, found in broken.items() if found} == {}


def test_a_fit_and_a_factory_s_model_keep_their_attributes():
    """These belong to an instance, or to a class that has no public path, so the record lacks them."""
    fit = sfa.load(RELEASED.parent / "format-2.nc")
    assert "posterior" in fit.idata.children
    assert isinstance(fit.model, pm.Model)
    assert list(fit.model.priors.columns) == ["prior", "origin"]
    assert fit.model.priors.index.name == "parameter"
    assert fit.model.priors.index[0] in fit.model._repr_mimebundle_()["text/html"]


@pytest.mark.parametrize("new", [["a"], ["b=", "a"], ["a", "b"], ["a", "*b="], ["a", "b=", "*c"]])
def test_a_break_would_be_seen(new):
    assert breaks(["a", "b="], new)
    assert not breaks(["a", "b="], ["a=", "b=", "*c="])


if __name__ == "__main__":
    names = documented(Path(sys.argv[1] if sys.argv[1:] else "."))
    lines = (f"{json.dumps(name)}: {json.dumps(found)}" for name, found in sorted(names.items()))
    RELEASED.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
