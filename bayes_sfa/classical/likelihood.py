"""Maximum likelihood for any model, on the likelihood that its Bayesian fit uses."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

from bayes_sfa.analysis.quantities import structural
from bayes_sfa.classical.goodness import LikelihoodRatio, criteria, likelihood_ratio
from bayes_sfa.classical.results import Estimates, caution, facts_of, labelled
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.responses import in_span, response_mismatch
from bayes_sfa.formulas.technology_columns import refuse_imposed
from bayes_sfa.formulas.variation import dependent_columns
from bayes_sfa.inference.likelihood import Likelihood
from bayes_sfa.inference.mode import Peak, Surface
from bayes_sfa.kernels.compiled import FRONTIER, LOG_SIGMA_V, Floats, Ints
from bayes_sfa.kernels.special import LOG_SQRT_2PI
from bayes_sfa.laws.base import Law
from bayes_sfa.specification.graph import structure_of
from bayes_sfa.specification.structure import Predictor, Structure

_SCALES = ("sigma_u", "sigma_omega", "sigma_persistent")
_BOUNDED_DERIVED = re.compile(r"^sigma_|_te$|_efficiency$")  # scales and efficiencies
_FLAT = 1e6  # times sd(y): a normal prior this wide is flat to rounding error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MaximumLikelihood(Estimates):
    """Maximum-likelihood estimates, named as in the posterior's summary.

    Attributes
    ----------
    loglik : float
    converged : bool
        Whether the gradient vanished at a point inside the parameter space.
    """

    loglik: float
    converged: bool
    _structure: Structure = field()
    _theta: Floats = field()

    def _bounded(self) -> np.ndarray:
        names = self.params.index.str.partition("[").get_level_values(0)
        bounded = [p.name for p in self._structure.parameters if p.support != "real"]
        derived = [d.name for d in self._structure.derived if _BOUNDED_DERIVED.search(d.name)]
        return names.isin([*bounded, *derived])

    def efficiency(self) -> pd.Series:
        """Battese and Coelli's E[exp(-u) | data] at the estimates, for each row."""
        values = _expectation(self._structure, self._theta, _mean_efficiency, np.multiply)
        return pd.Series(values, self._structure.design.rows.index, name="efficiency")

    def inefficiency(self) -> pd.Series:
        """Jondrow, Lovell, Materov and Schmidt's E[u | data] at the estimates, for each row.

        exp(-E[u | data]) is the efficiency of Hadri et al. (2003), and is never above `efficiency`.
        """
        values = _expectation(self._structure, self._theta, _mean_inefficiency, np.add)
        return pd.Series(values, self._structure.design.rows.index, name="inefficiency")


def _mean_efficiency(law: Law, y: Floats, inputs: Floats, starts: Ints) -> Floats:
    return law.expected_efficiency(y, inputs, starts)


def _mean_inefficiency(law: Law, y: Floats, inputs: Floats, starts: Ints) -> Floats:
    """Under normal noise the score of the frontier is E[v | y] / σ_v², and u = v - ε."""
    if law.relative:
        return -np.log(law.expected_efficiency(y, inputs, starts))
    if not law.one_sided:
        return np.zeros(len(y))
    if type(law).expected_efficiency is not Law.expected_efficiency:
        raise ModelError(
            "E[u | data] is found from normal noise about one frontier, which this model does not have. Use "
            "sfa.fit(model).inefficiency()."
        )
    score = law.evaluate(y, inputs, starts, gradient=True)[1][FRONTIER]
    return np.maximum(law.sign * np.exp(2 * inputs[LOG_SIGMA_V]) * score - law.residual(y, inputs), 0.0)


def _expectation(
    structure: Structure,
    theta: Floats,
    mean_of: Callable[[Law, Floats, Floats, Ints], Floats],
    join: Callable[[Floats, Floats], Floats],
) -> Floats:
    """`mean_of` each row, averaged over its unit's level. `join` brings in the persistent part."""
    likelihood, rows, units = Likelihood(structure), structure.rows, structure.units
    y, unit = likelihood.y, structure.design.rows.unit
    if units is None:
        return mean_of(rows.law, y, likelihood.inputs(theta), rows.starts)
    mean, sd, _ = likelihood(theta).levels
    unit_inputs, log_weights, values = likelihood.unit_inputs(theta), [], []
    for x in np.linspace(-8, 8, 129):
        levels = mean + sd * x
        inputs = likelihood.inputs(theta, levels)
        log_weights.append(
            rows.law.evaluate(y, inputs, rows.starts)[0]
            + units.law.evaluate(levels, unit_inputs, units.starts)[0]
        )
        value = mean_of(rows.law, y, inputs, rows.starts)
        if units.law.one_sided:
            value = join(value, mean_of(units.law, levels, unit_inputs, units.starts)[unit])
        values.append(np.nan_to_num(value))
    return (softmax(log_weights, axis=0)[:, unit] * values).sum(axis=0)


