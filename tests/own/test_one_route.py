"""Nothing but saving and refitting asks whether a factory made a model, and no fact is read from a title."""

import ast
from pathlib import Path

import pandas as pd
import pytest
from families import KINDS, build, mostly_validated, quick_fit
from twins import TABLES, answer

import bayes_sfa as sfa
from bayes_sfa.blocks.description import Description

PACKAGE = Path(sfa.__file__).parent
OF_FACTORIES = {"FACTORIES", "FactoryCall", "FrontierModel", "_subject", "call"}
MAY_ASK = {
    "saving": {"fitting/result.py", "fitting/saved_calls.py", "fitting/storage.py"},
    "refitting": {"fitting/tasks.py", "comparison/reweighting.py", "comparison/sensitivity.py"},
    "advising a refit": {"analysis/checks.py"},
    "recording the call": {"blocks/description.py"},
}


def names_in(source):
    nodes = list(ast.walk(ast.parse(source)))
    attributes = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    return attributes | {node.id for node in nodes if isinstance(node, ast.Name)}


def test_only_saving_and_refitting_know_of_factories():
    asking = set()
    for path in PACKAGE.rglob("*.py"):
        module = path.relative_to(PACKAGE)
        # Files and formulas know no model. The factories, and studies, which call them, must.
        if module.parts[0] in ("data", "formulas", "kernels", "models", "studies"):
            continue
        if OF_FACTORIES & names_in(path.read_text()):
            asking.add(module.as_posix())
    assert asking == set().union(*MAY_ASK.values())


@pytest.mark.filterwarnings("ignore::bayes_sfa.errors.IdentificationWarning")
@pytest.mark.parametrize("kind", mostly_validated(KINDS, "fevd", "true fixed effects"))
def test_every_table_follows_from_the_graph_alone(kind):
    """The factory's model loses its call and all that was said of it, and gets a title that misleads."""
    stock = quick_fit(kind)
    model = build(kind)
    model._subject.description = Description(title="Dynamic FEVD, Chamberlain, gamma (cost)")
    idata = stock.idata.copy()
    idata["posterior"].attrs = {}
    anonymous = sfa.Fit(model, idata, seed=1)
    for name, question in TABLES.items():
        expected = answer(question, stock)
        if expected is None:
            assert answer(question, anonymous) is None
        else:
            pd.testing.assert_frame_equal(question(anonymous), expected, obj=name)
