"""A chart for any graph, from how its inputs respond to small changes in θ."""

from dataclasses import dataclass

import numpy as np

from bayes_sfa.errors import ModelError
from bayes_sfa.inference.charts import Chart, no_shear, shear_of
from bayes_sfa.inference.graph_density import GraphDensity
from bayes_sfa.kernels.compiled import FRONTIER, Floats
from bayes_sfa.kernels.shear import Shear, shear_changes
from bayes_sfa.laws.base import Law
from bayes_sfa.specification.defaults import least_squares

_STEP, _ROUNDING = 1e-4, 1e-7
_MOST_ROWS = 3000  # that the least-squares start looks at
_PLAUSIBLE = 0.3  # a change of a log scale or a logit, and of the frontier in residual sds
_WANDER = 3.0  # how far a parameter may go from PyMC's start for little gain


@dataclass(frozen=True)
class _Response:
    """The inputs near one θ. The first axes run over the rows' inputs, and then the levels'."""

    means: Floats
    slopes: Floats  # (input, θ): of the means
    uniform: np.ndarray  # (input, θ): whether all values move alike
    moved: np.ndarray  # (input, θ): whether any moves
    sample: Floats  # (input, row, θ): the slopes in some rows, with the levels' frontier added to the rows'
    residual: Floats  # y less that frontier, in those rows
    rows: np.ndarray


def _respond(density: GraphDensity, theta: Floats) -> _Response:
    design = density.graph.design
    rows = np.unique(np.linspace(0, len(design.y) - 1, _MOST_ROWS).astype(int))

    def inputs(point: Floats) -> tuple[list[Floats], Floats]:
        _, by_row, by_unit = density.at(point)
        if not by_unit.size:
            return list(by_row), by_row[:, rows]
        sample = np.vstack([by_row[:, rows], by_unit[:, design.rows.unit[rows]]])
        sample[FRONTIER] += sample[len(by_row)]
        sample[len(by_row)] = 0
        return [*by_row, *by_unit], sample

    (base, base_sample), columns, samples = inputs(theta), [], []
    for step in _STEP * np.eye(len(theta)):
        found, sample = inputs(theta + step)
        changes = [(new - old) / _STEP for new, old in zip(found, base, strict=True)]
        columns.append([(change.mean(), np.ptp(change), np.abs(change).max()) for change in changes])
        samples.append((sample - base_sample) / _STEP)
    slopes, spread, size = np.nan_to_num(np.array(columns)).transpose(2, 1, 0)
    return _Response(
        means=np.array([values.mean() for values in base]),
        slopes=slopes,
        uniform=spread < _ROUNDING,
        moved=size > _ROUNDING,
        sample=np.nan_to_num(np.stack(samples, axis=-1)),
        residual=design.y[rows] - base_sample[FRONTIER],
        rows=rows,
    )


def _spreads(density: GraphDensity, response: _Response) -> tuple[float, float]:
    """The sd of the least-squares residuals that the rows' law explains, and of the units' means."""
    x, design = response.sample[FRONTIER], density.graph.design
    residual = response.residual - x @ least_squares(x, response.residual)
    floor = 0.01 * design.y.std()
    if not density.graph.effect:
        return max(float(residual.std()), floor), floor
    unit = np.unique(design.rows.unit[response.rows], return_inverse=True)[1]
    means = (np.bincount(unit, residual) / np.bincount(unit))[unit]
    return max(float((residual - means).std()), 0.3 * residual.std(), floor), max(float(means.std()), floor)


