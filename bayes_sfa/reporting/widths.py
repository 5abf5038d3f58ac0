"""How the Bayes factors move with the width of the default priors."""

import numpy as np
import pandas as pd

from bayes_sfa.comparison.comparison import Comparison
from bayes_sfa.comparison.sensitivity import WidthEffect, width_effects
from bayes_sfa.data.names import quoted
from bayes_sfa.fitting.result import Fit
from bayes_sfa.reporting.blocks import Blocks, Heading, Table, listed, number

_FACTORS = {"half as wide": 0.5, "twice as wide": 2.0}
_FITTED = "as fitted"
_DECISIVE = np.log(3)  # the least log Bayes factor that the conclusion chooses by


class Widths:
    """The log evidence of each model that has one, as fitted and under each of `_FACTORS`."""

    def __init__(self, comparison: Comparison, *, refit: bool) -> None:
        fitted = comparison.table["log_evidence"].dropna().sort_values(ascending=False, kind="stable")
        rivals = {name: comparison._rivals[name] for name in fitted.index} if len(fitted) > 1 else {}
        effects = {
            name: width_effects(rival, _FACTORS.values(), refit=refit)
            if isinstance(rival, Fit)
            else [WidthEffect(0.0, "held")] * len(_FACTORS)
            for name, rival in rivals.items()
        }
        self.refit = refit
        self.sources = pd.DataFrame([[e.source for e in own] for own in effects.values()], rivals, _FACTORS)
        gains = pd.DataFrame([[e.gain for e in own] for own in effects.values()], rivals, _FACTORS, float)
        self.evidence = gains.assign(**{_FITTED: 0.0}).add(fitted[list(rivals)], axis=0)

    @property
    def _held(self) -> list[str]:
        return list(self.sources.index[self.sources.eq("held").all(axis=1)])

    def finding(self) -> str | None:
        if self.evidence.empty:
            return None
        if len(self._held) == len(self.evidence):
            return "Bayes factors move with the priors' width, but the author's own priors were not varied."
        best, second = self.evidence.index[:2]
        factors = self.evidence.loc[best] - self.evidence.loc[second]
        known, said = [width for width in _FACTORS if np.isfinite(factors[width])], []
        if known:
            moved = listed(f"{number(factors[width], 1)} if they are {width}" for width in known)
            said.append(
                f"Under other default priors, the log Bayes factor of {best!r} over {second!r} is {moved}."
            )
        winners = {width: self.evidence[width].idxmax() for width in known}
        if upsets := [f"{name!r} if they are {width}" for width, name in winners.items() if name != best]:
            said.append(f"The highest evidence passes to {listed(upsets)}, so the priors decide the order.")
        elif known and factors[known].min() < _DECISIVE < factors[_FITTED]:
            said.append("So under one of these the data are too even to choose by.")
        if unknown := [width for width in _FACTORS if width not in known]:
            remedy = "" if self.refit else " A report with refit=True fits the models again."
            said.append(
                f"These fits cannot show what the Bayes factor would be if the default priors were "
                f"{' or '.join(unknown)}.{remedy}"
            )
        if held := [name for name in self._held if name in (best, second)]:
            said.append(f"The priors of {quoted(held)} are the author's, and were not varied.")
        return " ".join(said)

    def blocks(self) -> Blocks:
        if len(self._held) == len(self.evidence) or len(self.evidence) < 3:  # `finding` has said it all
            return
        best, marks = self.evidence.index[0], {"refitted": " (refitted)", "held": " (not varied)"}
        factors = self.evidence - self.evidence.loc[best]

        def cell(name: str, width: str) -> str:
            factor, source = factors.loc[name, width], self.sources.loc[name, width]
            return "not known" if np.isnan(factor) else number(factor, 1) + marks.get(source, "")

        yield Heading("Under other priors")
        yield Table(
            f"Log Bayes factors against {best!r}, when the default priors' sds are halved or doubled in all "
            "the models. They come from reweighting the draws, and are not known where those do not cover "
            "the other posterior.",
            ["Model", *(width.capitalize() for width in _FACTORS)],
            [[name, *(cell(name, width) for width in _FACTORS)] for name in self.evidence.index],
        )
