"""Several models of the same data, side by side."""

import html
import os
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_sfa import tables
from bayes_sfa.comparison import efficiencies
from bayes_sfa.comparison.conclusion import conclude
from bayes_sfa.comparison.plots import ComparisonPlots
from bayes_sfa.comparison.rivals import Rival, checked_rivals, mixed_measures, unfair_rivalry
from bayes_sfa.comparison.scores import ELPD_COLUMNS, hangs_on_width, log_prior_odds, score
from bayes_sfa.data.names import quoted, suggestion
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting.result import Fit


class Comparison:
    """What `sfa.compare` returns. Making one directly is the same, but gives no warnings.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each model, the most probable first. docs/comparison.md explains the columns.
    conclusion : str
        What the table says, in plain words.
    cautions : tuple of str
        The reasons to distrust it that the checks found. Most need a frontier variable.
    """

    def __init__(
        self,
        fits: Mapping[str, Rival],
        *,
        prior_odds: Mapping[str, float] | None = None,
        method: str = "bridge",
        loo: bool = True,
    ) -> None:
        if method not in ("bridge", "laplace"):
            raise ModelError(f'method must be "bridge" or "laplace"; got {method!r}.')
        if not isinstance(loo, bool):
            raise ModelError(f"loo must be True or False; got {loo!r}.")
        rivals = checked_rivals(fits)
        self._log_odds, self._method = log_prior_odds(list(rivals), prior_odds), method
        self._table, self._remarks, self._validation = score(rivals, self._log_odds, method, loo)
        self._rivals = {name: rivals[name] for name in self._table.index}
        self.conclusion = conclude(
            self._table,
            equal_odds=self._log_odds.nunique() == 1,
            hangs_on_width=hangs_on_width(rivals),
            validation=self._validation,
            unfair=bool(unfair_rivalry({name: r for name, r in rivals.items() if isinstance(r, Fit)})),
        )
        self.cautions = tuple(text for text, _ in self._remarks.cautions)

    @property
    def table(self) -> pd.DataFrame:
        return self._table.copy()

    @property
    def bayes_factors(self) -> pd.DataFrame:
        """The Bayes factor of each row's model over each column's. One beyond 1e308 is infinite."""
        logs = self._table["log_evidence"]
        with np.errstate(over="ignore"):
            factors = np.exp(np.subtract.outer(logs.to_numpy(), logs.to_numpy()))
        return pd.DataFrame(factors, logs.index, logs.index.rename("over"))

    @property
    def plot(self) -> ComparisonPlots:
        """Figures: ``plot.agreement()`` and ``plot.overstatement(static, dynamic)``."""
        return ComparisonPlots(self._frontiers, self._static_and_dynamic)

    def _frontiers(self, models: Sequence[str] | None = None) -> dict[str, Fit]:
        """The named fits, or all that have a frontier variable."""
        found = {name: rival for name, rival in self._rivals.items() if isinstance(rival, Fit)}
        names = list(found) if models is None else [models] if isinstance(models, str) else list(models)
        for name in names:
            if name not in self._rivals:
                raise ModelError(
                    f"There is no model {name!r}.{suggestion(str(name), self._rivals)} The models are "
                    f"{quoted(self._rivals, 30)}."
                )
            if name not in found:
                raise ModelError(
                    f"{name!r} has no frontier variable whose rows are known, so it has no efficiencies. "
                    "Name the others in models=."
                )
        if not names:
            raise ModelError("This needs at least one frontier model.")
        return {name: found[name] for name in names}

    def _static_and_dynamic(self, static: str, dynamic: str) -> dict[str, Fit]:
        pair = self._frontiers([static, dynamic])
        for role, name in [("static", static), ("dynamic", dynamic)]:
            if pair[name]._draws.outline.rows.law.evolves != (role == "dynamic"):
                raise ModelError(
                    f"{name!r} is not a {role} model. Name the static one first, and then one from "
                    "sfa.models.partial_adjustment or dynamic; agreement() compares any two."
                )
        if mixed := mixed_measures(pair):
            raise ModelError(f"{mixed} One cannot overstate the other; agreement() gives their correlation.")
        return pair

    def coefficients(self) -> pd.DataFrame:
        """Each parameter's posterior mean and sd under each frontier model; blank where it has none.

        One name can mean two things: ``sigma_u`` is the state's innovation in a dynamic frontier.
        """
        parts = {name: fit.summary()[["mean", "sd"]] for name, fit in self._frontiers().items()}
        table = pd.concat(parts, axis=1, sort=False, names=["model", None])
        variables = pd.factorize(table.index.str.partition("[").get_level_values(0))[0]
        return table.iloc[np.argsort(variables, kind="stable")]

    def agreement(self, by: str = "row") -> pd.DataFrame:
        """The Pearson and Spearman correlations of each pair's posterior mean efficiencies.

        ``mean_difference`` is the first less the second, and blank if they measure different things.

        Parameters
        ----------
        by : {"row", "unit", "period"} or the name of a column
        """
        if len(fits := self._frontiers()) < 2:
            raise ModelError("Agreement needs two frontier models; this comparison has one.")
        return efficiencies.agreement(fits, by)

    def efficiency(
        self, by: str = "row", *, models: Sequence[str] | None = None, ci_prob: float | None = None
    ) -> pd.DataFrame:
        """Model-averaged efficiency: p(TE | y) = Σ_m p(m | y) p(TE | y, m).

        The draws are mixed, so the sd and the interval include the models' disagreement.

        Parameters
        ----------
        by : {"row", "unit", "period", "sample"} or the name of a column
        models : list of str, optional
            Average over these alone. It is needed if some model has no evidence, or if the models measure
            different things: relative and absolute efficiency, or production and cost.
        """
        fits = self._frontiers(list(self._rivals) if models is None else models)
        if len(fits) > 1 and (
            blank := [name for name in fits if np.isnan(self._table["log_evidence"][name])]
        ):
            raise ModelError(f"{blank[0]!r} has no evidence, and so no weight. Name the others in models=.")
        logs = (self._table["log_evidence"].fillna(0) + self._log_odds)[list(fits)]
        return efficiencies.mixture(fits, softmax(logs.to_numpy()), by, ci_prob)

    def overstatement(self, static: str, dynamic: str) -> pd.Series:
        """How far a static model's efficiencies exceed a dynamic one's, as in Bhattacharyya's Tables 3 and 6.

        The differences are between the rows' posterior means: 0.015 is 1.5 percentage points. The
        rank correlation is Spearman's, of the units' means.

        Parameters
        ----------
        static, dynamic : str
            The two models' names.
        """
        return efficiencies.overstatement(self._static_and_dynamic(static, dynamic))

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write `table` as ``.csv``, ``.md`` or ``.tex``. `sfa.reporting.export` writes any other table."""
        return tables.export(self._table, path)

    def _parts(self) -> dict[str, pd.DataFrame]:
        """The table in pieces that fit a page."""
        table = self._table
        parts = {"Evidence": table[["log_evidence", "se", "log_bayes_factor", "probability", "converged"]]}
        if "elpd" in table:
            parts["Leave-one-unit-out cross-validation"] = table[ELPD_COLUMNS]
        efficiency = table[["mean_efficiency", "long_run_te", "measure"]]
        parts["Efficiency"] = efficiency.dropna(axis=1, how="all")
        return {title: part for title, part in parts.items() if part.notna().any(axis=None)}

    def _remark_lines(self) -> list[str]:
        return [*self._remarks.notes, *(f"Caution: {text}" for text in self.cautions)]

    def __repr__(self) -> str:
        parts = [
            f"{title}\n{tables.as_text(part.rename_axis(None))}" for title, part in self._parts().items()
        ]
        first, *remarks = (textwrap.fill(text, 100) for text in [self.conclusion, *self._remark_lines()])
        return "\n\n".join([first, *parts, *remarks])

    def _repr_html_(self) -> str:
        parts = [f"<p><b>{title}</b></p>{tables.as_html(part)}" for title, part in self._parts().items()]
        first, *remarks = (f"<p>{html.escape(text)}</p>" for text in [self.conclusion, *self._remark_lines()])
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join([first, *parts, *remarks])}</div>'


def compare(
    fits: Mapping[str, Rival],
    *,
    prior_odds: Mapping[str, float] | None = None,
    method: str = "bridge",
    loo: bool = True,
) -> Comparison:
    """Compare models of the same data: p(m | y) ∝ p(m) p(y | m).

    Parameters
    ----------
    fits : dict of str to Fit
        The models by name. A PyMC model with no frontier variable is given as ``(model, idata)``. A fit
        that has no evidence or no elpd gets a blank and a note.
    prior_odds : dict of str to float, optional
        Each model's prior weight; 1 for any that is left out.
    method : {"bridge", "laplace"}
        As for `marginal_likelihood`.
    loo : bool
        Whether to cross-validate too, leaving out one unit at a time.

    Returns
    -------
    Comparison

    Raises
    ------
    ModelError
        If the fits have different responses or rows.

    Warns
    -----
    ConvergenceWarning, IdentificationWarning
        If an evidence is unreliable, or a Bayes factor hangs on the width of a fixed-effects prior.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> rice, formula = sfa.datasets.load("rice_philippines"), "log(PROD) ~ log(AREA) + log(NPK)"
    >>> fits = {
    ...     law: sfa.fit(sfa.models.pooled(formula, rice, inefficiency=law), seed=1, progressbar=False)
    ...     for law in ["none", "halfnormal"]
    ... }
    >>> sfa.compare(fits).table.index[0]
    'halfnormal'
    """
    comparison = Comparison(fits, prior_odds=prior_odds, method=method, loo=loo)
    for text, kind in comparison._remarks.cautions:
        if kind:
            warnings.warn(text, kind, stacklevel=2)
    return comparison
