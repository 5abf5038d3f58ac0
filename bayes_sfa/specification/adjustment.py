"""What the models that measure efficiency from the best unit share."""

from dataclasses import replace

import numpy as np

from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.spells import after_first_rows
from bayes_sfa.formulas.variation import dependent_columns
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
    return relative_frontier(
        draft,
        f"{name}, {kind} effects",
        instant=True,
        varying=varying,
        fixed=kind == "fixed",
        conditional=conditional,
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
    if conditional:
        draft.use(after_first_rows(draft.design, periods_needed=4 if varying else 3))
    if spells := draft.design.spells:
        draft.notes.append(spells.note)
        if len(spells.labels) + 2 > len(spells.terms):
            raise ModelError(
                f"Too few units: the effect's mean has {len(spells.labels)} terms, from the first row and "
                f"the regressors' means, but there are {len(spells.terms)} units. Use fewer regressors."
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
        if spells:
            # These terms remove a bias and are not optional, so their prior must not shrink them.
            mean = effects.unit_regression(draft, "pi", spells.labels, spells.terms, share=2.0).take(
                rows.unit
            )
        x = draft.design.x.values
        if varying and len(dependent_columns(np.column_stack([x, dummies]))) < dummies.shape[1]:
            # θ_t times the effects' mean is a pattern over time, which these terms cannot take up.
            prior = Prior("Normal", mu=0, sigma=3 * scales.pooled * scales.width)
            mean += draft.scalar(
                "effect_mean",
                support="real",
                default=defaults.choose(prior),
                vague=prior,
                start=0.0,
                column=np.ones(size),
                step=scales.between,
            )

    theta, speed = Predictor(offset=1.0), Predictor()
    if varying:
        prior, periods = Prior("Normal", mu=1, sigma=scales.width), len(rows.periods)
        ones, basis = np.ones(periods - 1), 0.2 * np.eye(periods - 1)
        draft.vector(
            "theta",
            dim="earlier_period",
            labels=rows.periods.iloc[:-1],
            default=defaults.choose(prior),
            start=ones,
            basis=basis,
        )
        theta = Predictor({"theta": dummies[:, :-1]}, dummies[:, -1])
    if not instant:
        _scale_frontier_by_speed(draft)
        prior = Prior("Beta", alpha=1, beta=1)
        if varying:
            start, basis = np.zeros(len(rows.periods)), 0.3 * np.eye(len(rows.periods))
            draft.vector(
                "speed",
                dim="period",
                labels=rows.periods,
                default=defaults.choose(prior),
                start=start,
                basis=basis,
                support="unit",
                vague=prior,
            )
            speed = Predictor({"speed": dummies})
        else:
            speed = draft.scalar(
                "speed",
                support="unit",
                default=defaults.choose(prior),
                vague=prior,
                start=0.0,
                column=np.ones(size),
            )
    inputs = {
        "frontier": frontier,
        "log_sigma_v": noise,
        "log_sigma_omega": log_sd,
        "effect_mean": mean,
        "loading": theta,
        "logit_speed": speed,
    }
    if spells:
        inputs |= {"initial": Predictor(offset=spells.initial), "follows": Predictor(offset=spells.follows)}
    # The data fix the short-run effects λβ better than β, whose spread therefore goes as 1 / λ.
    coupling = (
        None
        if instant
        or (draft.design.technology and draft.design.technology.impose)  # its walls need a linear β
        else Coupling(
            name="beta",
            elements=slice(None),
            centre=draft.slopes,
            driver="speed",
            power=1.0,
            rate=-1.0,
            knee=0.0,
        )
    )
    law = Adjustment(draft.sign, instant=instant, fixed=fixed)
    return draft.finish(title, Tier(law=law, inputs=inputs, starts=rows.starts, coupling=coupling))
