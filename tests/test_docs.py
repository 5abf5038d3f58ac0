"""The examples in the README, the manual and the docstrings run."""

import doctest
import importlib
import re
from pathlib import Path

import pytest
from families import mostly_validated

ROOT = Path(__file__).parents[1]
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text("utf-8")))
}
MODULES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted(ROOT.glob("bayes_sfa/**/*.py"))
    if ">>>" in path.read_text("utf-8")
]

# Some examples are there to show a caution. Any other warning, such as a failure to converge, is an error.
pytestmark = pytest.mark.filterwarnings("default::bayes_sfa.errors.IdentificationWarning")


@pytest.mark.parametrize("page", mostly_validated(BLOCKS, "README.md", "own-models.md", "results.md"))
def test_a_page_s_examples_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(BLOCKS[page]), page, "exec"), {})


@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples_give_what_they_show(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = doctest.testmod(importlib.import_module(module), optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted
    assert not result.failed
