"""Simulated panels with known parameters, for teaching and for testing an estimator.

Every function takes ``units``, ``periods``, ``beta`` (the intercept, then the slopes of the standard normal
regressors ``x1``, ``x2``, ...), ``side``, ``gaps`` (the share of rows removed at random; each unit keeps at
least one) and ``seed``. Periods are numbered from 1, and v is N(0, σ_v²). The equations are those of a
production frontier; on the cost side inefficiency is added. Unit effects are N(0, σ_ω²), and ``correlation``
is that of the effect with each regressor in each period.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import ModelError

__all__ = [
    "Simulation", "dynamic", "four_component", "partial_adjustment", "persistent", "slow_regressors", "static"
]  # fmt: skip

type _Numbers = Sequence[float] | np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated ``panel``, the ``formula`` of its frontier, and what generated it.

    Attributes
    ----------
    truth : dict
        The parameters, by their names in the posterior.
    efficiency : pandas.Series
        The true efficiency, by (unit, time).
    effect : pandas.Series
        The true unit effect, by unit.
    persistent_efficiency, transient_efficiency : pandas.Series or None
        The two factors of ``efficiency`` in the four-component model, by (unit, time).
    """

    panel: Panel
    formula: str
    truth: dict[str, Any]
    efficiency: pd.Series
    effect: pd.Series
    persistent_efficiency: pd.Series | None = None
    transient_efficiency: pd.Series | None = None

    def __repr__(self) -> str:
        shown = {k: np.round(v, 4).tolist() for k, v in self.truth.items() if not isinstance(v, pd.Series)}
        truth = ", ".join(f"{name} = {value}" for name, value in shown.items())
        return f"Simulated data: {self.formula}\n{self.panel!r}\nTruth: {truth}"


def _check(low: float = -np.inf, high: float = np.inf, ends: str = "()", **values: Any) -> None:
    """Refuse any value outside the interval, whose ``ends`` are written as brackets."""
    for name, value in values.items():
        if not isinstance(value, Real) or not (
            low < float(value) < high or (value, ends[0]) == (low, "[") or (value, ends[1]) == (high, "]")
        ):
            raise ModelError(
                f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}."
            )


def _choose(name: str, value: str, *valid: str) -> None:
    if value not in valid:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, valid))}; got {value!r}.")


def _vector(name: str, values: Any, length: int | None = None) -> np.ndarray:
    array = np.array(values, dtype=object)
    finite = array.ndim == 1 and all(isinstance(v, Real) and np.isfinite(float(v)) for v in array)
    if not finite or not len(array) or length not in (None, len(array)):
        raise ModelError(
            f"{name} must be a list of {length or 'one or more'} finite numbers; got {values!r}."
        )
    return array.astype(np.float64)


