"""A model that observes a composed error knows no units. In a comparison it borrows those of a rival."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_sfa.fitting.result import Fit
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.graph.outline import Process
from bayes_sfa.kernels.compiled import Ints


def _matching_order(own: DesignArrays, other: DesignArrays) -> Ints | None:
    """Which of its own rows each of the other's is: by order, by its table's, or by distinct values."""
    if len(own.y) != len(other.y):
        return None
    as_observed = np.argsort(own.frame_positions())
    orders = [as_observed, as_observed[np.argsort(np.argsort(other.frame_positions()))]]
    if len(np.unique(own.y)) == len(own.y):
        orders.append(np.argsort(own.y)[np.argsort(np.argsort(other.y))])
    return next(
        (order for order in orders if np.allclose(own.y[order], other.y, rtol=1e-9, atol=1e-12)), None
    )


def _relabelled(fit: Fit, design: DesignArrays, order: Ints) -> Fit:
    outline = fit._draws.outline
    outline = replace(
        outline,
        design=replace(design, labelled=False),
        rows=Process(law=outline.rows.law, starts=design.rows.starts),
        predictors=outline.predictors.on_rows(order),
    )
    twin = Fit.__new__(Fit)
    twin._hold(fit._reading, fit.idata, replace(fit._draws, outline=outline))
    twin._settings, twin._versions, twin._saved = fit._settings, fit._versions, fit._saved
    twin.cautions = fit.cautions
    return twin


def with_shared_labels(rivals: Mapping[str, Any]) -> dict[str, Any]:
    """One whose rows cannot be matched is compared by its evidence alone, as (model, draws)."""
    designs = {name: rival._draws.outline.design for name, rival in rivals.items() if isinstance(rival, Fit)}
    references = [design for design in designs.values() if design.labelled] or list(designs.values())[:1]
    found = dict(rivals)
    for name, own in designs.items():
        if own.labelled or own is references[0]:
            continue
        matches = ((other, _matching_order(own, other)) for other in references)
        if match := next(((other, order) for other, order in matches if order is not None), None):
            found[name] = _relabelled(rivals[name], *match)
        else:
            found[name] = (
                rivals[name]._reading_for("Comparing it on other rows").graph.model,
                rivals[name].idata,
            )
    return found