def _with_flat_effects(structure: Structure) -> tuple[Structure, float]:
    """Sampled fixed effects under a flat prior, and what turns their integral into the within likelihood."""
    if not (structure.fixed_effects and structure.units):
        return structure, 0.0
    y, sizes = structure.design.y, np.diff(structure.rows.starts)
    log_sd = np.log(_FLAT * y.std())
    units = replace(
        structure.units,
        inputs={"frontier": Predictor(offset=y.mean()), "log_sigma_v": Predictor(offset=log_sd)},
    )
    return replace(structure, units=units), float(len(sizes) * (log_sd + LOG_SQRT_2PI) + np.log(sizes).sum())


def _highest_peak(surface: Surface) -> Peak:
    """From the least-squares start, and from either side of it in every parameter but the frontier's."""
    structure, start = surface.likelihood.structure, surface.start()
    assert isinstance(structure, Structure)
    tier = structure.units or structure.rows
    linear = structure.matrix(tier.predictors[FRONTIER], tier.starts[-1]).any(axis=0)
    step = np.concatenate([p.basis[:, 0] for p in structure.parameters]) * ~linear
    peaks = [surface.climb(start + k * step, tolerance=0.01) for k in (0, 1, -1)]
    return surface.climb(max(peaks, key=lambda peak: peak.value).origin, tolerance=1e-5)


def _is_a_maximum(surface: Surface, peak: Peak, curvature: Floats) -> bool:
    """A flat top has next to no Newton step. On a ridge that rises for ever, that step stays long."""
    slope, flattest = surface.at(peak.origin)[1] @ peak.factor, np.linalg.eigvalsh(curvature).min()
    if flattest < 1e-4 or np.abs(slope).max() > 0.01:
        return False
    newton_step = np.linalg.solve(surface.chart.basis, peak.factor @ np.linalg.solve(curvature, slope))
    return bool(flattest > 0.05 or np.abs(newton_step).max() < 0.05)


def maximum_likelihood(model: pm.Model) -> MaximumLikelihood:
    """Maximise a model's likelihood, with inefficiency and unit effects integrated out. Priors are ignored.

    Standard errors come from the observed information. True fixed effects are integrated under a
    flat prior, which gives the consistent estimator of Chen, Schmidt and Wang (2014).

    Parameters
    ----------
    model : pymc.Model
        From any factory in `sfa.models`.

    Returns
    -------
    MaximumLikelihood
        With ``loglik``, ``params``, ``std_errors``, ``tidy()``, ``efficiency()`` and ``inefficiency()``.
        ``statistics`` has AIC and BIC, unless fixed effects make the likelihood one of other data.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(output) ~ log(capital) + log(labour)", sfa.datasets.load("front41"))
    >>> round(sfa.classical.maximum_likelihood(model).loglik, 4)
    -17.0272
    """
    structure, constant = _with_flat_effects(structure_of(model, "Maximum likelihood"))
    refuse_imposed(structure.design.technology)
    if structure.recipe.options.get("shrinkage", "full") not in ("full", "none", 0):
        raise ModelError(
            'Partial shrinkage is a prior, which maximum likelihood ignores. Use shrinkage="full" or "none".'
        )
    surface = Surface(Likelihood(structure, tolerance=1e-9), None)
    peak = _highest_peak(surface)
    curvature = surface.curvature(peak.origin, peak.factor, 0.01, central=True)

    points = peak.origin + 1e-4 * np.vstack([np.zeros(structure.size), peak.factor.T, -peak.factor.T])
    theta = np.array([surface.theta(w)[0] for w in points])
    found = structural(structure, theta[None])
    labels, values = found.labels, found.values
    estimate, (above, below) = values[:, 0, 0], np.split(values[:, 0, 1:], 2, axis=1)
    slopes, notes = (above - below) / 2e-4, list[str]()

    # On a boundary the likelihood is flat in the unconstrained parameter, so its sd there is huge.
    spread = np.linalg.norm(theta[1 : structure.size + 1] - theta[0], axis=0) / 1e-4
    edge = [
        p.name
        for p in structure.parameters
        if p.support != "real" and spread[structure.slices[p.name]].max() > 4
    ]
    converged = not edge and _is_a_maximum(surface, peak, curvature)
    if not converged:
        where = f"on the boundary of {', '.join(edge)}" if edge else "on a ridge, or was not reached"
        caution(
            notes,
            f"The maximum is {where}, so there are no standard errors. Simplify the model, or use sfa.fit.",
        )
    if structure.fixed_effects and not structure.units:
        notes.append(
            "The fixed effects are integrated under their wide prior, on which the log-likelihood depends."
        )
    covariance = (
        slopes @ np.linalg.solve(curvature, slopes.T) if converged else np.full((len(labels),) * 2, np.nan)
    )
    loglik = peak.value + constant
    facts = facts_of(f"Maximum likelihood: {structure.title}", structure.design, "observed information")
    return MaximumLikelihood(
        **labelled(labels, estimate, covariance),
        facts=facts | {"Log-likelihood": f"{loglik:.4f}"},
        notes=notes,
        statistics={}
        if structure.fixed_effects
        else criteria(loglik, parameters=structure.size, rows=len(structure.design.y)),
        loglik=loglik,
        converged=converged,
        _structure=structure,
        _theta=theta[0],
    )