class _Draw:
    """The regressors, unit effects and noise of a complete panel, as arrays of (units, periods)."""

    def __init__(
        self, units: int, periods: int, beta: _Numbers, side: str, gaps: float, seed: int | None,
        sigma_v: float, sigma_omega: float, correlation: float,
    ) -> None:  # fmt: skip
        for name, size, least in [("units", units, 1), ("periods", periods, 1), ("seed", seed or 0, 0)]:
            if not isinstance(size, Integral) or size < least:
                raise ModelError(f"{name} must be a whole number of at least {least}; got {size!r}.")
        _choose("side", side, "production", "cost")
        _check(0, 1, "[)", gaps=gaps)
        _check(0, ends="[)", sigma_v=sigma_v, sigma_omega=sigma_omega)
        _check(-1, 1, correlation=correlation)
        if correlation and not sigma_omega:
            raise ModelError(f"correlation={correlation} needs a unit effect. Give sigma_omega above 0.")
        self.removed = round(gaps * units * periods)
        if self.removed > units * (periods - 1):
            raise ModelError(f"gaps={gaps} would leave some unit with no row. Lower it, or add periods.")
        self.rng, self.shape = np.random.default_rng(seed), (units, periods)
        self.beta, self.correlation = _vector("beta", beta), correlation
        self.sign = 1 if side == "production" else -1
        self.standard_effect = self.rng.normal(size=(units, 1))
        self.effect = sigma_omega * self.standard_effect
        self.columns = {f"x{k}": self.regressor(periods) for k in range(1, len(self.beta))}
        self.terms = list(self.columns)
        self.v = sigma_v * self.rng.normal(size=self.shape)
        self.truth: dict[str, Any] = {"sigma_v": sigma_v} | (
            {"sigma_omega": sigma_omega} if sigma_omega else {}
        )

    def regressor(self, periods: int) -> np.ndarray:
        own = self.rng.normal(size=(self.shape[0], periods))
        return self.correlation * self.standard_effect + np.sqrt(1 - self.correlation**2) * own

    def frontier(self) -> np.ndarray:
        terms = (b * self.columns[name] for b, name in zip(self.beta[1:], self.terms, strict=True))
        return sum(terms, np.full(self.shape, self.beta[0]))

    def covariate(self, name: str, slope: float, periods: int) -> np.ndarray:
        """``slope`` times the standard normal column ``name``, which is drawn when it is first needed."""
        if slope and name not in self.columns:
            self.columns[name] = self.rng.normal(size=(self.shape[0], periods))
        return slope * self.columns.get(name, np.zeros((self.shape[0], 1)))

    def inefficiency(
        self, law: str, sigma_u: float, mu_u: float, periods: int, **slopes: float
    ) -> np.ndarray:
        _choose("inefficiency", law, "halfnormal", "exponential", "truncnormal", "none")
        _check(0, ends="[)", sigma_u=sigma_u)
        _check(mu_u=mu_u, **slopes)  # type: ignore[arg-type]
        mu_slope, sigma_slope = slopes.get("mu_u_slope", 0.0), slopes.get("sigma_u_slope", 0.0)
        if (mu_u or mu_slope) and (law != "truncnormal" or not sigma_u):
            raise ModelError('mu_u and mu_u_slope need inefficiency="truncnormal" and sigma_u above 0.')
        size = (self.shape[0], periods)
        if law == "none" or not sigma_u:
            if sigma_slope:
                raise ModelError("sigma_u_slope has no effect without inefficiency. Leave it out.")
            return np.zeros(size)
        self.truth |= {"sigma_u": sigma_u} | {name: slope for name, slope in slopes.items() if slope}
        scale = sigma_u * np.exp(self.covariate("z", sigma_slope, periods))
        if law != "truncnormal":
            return scale * (
                self.rng.exponential(size=size) if law == "exponential" else abs(self.rng.normal(size=size))
            )
        self.truth["mu_u"] = mu_u
        mu = mu_u + self.covariate("z", mu_slope, periods)
        return stats.truncnorm.rvs(-mu / scale, np.inf, mu, scale, size=size, random_state=self.rng)

    def finish(self, u: np.ndarray, y: np.ndarray | None = None, **parts: np.ndarray) -> Simulation:
        """Remove the gaps and label the rest. Unless it is given, y is frontier + effect + v ∓ u."""
        y = self.frontier() + self.effect + self.v - self.sign * u if y is None else y
        units, periods = self.shape
        lot = self.rng.random(self.shape)
        lot[np.arange(units), self.rng.integers(periods, size=units)] = np.inf
        keep = np.sort(np.argsort(lot, axis=None)[self.removed :])
        labels = [np.arange(1, units + 1), np.arange(1, periods + 1)]
        index = pd.MultiIndex.from_product(labels, names=["unit", "time"])[keep]

        def column(values: np.ndarray, name: str) -> pd.Series:
            return pd.Series(np.broadcast_to(values, self.shape).ravel()[keep], index, name=name)

        data = {
            name: column(values, name) for name, values in ({"y": y} | self.columns).items() if name != "time"
        }
        return Simulation(
            Panel(pd.DataFrame(data).reset_index(), unit="unit", time="time"),
            f"y ~ {' + '.join(self.terms) or 1}",
            {"beta": self.beta} | self.truth,
            column(np.exp(-u), "efficiency"),
            pd.Series(self.effect[:, 0], pd.Index(labels[0], name="unit"), name="effect"),
            **{name: column(np.exp(-part), name) for name, part in parts.items()},
        )


