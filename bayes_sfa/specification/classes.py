"""Turns the model of one class into that of several, whose priors are alike under every relabelling."""

import copy
import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import logsumexp, softmax

from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.base import StaticLaw
from bayes_sfa.laws.classes import Classes, in_class
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft
from bayes_sfa.specification.inefficiency import per_unit
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.structure import Labelling, Parameter, Predictor, Tier

_MOST_CLASSES = 5
_LOG_ODDS_SD = 1.25  # of each class's own; a difference has √2 times this
_TRIES, _SWEEPS, _MOST_UNITS = 12, 30, 2000


def shared_priors(priors: Any) -> Any:
    """A saved fit's priors are by class, and the draft takes them once."""
    if not isinstance(priors, Mapping):
        return priors
    shared = copy.copy(priors) if isinstance(priors, dict) else dict(priors)
    for name, prior in priors.items():
        if isinstance(prior, Choice):
            shared[re.sub(r"_\d$", "", name)] = shared.pop(name)
        elif name == "membership" or re.search(r"_\d$", str(name)):
            raise PriorError(
                f"A prior for {name} would tell the classes apart, and the evidence counts them as alike. "
                "Give one for beta, sigma_v or sigma_u, which all classes get; use prior_width; or write the "
                "model with sfa.inefficiency.Classes."
            )
    return shared


