"""What the models that measure efficiency from the best unit share."""

from dataclasses import replace

import numpy as np

from bayes_sfa.data.names import count, quoted
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.matrix import check_rank
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.adjustment import Adjustment
from bayes_sfa.specification import defaults, effects
from bayes_sfa.specification.draft import Draft, one_of
from bayes_sfa.specification.model import FrontierModel
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Coupling, Predictor, Tier


def instant_adjustment(draft: Draft, name: str, varying: bool) -> FrontierModel:
    options = draft.recipe.options
    conditional = options["condition_on_first"]
    one_of("condition_on_first", conditional, [False, True])
    kind = ("random" if conditional else "fixed") if options["effects"] is None else options["effects"]
    one_of("effects", kind, ["fixed", "random"])
    return relative_frontier(draft, f"{name}, {kind} effects", True, varying, kind == "fixed", conditional)


def _rebase_period_effects(design: DesignArrays, between: list[int]) -> DesignArrays:
    """Drop the period dummies that lost their rows or their baseline along with the first period."""
    order = sorted(
        (j for j in range(len(design.x.columns)) if j not in between),
        key=lambda j: (j != design.x.intercept, -j),
    )
    design = design.without([order[k] for k in effects.dependent_columns(design.x.values[:, order])])
    check_rank(design.x, "The formula, without each spell's first row")
    return design


def _condition_on_first(draft: Draft, periods_needed: int) -> tuple[Floats, Floats, list[str], Floats]:
    """Drop each spell's first row.

    Returns the kernel's INITIAL and FOLLOWS, and the labels and values of the terms of the effect's mean.
    """
    whole, rows = draft.design, draft.design.rows
    kept = np.r_[False, (np.diff(rows.unit) == 0) & (np.diff(rows.period) == 1)]
    sizes = np.bincount(rows.unit[kept], minlength=len(rows.units))
    if sizes.max() + 1 < periods_needed:
        raise ModelError(
            f"Too few periods: this model needs units seen in at least {periods_needed} consecutive "
            f"periods, since the first is only a lag, but the most here is {sizes.max() + 1}. Use a static "
            "model, or, if the periods are evenly spaced, check the step in panel.describe()."
        )
    if (sizes == 0).any():
        short = rows.units[sizes == 0]
        draft.cautions.append(
            f"Left out {count(len(short), 'unit')} with no two consecutive periods, and so no lag: "
            f"{quoted(short)}."
        )
    first, follows = np.flatnonzero(~kept & np.roll(kept, -1)), np.roll(kept, 1)[kept]
    draft.notes.append(f"Conditions on {count(len(first), 'first row')} of spells.")
    between = effects.varies_between(draft, whole.x.first_order)
    initial = np.column_stack([whole.y, whole.x.values[:, whole.x.first_order]])[first]
    draft.use(
        _rebase_period_effects(whole.take(kept), effects.varies_between(draft, range(len(whole.x.columns))))
    )
    owner = draft.design.rows.unit[~follows]
    spells = np.array([np.bincount(owner, column) / np.bincount(owner) for column in initial.T]).T
    values = np.column_stack([spells, draft.design.rows.unit_means(whole.x.values[kept][:, between])])
    labels = [
        f"first {term}" for term in (whole.response, *(whole.x.columns[j] for j in whole.x.first_order))
    ]
    labels += [f"mean {whole.x.columns[j]}" for j in between]
    lost = {j - 1 for j in effects.dependent_columns(np.column_stack([np.ones(len(values)), values]))}
    keep = [j for j in range(len(labels)) if j not in lost]
    if len(keep) + 2 > len(values):
        raise ModelError(
            f"Too few units: the effect's mean has {len(keep)} terms, from the first row and the regressors' "
            f"means, but there are {len(values)} units. Use fewer regressors."
        )
    return (
        np.where(follows, 0.0, np.roll(whole.y, 1)[kept]),
        follows,
        [labels[j] for j in keep],
        values[:, keep],
    )


