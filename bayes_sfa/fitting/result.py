"""A model with its draws."""

import os
from typing import Any, Self

import pymc as pm
import xarray as xr

from bayes_sfa.analysis.convergence import Convergence, count_divergences
from bayes_sfa.analysis.draws import Draws
from bayes_sfa.analysis.results import Results
from bayes_sfa.errors import ModelError
from bayes_sfa.fitting import display, provenance, storage
from bayes_sfa.fitting.plotting import Plots
from bayes_sfa.specification.model import structure_of


class Fit(Results):
    """A frontier model and its posterior draws. `sfa.fit` and `sfa.load` return one.

    Tables give the posterior mean, the sd and an equal-tailed interval. Its probability is
    `ci_prob`, by default ArviZ's ``rcParams["stats.ci_prob"]``, which is 0.89.

    Parameters
    ----------
    model : pymc.Model
        From a factory in `sfa.models`.
    idata : xarray.DataTree
        Draws made with that model, for example by ``pm.sample``. Those that another model made are refused.
    seed : int
        For whatever is drawn later, such as efficiencies.

    Attributes
    ----------
    model : pymc.Model
    idata : xarray.DataTree
        Any ArviZ function accepts it.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> fit = sfa.fit(model, seed=1, progressbar=False)
    >>> list(fit.efficiency().columns)
    ['mean', 'sd', 'lower', 'upper']
    """

    def __init__(self, model: pm.Model, idata: xr.DataTree, *, seed: int = 0) -> None:
        self._hold(model, idata, seed)
        provenance.check_mark(self.model, idata)

    def _hold(self, model: pm.Model, idata: xr.DataTree, seed: int) -> None:
        structure = structure_of(model)
        if not isinstance(idata, xr.DataTree) or "posterior" not in idata.children:
            raise ModelError("idata must be an xarray.DataTree with a posterior group, as pm.sample returns.")
        provenance.check_response(structure, idata)
        self.idata = idata
        theta, levels = provenance.arrays_of(structure, idata["posterior"].to_dataset())
        Results.__init__(self, model, Draws(structure, theta, levels, seed), count_divergences(idata))
        chains, draws = self._draws.theta.shape[:2]
        self._settings: dict[str, Any] = {"draws": draws, "chains": chains, "seed": seed}
        self._versions = storage.versions()
        self._memo: dict[Any, Any] = {}

    @classmethod
    def _made(
        cls,
        model: pm.Model,
        idata: xr.DataTree,
        settings: dict[str, Any],
        convergence: Convergence | None = None,
    ) -> Self:
        """For draws that were just sampled, or saved with their model, whose mark needs no check."""
        made = cls.__new__(cls)
        made._hold(model, idata, settings["seed"])
        made._settings = settings
        if convergence is not None:
            made._convergence = convergence
        return made

    @property
    def _sampled_here(self) -> bool:
        """Whether `sfa.fit` made the draws. If not, the seed is only that of what is drawn from them."""
        return "tune" in self._settings

    @property
    def _new_cautions(self) -> list[str]:
        """Those that were not warned of already, when the model was made."""
        return [caution for caution in self.cautions if caution not in self._draws.structure.cautions]

    @property
    def settings(self) -> dict[str, Any]:
        """The seed, and the settings of the run that was kept."""
        return dict(self._settings)

    @property
    def plot(self) -> Plots:
        """Figures, such as ``fit.plot.efficiency()``."""
        return Plots(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write data, model, priors and draws to one netCDF file. A failure leaves any old file whole."""
        storage.write(storage.to_tree(self.model, self.idata, self._settings, self._versions), path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_tree, (storage.to_tree(self.model, self.idata, self._settings, self._versions),)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


def _from_tree(tree: xr.DataTree) -> Fit:
    model, idata, settings, versions = storage.from_tree(tree)
    loaded = Fit._made(model, idata, settings)
    loaded._versions = versions
    return loaded


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit written by `Fit.save`. It can do all that a new one can. Nothing in the file is executed.

    Examples
    --------
    >>> import bayes_sfa as sfa
    >>> model = sfa.models.pooled("log(PROD) ~ log(AREA) + log(NPK)", sfa.datasets.load("rice_philippines"))
    >>> sfa.fit(model, seed=1, progressbar=False).save("rice.nc")
    >>> sfa.load("rice.nc").converged
    True
    """
    with storage.reading(path) as tree:
        return _from_tree(tree)
