"""A fit that a release saved still gives the tables that it gave then. The fits are to simulated data."""

import copy
import math

import frozen_fits
import pytest
from frozen_cases import SAVED, needs_its_model
from frozen_records import assert_unchanged, read

TOLERANCE = 1e-6
SEARCH_TOLERANCE = 1e-3  # for what an optimiser finds
LOOSER = {
    "outliers": 0.015,  # it has mean efficiency at two modes, each found to a tenth of an sd
    "prior efficiency": 0.05,  # the mean of 50 draws, whose streams follow the graph's order
    "Laplace evidence": 0.003,  # it depends on the coordinates
}
# Its unseen drift was guessed again once new rows came, which a factory's model never did.
GUESSED_AGAIN = {"own-two_changing_drifts": 2e-3}
# With ν = 0.8 and σ_v = 0.01, the quadrature's error decides whether the search is said to have converged.
# The other lies on a ridge, where σ_ω has a standard error of three times its size.
AT_AN_EDGE = {"true_random_effects-student", "dynamic-shocks-random"}
# Tables that were wrong, by a part of the case's name. tests/meeting has their right values.
SCORES = ["scores of later rows", "scores of new units"]
CORRECTED = {
    "partial_adjustment": ["targets", *SCORES],  # targets were one period's
    "schmidt_sickles": SCORES,  # the benchmark depended on the other rows that were asked
    "student": ["predicted new units"],  # they had a mean that does not exist
    "dynamic-two-changing-drifts": ["predicted new units", "scores of new units"],  # a trend was extrapolated
}
# Its equations are in another order, and the priors of the other two were illegible.
REWORDED = {
    "pooled-mu_u-scales": ["report"],
    "own-fixed_effects": ["priors"],
    "own-two_changing_drifts": ["priors"],
}


def is_refusal(answer):
    return isinstance(answer, str) and answer.startswith("refused")


def check(case, frozen, fit, tolerance=TOLERANCE):
    frozen = dict(frozen)
    for part, tables in (CORRECTED | REWORDED).items():
        frozen = {name: table for name, table in frozen.items() if not (part in case and name in tables)}
    today = frozen_fits.answers(fit, frozen)
    for table in list(frozen):
        if table == "marginal effects" and needs_its_model(case) and is_refusal(frozen[table]):
            del frozen[table], today[table]  # only factories' models had them
        elif frozen[table] == frozen_fits.CRASHED:
            assert today.pop(table) != frozen.pop(table)
        elif is_refusal(frozen[table]):
            continue
        elif table in LOOSER:
            assert_unchanged({table: frozen.pop(table)}, {table: today.pop(table)}, LOOSER[table])
        elif table == "printed":
            check_printed(frozen.pop(table), today.pop(table))
        elif table == "evidence":
            check_evidence(frozen.pop(table), today.pop(table))
        elif table in ("summary", "diagnostics"):
            check_ranked(frozen, today, table)
    assert_unchanged(frozen, today, tolerance)


def check_printed(frozen, today):
    """Each caution is still given, though its advice may be worded anew."""
    (before, *cautions), (now, *given) = (" ".join(lines).split("Caution: ") for lines in (frozen, today))
    assert now.strip() == before.strip()
    assert {text.split(". ")[0] for text in cautions} <= {text.split(". ")[0] for text in given}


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
    fit = frozen_fits.load(case, with_model=True)
    check(case, read("fits")[case]["with model"], fit, GUESSED_AGAIN.get(case, TOLERANCE))


@pytest.mark.validate
@pytest.mark.parametrize("case", [case for case in SAVED if not needs_its_model(case)])
def test_maximum_likelihood(case):
    frozen = read("fits")[case]["maximum likelihood"]
    today = frozen_fits.answer(frozen_fits.maximum_likelihood, case)
    if is_refusal(frozen) or (frozen["converged"] and case not in AT_AN_EDGE):
        assert_unchanged(frozen, today, SEARCH_TOLERANCE)
    else:  # on a boundary or a ridge, the estimates are wherever the search stopped
        assert today["rows"] == frozen["rows"]
        assert today["loglik"] > frozen["loglik"] - 0.01
