"""Whether two designs explain the same thing, so that their likelihoods can be compared.

They do if their responses differ by a function of what the models condition on, as log y and log(y / L) do
when L is a regressor. The Jacobian is then 1, and a density of either is a density of the other.
"""

import ast

import numpy as np

from bayes_sfa.data.names import name_rows
from bayes_sfa.errors import SFAError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.formula import is_text, names_in
from bayes_sfa.formulas.variables import Variables, factors_of


def in_span(values: np.ndarray, columns: np.ndarray, response: np.ndarray) -> bool:
    """Whether `values` is a combination of `columns`, as nearly as single precision stores `response`."""
    scaled = columns / np.abs(columns).max(axis=0).clip(1e-300)
    residual = values - scaled @ np.linalg.lstsq(scaled, values, rcond=1e-12)[0]
    return bool(np.abs(residual).max() <= min(2e-6 * np.abs(response).max(), 1e-4 * response.std()))


def response_mismatch(a: DesignArrays, b: DesignArrays) -> str | None:
    """How the responses of two designs on the same rows differ, if that forbids comparing them."""
    order = b.rows.index.get_indexer(a.rows.index)
    shift, constant = a.y - b.y[order], np.ones((len(a.y), 1))
    if in_span(shift, constant, a.y):  # the same values, or a change of units under a log
        return None
    if a.response == b.response:
        differ = ~np.isclose(a.y, b.y[order], rtol=1e-9, atol=1e-9 * a.y.std())
        return f"different values of {a.response} in {name_rows(a.rows.index, differ, 3)}"
    regressors = {*_regressors(a), *_regressors(b)}
    terms = np.column_stack([constant, _terms(a), _terms(b)[order]])
    functions = [*_functions(a, regressors), *(values[order] for values in _functions(b, regressors))]
    for given in (terms, np.column_stack([terms, *functions])):
        # Where one model conditions on the other's response, any difference would pass.
        if in_span(shift, given, a.y) and not in_span(a.y, given, a.y):
            return None
    return f"different responses, {a.response} and {b.response}"


def _terms(design: DesignArrays) -> np.ndarray:
    return np.column_stack([matrix.values for matrix in (design.x, *design.covariates.values())])


def _regressors(design: DesignArrays) -> list[str]:
    factors = factors_of([design.x, *design.covariates.values()])
    return [design._spellings[name] for factor in factors for name in names_in(factor.tree)]


def _functions(design: DesignArrays, regressors: set[str]) -> list[np.ndarray]:
    """The numeric regressors and the parts of the response that hold only regressors, with their logs."""
    variables, evaluator = Variables(design, factors_of([design.x])), design.evaluator({})
    found = list(variables.numeric.values())
    for node in ast.walk(design._response.tree):
        if isinstance(node, ast.expr) and not is_text(node) and names_in(node):
            try:
                if set(variables.named_in(node)) <= regressors:
                    found.append(evaluator.numbers(node))
            except (KeyError, SFAError):  # the name of a function, or a column of text
                continue
    return [*found, *(np.log(values) for values in found if values.min() > 0)]