def _integrated_prior(structure: Structure) -> dict[str, float] | None:
    """The wide prior of fixed effects, if the maximised likelihood depends on it."""
    if structure.units or not structure.fixed_effects:
        return None
    return {name: round(float(value), 9) for name, value in structure.fixed_effects.prior.parameters.items()}


def _check_offset(small: Structure, large: Structure) -> None:
    """A model of y - d is one of y with d as an offset, which the larger model must be able to match."""
    design, rows = large.design, large.design.rows
    offset, terms = design.y - small.design.y, design.x.values
    if large.fixed_effects:
        offset, terms = rows.within(offset), np.column_stack([rows.within(terms), np.ones(len(terms))])
    names = f"{small.design.response} and {design.response}"
    if not in_span(offset, terms, design.y):
        raise ModelError(
            f"The difference between {names} is not a combination of the second model's terms, so that "
            "model does not nest the first. Add it as a term, or check their order."
        )
    if "speed" in small.slices and not in_span(offset, np.ones((len(offset), 1)), design.y):
        raise ModelError(
            f"Under partial adjustment {names} have different lags, so neither model nests the other. Give "
            "both the same response, or use sfa.compare."
        )


def likelihood_ratio_test(
    restricted: MaximumLikelihood, full: MaximumLikelihood, *, boundary: bool | None = None
) -> LikelihoodRatio:
    """Test a model against a larger one that nests it: 2 (loglik of `full` - loglik of `restricted`).

    Parameters
    ----------
    restricted, full : MaximumLikelihood
        Fits on the same rows. That one nests the other is for you to know. Their responses may differ by
        terms of `full`: ``log(y / L) ~ log(K / L)`` against ``log(y) ~ log(K) + log(L)`` tests constant
        returns to scale.
    boundary : bool, optional
        Whether the restriction puts a parameter on the edge of its range. By default, whether it
        removes a scale or sets the speed to 1. The mixed χ² is exact for one such parameter, and is
        Kodde and Palm's (1986) upper bound for more.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> formula, firms = "log(output) ~ log(capital) + log(labour)", sfa.datasets.load("front41")
    >>> models = [sfa.models.pooled(formula, firms, inefficiency=law) for law in ("none", "halfnormal")]
    >>> test = sfa.classical.likelihood_ratio_test(*map(sfa.classical.maximum_likelihood, models))
    >>> test.boundary, round(test.statistic, 2)
    (True, 2.84)
    """
    if not (isinstance(restricted, MaximumLikelihood) and isinstance(full, MaximumLikelihood)):
        raise ModelError("Give two results of sfa.classical.maximum_likelihood.")
    small, large = restricted._structure, full._structure
    if not small.design.rows.index.equals(large.design.rows.index):
        raise ModelError("The two fits have different rows, so their likelihoods cannot be compared.")
    if mismatch := response_mismatch(small.design, large.design):
        raise ModelError(
            f"The two fits have {mismatch}, so their likelihoods cannot be compared. Responses may differ "
            "only by a combination of the larger model's terms, as log(y) and log(y / L) do if it has log(L)."
        )
    if bool(small.fixed_effects) != bool(large.fixed_effects):
        raise ModelError(
            "Only one of the fits has fixed effects, which changes what its likelihood is a density of."
        )
    if _integrated_prior(small) != _integrated_prior(large):
        raise ModelError(
            "The two fits integrate their fixed effects under different priors, so their likelihoods differ "
            'by a constant. Compare true_fixed_effects with true_fixed_effects(inefficiency="none").'
        )
    _check_offset(small, large)
    if "theta" in large.slices.keys() - small.slices.keys():
        rows = small.design.rows
        dummies = (rows.period[:, None] == rows.periods.index.to_numpy()).astype(float)
        if len(dependent_columns(np.column_stack([large.design.x.values, dummies]))) < dummies.shape[1]:
            raise ModelError(
                "Without period effects, theta times the effects' mean is a free pattern over time, and the "
                f"test would reject too often. Add C({rows.index.names[-1]}) to both formulas."
            )
    statistic, dof = 2 * (full.loglik - restricted.loglik), large.size - small.size
    if dof < 1 or statistic < -0.01:
        raise ModelError(
            f"The second model must nest the first, but it has {dof} more parameters and a log-likelihood "
            f"that is {statistic / 2:.3g} higher. Check their order."
        )
    if boundary is None:
        removed = {name.removesuffix("_coef") for name in large.slices} - {
            name.removesuffix("_coef") for name in small.slices
        }
        boundary = bool(removed & {*_SCALES, "speed"})
    return likelihood_ratio(statistic, dof, boundary=boundary)
