"""Whether efficiency has a long run at all: a stationary state against a random walk.

The dynamic frontier's posterior cannot say, since its prior gives ρ = 1 no weight. So the walk is a model
of its own, which shares the other's frontier, unit effects, noise and shocks.
"""

import textwrap
import warnings
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import logit, softmax

from bayes_sfa.analysis.convergence import MIN_ESS
from bayes_sfa.comparison.conclusion import conclude
from bayes_sfa.errors import ConvergenceWarning, ModelError, PriorError, SFAWarning
from bayes_sfa.fitting.evidence import assess_evidence
from bayes_sfa.fitting.result import Fit
from bayes_sfa.fitting.sampling import sample
from bayes_sfa.kernels.dynamic import BY_DELTA
from bayes_sfa.laws.dynamic import TYPICAL_SIGMA_U, Dynamic
from bayes_sfa.specification.defaults import choose
from bayes_sfa.specification.draft import FACTORIES
from bayes_sfa.specification.graph import structure_of
from bayes_sfa.specification.model import FrontierModel, build_model
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Parameter, Predictor, Structure, Support
from bayes_sfa.specification.variants import rebuilt

_GAP = 1e-6  # 1 - ρ in the walk, which moves a row's log-likelihood by about 1e-7
_STATIONARY_ONLY = ("rho", "delta", "long_run_te", "initial_shift", "initial_sd_ratio")
_STATIONARY_INPUTS = ("logit_long_run", "unseen_drift", "first_shift")
_PRIOR_DRAWS = 20_000


@dataclass(frozen=True, repr=False)
class UnitRoot:
    """What `sfa.unit_root` returns.

    Attributes
    ----------
    table : pandas.DataFrame
        The ``log_evidence``, its ``se``, the ``probability`` and ``converged``, for ``"stationary"`` and
        ``"unit root"``. The more probable comes first.
    conclusion : str
    stationary : Fit
        The dynamic frontier with a free start.
    walk : pandas.DataFrame
        The summary of the random walk's parameters.
    """

    table: pd.DataFrame
    conclusion: str
    stationary: Fit
    walk: pd.DataFrame

    def __repr__(self) -> str:
        return textwrap.fill(self.conclusion, 100)


def _stationary(structure: Structure) -> FrontierModel:
    """The fit's model with a free start. The state has default priors, as vague ones would decide it all."""
    recipe = replace(structure.recipe, options=structure.recipe.options | {"initial": "free"}, preset=None)
    default = structure_of(FACTORIES[recipe.family](recipe.formula, recipe.panel, **recipe.options)).choices
    state = (*_STATIONARY_ONLY, "sigma_u")
    return rebuilt(recipe, default | {k: v for k, v in structure.choices.items() if k not in state})


def _first_state_priors(stationary: Structure, loglog: bool) -> tuple[Prior, Prior]:
    """Of the first state's mean and sd, with the moments that the stationary model's priors give them."""
    names = ("long_run_te", "initial_shift", "sigma_u", "rho", "initial_sd_ratio")
    variables = [stationary.choices[name].prior._dist(_PRIOR_DRAWS) for name in names]
    efficiency, shift, sigma_u, rho, ratio = pm.draw(variables, random_seed=0, mode="FAST_COMPILE")
    efficiency = np.clip(efficiency, 1e-12, 1 - 1e-12)
    mean = (np.log(-np.log(efficiency)) if loglog else logit(efficiency)) + shift
    log_sd = np.log(ratio * sigma_u / np.sqrt(1 - rho**2))
    return (
        Prior("Normal", mu=mean.mean(), sigma=mean.std()),
        Prior("LogNormal", mu=log_sd.mean(), sigma=log_sd.std()),
    )


