"""What a released test gets in place of the package's internals.

A few internal functions did what a public one does, and are made of that here. Any other use of an internal
name skips the test, whether or not today's package still has the name.
"""

import warnings
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

import bayes_sfa as sfa
from bayes_sfa import Panel, datasets, read_panel

__all__ = ["Panel", "assess_evidence", "build_design", "datasets", "read_panel", "sample"]


def skip(name):
    pytest.skip(f"internal: {name}")


class _InternalField(pytest.skip.Exception):
    """A skip after which a test could go on, as it has only failed to read something."""


class Internal:
    """An internal object, or something that was made from one."""

    def __init__(self, name):
        vars(self)["name_in_release"] = name

    def __getattr__(self, attribute):
        if attribute.startswith("_") or attribute == "pytestmark":  # as pytest asks of a module's contents
            raise AttributeError(attribute)
        skip(self.name_in_release)

    def _used(self, *args, **kwargs):
        skip(self.name_in_release)

    __call__ = __getitem__ = __iter__ = __len__ = __setattr__ = __fspath__ = _used


@contextmanager
def unless_internal(namespace, *names):
    """Around a statement of a module. If it needs an internal name, so does all that it would define."""
    try:
        yield
    except pytest.skip.Exception as skipped:
        if not str(skipped).startswith("internal"):
            raise
        namespace.update({name: Internal(name) for name in names if not name.startswith("test")})


@contextmanager
def skipping_last():
    """Around a test's body. An assertion that reads an internal field skips it once the others have run."""
    skips = []

    @contextmanager
    def assertion():
        try:
            yield
        except _InternalField as skipped:
            skips.append(skipped)

    yield assertion
    if skips:
        raise skips[0]


@contextmanager
def _without_cautions():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sfa.errors.SFAWarning)
        yield


def sample(model, *, progressbar=False, **settings):
    with _without_cautions():
        return sfa.fit(model, progressbar=progressbar, **settings)


def assess_evidence(fit, method="bridge", draws=None, seed=None):
    with _without_cautions():
        evidence = sfa.marginal_likelihood(fit, method=method, draws=draws, seed=seed)
    return evidence, Internal("kinds of caution")


class _Partial(SimpleNamespace):
    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        raise _InternalField(f"internal: {name}")


def build_design(formula, panel, sides=None, *, missing=None, **internal):
    if internal:
        skip(next(iter(internal)))
    with _without_cautions():
        design = sfa.Design(formula, panel, missing=missing, **sides or {})
    matrices = {
        name: _Partial(values=design.matrix(name), columns=tuple(design.coords[f"{name}_term"]))
        for name in sides or {}
    }
    rows = _Partial(unit=design.unit, index=design.index, units=design.index.unique(0))
    if _has_every_period(design, panel):  # The public numbers of periods leave no room for an empty one.
        rows.period = design.period
    frontier = _Partial(values=design.X, columns=tuple(design.coords["term"]))
    return _Partial(y=design.y, x=frontier, sides=matrices, rows=rows)


def _has_every_period(design, panel):
    if not isinstance(panel, Panel) or panel.time is None:
        return True
    all_are_used = len(design.periods) == panel.frame[panel.time].nunique()
    return all_are_used and "no unit has" not in panel.describe().facts["Gaps"]
