"""The PyMC model of a structure."""

import html
import textwrap
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_sfa.distributions.expressions import as_floats, example_of, portable
from bayes_sfa.distributions.marks import Mark, sign_model
from bayes_sfa.distributions.variables import Subject, Wiring, effect_variable, frontier_variable
from bayes_sfa.errors import PriorError
from bayes_sfa.formulas.regularity import POTENTIAL
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.by_term import ByTerm
from bayes_sfa.specification.gaussian import scaled_variable
from bayes_sfa.specification.identity import mark_of
from bayes_sfa.specification.prior import LostPrior, Prior
from bayes_sfa.specification.structure import (
    LEVEL,
    Parameter,
    Predictor,
    Structure,
    Tier,
    constrain,
    unconstrain,
)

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


def table_of_priors(rows: dict[str, Any]) -> pd.DataFrame:
    """From each parameter's text and origin."""
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "origin"]).rename_axis("parameter")


class FrontierModel(pm.Model):
    """What every factory in `sfa.models` returns: a PyMC model that also prints its priors."""

    _structure: Structure
    _mark: Mark

    @property
    def priors(self) -> pd.DataFrame:
        """Each parameter's prior, and whether it is a default, the vague preset's or the user's."""
        return table_of_priors({name: (c.text, c.origin) for name, c in self._structure.choices.items()})

    def _caution_lines(self) -> list[str]:
        return [f"Caution: {caution}" for caution in self._structure.cautions]

    def __repr__(self) -> str:
        width = max(map(len, self.priors.index))
        priors = [
            f"  {name:<{width}} ~ {text}  [{origin}]" for name, (text, origin) in self.priors.iterrows()
        ]
        cautions = [textwrap.fill(line, 100) for line in self._caution_lines()]
        return "\n".join([*self._structure.heading, "Priors", *priors, *cautions])

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        title, *lines = map(html.escape, self._structure.heading)
        with pd.option_context("display.max_colwidth", None):
            table = self.priors.to_html()
        cautions = "".join(f"<p>{html.escape(line)}</p>" for line in self._caution_lines())
        return {
            "text/html": f"<p><b>{title}</b><br>{'<br>'.join(lines)}</p>{table}{cautions}",
            "text/plain": repr(self),
        }


def _check_support(model: pm.Model, parameter: Parameter, variable: Any) -> None:
    if parameter.support == "real" or parameter.choice.origin != "user" or variable not in model.free_RVs:
        return
    low, high = _RANGES[parameter.support]
    ends = np.array([-np.inf, np.inf])
    if transform := model.rvs_to_transforms[variable]:
        ends = example_of(transform.backward(pt.as_tensor([[-700.0], [700.0]]), *variable.owner.inputs))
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
    if isinstance(prior, ByTerm):
        widening = 1.0
        if driver and parameter.scaled_by:
            widening = pt.exp(pt.log(model[driver.name]).mean() * (-1 if driver.support == "unit" else 1))
        variable = prior.create(name, dim, widening)
        for part in prior.part_names(name)[:-1]:
            _check_support(model, parameter, model[part])
        return variable
    if driver and parameter.scaled_by:
        share = driver.support == "unit"
        return scaled_variable(parameter, model[driver.name], share, transform=_Whiten(parameter))
    if not isinstance(prior, Prior):
        variable = prior.create_variable(name)
    elif prior.hyperpriors:
        variable = prior._create(name, dim)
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


def _wiring(tier: Tier, unconstrained: dict[str, Any]) -> Wiring:
    def part(matrix: Floats, value: Any) -> Any:
        if value.ndim:
            return pt.dot(matrix, value)
        return value if (matrix == 1).all() else matrix[:, 0] * value

    def expression(predictor: Predictor) -> Any:
        parts = (part(matrix, unconstrained[name]) for name, matrix in predictor.parts.items())
        return sum(parts, as_floats(predictor.offset))

    return Wiring(tier.law, {name: expression(predictor) for name, predictor in tier.inputs.items()})


def build_model(structure: Structure) -> FrontierModel:
    """The graph of a structure, from the variables that `sfa.Frontier` and `sfa.UnitEffect` make."""
    design = structure.design
    coords = {dim: portable(labels) for dim, labels in structure.coords.items()}
    with FrontierModel(coords=coords | {"row": np.arange(len(design.y))}, model=None) as model:
        scaled_last = sorted(structure.parameters, key=lambda p: p.scaled_by is not None)
        values = {p.name: _variable(model, p, structure.driver) for p in scaled_last}
        unconstrained = {p.name: unconstrain(p.support, values[p.name], pt) for p in structure.parameters}
        if structure.units:
            values[LEVEL] = effect_variable(
                LEVEL, _wiring(structure.units, unconstrained), len(design.rows.units)
            )
        for derived in structure.derived:
            values[derived.name] = pm.Deterministic(
                derived.name, derived.compute(values, pt), dims=derived.dim
            )
        if region := structure.region:
            regular = region.holds(pt.concatenate([values["beta"][region.columns], [1.0]]))
            pm.Potential(POTENTIAL, pt.switch(regular, 0.0, -np.inf))
        subject = Subject(design, structure, made=frozenset(v.name for v in model.free_RVs))
        frontier_variable(
            "y", _wiring(structure.rows, unconstrained), subject, values.get(LEVEL), observed=design.y
        )
        model._mark = mark_of(structure)
        sign_model(model, model._mark)
    model._structure = structure
    del model._repr_latex_  # PyMC sets it on the instance, where it would hide the table of priors
    return model
