"""The frontier's elasticities, and returns to scale."""

import ast
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.analysis.inputs import Inputs
from bayes_sfa.analysis.skewed import summarise_inverse
from bayes_sfa.data.names import count, quoted
from bayes_sfa.data.rows import Rows
from bayes_sfa.errors import IdentificationWarning, ModelError
from bayes_sfa.formulas.cautions import warn_of
from bayes_sfa.formulas.derivatives import Derivatives
from bayes_sfa.formulas.formula import function_of
from bayes_sfa.formulas.variables import log_derivatives
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.noted_table import NotedTable

_RETURNS = "returns_to_scale"
_SHARES = {
    "cost": "cost share",
    "input_distance": "shadow cost share",
    "output_distance": "shadow revenue share",
}
_NEAR_A_POLE = (
    "Returns to scale are 1 over a sum of elasticities that may be near zero, so they have no mean and may "
    "have no upper limit. Read their median and their interval."
)
_CHUNK = 2000  # rows summarised at a time


@dataclass(frozen=True, eq=False)
class _Line:
    """One quantity of the table: ``(slopes @ (β, 1)) ** power``, in the rows where it is `defined`."""

    slopes: Floats
    defined: np.ndarray
    note: str = ""
    power: int = 1


def _without_total(response: ast.expr) -> ast.expr:
    """The response, with 1 for a total such as w₁x₁ + w₂x₂. That is what is explained, prices and all."""
    if not (isinstance(response, ast.Call) and function_of(response) == "log"):
        return response
    match response.args[0]:
        case ast.BinOp(ast.BinOp(op=ast.Add()), ast.Div(), divisor):
            return ast.Call(response.func, [ast.BinOp(ast.Constant(1), ast.Div(), divisor)], [])
        case ast.BinOp(op=ast.Add()):
            return ast.Constant(0)
    return response


def _elasticity_lines(draws: Draws, inputs: Inputs) -> dict[str, _Line]:
    outline, variables = draws.outline, inputs.variables
    design, lines = outline.design, {}
    positions = [design.x.columns.index(term) for term in outline.coords.get("term", [])]
    response = _without_total(design._response.tree)
    derivatives = log_derivatives(design, list(inputs.columns.values()), variables.products)
    for label, name in inputs.columns.items():
        step, users = variables.step(name, in_log=name in variables.logged), variables.users(name)
        # The last column, with a coefficient of 1, undoes the division in a response such as log(y / labour).
        in_response = variables.slope(response, step)
        slopes = np.column_stack([derivatives[name][:, positions], -in_response])
        note = "" if users.all() else f"in the {count(users.sum(), 'row')} where it is used"
        lines[label] = _Line(slopes, users, note if name in variables.logged else "taken as a log already")
    return lines


def _returns_to_scale(
    lines: dict[str, _Line], summed: Sequence[str], by: str, *, inverse: bool, negated: bool = False
) -> _Line:
    total = np.sum([lines[label].slopes for label in summed], axis=0)
    note = " + ".join(summed)
    if negated:
        total, note = -total, f"-({note})"
    note = f"1 / ({note})" if inverse else f"sum: {note}"
    users = np.all([lines[label].defined for label in summed], axis=0)
    if by != "sample" or users.all() or not users.any():
        users = np.ones_like(users)
    else:
        note += ", where all are used"
    return _Line(total, users, note, power=-1 if inverse else 1)


def _table(label: str, line: _Line, beta: Floats, rows: Rows, by: str, ci_prob: float | None) -> pd.DataFrame:
    slopes, share = line.slopes * line.defined[:, None], line.defined.astype(float)
    if by == "sample":
        slopes, share = slopes.mean(axis=0)[None], share.mean()[None]
    elif by == "unit":
        slopes, share = rows.unit_means(slopes), rows.unit_means(share)
    index = {"sample": pd.Index([label], name="input"), "unit": rows.units, "row": rows.index}[by]
    points = slopes / np.where(share > 0, share, np.nan)[:, None]
    chunks = [slice(start, start + _CHUNK) for start in range(0, len(points), _CHUNK)]
    summary = summarise if line.power == 1 else summarise_inverse
    return pd.concat([summary(beta @ points[at].T, index[at], ci_prob) for at in chunks])


