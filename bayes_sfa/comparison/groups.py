"""Sort fits into groups that may be compared."""

from collections.abc import Mapping

from bayes_sfa.comparison.rivals import checked_rivals
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit


def comparable_groups(fits: Mapping[str, Fit]) -> tuple[list[dict[str, Fit]], list[str]]:
    """Groups whose rows and responses agree, and why each later group is apart from the first."""
    groups: list[dict[str, Fit]] = []
    reasons = []
    for name, fit in fits.items():
        refusals = []
        for group in groups:
            try:
                for member, other in group.items():
                    checked_rivals({member: other, name: fit})
            except ModelError as error:
                refusals.append(str(error))
            else:
                group[name] = fit
                break
        else:
            groups.append({name: fit})
            reasons += refusals[:1]
    return groups, reasons
