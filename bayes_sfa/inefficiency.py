"""Laws of inefficiency u, for the ``inefficiency=`` of `sfa.Frontier`.

A parameter may be a number, an array or any PyMC expression. Each class says which may vary, and how.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_sfa.data.rows import Rows
from bayes_sfa.distributions.arguments import Arguments
from bayes_sfa.distributions.expressions import unit_means
from bayes_sfa.distributions.frontier import Inefficiency, StaticInefficiency
from bayes_sfa.distributions.variables import Wiring
from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.dynamic import BY_DELTA, BY_LONG_RUN, BY_MEAN
from bayes_sfa.laws import adjustment, dynamic, exponential, persistent, rayleigh, truncated_normal

__all__ = ["Dynamic", "Exponential", "HalfNormal", "Persistent", "Rayleigh", "Relative", "TruncatedNormal"]


def _logit(share: Any) -> Any:
    return pt.log(share) - pt.log1p(-share)


def _needs_panel(given: Arguments) -> None:
    if np.diff(given.rows.starts).max() < 2:
        raise ModelError(
            f"{given.block} needs units that are seen in at least two periods, but each unit has one row. "
            "Give the design a Panel with its unit= and time=."
        )


@dataclass(frozen=True, eq=False)
class HalfNormal(StaticInefficiency):
    """u_it ~ N⁺(0, sigma_u²), where `sigma_u` may vary by row.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.HalfNormal(sigma_u=0.3)
    """

    sigma_u: Any
    _law = truncated_normal.HalfNormal


@dataclass(frozen=True, eq=False)
class Exponential(StaticInefficiency):
    """u_it is exponential with the mean `sigma_u`, which may vary by row.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.Exponential(sigma_u=0.3)
    """

    sigma_u: Any
    _law = exponential.Exponential


@dataclass(frozen=True, eq=False)
class Rayleigh(StaticInefficiency):
    """u_it has the density u exp(-u² / 2 sigma_u²) / sigma_u², where `sigma_u` may vary by row.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.Rayleigh(sigma_u=0.3)
    """

    sigma_u: Any
    _law = rayleigh.Rayleigh


@dataclass(frozen=True, eq=False, kw_only=True)
class TruncatedNormal(StaticInefficiency):
    """u_it ~ N⁺(mu_u, sigma_u²), where both may vary by row.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.TruncatedNormal(mu_u=0.2, sigma_u=0.3)
    """

    mu_u: Any
    sigma_u: Any
    _law = truncated_normal.TruncatedNormal

    def _inputs(self, read: Any) -> dict[str, Any]:
        return super()._inputs(read) | {"mu_u": read("mu_u", self.mu_u)}


@dataclass(frozen=True, eq=False)
class Persistent(Inefficiency):
    """Inefficiency that each unit keeps (Pitt and Lee 1981; Battese and Coelli 1992).

    ::

        u_it = exp(-eta (t - T)) u_i,    u_i ~ law

    Parameters
    ----------
    law : HalfNormal, Exponential, TruncatedNormal or Rayleigh
        Its parameters may vary by unit, but not within one.
    eta : number or expression
        The rate of decay. It may vary by row.
    decay_to : {"panel", "unit"}
        T is the panel's last period, or each unit's own.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.Persistent(sfa.inefficiency.HalfNormal(sigma_u=0.3), eta=0.05)
    """

    law: StaticInefficiency
    _: KW_ONLY
    eta: Any = 0.0
    decay_to: str = "panel"

    def _wiring(self, given: Arguments, sign: float) -> Wiring:
        if not isinstance(self.law, StaticInefficiency):
            raise ModelError(
                "Persistent takes a static law with its parameters, such as "
                f"sfa.inefficiency.HalfNormal(sigma_u=...); got {self.law!r:.60}."
            )
        if self.decay_to not in ("panel", "unit"):
            raise ModelError(f'decay_to must be "panel" or "unit"; got {self.decay_to!r}.')
        _needs_panel(given)
        inputs = {name: given.for_each_row(v) for name, v in self.law._inputs(given.by_unit).items()}
        inputs["log_decay"] = given.by_row("eta", self.eta) * given.rows.periods_left(self.decay_to)
        return Wiring(persistent.Persistent(sign, base=self.law._law(sign)), inputs)


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamic(Inefficiency):
    """Efficiency that follows an autoregression (Emvalomatis 2012).

    ::

        s_it = logit(exp(-u_it)) ~ N(delta + rho s_i,t-1, sigma_u²)

    Parameters
    ----------
    rho, sigma_u : number or expression
        One value for all rows.
    long_run_te, long_run_state, delta : number or expression
        Give one: logistic(delta / (1 - rho)), its logit, or the drift itself. It may vary by row.
    link : {"logit", "loglog"}
        Under ``"loglog"``, s = log(u).
    initial_shift, initial_sd_ratio : number or expression, optional
        A unit's first state has the stationary mean plus this shift, which may vary by unit, and the
        stationary sd times this ratio. Without them, units start from their long run. If the drift changes
        over time, its unseen past is taken to be the unit's mean, and these two should absorb the rest.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.Dynamic(rho=0.8, sigma_u=0.3, long_run_te=0.85)
    """

    rho: Any
    sigma_u: Any
    long_run_te: Any = None
    long_run_state: Any = None
    delta: Any = None
    link: str = "logit"
    initial_shift: Any = None
    initial_sd_ratio: Any = None

    def _level(self, given: Arguments) -> tuple[int, dict[str, Any]]:
        """How the kernel is to find the stationary mean, and from which input."""
        if sum(value is not None for value in (self.long_run_te, self.long_run_state, self.delta)) != 1:
            raise ModelError(
                "Dynamic needs exactly one of long_run_te, long_run_state and delta: given rho, each fixes "
                "the others."
            )
        if self.delta is not None:
            return BY_DELTA, {"drift": given.by_row("delta", self.delta)}
        if self.long_run_state is not None:
            return BY_MEAN, {"drift": given.by_row("long_run_state", self.long_run_state)}
        efficiency = given.by_row("long_run_te", self.long_run_te, "share")
        if efficiency.ndim == 0:
            return BY_LONG_RUN, {"logit_long_run": _logit(efficiency)}
        return BY_MEAN, {
            "drift": pt.log(-pt.log(efficiency)) if self.link == "loglog" else _logit(efficiency)
        }

    def _wiring(self, given: Arguments, sign: float) -> Wiring:
        if self.link not in ("logit", "loglog"):
            raise ModelError(f'link must be "logit" or "loglog"; got {self.link!r}.')
        _needs_panel(given)
        level, inputs = self._level(given)
        instead = "long_run_te or delta may vary by row"
        inputs |= {
            "logit_rho": _logit(given.single("rho", self.rho, "share", instead=instead)),
            "log_sigma_u": pt.log(given.single("sigma_u", self.sigma_u, "positive", instead=instead)),
            "period": given.rows.period,
        }
        if "drift" in inputs and inputs["drift"].ndim and given.changes_within_units(inputs["drift"]):
            inputs["unseen_drift"] = _unseen_drift(inputs["drift"], given.rows)
        if self.initial_shift is not None:
            inputs["first_shift"] = given.for_each_row(given.by_unit("initial_shift", self.initial_shift))
        if self.initial_sd_ratio is not None:
            ratio = given.single("initial_sd_ratio", self.initial_sd_ratio, "positive", instead=instead)
            inputs["log_first_ratio"] = pt.log(ratio)
        free = self.initial_shift is not None
        return Wiring(
            dynamic.Dynamic(sign, loglog=self.link == "loglog", level=level, free_start=free), inputs
        )


def _unseen_drift(drift: Any, rows: Rows) -> Any:
    """The drift in the periods missed just before each row, less that row's own.

    Before a unit's first row it is the unit's mean. In a gap it is nearer to the mean of the two neighbours,
    as far as neighbours predict a row that was seen.
    """
    own = drift - unit_means(drift, rows)[rows.unit]
    first, (flanked, after_gap) = rows.starts[:-1], rows.flanked_and_after_gaps()
    unseen = pt.zeros_like(own)[first].set(-own[first])
    if not len(after_gap):
        return unseen
    neighbours = (own[flanked - 1] + own[flanked + 1]) / 2
    trust = pt.clip((neighbours @ own[flanked] + 1e-30) / (neighbours @ neighbours + 1e-30), 0, 1)
    return unseen[after_gap].set(trust * (own[after_gap - 1] + own[after_gap]) / 2 - own[after_gap])


@dataclass(frozen=True, eq=False, kw_only=True)
class Relative(Inefficiency):
    """A normal unit effect, with inefficiency measured from the best unit's.

    ::

        y_it = (1 - speed_t) y_i,t-1 + speed_t mu_it + loading_t a_i + v_it,    a_i ~ N(mean_i, sigma_i²)
        u_it = max_j(loading_t a_j) - loading_t a_i

    It is the model of Schmidt and Sickles (1984); with a `loading`, that of Lee and Schmidt (1993); and with
    a `speed`, partial adjustment. The a_i are integrated out.

    Parameters
    ----------
    sigma, mean : number or expression
        One value, or one for each unit.
    loading, speed : number or expression
        One value, or one for each row. A speed lies between 0 and 1, and needs a `sfa.Design` with
        ``condition_on_first=True``. Without one, output adjusts at once.
    fixed : bool
        Whether `sigma` is the wide prior of fixed effects. It is then the sd of loading_t a_i, since a wide
        prior on a_i itself would shrink the loadings.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> u = sfa.inefficiency.Relative(sigma=0.3, speed=0.6)
    """

    sigma: Any
    mean: Any = 0.0
    loading: Any = 1.0
    speed: Any = None
    fixed: bool = False

    def _wiring(self, given: Arguments, sign: float) -> Wiring:
        _needs_panel(given)
        inputs = {
            "log_sigma_omega": pt.log(given.for_each_row(given.by_unit("sigma", self.sigma, "positive"))),
            "effect_mean": given.for_each_row(given.by_unit("mean", self.mean)),
            "loading": given.by_row("loading", self.loading),
        }
        if spells := given.design.spells:
            inputs |= {"initial": spells.initial, "follows": spells.follows}
        if self.speed is not None:
            if not spells:
                raise ModelError(
                    "A speed needs each row's lag. Make the Design with condition_on_first=True."
                )
            inputs["logit_speed"] = _logit(given.by_row("speed", self.speed, "share"))
        return Wiring(adjustment.Adjustment(sign, instant=self.speed is None, fixed=self.fixed), inputs)