def dynamic(
    *, units: int = 100, periods: int = 10, beta: _Numbers = (2.0, 1.0, -1.0), sigma_v: float = 0.05,
    delta: float = 0.2, rho: float = 0.8, sigma_u: float = 0.25, sigma_omega: float = 0.2,
    correlation: float = 0.0, link: str = "logit", drift: float = 0.0,
    side: str = "production", gaps: float = 0.0, seed: int | None = None,
) -> Simulation:  # fmt: skip
    """A dynamic frontier. The defaults are the design of Table 1 in Emvalomatis (2012).

        y_it = x_it'β + ω_i + v_it + log TE_it,    s_it ~ N(δ + drift · z_i + ρ s_i,t−1, σ_u²)

    The state s starts from its stationary law. It is logit(TE), or log(−log TE) if ``link="loglog"``.
    A non-zero ``drift`` adds a standard normal column ``z``, constant within units; the true ``delta`` is
    then (δ, drift), and ``long_run_te`` is a Series by unit.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> round(sfa.simulate.dynamic(seed=1).truth["long_run_te"], 3)
    0.731
    """
    draw = _Draw(units, periods, beta, side, gaps, seed, sigma_v, sigma_omega, correlation)
    _choose("link", link, "logit", "loglog")
    _check(delta=delta, drift=drift)
    _check(0, 1, "[)", rho=rho)
    _check(0, sigma_u=sigma_u)
    mean = (delta + draw.covariate("z", drift, 1)) / (1 - rho)
    deviation = sigma_u * draw.rng.normal(size=draw.shape)
    deviation[:, 0] /= np.sqrt(1 - rho**2)
    for t in range(1, periods):
        deviation[:, t] += rho * deviation[:, t - 1]

    def inefficiency(state: np.ndarray) -> np.ndarray:
        return -special.log_expit(state) if link == "logit" else np.exp(state)

    long_run = pd.Series(np.exp(-inefficiency(mean[:, 0])), pd.RangeIndex(1, units + 1, name="unit"))
    draw.truth |= {"sigma_u": sigma_u, "rho": rho, "delta": np.array([delta, drift]) if drift else delta}
    draw.truth["long_run_te"] = long_run if drift else float(long_run.iloc[0])
    return draw.finish(inefficiency(mean + deviation))


def static(
    *, units: int = 100, periods: int = 10, beta: _Numbers = (2.0, 1.0, -1.0), sigma_v: float = 0.1,
    inefficiency: str = "halfnormal", sigma_u: float = 0.3, mu_u: float = 0.0, sigma_u_slope: float = 0.0,
    sigma_v_slope: float = 0.0, mu_u_slope: float = 0.0, sigma_omega: float = 0.0, correlation: float = 0.0,
    side: str = "production", gaps: float = 0.0, seed: int | None = None,
) -> Simulation:  # fmt: skip
    """A frontier whose inefficiency is independent from row to row.

        y_it = x_it'β + ω_i + v_it − u_it

    u is ``"halfnormal"`` N⁺(0, σ_u²), ``"exponential"`` with mean σ_u, ``"truncnormal"`` N⁺(μ_u, σ_u²), or
    ``"none"``. Non-zero slopes add the standard normal columns ``z`` and ``w``: log σ_u gains
    ``sigma_u_slope`` · z, μ_u gains ``mu_u_slope`` · z, and log σ_v gains ``sigma_v_slope`` · w.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> list(sfa.simulate.static(sigma_u_slope=0.5, seed=1).panel.frame)
    ['unit', 'time', 'y', 'x1', 'x2', 'z']
    """
    draw = _Draw(units, periods, beta, side, gaps, seed, sigma_v, sigma_omega, correlation)
    _check(sigma_v_slope=sigma_v_slope)
    u = draw.inefficiency(
        inefficiency, sigma_u, mu_u, periods, sigma_u_slope=sigma_u_slope, mu_u_slope=mu_u_slope
    )
    if sigma_v_slope:
        draw.v *= np.exp(draw.covariate("w", sigma_v_slope, periods))
        draw.truth["sigma_v_slope"] = sigma_v_slope
    return draw.finish(u)


