"""Where the search for a mode starts, in which directions it looks, and how ridges are straightened."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_sfa.kernels.compiled import FRONTIER, SHEAR, Floats, Ints, address
from bayes_sfa.kernels.shear import Shear, Stretch
from bayes_sfa.laws.base import Law
from bayes_sfa.specification.structure import Structure, Tier

NO_STRETCH = Stretch(
    members=np.zeros(0, np.int64), centre=np.zeros(0), driver=np.zeros(0), shift=0.0, power=0.0
)


@dataclass(frozen=True)
class Chart:
    start: Floats  # a rough θ
    basis: Floats  # start + basis @ x is plausible for x of order one
    shears: tuple[Shear, Shear]  # of the rows' law and of the levels'


def no_shear(stretch: Stretch = NO_STRETCH) -> Shear:
    none = np.zeros(0)
    return Shear(
        kernel=0,
        options=none,
        offset=none,
        means=np.zeros((0, 0)),
        handle=np.zeros(0, np.int64),
        gain=none,
        stretch=stretch,
    )


def shear_of(
    law: Law, offset: Floats, means: Floats, handle: Ints, gain: Floats, stretch: Stretch = NO_STRETCH
) -> Shear:
    kernel = address(law.shear_kernel(), SHEAR)
    return Shear(
        kernel=kernel,
        options=law.options(),
        offset=offset,
        means=np.ascontiguousarray(means),
        handle=handle,
        gain=gain,
        stretch=stretch,
    )


def _intercept(matrix: Floats) -> int:
    """The element of θ that is a predictor's intercept, or -1."""
    ones = np.flatnonzero((matrix == 1).all(axis=0))
    return int(ones[0]) if len(ones) else -1


def _stretch(structure: Structure, tier: Tier | None) -> Stretch:
    if tier is None or (coupling := tier.coupling) is None:
        return NO_STRETCH
    driver, at = np.zeros(structure.size), structure.slices[coupling.driver]
    driver[at] = coupling.rate / (at.stop - at.start)
    return Stretch(
        members=np.arange(structure.size)[structure.slices[coupling.name]][coupling.elements],
        centre=np.array(coupling.centre, float),
        driver=driver,
        shift=-coupling.rate * coupling.knee,
        power=coupling.power,
    )


def _shear(structure: Structure, tier: Tier | None) -> Shear:
    stretch = _stretch(structure, tier)
    if tier is None or tier.law.shear_kernel() is None:
        return no_shear(stretch)
    means, handle = [], []
    for predictor in tier.predictors:
        matrix = structure.matrix(predictor, tier.starts[-1])
        means.append(matrix.mean(axis=0))
        handle.append(_intercept(matrix))
    if units := structure.units:
        handle[FRONTIER] = _intercept(structure.matrix(units.predictors[FRONTIER], units.starts[-1]))
    # A shear moves inputs through their intercepts, and is no bijection if one of them is missing.
    if any(
        j < 0 and p.parts for j, p in list(zip(handle, tier.predictors, strict=True))[1 : tier.law.sheared]
    ):
        return no_shear(stretch)
    offset = np.array([np.mean(predictor.offset) for predictor in tier.predictors], float)
    return shear_of(
        tier.law, offset, np.array(means), np.array(handle, np.int64), np.ones(len(handle)), stretch
    )


def linear_chart(structure: Structure) -> Chart:
    return Chart(
        start=np.concatenate([p.start for p in structure.parameters]),
        basis=linalg.block_diag(*(p.basis for p in structure.parameters)),
        shears=(_shear(structure, structure.rows), _shear(structure, structure.units)),
    )
