"""Each unit's likelihood with its own parameters integrated out, as a new unit's would be.

It is importance sampling on Sobol's points. A unit's proposal is a Student law, fitted to its parameters'
posterior given the others.
"""

import numpy as np
from scipy import special, stats

from bayes_sfa.analysis.draws import Draws
from bayes_sfa.data.names import quoted
from bayes_sfa.errors import ModelError
from bayes_sfa.graph.unit_parameters import UnitParameters
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats

_POINTS = (8, 32, 128)  # for each draw; the fewest that are accurate are used
_PILOT_DRAWS = 12
_MOST_BIAS = 0.3  # of the elpd, which loses about the sum of the units' variances
_TAILS = 8.0  # degrees of freedom
_DRAWS_PER_SLOPE = 10


class UnitIntegrals:
    def __init__(self, draws: Draws, parameters: UnitParameters) -> None:
        self.draws = draws
        self.parameters = parameters
        self.places = parameters.places
        theta = np.concatenate(draws.theta)
        self._mean = theta.mean(axis=0)
        self._shared = np.setdiff1d(np.arange(theta.shape[1]), self.places)
        if len(self._shared) * _DRAWS_PER_SLOPE > len(theta):
            self._shared = self._shared[:0]
        centred = theta - self._mean
        own = centred[:, self.places.ravel()]
        self._slopes = np.linalg.lstsq(centred[:, self._shared], own)[0]
        left = (own - centred[:, self._shared] @ self._slopes).reshape(len(theta), *self.places.shape)
        self._roots = np.linalg.cholesky(np.einsum("dij,dik->ijk", left, left) / len(theta))

    def _proposals(self, at: tuple[int, int], count: int) -> tuple[Floats, Floats]:
        """(point, element) values of θ, and each unit's log prior less its log proposal, as (point, unit)."""
        theta = self.draws.theta[at]
        units, size = self.places.shape
        centre = self._mean[self.places] + ((theta - self._mean)[self._shared] @ self._slopes).reshape(
            units, size
        )
        points = stats.qmc.Sobol(size, scramble=False).random(count)[:, None]
        uniforms = (points + self.draws.rng(16, *at).random((units, size))) % 1
        standard = special.stdtrit(_TAILS, np.clip(uniforms, 1e-9, 1 - 1e-9))
        thetas = np.tile(theta, (count, 1))
        thetas[:, self.places] = centre + np.einsum("ijk,pik->pij", self._roots, standard)
        log_proposal = stats.t.logpdf(standard, _TAILS).sum(axis=-1) - np.linalg.slogdet(self._roots)[1]
        return thetas, np.array([self.parameters.log_prior(own) for own in thetas]) - log_proposal

    def _log_terms(self, at: tuple[int, int], count: int) -> Floats:
        thetas, log_ratios = self._proposals(at, count)
        likelihood = self.draws.likelihood
        return log_ratios + in_parallel(lambda theta: likelihood(theta).by_unit, list(thetas))

    def _variance(self, count: int) -> float:
        """Summed over the units. The first half of Sobol's points is as even as the whole."""
        squares = []
        for at in self.draws.pairs(_PILOT_DRAWS):
            halves = special.logsumexp(np.reshape(self._log_terms(at, 2 * count), (2, count, -1)), axis=1)
            squares.append(((halves[0] - halves[1]) ** 2).sum() / 2)
        return float(np.mean(squares))

    def at(self, pairs: list[tuple[int, int]]) -> Floats:
        """As (draw, unit)."""
        for count in _POINTS:
            if (variance := self._variance(count)) < _MOST_BIAS:
                return np.array([special.logsumexp(self._log_terms(at, count), 0, 1 / count) for at in pairs])
        raise ModelError(
            f"{quoted([v.name for v in self.parameters.axes])} cannot be integrated out accurately for a "
            f"unit that is left out: the elpd would be about {variance:.1f} too low. Give each unit fewer "
            "parameters, or use the evidence."
        )