def random_walk(stationary: Structure, drift_sd: float) -> FrontierModel:
    """s_it ~ N(drift + s_i,t-1, σ_u²) and s_i1 ~ N(first_mean, first_sd²), as a limit of the dynamic law."""
    tier, law = stationary.rows, stationary.rows.law
    assert isinstance(law, Dynamic)
    mean, sd = _first_state_priors(stationary, law.loglog)

    def scalar(name: str, support: Support, prior: Prior, start: float, step: float) -> Parameter:
        return Parameter(name, support, choose(prior), None, np.array([start]), np.array([[step]]))

    own = (
        scalar("drift", "real", Prior("Normal", mu=0, sigma=drift_sd), start=0.0, step=0.05),
        scalar("first_mean", "real", mean, start=float(mean.parameters["mu"]), step=0.3),
        scalar("first_sd", "positive", sd, start=np.log(2 * TYPICAL_SIGMA_U), step=0.3),
    )
    ones = np.ones((tier.starts[-1], 1))
    first = np.isin(np.arange(len(ones)), tier.starts)[:, None].astype(np.float64)
    inputs = {name: row for name, row in tier.inputs.items() if name not in _STATIONARY_INPUTS} | {
        "logit_rho": Predictor(offset=logit(1 - _GAP)),
        # A first row starts from the stationary law of its own drift, which is set to give the wanted law.
        "drift": Predictor({"drift": ones - first, "first_mean": _GAP * first}),
        "log_first_ratio": Predictor({"first_sd": ones, "sigma_u": -ones}, np.log(_GAP * (2 - _GAP)) / 2),
    }
    walk = replace(
        stationary,
        title="Dynamic frontier with a unit root",
        parameters=(*(p for p in stationary.parameters if p.name not in _STATIONARY_ONLY), *own),
        derived=tuple(derived for derived in stationary.derived if derived.name not in _STATIONARY_ONLY),
        rows=replace(tier, law=replace(law, level=BY_DELTA), inputs=inputs),
    )
    return build_model(walk)


def unit_root(fit: Fit, *, drift_sd: float = 0.25) -> UnitRoot:
    """The Bayes factor of a stationary state against a random walk: footnote 5 of Emvalomatis (2012).

    ::

        stationary:  s_it ~ N(δ + ρ s_i,t-1, σ_u²),  0 < ρ < 1        unit root:  s_it ~ N(δ + s_i,t-1, σ_u²)

    Under a unit root efficiency has no long run inside (0, 1). Both models are fitted here, with a free first
    state and the default priors of the state. The other priors are those of `fit`. The filter is slow near
    ρ = 1, so the chains stop as soon as they have converged.

    Parameters
    ----------
    fit : Fit
        Of `sfa.models.dynamic`, without ``drift=``. Give it unit effects if units differ, since lasting
        differences that are ignored look like a unit root.
    drift_sd : float
        The prior sd of the walk's δ. At 0.25, one sd takes an efficiency of 0.80 to 0.84 in one period.
        Doubling it costs the walk up to log 2 in evidence.

    Returns
    -------
    UnitRoot

    Warns
    -----
    ConvergenceWarning
        If either model's chains have not converged, or its evidence is unreliable.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"Expected a Fit of sfa.models.dynamic; got {type(fit).__name__}. Fit it first.")
    structure = structure_of(fit._model_graph("The unit root").model, "The unit root")
    if not (isinstance(structure.rows.law, Dynamic) and structure.rows.law.one_sided):
        raise ModelError("Only the state of sfa.models.dynamic can have a unit root. Fit that model.")
    if structure.recipe.options["drift"] is not None:
        raise ModelError("The walk has one drift for all rows. Fit the model without drift=.")
    if isinstance(drift_sd, bool) or not isinstance(drift_sd, Real) or not 0 < drift_sd < np.inf:
        raise PriorError(f"drift_sd must be a positive number; got {drift_sd!r}.")
    # What a factory says about the data, it said when the model was first made.
    with warnings.catch_warnings(action="ignore", category=SFAWarning):
        stationary = _stationary(structure)
    models = {"stationary": stationary, "unit root": random_walk(structure_of(stationary), float(drift_sd))}
    fits = {name: sample(model, seed=fit.settings["seed"], ess=MIN_ESS) for name, model in models.items()}
    rows = {}
    for name, own in fits.items():
        evidence = assess_evidence(own)[0]
        rows[name] = {"log_evidence": evidence.log_value, "se": evidence.se, "converged": own.converged}
        for text in evidence.cautions if own.converged else [own.verdict]:
            warnings.warn(f"{name!r}: {text}", ConvergenceWarning, stacklevel=2)
    table = pd.DataFrame.from_dict(rows, "index").sort_values("log_evidence", ascending=False)
    table.insert(2, "probability", softmax(table["log_evidence"].to_numpy()))
    return UnitRoot(
        table=table.rename_axis("model"),
        conclusion=conclude(table, equal_odds=True, hangs_on_width=False),
        stationary=fits["stationary"],
        walk=fits["unit root"].summary(),
    )
