"""A fit that a release saved still gives the tables that it gave then. The fits are to simulated data."""

import copy
import math

import frozen_fits
import pytest
from frozen_cases import SAVED, needs_its_model
from frozen_records import assert_unchanged, read

TOLERANCE = 1e-6
SEARCH_TOLERANCE = 1e-3  # for what an optimiser finds
SEARCHED = {"outliers"}
# Pairs of a case and a table that was refused when it was recorded, and is now meant to be given.
NO_LONGER_REFUSED = set()


def is_refusal(answer):
    return isinstance(answer, str) and answer.startswith("refused")


def check(case, frozen, fit):
    frozen = dict(frozen)
    today = frozen_fits.answers(fit, frozen)
    for table in list(frozen):
        if (case, table) in NO_LONGER_REFUSED:
            assert is_refusal(frozen.pop(table))
            assert not is_refusal(today.pop(table))
        elif frozen[table] == frozen_fits.CRASHED:
            assert today.pop(table) != frozen.pop(table)
        elif table in SEARCHED:
            assert_unchanged({table: frozen.pop(table)}, {table: today.pop(table)}, SEARCH_TOLERANCE)
        elif table == "evidence" and not is_refusal(frozen[table]):
            check_evidence(frozen.pop(table), today.pop(table))
        elif table in ("summary", "diagnostics"):
            check_ranked(frozen, today, table)
    assert_unchanged(frozen, today, TOLERANCE)


def check_ranked(frozen, today, table):
    """R-hat ranks distances from the median, and rounding breaks the tie between the two nearest draws."""
    frozen[table] = copy.deepcopy(frozen[table])
    columns = [record[table]["columns"].pop("r_hat") for record in (frozen, today)]
    assert_unchanged(*columns, SEARCH_TOLERANCE)


def check_evidence(frozen, today):
    """The bridge's proposals depend on its coordinates, so only its Monte Carlo error is held."""
    assert not is_refusal(today)
    assert today["log_value"] == pytest.approx(frozen["log_value"], abs=4 * math.sqrt(2) * frozen["se"])


@pytest.mark.parametrize("case", SAVED)
def test_tables(case):
    check(case, read("fits")[case]["quick"], frozen_fits.load(case))


@pytest.mark.validate
@pytest.mark.parametrize("case", SAVED)
def test_evidence_new_units_and_report(case):
    check(case, read("fits")[case]["slow"], frozen_fits.load(case))


@pytest.mark.validate
@pytest.mark.parametrize("case", [case for case in SAVED if needs_its_model(case)])
def test_a_fit_takes_its_model_again(case):
    check(case, read("fits")[case]["with model"], frozen_fits.load(case, with_model=True))


@pytest.mark.validate
@pytest.mark.parametrize("case", SAVED)
def test_maximum_likelihood(case):
    frozen = read("fits")[case]["maximum likelihood"]
    today = frozen_fits.answer(frozen_fits.maximum_likelihood, case)
    if (case, "maximum likelihood") in NO_LONGER_REFUSED:
        assert is_refusal(frozen)
        assert not is_refusal(today)
    else:
        assert_unchanged(frozen, today, SEARCH_TOLERANCE)
