"""The PyMC model of a structure."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_sfa.data.description import headline
from bayes_sfa.data.names import plain
from bayes_sfa.distributions.variables import frontier_variable
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.specification.gaussian import scaled_variable
from bayes_sfa.specification.identity import MARK, Mark, as_bytes, mark_of
from bayes_sfa.specification.prior import LostPrior, Prior
from bayes_sfa.specification.structure import LEVEL, Parameter, Structure, Tier, constrain, unconstrain

_RANGES = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "unit": (0.0, 1.0)}


class _Whiten(Transform):
    """Lets PyMC's samplers move along uncorrelated combinations of the regressors."""

    name = "whitened"
    ndim_supp = 1

    def __init__(self, parameter: Parameter) -> None:
        self.start, self.basis = parameter.start, parameter.basis

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.dot(value - self.start, np.linalg.inv(self.basis).T)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.start + pt.dot(value, self.basis.T)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.full_like(value[..., 0], np.linalg.slogdet(self.basis)[1])


class FrontierModel(pm.Model):
    """What every factory in `sfa.models` returns: a PyMC model that also prints its priors."""

    _structure: Structure
    _own_variables: frozenset[str]
    _mark: Mark

    @property
    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, and whether it is a default, the vague preset's or the user's."""
        rows = {name: (choice.text, choice.origin) for name, choice in self._structure.choices.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "origin"]).rename_axis(
            "parameter"
        )

    def _heading(self) -> list[str]:
        structure = self._structure
        return [structure.title, structure.design.formula, headline(structure.design.rows), *structure.notes]

    def _caution_lines(self) -> list[str]:
        return [f"Caution: {caution}" for caution in self._structure.cautions]

    def __repr__(self) -> str:
        width = max(map(len, self.priors.index))
        priors = [
            f"  {name:<{width}} ~ {text}  [{origin}]" for name, (text, origin) in self.priors.iterrows()
        ]
        cautions = [textwrap.fill(line, 100) for line in self._caution_lines()]
        return "\n".join([*self._heading(), "Priors", *priors, *cautions])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        title, *lines = map(html.escape, self._heading())
        with pd.option_context("display.max_colwidth", None):
            table = self.priors.to_html()
        cautions = "".join(f"<p>{html.escape(line)}</p>" for line in self._caution_lines())
        return {
            "text/html": f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>{table}{cautions}",
            "text/plain": repr(self),
        }


def structure_of(model: Any) -> Structure:
    if not isinstance(model, FrontierModel):
        raise ModelError(
            f"Expected a model made by a factory in sfa.models; got {type(model).__name__}. "
            "Sample a model of your own, or a copy of one of ours, with pm.sample."
        )
    return model._structure


def is_altered(model: FrontierModel) -> bool:
    """Whether the user has added densities to the model, which its structure then does not describe."""
    return any(v.name not in model._own_variables for v in model.basic_RVs + model.potentials)


def _check_support(model: pm.Model, parameter: Parameter, variable: Any) -> None:
    if parameter.support == "real" or parameter.choice.origin != "user" or variable not in model.free_RVs:
        return
    low, high = _RANGES[parameter.support]
    ends = np.array([-np.inf, np.inf])
    if transform := model.rvs_to_transforms[variable]:
        ends = transform.backward(pt.as_tensor([[-700.0], [700.0]]), *variable.owner.inputs).eval(
            mode="FAST_COMPILE"
        )
    if ends.min() < low or ends.max() > high:
        example = "HalfNormal or LogNormal" if parameter.support == "positive" else "Beta"
        raise PriorError(
            f"{parameter.name} lies between {low:g} and {high:g}, but its prior {parameter.choice.text} goes "
            f"outside. Use one such as {example}."
        )


def _variable(model: pm.Model, parameter: Parameter, driver: Parameter | None) -> Any:
    name, prior, dim = parameter.name, parameter.choice.prior, parameter.dim
    if isinstance(prior, LostPrior):
        transforms = pm.distributions.transforms
        transform = {"real": None, "positive": transforms.log, "unit": transforms.logodds}[parameter.support]
        return pm.Flat(name, dims=dim, default_transform=transform)
    if driver and parameter.scaled_by:
        share = driver.support == "unit"
        return scaled_variable(parameter, model[driver.name], share, transform=_Whiten(parameter))
    if not isinstance(prior, Prior):
        variable = prior.create_variable(name)
    elif prior.distribution == "MvNormal":
        variable = prior._create(name, dim, transform=_Whiten(parameter))
    elif prior.distribution == "Normal" and dim and parameter.support == "real":
        variable = prior._create(name, dim, parameter.start, transform=_Whiten(parameter))
    else:
        start = constrain(parameter.support, parameter.start[0]) if prior.on_variance else None
        variable = prior._create(name, dim, start)
    if variable.ndim != (dim is not None):
        wanted = f'dims=("{dim}",)' if dim else "no dims"
        raise PriorError(f"The prior for {name} has {variable.ndim} dimensions. Give it {wanted}.")
    _check_support(model, parameter, variable)
    return variable


def _inputs(tier: Tier, unconstrained: dict[str, Any], levels: Any = None) -> Any:
    size, rows = tier.starts[-1], []
    for predictor in tier.predictors:
        row = pt.as_tensor(np.broadcast_to(predictor.offset, size).astype(float))
        for name, matrix in predictor.parts.items():
            row = row + (
                pt.dot(matrix, unconstrained[name])
                if unconstrained[name].ndim
                else matrix[:, 0] * unconstrained[name]
            )
        rows.append(row)
    if levels is not None:
        rows[0] = rows[0] + levels[np.repeat(np.arange(len(tier.starts) - 1), np.diff(tier.starts))]
    return pt.stack(rows)


def _portable(labels: pd.Index) -> np.ndarray:
    """The labels in a type that every sampler takes: dates without a zone, 64-bit numbers, or else text."""
    values = np.asarray(labels)
    if values.dtype.kind == "M":
        return values
    if values.dtype.kind in "iu" and values.max(initial=0) <= np.iinfo(np.int64).max:
        return values.astype(np.int64)
    if values.dtype.kind == "f":
        return values.astype(np.float64)
    return np.array([plain(label) for label in labels], object)


def build_model(structure: Structure) -> FrontierModel:
    coords = {dim: _portable(labels) for dim, labels in structure.coords.items()}
    with FrontierModel(coords=coords | {"row": np.arange(len(structure.design.y))}, model=None) as model:
        scaled_last = sorted(structure.parameters, key=lambda p: p.scaled_by is not None)
        values = {p.name: _variable(model, p, structure.driver) for p in scaled_last}
        unconstrained = {p.name: unconstrain(p.support, values[p.name], pt) for p in structure.parameters}
        if units := structure.units:
            values[LEVEL] = frontier_variable(
                LEVEL, units.law, _inputs(units, unconstrained), units.starts, dims=("unit",)
            )
        for derived in structure.derived:
            values[derived.name] = pm.Deterministic(
                derived.name, derived.compute(values, pt), dims=derived.dim
            )
        rows = structure.rows
        inputs = _inputs(rows, unconstrained, values.get(LEVEL))
        frontier_variable("y", rows.law, inputs, rows.starts, observed=structure.design.y, dims=("row",))
        model._mark = mark_of(structure)
        model.register_data_var(pt.constant(as_bytes(model._mark), name=MARK))
    model._structure, model._own_variables = structure, frozenset(model.named_vars)
    del model._repr_latex_  # PyMC sets it on the instance, where it would hide the table of priors
    return model
