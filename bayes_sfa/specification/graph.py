"""Finding the frontier in any PyMC model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.basic import NormalRV

from bayes_sfa.data.names import quoted
from bayes_sfa.data.panel import Panel
from bayes_sfa.distributions.composed import COMPOSED_LAW
from bayes_sfa.distributions.expressions import interpret, reached, substitute
from bayes_sfa.distributions.variables import FrontierRV, Subject, Wiring, with_effect
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays, build_design
from bayes_sfa.formulas.regularity import POTENTIAL, Region
from bayes_sfa.laws.base import Law
from bayes_sfa.laws.efficient import Efficient
from bayes_sfa.specification.structure import LEVEL, Structure


@dataclass(frozen=True, eq=False)
class Effect:
    """A variable that is each unit's effect, and that enters the model's density in no other way."""

    variable: Any
    law: Law
    inputs: Any  # (input, unit)


@dataclass(frozen=True, eq=False)
class FrontierGraph:
    """A model as it was when it was read: later additions and ``pm.set_data`` do not reach it."""

    model: pm.Model
    response: Any
    law: Law
    inputs: Any  # (input, row), without `effect`
    effect: Effect | None
    design: DesignArrays  # with the response that the model observes
    subject: Subject | None
    free: tuple[Any, ...]
    observed: dict[Any, Any]  # each observed variable's value, the response's among them
    potentials: tuple[Any, ...]  # but for that of a technology's `region`
    deterministics: tuple[Any, ...]
    data: dict[Any, Any]  # each data node's value, as a constant

    @property
    def parameters(self) -> list[Any]:
        """The free variables, but for an effect that can be integrated out."""
        return [v for v in self.free if not (self.effect and v is self.effect.variable)]

    @property
    def other_observations(self) -> list[Any]:
        """Observed variables besides the response that say something of the parameters."""
        others = (v for v in self.observed if v is not self.response)
        return [v for v in others if set(ancestors([v])) & set(self.free)]

    @cached_property
    def changes(self) -> list[str]:
        """How the density differs from the one that a factory made."""
        if self.subject is None or self.subject.structure is None:
            return []
        free, made = {v.name for v in self.free}, self.subject.made
        added = (free - made) | {v.name for v in (*self.potentials, *self.other_observations)}
        found = [f"{name} was added" for name in sorted(added)]
        found += [f"{name} is fixed" for name in sorted(made - free)]
        return found + (["the response was replaced"] if self.design is not self.subject.design else [])

    @property
    def factory_structure(self) -> Structure | None:
        """The structure of the factory that made the model, if it still gives the law's inputs."""
        structure = self.subject.structure if self.subject else None
        if structure is None or any(p.name not in self.model.named_vars for p in structure.parameters):
            return None
        return None if structure.units and LEVEL not in {v.name for v in self.free} else structure

    @property
    def region(self) -> Region | None:
        """That to which a technology truncates the prior. The sampler and the evidence keep to it."""
        return structure.region if (structure := self.factory_structure) else None

    @property
    def is_stock(self) -> bool:
        """Whether it has the density that a factory gave it."""
        return self.factory_structure is not None and not self.changes

    @property
    def y_as_observed(self) -> np.ndarray:
        """The response in the model's order, which for a composed error need not be the design's."""
        design = self.design
        return design.y if design.labelled else design.y[np.argsort(design.frame_positions())]

    @cached_property
    def other_data(self) -> np.ndarray:
        """The sorted values of `other_observations`, of which the model's evidence is the density too."""
        values = self.frozen([self.observed[variable] for variable in self.other_observations])
        return np.sort(np.concatenate([[], *map(np.ravel, interpret([], values)() if values else [])]))

    def frozen(self, expressions: list[Any]) -> list[Any]:
        return substitute(expressions, self.data)


def frontier_variables(model: pm.Model, variables: list[Any] | None = None) -> list[Any]:
    """The observed variables that are frontiers."""
    return [
        variable
        for variable in (model.observed_RVs if variables is None else variables)
        if getattr(variable.owner.op, "subject", None) or hasattr(variable.owner.op, COMPOSED_LAW)
    ]


def _the_response(model: Any) -> Any:
    if not isinstance(model, pm.Model):
        raise ModelError(
            f"Expected a PyMC model, from a factory in sfa.models or of your own; got {type(model).__name__}."
        )
    found = frontier_variables(model)
    if len(found) > 1:
        raise ModelError(
            f"The model has {len(found)} frontier variables, {quoted([v.name for v in found])}, and the "
            "analysis describes one. Stack the groups in one Design, and let the parameters vary by group."
        )
    if not found:
        unobserved = frontier_variables(model, model.free_RVs)
        why = f"{unobserved[0].name} is not observed, or has missing values" if unobserved else "it has none"
        raise ModelError(
            f"The model has no observed frontier variable: {why}. Write its response with sfa.Frontier, or "
            "observe one of sfa.distributions."
        )
    return found[0]


def _data_of(model: pm.Model) -> dict[Any, Any]:
    graph = [*model.basic_RVs, *model.potentials, *model.deterministics, *model.rvs_to_values.values()]
    shared = (
        v for v in ancestors(graph) if isinstance(v, SharedVariable) and isinstance(v, pt.TensorVariable)
    )
    return {variable: pt.constant(variable.get_value(), name=variable.name) for variable in shared}