def persistent(
    *, units: int = 100, periods: int = 10, beta: _Numbers = (2.0, 1.0, -1.0), sigma_v: float = 0.1,
    inefficiency: str = "halfnormal", sigma_u: float = 0.3, mu_u: float = 0.0, eta: float = 0.0,
    side: str = "production", gaps: float = 0.0, seed: int | None = None,
) -> Simulation:  # fmt: skip
    """A frontier with one draw of inefficiency for each unit, from one of the laws of `static`.

        y_it = x_it'β + v_it − exp(−η (t − T)) u_i,    T the panel's last period

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> sfa.simulate.persistent(eta=0.1, seed=1).efficiency.loc[1].is_monotonic_increasing
    True
    """
    draw = _Draw(units, periods, beta, side, gaps, seed, sigma_v, 0.0, 0.0)
    _check(eta=eta)
    u = draw.inefficiency(inefficiency, sigma_u, mu_u, 1)
    draw.truth |= {"eta": eta} if eta else {}
    return draw.finish(u * np.exp(-eta * (np.arange(1, periods + 1) - periods)))


def four_component(
    *, units: int = 100, periods: int = 10, beta: _Numbers = (2.0, 1.0, -1.0), sigma_v: float = 0.1,
    sigma_u: float = 0.2, sigma_persistent: float = 0.3, sigma_omega: float = 0.1, correlation: float = 0.0,
    side: str = "production", gaps: float = 0.0, seed: int | None = None,
) -> Simulation:  # fmt: skip
    """A frontier with a unit effect, and half-normal persistent and transient inefficiency.

        y_it = x_it'β + ω_i − h_i + v_it − u_it,    h_i ~ N⁺(0, σ_persistent²),    u_it ~ N⁺(0, σ_u²)

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> sfa.simulate.four_component(seed=1).persistent_efficiency.loc[1].nunique()
    1
    """
    draw = _Draw(units, periods, beta, side, gaps, seed, sigma_v, sigma_omega, correlation)
    _check(0, ends="[)", sigma_persistent=sigma_persistent)
    u = draw.inefficiency("halfnormal", sigma_u, 0.0, periods)
    h = sigma_persistent * abs(draw.rng.normal(size=(units, 1)))
    draw.truth["sigma_persistent"] = sigma_persistent
    return draw.finish(h + u, persistent_efficiency=h, transient_efficiency=u)


