"""What a classical estimator returns, as tables, text and HTML."""

import html
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from bayes_sfa.data.description import headline
from bayes_sfa.errors import IdentificationWarning
from bayes_sfa.formulas.design import DesignArrays

# Printed results keep to what any console can show, Windows's cp1252 included.
_SPELLED_OUT = str.maketrans({"σ": "sigma", "θ": "theta", "λ": "lambda", "χ": "chi", "²": "2"})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimates:
    """Point estimates and their covariance.

    Attributes
    ----------
    params : pandas.Series
        The estimates, by term.
    covariance : pandas.DataFrame
        Their covariance; NaN where no standard error is valid.
    facts : dict of str to str
        The estimator, the data and the kind of standard error, in words.
    notes : sequence of str
        What to know before using the estimates. Every warning is repeated here.
    dof : float
        The degrees of freedom of the t statistics; infinite if they are taken as normal.
    statistics : dict of str to float
        Those of ``r_squared``, ``aic``, ``bic`` and ``f`` that apply. ``f`` tests that every slope is zero,
        and comes with ``f_df``, ``f_residual_df`` and ``f_p_value``.
    """

    params: pd.Series
    covariance: pd.DataFrame
    facts: dict[str, str]
    notes: Sequence[str] = field(default_factory=list)
    dof: float = np.inf
    statistics: Mapping[str, float] = field(default_factory=dict)

    @property
    def std_errors(self) -> pd.Series:
        """The standard errors, by term."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), self.params.index, name="std_error")

    def tidy(self) -> pd.DataFrame:
        """A row for each term: the estimate, its standard error, and a two-sided test that it is zero.

        A scale or a share has no test, since zero is on its boundary.
        """
        statistic = (self.params / self.std_errors).mask(self._bounded())
        columns = {"estimate": self.params, "std_error": self.std_errors, "statistic": statistic}
        return pd.DataFrame(columns | {"p_value": 2 * stats.t.sf(statistic.abs(), self.dof)})

    def _bounded(self) -> np.ndarray:
        """Whether each parameter's range ends at zero."""
        return self.params.index.isin(["sigma_u", "sigma_v"])

    def _tables(self) -> dict[str, pd.DataFrame]:
        return {"Estimates": self.tidy()}

    def _rounded(self) -> dict[str, pd.DataFrame]:
        return {
            title: table.map(lambda value: "" if np.isnan(value) else f"{value:.4g}").rename_axis(None)
            for title, table in self._tables().items()
            if len(table)
        }

    def _heading(self) -> dict[str, str]:
        """The facts, and then the statistics."""
        own = self.statistics
        formats = {"r_squared": "R² {:.4f}", "aic": "AIC {:.2f}", "bic": "BIC {:.2f}"}
        said = [text.format(own[name]) for name, text in formats.items() if name in own]
        if "f" in own:
            said.append(
                f"F({own['f_df']:.0f}, {own['f_residual_df']:.0f}) = {own['f']:.2f} "
                f"(p = {own['f_p_value']:.3g})"
            )
        return self.facts | ({"Fit": ", ".join(said)} if said else {})

    def __repr__(self) -> str:
        heading = self._heading()
        width = max(map(len, heading))
        facts = {name: fact.translate(_SPELLED_OUT) for name, fact in heading.items() if name != "Formula"}
        parts = ["\n".join(f"{name:<{width}}  {fact}" for name, fact in (heading | facts).items())]
        parts += [f"{title}\n{table.to_string()}" for title, table in self._rounded().items()]
        return "\n\n".join(parts + [textwrap.fill(note.translate(_SPELLED_OUT), 100) for note in self.notes])

    def _repr_html_(self) -> str:
        facts = "<br>".join(
            f"<b>{html.escape(name)}</b> {html.escape(v)}" for name, v in self._heading().items()
        )
        parts = [f"<p>{facts}</p>"]
        parts += [
            f"<p><b>{title}</b></p>{table.to_html(border=0)}" for title, table in self._rounded().items()
        ]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def labelled(terms: Sequence[str], values: np.ndarray, covariance: np.ndarray) -> dict:
    """The ``params`` and ``covariance`` of `Estimates`."""
    index = pd.Index(terms, name="term")
    return {
        "params": pd.Series(values, index, name="estimate"),
        "covariance": pd.DataFrame(covariance, index, index),
    }


def facts_of(estimator: str, design: DesignArrays, errors: str) -> dict[str, str]:
    """The facts that every result starts with."""
    dropped = f"; {design.dropped:,} dropped for missing values" if design.dropped else ""
    data = headline(design.rows) + dropped
    return {"Estimator": estimator, "Formula": design.formula, "Data": data, "Errors": errors}


def caution(notes: list[str], text: str) -> None:
    """Warn at the user's line, and keep the words with the result."""
    notes.append(text)
    warnings.warn(text, IdentificationWarning, skip_file_prefixes=(str(Path(__file__).parent),))
