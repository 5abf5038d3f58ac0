"""Schmidt and Sickles's (1984) distance from the best unit."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.models.factory import FrontierModel, design_of, factory
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.relative import kind_of_effects, relative_design, relative_frontier


@factory
def schmidt_sickles(
    formula: str | Technology,
    panel: Panel,
    *,
    side: str | None = None,
    effects: str | None = None,
    condition_on_first: bool = False,
    priors: str | Mapping[str, Any] | None = None,
    prior_width: float = 1.0,
    missing: str | None = None,
) -> FrontierModel:
    """Efficiency as the distance of a unit's effect from the best one (Schmidt and Sickles 1984).

    ::

        y_it = x_it'β + a_i + v_it,    efficiency = exp(-(max_j a_j - a_i))

    Parameters
    ----------
    effects : {"fixed", "random"}, optional
        Fixed by default, but random with `condition_on_first`.
    condition_on_first : bool
        Treat each spell's first row as `partial_adjustment` does. The model is then that one with
        λ = 1, on the same rows, so their Bayes factor asks whether adjustment is instant.
    formula, panel, side, priors, prior_width, missing
        As for `dynamic`.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> states = sfa.datasets.load("produc")
    >>> rival = sfa.models.schmidt_sickles("log(gsp) ~ log(pc) + log(emp)", states, condition_on_first=True)
    """
    kind = kind_of_effects(effects, condition_on_first)
    title = f"Schmidt–Sickles, {kind} effects"
    design = relative_design(
        design_of(formula, panel, missing), title, varying=False, conditional=condition_on_first
    )
    prior = Priors(design, side, priors, prior_width)
    return relative_frontier(prior, title, instant=True, varying=False, fixed=kind == "fixed")
