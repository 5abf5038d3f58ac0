"""How likely a fitted technology is to obey theory."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.blocks import groups_of
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.analysis.technology_slopes import TechnologySlopes, technology_slopes
from bayes_sfa.formulas.derivatives import technology_of
from bayes_sfa.formulas.regularity import curvature_matrix, is_positive_definite, sets_of_columns
from bayes_sfa.kernels.compiled import Ints

_CHUNK = 250  # points at a time


def _conditions(slopes: TechnologySlopes, points: Ints) -> dict[str, np.ndarray]:
    """Whether each holds, as (draw, point)."""
    derivatives = slopes.derivatives
    found = {f"monotonicity in {name}": slopes.elasticity(name, points) >= 0 for name in derivatives.names}
    found["monotonicity"] = np.all(list(found.values()), axis=0)
    if len(derivatives.technology._curved) > 1:
        found["curvature"] = np.ones_like(found["monotonicity"])
        for names, own in sets_of_columns(derivatives, points):
            elasticities = [slopes.elasticity(name, own) for name in names]
            second = [[slopes.second(first, other, own) for other in names] for first in names]
            matrix = curvature_matrix(derivatives.technology.kind, elasticities, second)
            found["curvature"][:, own - points[0]] = is_positive_definite(matrix)
        found["both"] = found["monotonicity"] & found["curvature"]
    return found


def regularity(draws: Draws, by: str) -> pd.DataFrame:
    design = draws.outline.design
    technology_of(design, "Regularity")
    groups = groups_of(design, by)
    slopes = technology_slopes(draws)
    count = len(design.y)
    by_row = []
    everywhere = pd.DataFrame()
    for first in range(0, count, _CHUNK):
        found = _conditions(slopes, np.arange(first, min(first + _CHUNK, count)))
        by_row.append(pd.DataFrame({name: holds.mean(axis=0) for name, holds in found.items()}))
        here = pd.DataFrame({name: holds.all(axis=1) for name, holds in found.items()})
        everywhere = everywhere & here if first else here
    table = pd.concat(by_row)
    if by != "sample":
        return pd.DataFrame(groups.means(table.to_numpy().T).T, groups.labels, table.columns)
    at_means = _conditions(technology_slopes(draws, at="means"), np.arange(1))
    columns = {
        "at_means": pd.Series({name: holds.mean() for name, holds in at_means.items()}),
        "at_every_row": everywhere.mean(),
        "share_of_rows": table.mean(),
    }
    return pd.DataFrame(columns).rename_axis("condition")