def check_classes(draft: Draft, classes: Any) -> None:
    if (
        isinstance(classes, bool)
        or not isinstance(classes, int | np.integer)
        or not 0 < classes <= _MOST_CLASSES
    ):
        raise ModelError(f"classes must be a whole number from 1 to {_MOST_CLASSES}; got {classes!r}.")
    units, rows, needed = len(draft.design.rows.units), len(draft.design.y), len(draft.design.x.columns) + 2
    if classes > max(most := min(units // 2, rows // (2 * needed)), 1):
        raise ModelError(
            f"{classes} classes are too many for {units:,} units with {rows:,} rows: each needs at least two "
            f"units, and two rows for each of its {needed} parameters. Use at most {max(most, 1)}."
        )
    if classes == 1 and "membership" in draft.design.sides:
        raise ModelError("With one class there is no membership to explain. Leave membership= out.")


def _regression_mixture(draft: Draft, classes: int) -> tuple[Floats, Floats, Floats]:
    """Each class's slopes, residual sd and share, largest first: the best of a few runs of EM."""
    design, rng = draft.design, np.random.default_rng(0)
    kept = design.rows.unit % -(-len(design.rows.units) // _MOST_UNITS) == 0
    x, unit = design.x.values[kept], np.unique(design.rows.unit[kept], return_inverse=True)[1]
    basis = defaults.orthonormal_basis(design.x.values)
    q, residual = x @ basis, design.y[kept] - x @ draft.slopes
    runs = []
    for _ in range(_TRIES if classes > 1 else 1):
        slopes = rng.normal(0, draft.scales.pooled / np.sqrt(q.shape[1]), (classes, q.shape[1]))
        sd, share = np.full(classes, 0.5 * draft.scales.pooled), np.full(classes, 1 / classes)
        for _ in range(_SWEEPS):
            by_row = -0.5 * ((residual - slopes @ q.T) / sd[:, None]) ** 2 - np.log(sd)[:, None]
            joint = np.log(share)[:, None] + [np.bincount(unit, own) for own in by_row]
            chances = softmax(joint, axis=0)
            share = (chances.sum(axis=1) + 1) / (chances.shape[1] + classes)
            for c, weight in enumerate(chances[:, unit]):  # a few rows' worth of prior keeps each class alive
                slopes[c] = np.linalg.solve(
                    (q.T * weight) @ q + np.eye(q.shape[1]), (q.T * weight) @ residual
                )
                squares = weight @ (residual - q @ slopes[c]) ** 2 + draft.scales.pooled**2
                sd[c] = np.sqrt(squares / (weight.sum() + 4))
        order = np.argsort(-share)
        runs.append((logsumexp(joint, axis=0).sum(), slopes[order] @ basis.T, sd[order], share[order]))
    return max(runs, key=lambda run: run[0])[1:]


def _start(draft: Draft, template: list[Parameter], w: Floats, classes: int, filled: int) -> Floats:
    """A θ in which the first `filled` classes have units, and the rest have none."""
    changes, sds, shares = _regression_mixture(draft, filled)
    spare, parts = classes - filled, []
    changes = np.vstack([changes, np.tile(10 * template[0].basis[:, 0], (spare, 1))])
    for change, ratio in zip(changes, [*(sds / draft.scales.pooled), *np.ones(spare)], strict=True):
        for p in template:
            if p.name == "beta":  # the frontier's height above the data shrinks with the class's spread
                parts.append(draft.slopes + change + ratio * (p.start - draft.slopes))
            else:
                parts.append(p.start + np.log(ratio) * p.name.startswith("sigma"))
    log_odds = np.log(np.r_[shares, np.full(spare, 0.5 / len(w))] / shares[0])
    return np.concatenate(
        [*parts, np.outer(log_odds[1:], defaults.least_squares(w, np.ones(len(w)))).ravel()]
    )


def _relabellings(classes: int, size: int, terms: int) -> tuple[Floats, ...]:
    """Each order of the classes, as a matrix on θ. Log odds are against whichever class comes first."""
    found = []
    for order in itertools.permutations(range(classes)):
        moved = np.eye(classes)[list(order)]
        odds = (moved[1:] - moved[0])[:, 1:]
        found.append(linalg.block_diag(np.kron(moved, np.eye(size)), np.kron(odds, np.eye(terms))))
    return tuple(found)


def in_classes(draft: Draft, one_class: Tier, classes: int) -> Tier:
    """Repeat the draft's parameters for each class, and add the log odds."""
    assert isinstance(one_class.law, StaticLaw)
    law, rows = Classes(draft.sign, base=one_class.law, count=classes), draft.design.rows
    template, given = list(draft.parameters), per_unit(draft, "membership")
    w, terms = (
        (np.ones((len(rows.units), 1)), ("Intercept",)) if given is None else (given.values, given.columns)
    )
    start, *other_starts = (_start(draft, template, w, classes, filled) for filled in range(classes, 0, -1))
    draft.parameters.clear()
    inputs = {}
    for label in law.labels:
        for p in template:
            own, start = np.split(start, [len(p.start)])
            draft.parameters.append(replace(p, name=in_class(p.name, label), start=own))
        for name, predictor in one_class.inputs.items():
            parts = {in_class(part, label): matrix for part, matrix in predictor.parts.items()}
            inputs[in_class(name, label)] = Predictor(parts, predictor.offset)
    if classes > 1:
        sd, basis = _LOG_ODDS_SD * draft.scales.width, defaults.orthonormal_basis(w)
        differences = np.column_stack([-np.ones(classes - 1), np.eye(classes - 1)])
        prior = defaults.multivariate_normal(np.zeros(len(start)), sd * np.kron(differences, basis))
        draft.vector(
            "membership",
            dim="membership_term",
            labels=[f"class {label}: {term}" for label in law.labels[1:] for term in terms],
            default=Choice(prior, "default", f"Normal(0, {sd:.3g}) in each class, on orthonormalised terms"),
            vague=prior,
            start=start,
            basis=0.5 * np.kron(np.eye(classes - 1), basis),
        )
        for label, own in zip(law.labels[1:], np.eye(classes - 1), strict=True):
            inputs[in_class("log_odds", label)] = Predictor({"membership": np.kron(own, w)[rows.unit]})
    size = sum(len(p.start) for p in template)
    labelling = Labelling(_relabellings(classes, size, len(terms)), tuple(other_starts))
    return Tier(law=law, inputs=inputs, starts=rows.starts, labelling=labelling)