def _scale_frontier_by_speed(draft: Draft) -> None:
    """Make the prior of β one on the short-run effects λβ, except for terms whose prior the user gave.

    A wide prior on β itself would reward a small λ by 1 / λ for each term, and so drag λ towards zero.
    """
    for position, beta in enumerate(draft.parameters):
        choice = beta.choice
        if beta.name == "beta" and (choice.origin != "user" or choice.stated):
            if not draft.book.restored:
                whose = "their sds" if choice.stated else "sds"
                choice = replace(choice, text=f"{choice.text}; {whose} divided by speed")
            scaled = ~np.isin(np.arange(len(beta.start)), choice.stated)
            draft.parameters[position] = replace(beta, choice=choice, scaled_by="speed", scaled=scaled)


def relative_frontier(
    draft: Draft, title: str, instant: bool, varying: bool, fixed: bool, conditional: bool
) -> FrontierModel:
    draft.needs_panel(title)
    initial, follows, labels, terms = (
        _condition_on_first(draft, 3 + varying) if conditional else (0, 0, [], None)
    )
    if fixed or conditional:
        effects.require_within_variation(
            draft, "Fixed effects" if fixed else "An effect that depends on the first row"
        )
    rows, scales = draft.design.rows, draft.scales
    size = len(rows.unit)
    dummies = (
        (rows.period[:, None] == rows.periods.index.to_numpy()).astype(float)
        if varying
        else np.zeros((size, 0))
    )
    frontier, mean = Predictor({"beta": draft.frontier(0.0)}), Predictor()
    noise = draft.noise(scales.within)
    if fixed:
        centre, sd = effects.wide_prior(draft, 0.0)
        mean, log_sd = Predictor(offset=centre), Predictor(offset=np.log(sd))
    else:
        log_sd = effects.effect_sd(draft, size)
        if terms is not None:
            # These terms remove a bias and are not optional, so their prior must not shrink them.
            mean = effects.unit_regression(draft, "pi", labels, terms, share=2.0).take(rows.unit)
        x = draft.design.x.values
        if varying and len(effects.dependent_columns(np.column_stack([x, dummies]))) < dummies.shape[1]:
            # θ_t times the effects' mean is a pattern over time, which these terms cannot take up.
            prior = Prior("Normal", mu=0, sigma=3 * scales.pooled * scales.width)
            mean += draft.scalar(
                "effect_mean", "real", defaults.choose(prior), prior, 0.0, np.ones(size), scales.between
            )

    theta, speed = Predictor(offset=1.0), Predictor()
    if varying:
        prior, periods = Prior("Normal", mu=1, sigma=scales.width), len(rows.periods)
        ones, basis = np.ones(periods - 1), 0.2 * np.eye(periods - 1)
        draft.vector("theta", "earlier_period", rows.periods.iloc[:-1], defaults.choose(prior), ones, basis)
        theta = Predictor({"theta": dummies[:, :-1]}, dummies[:, -1])
    if not instant:
        _scale_frontier_by_speed(draft)
        prior = Prior("Beta", alpha=1, beta=1)
        if varying:
            start, basis = np.zeros(len(rows.periods)), 0.3 * np.eye(len(rows.periods))
            draft.vector("speed", "period", rows.periods, defaults.choose(prior), start, basis, "unit", prior)
            speed = Predictor({"speed": dummies})
        else:
            speed = draft.scalar("speed", "unit", defaults.choose(prior), prior, 0.0, np.ones(size))
    predictors = (
        frontier,
        noise,
        log_sd,
        mean,
        theta,
        speed,
        Predictor(offset=initial),
        Predictor(offset=follows),
    )
    # The data fix the short-run effects λβ better than β, whose spread therefore goes as 1 / λ.
    coupling = (
        None
        if instant
        else Coupling("beta", slice(None), draft.slopes, "speed", power=1.0, rate=-1.0, knee=0.0)
    )
    return draft.finish(
        title, Tier(Adjustment(draft.sign, instant, fixed), predictors, rows.starts, coupling)
    )