def _refuse_resized_data(model: pm.Model, rows: int) -> None:
    for name, dims in model.named_vars_to_dims.items():
        node = model.named_vars[name]
        if isinstance(node, SharedVariable) and dims[:1] == ("row",) and len(node.get_value()) != rows:
            raise ModelError(
                f"{name} has {len(node.get_value()):,} rows, which does not match the {rows:,} rows of the "
                "design. For other rows, make another Design and another model."
            )


def _effect_of(variable: Any, units: int) -> Effect | None:
    op = variable.owner.op
    if isinstance(op, FrontierRV):
        return Effect(variable, op.law, op.dist_params(variable.owner)[0])
    if not isinstance(op, NormalRV):
        return None
    mean, sd = op.dist_params(variable.owner)
    wiring = Wiring(Efficient(), {"frontier": mean, "log_sigma_v": pt.log(sd)})
    return Effect(variable, wiring.law, wiring.matrix(units))


def _of_a_panel(model: pm.Model, response: Any, y: np.ndarray) -> tuple[Any, Effect | None, DesignArrays]:
    op = response.owner.op
    (inputs, _, effect), design = op.dist_params(response.owner), op.subject.design
    if y.shape != design.y.shape or not np.isfinite(y).all():
        raise ModelError(
            f"{response.name} observes {np.isfinite(y).sum():,} values, which does not match the "
            f"{len(design.y):,} rows of its design. For other rows, make another Design and another model."
        )
    if not np.array_equal(y, design.y):
        design = replace(design, y=y)
    others = [part for v in model.basic_RVs if v is not response for part in v.owner.inputs]
    elsewhere = reached([inputs, *model.potentials, *others], model.basic_RVs)
    found = _effect_of(effect, len(design.rows.units)) if effect in model.free_RVs else None
    if found and effect not in elsewhere:
        return inputs, found, design
    if found and found.law.one_sided and op.subject.structure is None:
        raise ModelError(
            f"{effect.name} holds persistent inefficiency, but other parts of the model use it too, so that "
            "cannot be told from the rest. Give it only as effect=."
        )
    return with_effect(op, inputs, effect), None, design


def _of_a_composed_error(model: pm.Model, response: Any, y: np.ndarray) -> tuple[Any, None, DesignArrays]:
    """Each value is a unit, labelled by the variable's coordinate if it has a fit one."""
    op, dims = response.owner.op, model.named_vars_to_dims.get(response.name, ())
    index = pd.RangeIndex(y.size, name="row")
    if y.ndim == len(dims) == 1 and (labels := model.coords.get(dims[0])) is not None:
        own = pd.Index(labels, name=dims[0], tupleize_cols=False)
        index = own if own.is_unique and own.inferred_type in ("integer", "string") else index
    design = replace(build_design("y ~ 1", Panel(pd.DataFrame({"y": y.ravel()}, index))), labelled=False)
    law, (mu, sigma_v, sigma_u, *location) = getattr(op, COMPOSED_LAW), op.dist_params(response.owner)
    inputs = dict(zip(law.input_names, [mu, pt.log(sigma_v), pt.log(sigma_u), *location], strict=True))
    order = design.frame_positions()
    inputs = {name: pt.broadcast_to(value, y.shape).ravel()[order] for name, value in inputs.items()}
    return Wiring(law, inputs).matrix(y.size), None, design


def read_graph(model: Any) -> FrontierGraph:
    response = _the_response(model)
    op, data = response.owner.op, _data_of(model)
    values = substitute([model.rvs_to_values[response]], data)
    y = np.array(
        values[0].data if isinstance(values[0], pt.TensorConstant) else interpret([], values)()[0], float
    )
    on_panel = isinstance(op, FrontierRV)
    if on_panel:
        _refuse_resized_data(model, len(op.subject.design.y))
    inputs, effect, design = (_of_a_panel if on_panel else _of_a_composed_error)(model, response, y)
    graph = FrontierGraph(
        model=model,
        response=response,
        law=op.law if on_panel else getattr(op, COMPOSED_LAW),
        inputs=inputs,
        effect=effect,
        design=design,
        subject=op.subject if on_panel else None,
        free=tuple(model.free_RVs),
        observed={variable: model.rvs_to_values[variable] for variable in model.observed_RVs},
        potentials=tuple(model.potentials),
        deterministics=tuple(model.deterministics),
        data=data,
    )
    if graph.region:
        graph = replace(graph, potentials=tuple(p for p in graph.potentials if p.name != POTENTIAL))
    if not graph.parameters:
        raise ModelError("The model has no free parameter to estimate. Leave one out of pm.do or pm.observe.")
    _refuse_idle_interventions(graph)
    return graph


def _refuse_idle_interventions(graph: FrontierGraph) -> None:
    """``pm.do`` on a quantity that a factory only derives would leave the fit as it was, without a sign."""
    structure, model = graph.subject.structure if graph.subject else None, graph.model
    if structure is None:
        return
    for derived in structure.derived:
        if derived.name in model.named_vars and model[derived.name] not in graph.deterministics:
            raise ModelError(
                f"{derived.name} follows from other parameters, so fixing it leaves the likelihood as it "
                f"was. Fix one of {', '.join(structure.choices)}{f' or {LEVEL}' if structure.units else ''} "
                "instead."
            )


def structure_of(model: Any, needed_for: str = "This") -> Structure:
    """The structure of a model that is as a factory made it."""
    graph = read_graph(model)
    if graph.factory_structure is None or graph.changes:
        why = f"it was changed: {', '.join(graph.changes)}" if graph.changes else "this one is your own"
        raise ModelError(f"{needed_for} needs a model as a factory in sfa.models made it, and {why}.")
    return graph.factory_structure
