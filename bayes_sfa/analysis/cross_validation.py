"""Leave-one-unit-out cross-validation."""

from typing import Any

import arviz_stats
import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.errors import ModelError
from bayes_sfa.inference.threads import in_parallel


def leave_one_unit_out(draws: Draws) -> Any:
    """PSIS on each unit's likelihood, with its own effect integrated out as a new unit's would be."""
    structure, likelihood = draws.structure, draws.likelihood
    if structure.fixed_effects:
        raise ModelError(
            "Fixed effects say nothing about a unit that was left out, so cross-validation is not defined. "
            "Use random or Mundlak effects."
        )
    pairs = draws.pairs(1000 if structure.units else 4000)
    by_unit = np.array(in_parallel(lambda at: likelihood(draws.theta[at]).by_unit, pairs))
    by_unit = by_unit.reshape(len(draws.theta), -1, by_unit.shape[-1])
    some = np.moveaxis(by_unit[..., :: -(-by_unit.shape[-1] // 100)], -1, 0)
    relative_ess = min(1.0, float(np.mean(array_stats.ess(some, method="mean", relative=True))))
    group = xr.Dataset(
        {"y": (("chain", "draw", "unit"), by_unit)}, {"unit": np.asarray(structure.coords["unit"])}
    )
    return arviz_stats.loo(
        xr.DataTree.from_dict({"log_likelihood": group}), pointwise=True, reff=relative_ess
    )
