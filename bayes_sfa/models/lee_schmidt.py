"""Lee and Schmidt's (1993) unit effects, whose size changes with the period."""

from collections.abc import Mapping
from typing import Any

from bayes_sfa.data.panel import Panel
from bayes_sfa.formulas.technology import Technology
from bayes_sfa.specification.adjustment import instant_adjustment
from bayes_sfa.specification.draft import Draft, factory
from bayes_sfa.specification.model import FrontierModel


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
    draft = Draft(
        "lee_schmidt",
        formula,
        panel,
        side=side,
        effects=effects,
        condition_on_first=condition_on_first,
        priors=priors,
        prior_width=prior_width,
        missing=missing,
    )
    return instant_adjustment(draft, "Lee–Schmidt", varying=True)