def slow_regressors(
    *, units: int = 50, periods: int = 10, beta: _Numbers = (2.0, 1.0, -1.0), gamma: float = 0.5,
    ratio: float = 3.0, correlation: float = 0.3, sigma_v: float = 0.1, sigma_u: float = 0.2,
    sigma_omega: float = 0.2, side: str = "production", gaps: float = 0.0, seed: int | None = None,
) -> Simulation:  # fmt: skip
    """A half-normal frontier with a fast regressor ``x1``, a slow one ``x2`` and a time-invariant ``z``.

        y_it = β_0 + β_1 x1_it + β_2 x2_it + γ z_i + ω_i + v_it − u_it

    The unit means of ``x2`` are standard normal and have the given ``correlation`` with ω. Deviations from
    them have the standard deviation 1 / ``ratio``. The formula leaves ``z`` out, and ``effect`` is ω alone.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> table = sfa.simulate.slow_regressors(units=2000, ratio=3, seed=1).panel.describe().table
    >>> round(table.loc["x2", "between / within"])
    3
    """
    draw = _Draw(
        units, periods, _vector("beta", beta, 3), side, gaps, seed, sigma_v, sigma_omega, correlation
    )
    _check(0, ratio=ratio)
    _check(gamma=gamma)
    if periods < 2:
        raise ModelError(f"A between / within ratio needs at least 2 periods; got periods={periods}.")
    fast, moves = draw.rng.normal(size=(2, *draw.shape))
    moves = (moves - moves.mean(axis=1, keepdims=True)) * np.sqrt(periods / (periods - 1))
    z = draw.rng.normal(size=(units, 1))
    draw.columns = {"x1": fast, "x2": draw.regressor(1) + moves / ratio, "z": z}
    draw.truth["gamma"] = gamma
    u = draw.inefficiency("halfnormal", sigma_u, 0.0, periods)
    return draw.finish(u, draw.frontier() + gamma * z + draw.effect + draw.v - draw.sign * u)


def partial_adjustment(
    *, units: int = 200, periods: int = 7, beta: _Numbers = (1.0, 0.6, 0.3), speed: float | _Numbers = 0.5,
    theta: _Numbers | None = None, trend: float = 0.0, sigma_v: float = 0.1, sigma_omega: float = 0.1,
    correlation: float = 0.0, side: str = "production", gaps: float = 0.0, seed: int | None = None,
) -> Simulation:  # fmt: skip
    """Output that closes a share λ of its gap to the frontier in each period.

        y_it = (1 − λ_t) y_i,t−1 + λ_t (x_it'β + trend · t) + θ_t ω_i + v_it

    ``speed`` is λ, as one number or one for each period; 1 gives static data. ``theta`` has a number for
    each period and ends in 1. A non-zero ``trend`` adds ``time`` to the formula and its slope to the true
    ``beta``. The process has long been running at λ_1 and θ_1 when it is first seen, so y_i1 is correlated
    with ω_i. Efficiency is exp(−(max_j θ_t ω_j − θ_t ω_i)); on the cost side the best unit is the lowest.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> float(sfa.simulate.partial_adjustment(speed=0.5, seed=1).efficiency.max())
    1.0
    """
    draw = _Draw(units, periods, beta, side, gaps, seed, sigma_v, sigma_omega, correlation)
    constant = isinstance(speed, Real)
    speeds = _vector("speed", [speed] * periods if constant else speed, periods)
    for value in speeds.tolist():
        _check(0.01, 1, "[]", speed=value)
    _check(trend=trend)
    draw.truth["speed"] = speed if constant else speeds
    loadings = np.ones(periods)
    if theta is not None:
        draw.truth["theta"] = loadings = _vector("theta", theta, periods)
        if loadings[-1] != 1:
            raise ModelError(
                f"theta must end in 1, which fixes its scale; got {loadings[-1]:g}. Divide by that."
            )
    shift, last = loadings * draw.effect, np.zeros((units, 1))
    for t in range(-int(20 / speeds[0]), 1):  # The start keeps a weight below exp(−20).
        potential = draw.beta[0] + trend * t + sum(b * draw.regressor(1) for b in draw.beta[1:])
        last += speeds[0] * (potential - last) + shift[:, :1] + sigma_v * draw.rng.normal(size=(units, 1))
    if trend:
        draw.columns["time"] = np.arange(1, periods + 1)
        draw.terms, draw.beta = [*draw.terms, "time"], np.append(draw.beta, trend)
    y = speeds * draw.frontier() + shift + draw.v
    for t in range(periods):
        y[:, t] += (1 - speeds[t]) * (y[:, t - 1] if t else last[:, 0])
    return draw.finish((draw.sign * shift).max(axis=0) - draw.sign * shift, y)