def _least_squares_step(density: GraphDensity, theta: Floats) -> Floats:
    """Gauss–Newton, towards a frontier through the data and laws of typical shape."""
    graph, response = density.graph, _respond(density, theta)
    within, between = _spreads(density, response)
    inputs = density.row_inputs(theta)[:, response.rows]
    mean_u = np.clip(graph.law.moments(inputs)[0].mean(), 0, 3 * within) if graph.law.one_sided else 0.0
    matrices = [response.sample[FRONTIER] / within, np.eye(len(theta)) / _WANDER]
    gaps = [(response.residual + graph.law.sign * mean_u) / within, (density.first_point - theta) / _WANDER]
    laws = [(0, graph.law, within), *([(len(inputs), graph.effect.law, between)] if graph.effect else [])]
    for first, law, spread in laws:
        for name, wanted in law.typical_inputs(spread).items():
            k = first + law.input_names.index(name)
            matrices.append(10 * response.slopes[k][None])
            gaps.append(10 * np.array([wanted - response.means[k]]))
    matrix, gap = np.vstack(matrices), np.concatenate(gaps)
    step = np.linalg.lstsq(matrix, gap)[0]

    for _ in range(12):  # shortened until the frontier goes about where the linear picture says
        _, by_row, by_unit = density.at(theta + step)
        frontier = by_row[FRONTIER] + (by_unit[FRONTIER, graph.design.rows.unit] if by_unit.size else 0)
        moved = response.residual - (graph.design.y - frontier)[response.rows]
        expected = response.sample[FRONTIER] @ step
        if (
            np.isfinite(by_row).all()
            and np.linalg.norm(moved - expected) <= 0.5 * np.linalg.norm(expected) + within
        ):
            return theta + step
        step /= 2
    return theta


def _start(density: GraphDensity) -> Floats:
    first, graph = density.first_point, density.graph
    _, by_row, by_unit = density.at(first)
    names = (
        [*graph.law.input_names, *(f"the effect's {name}" for name in graph.effect.law.input_names)]
        if graph.effect
        else graph.law.input_names
    )
    if bad := [
        name for name, row in zip(names, [*by_row, *by_unit], strict=False) if not np.isfinite(row).all()
    ]:
        raise ModelError(
            f"At the model's initial point, {bad[0]} is not finite. A scale must be positive, and a share "
            "such as rho strictly between 0 and 1: give it a prior on that range, or fix it just inside, "
            "as at 1e-6."
        )
    theta = first
    for _ in range(6):
        theta = _least_squares_step(density, theta)
    rng = np.random.default_rng(0)  # a constraint may exclude the least-squares point
    jittered = (theta + size * rng.standard_normal(len(theta)) for size in np.geomspace(0.01, 3, 2000))
    for candidate in (theta, *jittered, first):
        if np.isfinite(density.log_prior(candidate)):
            return candidate
    raise ModelError(
        "No starting point has a finite density. Check the potentials, and give the constrained variables an "
        "initval= that meets them."
    )


def _shear(law: Law, response: _Response, inputs: slice, frontier: int, theta: Floats) -> Shear:
    """Each input's handle is an element of θ that moves all its values alike, and moves nothing else."""
    if law.shear_kernel() is None:
        return no_shear()
    alone = response.uniform & response.moved & (response.moved.sum(axis=0) == 1)
    own = [frontier, *range(inputs.start + 1, inputs.stop)]
    handle = np.array([alone[k].argmax() if alone[k].any() else -1 for k in own], np.int64)
    gain = np.array([1 / response.slopes[k, j] if j >= 0 else 0.0 for k, j in zip(own, handle, strict=True)])
    # An input with no handle is taken as a constant, since the gradient would miss its changes.
    means = np.where(response.moved[inputs] & (handle >= 0)[:, None], response.slopes[inputs], 0.0)
    shear = shear_of(law, response.means[inputs] - means @ theta, means, handle, gain)
    changed = shear_changes(shear, response.means[inputs] + 0.123)[:-1] != 0
    return no_shear() if (changed & (handle < 0))[FRONTIER + 1 :].any() else shear


def graph_chart(density: GraphDensity, start: Floats | None = None) -> Chart:
    theta = _start(density) if start is None else start
    graph, response, count = density.graph, _respond(density, theta), density.row_shape[0]
    sample = response.sample / (_PLAUSIBLE * np.sqrt(len(response.rows)))
    sample[FRONTIER] /= _spreads(density, response)[0]
    used = sample[response.moved.any(axis=1) | (np.arange(len(sample)) == FRONTIER)]
    root = np.linalg.qr(np.vstack([*used, np.eye(len(theta))]), mode="r")
    frontier, units = FRONTIER, no_shear()
    if graph.effect:
        frontier = count
        units = _shear(graph.effect.law, response, slice(count, len(response.means)), frontier, theta)
    rows = _shear(graph.law, response, slice(0, count), frontier, theta)
    return Chart(start=theta, basis=np.linalg.inv(root), shears=(rows, units))
