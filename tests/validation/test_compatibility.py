"""Programs that were written for a release work with today's package.

Each release is taken from git. Its manual's examples and its tests of public behaviour are run, and the
tables that it returned are compared with today's. Choose parts with -k, as in

    pytest -m validate -s tests/validation/test_compatibility.py -k "47c8be1 and (docs or test_cli)"
"""

import os
import subprocess
import sys
import tomllib
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path
from xml.etree import ElementTree

import pytest
from compatibility import released_tables, released_tests

from bayes_sfa.errors import SFAError

RELEASES = ["47c8be1", "b6fc135"]
EXCEPTIONS = tomllib.loads(Path(released_tests.__file__).with_name("exceptions.toml").read_text("utf-8"))
PARTS = [(commit, part) for commit in RELEASES for part in released_tests.parts(commit) or [None]]


def excepted(commit, name):
    """The pattern that lists a test or a call as an exception."""
    entries = [entry for kind in EXCEPTIONS.values() for entry in kind if commit in entry["releases"]]
    patterns = (pattern for entry in entries for pattern in entry["tests"])
    return next((pattern for pattern in patterns if fnmatchcase(name, pattern.replace("[", "[[]"))), None)


def run(folder, files):
    """Each file's tests, by name, with the outcome and its message. One process runs them all."""
    command = [sys.executable, "-m", "pytest", *files, "-q", "--tb=short", "--junitxml=results.xml"]
    command += ["-o", "junit_family=xunit1", "--continue-on-collection-errors", "-r", "N"]
    command += ["--basetemp=scratch", "--disable-warnings"]
    command += ["-W", "default::bayes_sfa.errors.SFAWarning"]  # A new caution breaks no program.
    variables = os.environ | {"PYTHONPATH": str(released_tests.ROOT), "PYTEST_ADDOPTS": ""}
    subprocess.run(command, cwd=folder, env=variables, check=False)
    outcomes = {file: {} for file in files}
    for case in ElementTree.parse(folder / "results.xml").iter("testcase"):
        module = case.get("classname") or case.get("name")
        detail = next((child for child in case if child.tag in ("failure", "error", "skipped")), None)
        outcome = ("passed", "") if detail is None else (detail.tag, detail.get("message"))
        outcomes[module.replace(".", "/") + ".py"][case.get("name")] = outcome
    return outcomes


@pytest.fixture(scope="module")
def outcomes_of(request, tmp_path_factory):
    """Runs all the chosen parts of a release when the first is asked for."""
    chosen = [item.callspec.params for item in request.session.items if "outcomes_of" in item.fixturenames]
    outcomes = {}

    def outcomes_of(commit, part):
        if commit not in outcomes:
            folder = tmp_path_factory.mktemp(commit)
            released_tests.unpack(commit, folder)
            files = [released_tests.file_of(other["part"]) for other in chosen if other["commit"] == commit]
            outcomes[commit] = run(folder, files)
        return outcomes[commit][released_tests.file_of(part)]

    return outcomes_of


@pytest.mark.validate
@pytest.mark.parametrize(("commit", "part"), PARTS)
def test_a_release_s_programs_run(commit, part, outcomes_of):
    assert part, f"git does not have the commit {commit}. Run this in a full clone."
    outcomes = outcomes_of(commit, part)
    failed = {
        name: message for name, (outcome, message) in outcomes.items() if outcome in ("failure", "error")
    }
    print(f"\n{commit} {part}: {dict(Counter(outcome for outcome, _ in outcomes.values()))}", end=" ")
    broken = [f"{name}: {message}" for name, message in failed.items() if not excepted(commit, name)]
    assert not broken, "\n".join(broken)
    listed = {excepted(commit, name) for name in outcomes} - {None}
    assert listed == {excepted(commit, name) for name in failed}, "An exception is no longer needed."
    if not failed and all(outcome == "skipped" for outcome, _ in outcomes.values()):
        pytest.skip("It has no test of public behaviour alone.")


@pytest.mark.parametrize("group", ["data", pytest.param("fits", marks=pytest.mark.validate)])
@pytest.mark.parametrize("commit", RELEASES)
def test_a_release_s_tables_keep_their_layout(commit, group):
    problems = {}
    for call, old in released_tables.recorded(commit).items():
        if call in released_tables.CALLS[group] and not excepted(commit, call):
            try:
                new = released_tables.layout_of(call, old["columns"])
            except SFAError as error:
                problems[call] = [f"refused: {error}"]
            else:
                problems[call] = released_tables.breaks(old, new)
    assert problems
    broken = [f"{call}: {breaks}" for call, breaks in problems.items() if breaks]
    assert not broken, "\n".join(broken)


def test_the_tables_show_what_the_second_release_broke():
    first, second = map(released_tables.recorded, RELEASES[:2])
    broken = " ".join(call for call in first if released_tables.breaks(first[call], second.get(call)))
    for mark in ("elasticities", "to_parquet", "20kV", "Mean Well", "2019-04", "unsaved_formulas"):
        assert mark in broken