def _of_a_formula(draws: Draws, by: str, inputs: list[str] | None) -> tuple[dict[str, _Line], str | None]:
    """The lines, and what the user must say if returns to scale are not among them."""
    found = Inputs(draws.outline, inputs or [])
    lines, beta = _elasticity_lines(draws, found), draws.slopes()
    ones = np.ones((len(beta), 1))

    summed, request = found.named, None
    if not summed and found.outputs_are_scaled:
        request = "for returns to scale, name outputs in inputs="
    elif not summed:
        averages = {
            label: np.hstack([beta, ones]) @ line.slopes[line.defined].mean(axis=0)
            for label, line in lines.items()
        }
        if found.unknown_divisors:
            request = f"no returns to scale: {found.unknown_divisors[0]} is not a term"
        elif doubt := found.doubt(beta.mean(axis=0), averages):
            request = "for returns to scale, name the inputs in inputs="
            warnings.warn(
                f"Returns to scale are left out, as the formula leaves the inputs in doubt: {doubt}. Name "
                "them in elasticities(inputs=[...]), where a column may be a log already.",
                IdentificationWarning,
                skip_file_prefixes=(str(Path(__file__).parents[1]),),
            )
        else:
            summed = found.presumed
    if summed:
        lines[_RETURNS] = _returns_to_scale(
            lines, summed, by, inverse=found.outputs_are_scaled, negated=found.negated
        )
    return lines, request


def _of_a_technology(draws: Draws, by: str, inputs: list[str] | None) -> dict[str, _Line]:
    derivatives = Derivatives(draws.outline.design, list(draws.outline.coords.get("term", [])))
    technology, lines = derivatives.technology, {}
    if inputs and set(inputs) != set(technology._scaled):
        raise ModelError(
            f"The technology says that returns to scale are over {quoted(technology._scaled, 30)}. Leave "
            "inputs= out."
        )
    for name in derivatives.names:
        users = derivatives.used[name]
        note = _SHARES[technology.kind] if name in technology._homogeneous else ""
        note = note if users.all() else f"in the {count(users.sum(), 'row')} where it is used"
        lines[name] = _Line(derivatives.elasticity(name), users, note)
    returns = _returns_to_scale(lines, technology._scaled, by, inverse=technology.side == "cost")
    return lines | {_RETURNS: returns}


def elasticities(
    draws: Draws, by: str, inputs: list[str] | None, short_run: bool, ci_prob: float | None
) -> pd.DataFrame:
    outline = draws.outline
    if by not in ("sample", "unit", "row"):
        raise ModelError(f'by must be "sample", "unit" or "row"; got {by!r}.')
    speeds = draws.speeds() if short_run else None
    if not outline.slopes:
        draws.slopes()  # refuses a frontier that is not the formula's
    if short_run and speeds is None:
        raise ModelError("Only a model in which output adjusts partly has a short run. Leave short_run out.")
    if outline.design.technology:
        lines, request = _of_a_technology(draws, by, inputs), None
    else:
        lines, request = _of_a_formula(draws, by, inputs)
    beta = draws.slopes()
    ones = np.ones((len(beta), 1))
    if speeds is not None:
        beta = beta * speeds.reshape(len(beta), -1).mean(axis=1, keepdims=True)
    weights, rows = np.hstack([beta, ones]), outline.design.rows
    tables = {label: _table(label, line, weights, rows, by, ci_prob) for label, line in lines.items()}
    notes = {label: line.note for label, line in lines.items()}
    if request:
        last = next(reversed(notes))
        notes[last] = f"{notes[last]}; {request}" if notes[last] else request
    numbers = pd.concat(tables.values()) if by == "sample" else pd.concat(tables, names=["input"])
    if "median" in numbers:
        warn_of([_NEAR_A_POLE])
    return NotedTable.of(numbers, level="input", note=notes)
