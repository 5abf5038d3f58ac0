"""Efficiency against a benchmark among the units, and what reaching it would save or gain."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from bayes_sfa.analysis.blocks import groups_of, tabulate
from bayes_sfa.analysis.efficiency import Efficiency
from bayes_sfa.analysis.new_data import Scores
from bayes_sfa.analysis.skewed import with_median_if_skewed
from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.formula import names_in
from bayes_sfa.formulas.responses import replaced_by
from bayes_sfa.kernels.compiled import Floats


def benchmark(fitted: Efficiency, relative_to: Any) -> Floats | None:
    """In each draw, the best of the fitted units' mean efficiencies, or a quantile of them."""
    if relative_to is None:
        return None
    share = 1.0 if isinstance(relative_to, str) and relative_to == "best" else relative_to
    if isinstance(share, bool) or not isinstance(share, int | float | np.floating) or not 0 < share <= 1:
        raise ModelError(
            f'relative_to must be "best", or a quantile of the units such as 0.75; got {relative_to!r}.'
        )
    return np.quantile(fitted.values("unit")[0], share, axis=1)


def _quantities(design: DesignArrays) -> dict[str, Floats]:
    """What inefficiency raises or lowers in proportion, in the user's own units."""
    if technology := design.technology:
        return {
            f"exp({name})" if name in technology.logged else name: np.exp(design.log_of(name))
            for name in technology._shrunk
        }
    match design._response.tree:
        case ast.Name():
            return {f"exp({design.response})": np.exp(design.y - replaced_by(design))}
        case ast.Call(ast.Name("log"), [explained]):
            while isinstance(explained, ast.BinOp) and isinstance(explained.op, ast.Div):
                explained = explained.left
            if names_in(explained):
                return {ast.unparse(explained): design.evaluator({}).numbers(explained)}
    raise ModelError(
        f"The response {design.response} does not say which quantity inefficiency moves. Write it as log(y) "
        "or log(y / divisor), or use one of sfa.technology."
    )


def targets(
    scores: Scores, sign: float, benchmark: Floats | None, by: str, ci_prob: float | None
) -> pd.DataFrame:
    groups = groups_of(scores.design, by, "total")
    tables = {}
    replaced = np.exp(replaced_by(scores.design))
    for name, in_the_data in _quantities(scores.design).items():
        observed = in_the_data * replaced
        blocks = (
            (positions, observed[positions] * np.abs(np.minimum(efficiency, 1.0) ** -sign - 1))
            for positions, efficiency in scores.relative(benchmark)
        )
        tables[name] = tabulate(blocks, groups, ci_prob, total=True, median=True)
        tables[name].insert(0, "observed", groups.sums(observed))
    return with_median_if_skewed(pd.concat(tables, names=["to_gain" if sign > 0 else "to_save"]), "A target")
