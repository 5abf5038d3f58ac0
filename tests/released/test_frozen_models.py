"""Every model keeps the variables, priors and density that it was released with, on simulated data.

`make test` checks the cases that have a saved fit, and `make validate` the rest.
"""

from functools import lru_cache

import frozen_models
import numpy as np
import pytest
from frozen_cases import CASES, SAVED
from frozen_records import assert_unchanged, differences, read

TOLERANCE = 1e-7
build = lru_cache(maxsize=1)(frozen_models.build)


@pytest.fixture(
    scope="module",  # so that a case's tests run together, and share its model
    params=[pytest.param(case, marks=() if case in SAVED else pytest.mark.validate) for case in CASES],
)
def case(request):
    return request.param


def test_variables_priors_and_warnings(case):
    today = frozen_models.description(*build(case))
    frozen = dict(read("models")[case]["description"])
    for kind in ("free", "deterministics"):  # the order that users see is that of the priors and the summary
        assert sorted(frozen.pop(kind)) == sorted(today.pop(kind))
    assert_unchanged(frozen, today, TOLERANCE)


def test_density_on_the_variables_own_scales(case):
    frozen = read("models")[case]
    model, _ = build(case)
    today = frozen_models.on_own_scales(model, frozen["transformed"]["free"])
    assert_unchanged(frozen["own scales"], today, TOLERANCE)


def recentred(model, frozen):
    """The frozen points. Only latent classes' whitened coordinates have had another centre."""
    points = [dict(point) for point in frozen["points"]]
    for point, values in zip(points, frozen["transformed"]["free"], strict=True):
        for variable in model.free_RVs if "beta_1" in values else ():
            name = model.rvs_to_values[variable].name
            if name.endswith("_whitened__"):
                whitened = model.rvs_to_transforms[variable].forward(np.array(values[variable.name]))
                point[name] = whitened.eval(mode=frozen_models.UNCOMPILED)
    return points


def test_density_with_transforms_and_jacobians(case):
    frozen = read("models")[case]
    model, _ = build(case)
    assert {v.name for v in model.value_vars} == set(frozen["points"][0])
    today = frozen_models.on_transformed_scales(model, recentred(model, frozen))
    assert_unchanged(frozen["transformed"], today, TOLERANCE)


def test_every_record_has_its_case():
    assert set(read("models")) == set(CASES)


@pytest.mark.parametrize(
    "today",
    [
        {"a": [1.0, 2.00001], "b": "x"},
        {"a": [1.0, "nan"], "b": "x"},
        {"a": [1.0], "b": "x"},
        {"a": [1.0, 2.0], "b": "y"},
        {"a": [1.0, 2.0]},
        {"b": "x", "a": [1.0, 2.0]},
    ],
)
def test_a_change_would_be_seen(today):
    frozen = {"a": [1.0, 2.0], "b": "x"}
    assert len(differences(frozen, today, TOLERANCE)) == 1
    assert differences(frozen, {"a": [1.0, 2.0 + 1e-9], "b": "x"}, TOLERANCE) == []
