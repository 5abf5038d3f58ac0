"""The within estimator, to which default priors are scaled since unit effects do not bias it."""

from typing import NamedTuple

import numpy as np

from bayes_sfa.data.rows import Rows
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.kernels.compiled import Floats


class WithinEstimate(NamedTuple):
    slopes: Floats  # zero along `unidentified`
    error: Floats  # their covariance is error @ error.T
    unidentified: Floats  # columns: the combinations of terms that never vary within a unit


def within_estimate(x: Floats, y: Floats, rows: Rows) -> WithinEstimate:
    """Least squares on data that are centred within units, or on their QR triangle."""
    size = np.linalg.norm(x, axis=0)
    size[size == 0] = 1.0
    left, singular, right = np.linalg.svd(x / size, full_matrices=False)
    known, directions = singular > 1e-9, right.T / size[:, None]
    inverse = directions[:, known] / singular[known]
    slopes = inverse @ (left[:, known].T @ y)
    spare = max(len(rows.unit) - len(rows.units) - int(known.sum()), 1)
    return WithinEstimate(
        slopes, inverse * np.linalg.norm(y - x @ slopes) / np.sqrt(spare), directions[:, ~known]
    )


def estimated_effects(design: DesignArrays) -> tuple[Floats, Floats]:
    """Each unit's effect, less what time-invariant terms explain; and a factor of the slopes' error in it."""
    rows, x = design.rows, design.x.values
    fitted, means = within_estimate(rows.within(x), rows.within(design.y), rows), rows.unit_means(x)
    lasting = np.column_stack([np.ones(len(means)), means @ fitted.unidentified])
    lasting /= np.maximum(np.abs(lasting).max(axis=0), 1e-300)
    both = np.column_stack([rows.unit_means(design.y) - means @ fitted.slopes, means @ fitted.error])
    both -= lasting @ np.linalg.lstsq(lasting, both, rcond=1e-9)[0]
    return both[:, 0], both[:, 1:]
