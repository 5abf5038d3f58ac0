"""Lee and Schmidt's (1993) unit effects, whose size changes with the period."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.models.factory import FrontierModel, design_of, factory
from bayes_sfa.models.priors import Priors
from bayes_sfa.models.relative import kind_of_effects, relative_design, relative_frontier


@factory
def lee_schmidt(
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
    """Unit effects whose size changes with the period (Lee and Schmidt 1993).

    ::

        y_it = x_it'β + θ_t a_i + v_it,    θ = 1 in the last period

    The options are those of `schmidt_sickles`.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> states = sfa.datasets.load("produc")
    >>> model = sfa.models.lee_schmidt("log(gsp) ~ log(pc) + log(emp)", states, effects="random")
    """
    kind = kind_of_effects(effects, condition_on_first)
    title = f"Lee–Schmidt, {kind} effects"
    design = relative_design(
        design_of(formula, panel, missing), title, varying=True, conditional=condition_on_first
    )
    prior = Priors(design, side, priors, prior_width)
    return relative_frontier(prior, title, instant=True, varying=True, fixed=kind == "fixed")
