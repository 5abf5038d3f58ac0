"""A technology's elasticities and second derivatives, as linear functions of its coefficients.

Each is turned so that it is positive in a regular technology, and a divisor's follows from homogeneity.
A last coefficient of 1 carries the constants.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_sfa.errors import ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.expressions import Evaluator
from bayes_sfa.formulas.technology import Points, Technology
from bayes_sfa.formulas.technology_columns import check_quantities


def technology_of(design: DesignArrays, needed_for: str) -> Technology:
    if design.technology is None:
        raise ModelError(
            f"{needed_for} needs to know which columns are inputs, outputs and prices, and a formula does "
            "not say. Fit the model with one of sfa.technology in place of the formula."
        )
    return design.technology


class Derivatives:
    """The derivatives at some points. `terms` are the labels of the coefficients.

    Attributes
    ----------
    names : list of str
        The columns that have an elasticity.
    index : pandas.Index
        The label of each point.
    logs : ndarray
        (point, argument): the centred arguments of the frontier.
    used : dict of str to ndarray
        For each name, the points at which it is not zero.
    """

    def __init__(self, design: DesignArrays, terms: Sequence[str], at: str | Points = "rows") -> None:
        self.technology = technology = technology_of(design, "This")
        arguments = technology._arguments
        explained = technology.outputs if technology.kind == "production" else ()
        self.names = [name for name in (*technology.outputs, *technology.inputs) if name not in explained]
        self._first = np.zeros((len(arguments), len(terms) + 1))
        self._second = np.zeros((len(arguments), *self._first.shape))
        for j, term in enumerate(terms):
            match technology._monomials.get(term):
                case (a,):
                    self._first[a, j] = 1
                case (a, b):
                    self._second[a, b, j] += 1
                    self._second[b, a, j] += 1

        evaluator = design.evaluator({})
        if not isinstance(at, str):
            index = pd.RangeIndex(len(at[0][1]), name="point")
            columns = {name: np.array(values) for name, values in at}
            evaluator = Evaluator(columns, index, "impose_at", evaluator.constants)
            check_quantities(technology, evaluator)
        self.index = pd.Index(["means"], name="point") if at == "means" else evaluator.index
        self.logs = np.zeros((len(self.index), len(arguments)))
        self.used = {name: np.ones(len(self.index), bool) for name in self.names}
        if at != "means":
            for a, argument in enumerate(arguments):
                if argument.powers.keys() <= evaluator.columns.keys():  # a neutral trend may be left out
                    self.logs[:, a] = evaluator.centred_log(argument.ratio)
            self.used |= {name: np.asarray(evaluator.columns[name]) != 0 for name in technology.zeros}

    def turn(self, name: str) -> float:
        """A distance is the response less the frontier."""
        return -1.0 if name in self.technology._shrunk else 1.0

    def _powers(self, name: str) -> np.ndarray:
        return np.array([argument.powers.get(name, 0) for argument in self.technology._arguments], float)

    def elasticity(self, name: str, points: slice | np.ndarray = slice(None)) -> np.ndarray:
        """(point, coefficient). It is zero where the column is; for the trend, it is the slope."""
        powers = self._powers(name)
        slopes = powers @ self._first + self.logs[points] @ np.tensordot(powers, self._second, 1)
        slopes[:, -1] = -self.technology._explained.powers.get(name, 0)
        return self.turn(name) * slopes * (self.used[name][points, None] if name in self.used else 1.0)

    def second(self, names: Sequence[str]) -> np.ndarray:
        """(name, name, coefficient), for names of one kind."""
        powers = np.array([self._powers(name) for name in names])
        return self.turn(names[0]) * np.einsum("ia,jb,abc->ijc", powers, powers, self._second)

    def cobb_douglas(self, elasticities: Mapping[str, float]) -> np.ndarray:
        """The coefficients that give these elasticities everywhere, if homogeneity allows them."""
        above = [next(iter(argument.powers)) for argument in self.technology._arguments]
        return (
            np.array([self.turn(name) * elasticities.get(name, 0.0) for name in above]) @ self._first[:, :-1]
        )
