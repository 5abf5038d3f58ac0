"""A release's tests and manual, taken from git and cut down to what a user's program could do."""

import ast
import doctest
import io
import re
import shutil
import subprocess
import tarfile
from pathlib import Path

from compatibility import public_api

ROOT = Path(__file__).parents[3]
# These test the repository or the compiled code, or take hours. The manual has tests of its own, made below.
_LEFT_OUT = re.compile(r"tests/(validation/|kernels/|test_(project|catalogue|docs|released_names)\.py)")
_DOCSTRINGS = "docstrings"
_PAGE_TEST = """
def test_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile({code!r}, {page!r}, "exec"), {{}})
"""
_DOCSTRING_TEST = """
import doctest
import pytest

DOCSTRINGS = {docstrings!r}

@pytest.mark.parametrize("name", DOCSTRINGS)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {{}}, name, None, 0)
    report = []
    result = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test, out=report.append)
    assert not result.failed, "".join(report)
"""


def _git(*arguments):
    return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True, check=True).stdout


def parts(commit):
    """The release's test files and its pages with examples. There are none if git lacks the commit."""
    try:
        files = _git("ls-tree", "-r", "--name-only", commit, "tests").decode().split()
        pages = _git("grep", "-l", "^```python", commit, "--", "README.md", "docs").decode().split()
    except (OSError, subprocess.CalledProcessError):
        return []
    tests = [file for file in files if Path(file).match("test_*.py") and not _LEFT_OUT.match(file)]
    return [*(page.partition(":")[2] for page in pages), _DOCSTRINGS, *tests]


def file_of(part):
    """The test file that runs a part, in the unpacked release."""
    return part if part.endswith(".py") else f"tests/manual/test_{Path(part).stem.replace('-', '_')}_page.py"


def unpack(commit, folder):
    """The release, without its package and with only its public tests."""
    with tarfile.open(fileobj=io.BytesIO(_git("archive", commit))) as archive:
        archive.extractall(folder, filter="data")
    rewriter = _Rewriter(_PublicNames(folder))
    for path in folder.glob("tests/**/*.py"):
        path.write_text(rewriter.module(path.read_text("utf-8")), "utf-8")
    (folder / "tests" / "manual").mkdir()
    for page in parts(commit):
        if page.endswith(".md"):
            blocks = re.findall(r"(?ms)^```python\n(.*?)^```", (folder / page).read_text("utf-8"))
            (folder / file_of(page)).write_text(_PAGE_TEST.format(code="\n".join(blocks), page=page), "utf-8")
    docstrings = _DOCSTRING_TEST.format(docstrings=_docstrings(folder / "bayes_sfa"))
    (folder / file_of(_DOCSTRINGS)).write_text(docstrings, "utf-8")
    shutil.rmtree(folder / "bayes_sfa")
    shutil.copy(public_api.__file__, folder / "tests")


def _docstrings(package):
    """Those with examples that need only `import bayes_sfa`."""
    docstrings = {}
    for path in sorted(package.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
                text = ast.get_docstring(node) or ""
                if doctest.DocTestParser().get_examples(text) and "from bayes_sfa." not in text:
                    docstrings[f"{path.stem}.{getattr(node, 'name', '')}"] = text
    return docstrings


class _PublicNames:
    """The import paths that a release promised: those of its API page, and the command line's."""

    def __init__(self, folder):
        documented = re.findall(r"(?m)^::: (\S+)", (folder / "docs" / "api.md").read_text("utf-8"))
        self._package = folder / "bayes_sfa"
        self._paths = {*documented, "bayes_sfa.cli.main"}

    def __contains__(self, path):
        module, _, name = path.rpartition(".")
        if path in self._paths or module == "bayes_sfa":
            return True
        is_submodule = self._package.parent.joinpath(*path.split(".")).with_suffix(".py").exists()
        return module in self._paths and not (is_submodule and f"'{name}'" not in self._exports(module))

    def _exports(self, module):
        tree = ast.parse(self._package.parent.joinpath(*module.split("."), "__init__.py").read_text("utf-8"))
        return " ".join(ast.unparse(node) for node in tree.body if isinstance(node, ast.Assign))


def _statements(source):
    return ast.parse(source).body


def _within(context, body):
    [statement] = _statements(f"with {context}: ...")
    statement.body = body
    return statement


class _SeparateAssertions(ast.NodeTransformer):
    def visit_Assert(self, node):
        return _within("one_assertion()", [node])


def _is_private(name):
    return (
        name.startswith("_") and not name.startswith(("__", "_repr_")) and name not in ("_replace", "_asdict")
    )


class _Rewriter(ast.NodeTransformer):
    """Turns each use of an internal name or of a private attribute into a skip."""

    def __init__(self, public):
        self._public = public
        self._internal = set()

    def module(self, source):
        self._internal = set()
        body = _statements("import public_api")
        for statement in self.visit(ast.parse(source)).body:
            guard = f"public_api.unless_internal(globals(), *{self._defined(statement)})"
            body.append(_within(guard, [statement]))
        return ast.unparse(ast.fix_missing_locations(ast.Module(body, [])))

    @staticmethod
    def _defined(statement):
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            return [statement.name]
        names = [node for node in ast.walk(statement) if isinstance(node, ast.Name)]
        return [name.id for name in names if isinstance(name.ctx, ast.Store)]

    def visit_ImportFrom(self, node):
        if (node.module or "").partition(".")[0] != "bayes_sfa":
            return node
        lines = []
        for alias in node.names:
            path = f"{node.module}.{alias.name}"
            name = alias.asname or alias.name
            if path in self._public:
                lines.append(f"from {node.module} import {alias.name} as {name}")
            elif alias.name in public_api.__all__:
                lines.append(f"{name} = public_api.{alias.name}")
            else:
                self._internal.add(name)
                lines.append(f"{name} = public_api.Internal({path!r})")
        return _statements("\n".join(lines))

    def visit_FunctionDef(self, node):
        """A test that plainly needs an internal name is skipped before it fits anything."""
        self.generic_visit(node)
        if not node.name.startswith("test"):
            return node
        used = {child.id for child in ast.walk(node) if isinstance(child, ast.Name)} & self._internal
        if used:
            node.decorator_list.append(_statements(f"pytest.mark.skip('internal: {min(used)}')")[0].value)
            return [*_statements("import pytest"), node]
        body = [_SeparateAssertions().visit(statement) for statement in node.body]
        node.body = [_within("public_api.skipping_last() as one_assertion", body)]
        return node

    def visit_Attribute(self, node):
        self.generic_visit(node)
        if _is_private(node.attr) and not (isinstance(node.value, ast.Name) and node.value.id == "self"):
            node.value = _statements(f"public_api.skip({node.attr!r})")[0].value
        return node

    def visit_JoinedStr(self, node):
        for value in node.values:
            if isinstance(value, ast.Constant) and self._names_an_internal(value.value):
                return _statements("public_api.skip('a script')")[0].value
            if isinstance(value, ast.FormattedValue):
                self.visit(value)
        return node

    def visit_Constant(self, node):
        """A script for another process, or the target of a monkeypatch."""
        if isinstance(node.value, str) and self._names_an_internal(node.value):
            return _statements("public_api.skip('a script or a patch')")[0].value
        return node

    def _names_an_internal(self, text):
        imports = re.findall(r"from (bayes_sfa[\w.]*) import (\w+)", text)
        paths = [f"{module}.{name}" for module, name in imports]
        paths += re.findall(r"^bayes_sfa\.\w+\.[\w.]+$", text)
        return any(path not in self._public for path in paths)
