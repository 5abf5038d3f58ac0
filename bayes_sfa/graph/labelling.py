"""How latent classes can change places: the maps on θ that leave the likelihood as it was.

Each is proposed from which parameters move which class, and is then checked on the predictors themselves.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pytensor.graph.traversal import ancestors
from scipy.special import log_softmax

from bayes_sfa.graph.model import FrontierGraph
from bayes_sfa.graph.predictors import Predictors, Slopes
from bayes_sfa.kernels.compiled import Floats, Ints

_MOST_CLASSES = 6
_POINTS = 3  # at which the predictors are compared
_PRIOR_POINTS = 40  # and the prior, which a constraint may change only here and there


@dataclass(frozen=True, eq=False)
class Labelling:
    relabellings: tuple[Floats, ...]  # a matrix on θ for each order of the classes; first, the identity
    exchangeable: bool  # whether they leave the prior as it was too


def _exclusive(sets: Sequence[set[int]]) -> list[Ints] | None:
    """The elements of θ that belong to each class alone, if all have as many."""
    own = [elements.difference(*sets[:c], *sets[c + 1 :]) for c, elements in enumerate(sets)]
    if len(set(map(len, own))) > 1:
        return None
    return [np.array(sorted(elements), np.int64) for elements in own]


def _with_parents(graph: FrontierGraph, elements: set[int]) -> set[int]:
    """These elements of θ, and those on which their priors depend."""
    layout = graph.layout
    places = {v: set(range(layout.size)[layout.slices[v.name]]) for v in layout.variables}
    variables = [variable for variable, own in places.items() if own & elements]
    parents = set(ancestors([part for variable in variables for part in variable.owner.inputs]))
    return elements.union(*(own for variable, own in places.items() if variable in parents))


class _Proposals:
    def __init__(self, graph: FrontierGraph, slopes: Slopes) -> None:
        self.size = graph.layout.size
        count = len(graph.law.labels)
        per_class = len(graph.law.by_class_names[0])
        moving = [set(slopes.source[slopes.target // per_class == c]) for c in range(count)]
        odds = slopes.target - count * per_class
        moving_odds = [set(slopes.source[odds == c]) for c in range(count)]
        self.own = _exclusive([_with_parents(graph, elements) for elements in moving])
        self.own_odds = _exclusive([_with_parents(graph, elements) for elements in moving_odds])
        self.odds_elements = np.unique(slopes.source[odds >= 0])
        self.odds_slopes = np.zeros((count, slopes.columns.shape[1], len(self.odds_elements)))
        for c, j, column in zip(odds, slopes.source, slopes.columns, strict=True):
            if c >= 0:
                self.odds_slopes[c, :, np.searchsorted(self.odds_elements, j)] = column

    def matrix(self, order: Sequence[int]) -> Floats:
        """That after which class c is what class order[c] was."""
        assert self.own is not None
        matrix = np.eye(self.size)
        for own in filter(None, [self.own, self.own_odds]):
            matrix[np.concatenate(own)] = np.eye(self.size)[np.concatenate([own[c] for c in order])]
        if len(self.odds_elements) and not (self.own_odds and len(self.own_odds[0])):
            # Only differences of log odds matter, and they are against whichever class comes first.
            before = np.concatenate(self.odds_slopes - self.odds_slopes[0])
            after = np.concatenate(self.odds_slopes[list(order)] - self.odds_slopes[order[0]])
            size = np.maximum(np.linalg.norm(before, axis=0), 1e-300)
            solved = np.linalg.lstsq(before / size, after)[0] / size[:, None]
            is_whole = np.abs(solved - solved.round()) < 1e-5
            matrix[np.ix_(self.odds_elements, self.odds_elements)] = np.where(
                is_whole, solved.round(), solved
            )
        return matrix


def _by_class(predictors: Floats, count: int) -> Floats:
    """Each class's predictors and log probability, in a row."""
    return np.hstack([predictors[:-count].reshape(count, -1), log_softmax(predictors[-count:], axis=0)])


def find_labelling(
    graph: FrontierGraph, predictors: Predictors, log_prior: Callable[[Floats], float], centre: Floats
) -> Labelling | None:
    """None if the classes differ in form, so that none can take another's place."""
    count = len(graph.law.labels)
    if count > _MOST_CLASSES:
        return None
    rng = np.random.default_rng(0)
    points = centre + rng.standard_normal((_PRIOR_POINTS, len(centre)))
    rows = np.unique(np.linspace(0, len(graph.design.y) - 1, 3000).astype(np.int64))
    predictors = predictors.on_rows(rows)
    every = np.arange(len(rows))
    proposals = _Proposals(graph, predictors.slopes(points[0], every, every))
    if proposals.own is None:
        return None
    relabellings = []
    for order in itertools.permutations(range(count)):
        relabellings.append(proposals.matrix(order))
        for theta in points[:_POINTS]:
            before = _by_class(predictors.row_predictors(theta), count)
            after = _by_class(predictors.row_predictors(relabellings[-1] @ theta), count)
            if not np.allclose(after, before[list(order)], rtol=1e-7, atol=1e-7):
                return None
    priors = np.array([[log_prior(matrix @ theta) for theta in points] for matrix in relabellings])
    exchangeable = np.isfinite(priors).any() and np.allclose(priors, priors[0], rtol=1e-7, atol=1e-6)
    return Labelling(tuple(relabellings), bool(exchangeable))
