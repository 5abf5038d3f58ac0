"""What the dynamic frontier assumes of unseen periods: those before a unit's first, and those in gaps."""

from dataclasses import dataclass, field

import numpy as np

from bayes_sfa.data.rows import Rows
from bayes_sfa.formulas.matrix import Matrix
from bayes_sfa.formulas.variation import dependent_columns
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Predictor

# Fits of format 1 took the drift of a row to have held in all the unseen periods before it.
HELD_DRIFT = "held_drift"
_SHIFT_SD, _TERM_SD, _LOG_RATIO_SD, _VAGUE_LOG_RATIO_SD = 1.0, 0.8, 0.7, 3.0
_TREND_ERRORS = 4.0  # standard errors by which the first values must miss the units' means, to show a trend


@dataclass(frozen=True)
class FirstState:
    shift: Predictor = field(default_factory=Predictor)  # of its mean
    log_ratio: Predictor = field(default_factory=Predictor)  # of its sd to the stationary one


def unseen_drift(z: Floats, rows: Rows) -> Floats:
    """A guess at the drift's terms in the periods missed just before each row, less that row's own.

    Before a unit's first row it is the unit's mean. In a gap it is nearer to the mean of the two
    neighbours, as far as neighbours predict a row that was seen.
    """
    own = rows.within(z)
    flanked, after_gap = rows.flanked_and_after_gaps()
    neighbours = (own[flanked - 1] + own[flanked + 1]) / 2
    squares = (neighbours**2).sum(axis=0)
    trust = np.divide(
        (neighbours * own[flanked]).sum(axis=0), squares, np.ones(len(squares)), where=squares > 0
    )
    unseen, first = np.zeros_like(own), rows.starts[:-1]
    unseen[first] = -own[first]
    unseen[after_gap] = np.clip(trust, 0, 1) * (own[after_gap - 1] + own[after_gap]) / 2 - own[after_gap]
    return unseen


def _terms_of_the_past(z: Matrix, rows: Rows, free: bool) -> tuple[list[str], Floats]:
    """What a unit's rows say of its drift's past: each changing term's first value and its mean."""
    own = rows.within(z.values)
    changing = np.flatnonzero(own.any(axis=0))
    means = rows.unit_means(z.values[:, changing])
    labels = [f"{when} {z.columns[j]}" for when in ("first", "mean") for j in changing]
    # A first value is taken from the unit's mean, so that a trend shifts the first state of every unit.
    values = np.column_stack([own[rows.starts[:-1]][:, changing], means - means.mean(axis=0)])
    values *= np.abs(values).max(axis=0) > 1e-9 * np.tile(np.abs(own[:, changing]).max(axis=0), 2)
    firsts = values[:, : len(changing)]
    if (
        not free
        and (np.abs(firsts.mean(axis=0)) > _TREND_ERRORS * firsts.std(axis=0) / np.sqrt(len(firsts))).any()
    ):
        # What a trend says of the past is not what one unit's own first value does.
        labels, values = [*labels, "trend"], np.column_stack([values, np.ones(len(values))])
    constant = np.ones((len(values), int(free)))
    lost = {j - constant.shape[1] for j in dependent_columns(np.column_stack([constant, values]))}
    keep = [j for j in range(len(labels)) if j not in lost]
    return [labels[j] for j in keep], values[:, keep]


def first_state(draft: Draft, z: Matrix | None, free: bool) -> FirstState:
    """Add the first state's parameters: those of a free start, and those that a changing drift needs."""
    rows, width = draft.design.rows, draft.scales.width
    changing = z is not None and rows.within(z.values).any()
    if not (free or changing):
        return FirstState()
    ones, shift = np.ones(len(rows.unit)), Predictor()
    if free:
        shift = draft.scalar(
            "initial_shift",
            support="real",
            default=defaults.choose(Prior("Normal", mu=0, sigma=_SHIFT_SD * width)),
            vague=Prior("Normal", mu=0, sigma=defaults.VAGUE_SD * width),
            start=0.0,
            column=ones,
        )
    labels, terms = _terms_of_the_past(z, rows, free) if z is not None and changing else ([], np.zeros(0))
    if labels:
        draft.vector(
            "initial_coef",
            dim="initial_term",
            labels=labels,
            default=defaults.g_prior(terms, None, 0.0, 0.0, _TERM_SD * width, "the first state"),
            start=np.zeros(len(labels)),
            basis=0.2 * defaults.orthonormal_basis(terms),
        )
        shift += Predictor({"initial_coef": terms[rows.unit]})
    log_ratio = draft.scalar(
        "initial_sd_ratio",
        support="positive",
        default=defaults.choose(Prior("LogNormal", mu=0, sigma=_LOG_RATIO_SD * width), ", median 1"),
        vague=Prior("LogNormal", mu=0, sigma=_VAGUE_LOG_RATIO_SD),
        start=0.0,
        column=ones,
    )
    return FirstState(shift=shift, log_ratio=log_ratio)
