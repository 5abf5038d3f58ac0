"""The layout, the public names and the packaging stay as documented."""

import ast
import graphlib
import re
import sys
import tomllib
from pathlib import Path

import pytest

import bayes_sfa as sfa

ROOT = Path(__file__).parents[1]
SOURCES = sorted((ROOT / "bayes_sfa").rglob("*.py"))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
LAYERS = re.findall(
    r"^\| `(\w+)(?:/|\.py)` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE
)


def layer_of(path):
    return path.relative_to(ROOT).parts[1].removesuffix(".py")


def test_the_architecture_page_lists_every_part():
    assert set(LAYERS) == {layer_of(path) for path in SOURCES} - {"__init__", "__main__"}


def test_a_part_imports_only_those_above_it():
    for path in (path for path in SOURCES if layer_of(path) in LAYERS):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [
                    ".".join(filter(None, [getattr(node, "module", None), alias.name]))
                    for alias in node.names
                ]
                used = {name.split(".")[1] for name in names if name.startswith("bayes_sfa.")} - {
                    "__version__"
                }
                assert used <= set(LAYERS[: LAYERS.index(layer_of(path)) + 1]), path


def test_no_modules_import_each_other_even_for_types():
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in SOURCES}
    imported = {
        module: {
            name
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for name in [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
            if name in modules
        }
        for module, path in modules.items()
    }
    assert set(graphlib.TopologicalSorter(imported).static_order()) == set(modules)  # a circle raises


@pytest.mark.parametrize("name", sfa.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(sfa, name).__doc__


def modules_of(requirements):
    return {re.match(r"[\w-]+", requirement)[0].replace("-", "_") for requirement in requirements}


def libraries_in(nodes):
    """The third-party packages that these nodes import, by a statement or by `optional("name")`."""
    names = []
    for node in nodes:
        match node:
            case ast.Import():
                names += [alias.name for alias in node.names]
            case ast.ImportFrom(level=0):
                names.append(node.module)
            case ast.Call(func=ast.Name(id="optional"), args=[ast.Constant(value=name), *_]):
                names.append(name)
    return {name.split(".")[0] for name in names} - {*sys.stdlib_module_names, "bayes_sfa"}


def test_every_imported_package_is_declared():
    """An extra's package may be imported only where it is used, and not at the top of a module."""
    core, extras = modules_of(PROJECT["dependencies"]), PROJECT["optional-dependencies"]
    optional = modules_of(r for extra in extras.keys() - {"dev", "docs"} for r in extras[extra])
    for path in SOURCES:
        tree = ast.parse(path.read_text())
        assert not libraries_in(tree.body) - core, path
        assert not libraries_in(ast.walk(tree)) - core - optional, path


def test_every_dependency_is_used():
    # xarray writes fits with h5netcdf and h5py, and a fit records the version of arviz.
    indirect = {"arviz", "h5netcdf", "h5py"}
    imported = libraries_in(node for path in SOURCES for node in ast.walk(ast.parse(path.read_text())))
    assert not modules_of(PROJECT["dependencies"]) - imported - indirect


def test_environment_yml_has_the_package_s_dependencies():
    listed = re.findall(r"^  - ([\w-]+[<>=].*)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted([*PROJECT["dependencies"], "python" + PROJECT["requires-python"]])


def test_every_dependency_has_a_floor_and_a_cap_on_its_major_version():
    for requirement in PROJECT["dependencies"]:
        dated = re.search(r">=20\d\d", requirement)  # calendar versions have no major version to cap
        assert ">=" in requirement
        assert dated or "<" in requirement
