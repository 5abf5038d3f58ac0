"""A factory's ``noise=``."""

from dataclasses import replace

import numpy as np

from bayes_sfa.laws.student import TYPICAL_NU, with_student_noise
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft, one_of
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import Tier


def _is_student(draft: Draft) -> bool:
    noise = draft.recipe.options.get("noise", "normal")
    one_of("noise", noise, ["normal", "student"])
    return noise == "student"


def describe_noise(draft: Draft) -> list[str]:
    return ["Student noise"] if _is_student(draft) else []


def with_noise(draft: Draft, tier: Tier) -> Tier:
    """The rows' law with the noise that was asked for. ν has the prior of Juárez and Steel (2010)."""
    if not _is_student(draft):
        return tier
    prior = Prior("Gamma", alpha=2, beta=0.1)
    log_nu = draft.scalar(
        "nu",
        support="positive",
        default=defaults.choose(prior),
        vague=prior,
        start=np.log(TYPICAL_NU),
        column=np.ones(len(draft.design.y)),
    )
    return replace(tier, law=with_student_noise(tier.law), inputs={**tier.inputs, "log_nu": log_nu})
