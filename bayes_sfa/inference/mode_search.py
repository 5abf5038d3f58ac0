"""Looking for further modes of a posterior. The starts do not depend on the user's seed."""

from collections.abc import Sequence

import numpy as np

from bayes_sfa.inference.labels import Region
from bayes_sfa.inference.mode import LogPosterior, Mode
from bayes_sfa.inference.threads import in_parallel
from bayes_sfa.kernels.compiled import Floats

_LEAST_SHARE = 1e-3  # of the highest mode's mass, by Laplace's approximation
_MOST_MODES = 4
_APART = 3.0  # sds
_DIP = 0.5  # in the log density between two peaks, without which they are one
_MOST_STARTS, _BUDGET = 40, 400_000  # the starts, and their rows times the cost of a row
_ABSURD = 20.0  # for each parameter, a fall in the log prior beyond which likelihoods are slow and no use
_COST_OF_EFFECTS = 12
_DISTANCES = (2.0, 4.0, 3.0, 6.0)  # from the first guess, in plausible steps
_FURTHEST_WITH_STATES = 1.0  # in each direction, as the filter is very slow where nothing fits


def dispersed_starts(surface: LogPosterior, effort: float) -> list[Floats]:
    """Opposite pairs: fewer where the likelihood is dear, or the `effort` of the run is below the usual 1."""
    outline, rng = surface.likelihood.outline, np.random.default_rng(0)
    cost = len(outline.design.y) * (_COST_OF_EFFECTS if outline.units else 1)
    has_states = outline.rows.law.evolves and outline.rows.law.one_sided
    cost *= outline.rows.law.cost
    centre, furthest = surface.start(), _FURTHEST_WITH_STATES if has_states else np.inf
    steps = [
        surface.search.basis @ np.clip(rng.normal(0, distance, len(centre)), -furthest, furthest)
        for distance in np.resize(_DISTANCES, int(effort * min(_MOST_STARTS, _BUDGET / cost) / 2))
    ]
    others = list(surface.search.others)
    if len(steps) >= len(surface.search.far) and not has_states:
        others += surface.search.far
    return [surface.w(theta) for theta in others] + [
        centre + sign * step for step in steps for sign in (1, -1)
    ]


def _labelled_like(surface: LogPosterior, peak: Mode, w: Floats) -> Floats:
    """A mode under other labels is the same mode."""
    if not (labelling := surface.prior and surface.prior.labelling):
        return w
    return Region(labelling.relabellings, peak.origin, peak.factor).relabelled(w[None])[0]


def _is_apart(surface: LogPosterior, peak: Mode, w: Floats, value: float) -> bool:
    if peak.distance(w := _labelled_like(surface, peak, w)) < _APART:
        return False
    between = (surface.value(w + share * (peak.origin - w)) for share in (0.5, 0.25, 0.75))
    return any(found < min(value, peak.value) - _DIP for found in between)


def find_modes(surface: LogPosterior, known: Sequence[Mode], starts: Sequence[Floats]) -> list[Mode]:
    """The `known` peaks and any that lie uphill of a start: those that matter, with the heaviest first."""

    least_prior = surface.prior_at(known[0].origin) - _ABSURD * len(known[0].origin)

    def is_near_a_peak(w: Floats) -> bool:
        return any(peak.distance(_labelled_like(surface, peak, w)) < _APART for peak in known)

    def ascend(w: Floats) -> tuple[Floats, float]:
        return surface.ascend(
            w, surface.search.basis, tolerance=0.3, until=is_near_a_peak, least_prior=least_prior
        )

    peaks, depth = list(known), -np.log(_LEAST_SHARE) + len(known[0].origin)
    for w, value in sorted(in_parallel(ascend, starts, surface.cores), key=lambda end: -end[1]):
        if value > peaks[0].value - depth and all(_is_apart(surface, peak, w, value) for peak in peaks):
            found = surface.climb(w, tolerance=0.1)
            if found.settled and all(_is_apart(surface, peak, found.origin, found.value) for peak in peaks):
                peaks.append(found)
    peaks.sort(key=lambda peak: -peak.log_mass)
    return [peak for peak in peaks[:_MOST_MODES] if peak.log_mass > peaks[0].log_mass + np.log(_LEAST_SHARE)]
