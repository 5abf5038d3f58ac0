"""How likely a fitted technology is to obey theory."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.derivatives import Derivatives, technology_of
from bayes_sfa.formulas.regularity import curvatures, with_one
from bayes_sfa.kernels.compiled import Floats

_CHUNK = 250  # points at a time


def _conditions(derivatives: Derivatives, beta: Floats, points: np.ndarray) -> dict[str, np.ndarray]:
    """Whether each holds, as (draw, point)."""
    found = {
        f"monotonicity in {name}": beta @ derivatives.elasticity(name, points).T >= 0
        for name in derivatives.names
    }
    found["monotonicity"] = np.all(list(found.values()), axis=0)
    if len(derivatives.technology._curved) > 1:
        found["curvature"] = np.ones_like(found["monotonicity"])
        for curvature in curvatures(derivatives, points):
            found["curvature"][:, curvature.points - points[0]] = curvature.holds(beta)
        found["both"] = found["monotonicity"] & found["curvature"]
    return found


def regularity(draws: Draws, by: str) -> pd.DataFrame:
    design = draws.outline.design
    technology_of(design, "Regularity")
    if by not in ("sample", "row"):
        raise ModelError(f'by must be "sample" or "row"; got {by!r}.')
    beta, terms = with_one(draws.slopes()), list(draws.outline.coords["term"])
    derivatives, count = Derivatives(design, terms), len(design.y)
    by_row, everywhere = [], pd.DataFrame()
    for first in range(0, count, _CHUNK):
        found = _conditions(derivatives, beta, np.arange(first, min(first + _CHUNK, count)))
        by_row.append(pd.DataFrame({name: holds.mean(axis=0) for name, holds in found.items()}))
        here = pd.DataFrame({name: holds.all(axis=1) for name, holds in found.items()})
        everywhere = everywhere & here if first else here
    table = pd.concat(by_row).set_axis(design.rows.index)
    if by == "row":
        return table
    at_means = _conditions(Derivatives(design, terms, "means"), beta, np.arange(1))
    columns = {
        "at_means": pd.Series({name: holds.mean() for name, holds in at_means.items()}),
        "at_every_row": everywhere.mean(),
        "share_of_rows": table.mean(),
    }
    return pd.DataFrame(columns).rename_axis("condition")
