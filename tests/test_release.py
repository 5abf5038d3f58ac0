"""Each version says what it changed."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_list_of_changes_begins_with_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    changes = (ROOT / "docs" / "changes.md").read_text("utf-8")
    assert re.findall(r"(?m)^## (.+)", changes)[0] == version
