"""A model with its draws."""

import os
import pickle
import warnings
from contextlib import suppress
from typing import Any, Self

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bayes_sfa.analysis.arviz_tree import arviz_tree
from bayes_sfa.analysis.classes import class_probabilities
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.analysis.outliers import outliers
from bayes_sfa.analysis.results import Results
from bayes_sfa.analysis.spaces import posterior_surface
from bayes_sfa.errors import ModelError, SFAWarning
from bayes_sfa.fitting import binding, display, provenance, storage
from bayes_sfa.fitting.plotting import Plots
from bayes_sfa.fitting.seeds import one_seed
from bayes_sfa.graph.fingerprint import fingerprint_of
from bayes_sfa.graph.model import find_frontier
from bayes_sfa.graph.old_drift import with_unseen_rule
from bayes_sfa.graph.reading import Reading


class Fit(Results):
    """A frontier model and its posterior draws. `sfa.fit` and `sfa.load` return one.

    Tables give the posterior mean, the sd and an equal-tailed interval. Its probability is
    `ci_prob`, by default ArviZ's ``rcParams["stats.ci_prob"]``, which is 0.89.

    Parameters
    ----------
    model : pymc.Model
        Any model with one frontier variable: a factory's, changed or not, or your own.
    idata : xarray.DataTree
        Draws made with that model, for example by ``pm.sample``. Those that another model made are refused.
    seed, random_seed : int, optional
        For whatever is drawn later, such as efficiencies.

    Attributes
    ----------
    idata : xarray.DataTree
        The sampler's draws. `to_arviz` adds what ArviZ's comparisons and checks need.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> fit = sfa.fit(model, seed=1, progressbar=False)
    >>> list(fit.efficiency().columns)
    ['mean', 'sd', 'lower', 'upper']
    """

    def __init__(
        self, model: pm.Model, idata: xr.DataTree, *, seed: int | None = None, random_seed: int | None = None
    ) -> None:
        seed = one_seed(seed, random_seed) or 0
        graph = find_frontier(model)
        if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
            raise ModelError("idata must be an xarray.DataTree with a posterior group, as pm.sample returns.")
        provenance.check_data(graph, idata)
        provenance.check_variables(graph, idata["posterior"].to_dataset())
        reading = Reading(graph)
        provenance.check_fingerprint(reading, provenance.fingerprint_on(idata))
        self._bind(reading, idata, seed)

    def _bind(self, reading: Reading, idata: xr.DataTree, seed: int) -> None:
        idata = binding.completed(reading, idata)
        self._hold(reading, idata, binding.bind(reading, idata["posterior"].to_dataset(), seed))

    def _hold(self, reading: Reading | None, idata: xr.DataTree, draws: Draws) -> None:
        Results.__init__(self, reading, draws, idata)
        chains, length = draws.theta.shape[:2]
        self._settings: dict[str, Any] = {"draws": length, "chains": chains, "seed": draws.seed}
        self._versions = storage.versions()
        self._saved: storage.SavedModel | None = None  # if it was loaded without its model
        self._memo: dict[Any, Any] = {}

    @classmethod
    def _made(cls, reading: Reading, idata: xr.DataTree, settings: dict[str, Any]) -> Self:
        """For draws that were just sampled, or saved with their model, which need no check."""
        made = cls.__new__(cls)
        made._bind(reading, idata, settings["seed"])
        made._settings = settings
        return made

    @property
    def model(self) -> Any:
        """The PyMC model. It is None for a model of your own that was loaded without ``model=``."""
        return self._graph.model if self._graph else None

    @property
    def priors(self) -> pd.DataFrame:
        """Each variable's prior, and whether it is a default, the vague preset's or the user's."""
        if self._saved:
            return self._saved.priors
        return binding.priors_of(self._reading_for("The table of priors").graph)

    @property
    def _name(self) -> str:
        """What it is called where the user gives no name."""
        return self._draws.outline.description.name

    @property
    def _response(self) -> str:
        return self._saved.response if self._saved else self._reading_for("Its name").graph.response.name

    @property
    def _sampled_here(self) -> bool:
        """Whether `sfa.fit` made the draws. If not, the seed is only that of what is drawn from them."""
        return "tune" in self._settings

    @property
    def _new_cautions(self) -> list[str]:
        """Those that were not warned of already, when the model or its design was made."""
        outline = self._draws.outline
        known = (*outline.design.cautions, *outline.description.cautions)
        return [caution for caution in self.cautions if caution not in known]

    @property
    def settings(self) -> dict[str, Any]:
        """The seed, the chains' length, and the settings of their last run."""
        return dict(self._settings)

    @property
    def plot(self) -> Plots:
        """Figures, such as ``fit.plot.efficiency()``."""
        return Plots(self)

    def outliers(self, top: int = 10) -> pd.DataFrame:
        """The rows that the model, given all the other rows, would least expect; the most surprising first.

        ``expected`` is the likeliest response given the other rows. ``surprise`` is the row's tail
        probability, in sds of a normal. A row is ``outlying`` if only one clean panel in 100 would have so
        surprising a row. ``moves_mean_efficiency`` is mean efficiency at the posterior's mode, less that at
        the mode with the row at its expected value. It is NaN where there is no clear mode, or no model.

        Parameters
        ----------
        top : int
            How many rows. Each costs a search for a mode.
        """
        if isinstance(top, bool) or not isinstance(top, int | np.integer) or top < 1:
            raise ModelError(f"top must be a whole number, at least 1; got {top!r}.")
        if ("outliers", top) not in self._memo:
            surface = posterior_surface(self._reading, self._draws) if self._reading else None
            self._memo["outliers", top] = outliers(self._draws, top, surface)
        return self._memo["outliers", top].copy()

    def class_probabilities(self) -> pd.DataFrame:
        """Each unit's posterior probability of each latent class, and its ``most_likely`` class."""
        return class_probabilities(self._draws)

    def to_arviz(self, *, prior: bool = False, predictive: bool | str = False) -> xr.DataTree:
        """The draws with all that ArviZ's summaries, comparisons, sensitivity checks and plots need.

        The posterior gains ``efficiency`` and ``u``, by ``unit`` and ``time``; in an unbalanced panel they
        are by ``row``, with the coordinates ``row_unit`` and ``row_time``. The log-likelihood is by unit,
        with each unit's effect integrated out, so ``az.loo`` is `sfa.loo`. There are at most 4,000 draws, or
        1,000 above 20,000 rows.

        Parameters
        ----------
        prior : bool
            Add the groups ``prior``, which has efficiencies too, and ``prior_predictive``.
        predictive : bool or "unit"
            Add ``posterior_predictive``: the same units, with fresh inefficiency and noise.
            ``az.plot_loo_pit`` needs ``"unit"``, since a whole unit is left out. The observed and the
            simulated response are then each unit's mean, and the simulated units have fresh effects too.

        Warns
        -----
        SFAWarning
            If the log-likelihood or the log prior is left out, with the reason.
        """
        graph = self._reading_for("The prior group").graph if prior else self._graph
        tree, lacking = arviz_tree(
            self._draws, self.idata, graph, self._response, prior=prior, predictive=predictive
        )
        for reason in lacking:
            warnings.warn(reason, SFAWarning, stacklevel=2)
        return tree

    def _tree(self) -> xr.DataTree:
        model = self._saved or storage.saved_model(
            self._reading_for("Saving"), self._draws, self._prior_cautions
        )
        return storage.to_tree(model, self.idata, self._settings, self._versions)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write data, priors and draws to one netCDF file, with no code. A failure spares any old file."""
        storage.write(self._tree(), path)

    def __reduce__(self) -> tuple[Any, ...]:
        tables = {component: own.tables for component, own in self._efficiencies.items()}
        code = None
        if self._graph and not self._draws.outline.description.call:  # unlike a file, a pickle may hold code
            with suppress(pickle.PicklingError, TypeError):
                code = cloudpickle.dumps(self.model)
        return _from_tree, (self._tree(), code), (self._memo, tables)

    def __setstate__(self, state: tuple[dict[Any, Any], dict[str, Any]]) -> None:
        self._memo, tables = state
        for component, own in tables.items():
            self._efficiency(component).tables = own

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _from_tree(tree: xr.DataTree, pickled_model: bytes | None = None) -> Fit:
    contents = storage.from_tree(tree)
    if contents.reading:
        loaded = Fit._made(contents.reading, contents.idata, contents.settings)
    else:
        assert contents.draws is not None and contents.saved is not None
        loaded = Fit.__new__(Fit)
        loaded._hold(None, contents.idata, contents.draws)
        loaded._saved = contents.saved
        loaded._prior_cautions = contents.saved.prior_cautions
        loaded._settings = contents.settings
    loaded._versions = contents.versions
    if pickled_model:
        with suppress(ModelError):  # the model has been changed since it was fitted
            return _with_model(loaded, pickle.loads(pickled_model))
    return loaded


def _with_model(loaded: Fit, model: pm.Model) -> Fit:
    graph = find_frontier(model)
    provenance.check_variables(graph, loaded.idata["posterior"].to_dataset())
    if saved := loaded._saved:
        reading = Reading(with_unseen_rule(graph, saved.unseen_rule))
        provenance.check_fingerprint(reading, saved.fingerprint)
    else:
        reading = Reading(graph)
        provenance.check_fingerprint(reading, fingerprint_of(loaded._reading_for("Its fingerprint")))
    whole = Fit._made(reading, loaded.idata, loaded._settings)
    whole._versions = loaded._versions
    return whole


def load(path: str | os.PathLike[str], model: pm.Model | None = None) -> Fit:
    """Open a fit written by `Fit.save`. Nothing in the file is executed.

    Parameters
    ----------
    path : str or path
    model : pymc.Model, optional
        A factory's fit can do all that a new one can without it. That of a model which you wrote or changed
        gives its tables and plots, and needs the model again for its evidence and its prior. A model that
        differs from the one that was fitted is refused.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> sfa.fit(model, seed=1, progressbar=False).save("rice.nc")
    >>> sfa.load("rice.nc").converged
    True
    """
    with storage.reading(path) as tree:
        loaded = _from_tree(tree)
    return loaded if model is None else _with_model(loaded, model)
