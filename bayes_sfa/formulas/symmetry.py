"""A technology's regression with no column singled out as the divisor, on which default priors are set."""

from dataclasses import replace

import numpy as np
from scipy.linalg import helmert

from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.expressions import Evaluator
from bayes_sfa.formulas.terms import compute


def symmetric(design: DesignArrays) -> DesignArrays:
    """The same regression with each group divided by its geometric mean, and in orthonormal contrasts.

    Its terms span the design's, and a coefficient of zero on every contrast means equal shares.
    """
    technology = design.technology
    if technology is None or all(len(group) < 2 for group in technology._divided.values()):
        return design
    columns, y = dict(design._columns), design.y
    for divisor, group in technology._divided.items():
        logs = {name: design.log_of(name) for name in group}
        ordered = np.array([logs[name] for name in sorted(group, key=design._spellings.__getitem__)])
        y = y + technology._explained.powers[divisor] * (ordered.mean(axis=0) - logs[divisor])
        contrasts = [np.zeros(len(y)), *(helmert(len(group)) @ ordered)]
        for name, values in zip(sorted(group, key=lambda name: name != divisor), contrasts, strict=True):
            columns[name] = values if name in technology.logged else np.exp(values)
    constants = {key: value for key, value in design._constants.items() if not key.startswith("translog")}
    values = compute(design.x._specs, design._codes, Evaluator(columns, design.rows.index, "", constants))
    return replace(design, y=y, x=replace(design.x, values=values))
