"""Unit effects. Each is sampled as a *level*: the unit's frontier at its own mean regressors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_sfa.data.names import plain, quoted
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.errors import ModelError, PriorError
from bayes_sfa.formulas.variation import dependent_columns, varies_between
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.laws.efficient import Efficient
from bayes_sfa.specification import defaults
from bayes_sfa.specification.draft import Draft, one_of
from bayes_sfa.specification.outline import Choice
from bayes_sfa.specification.prior import Prior
from bayes_sfa.specification.structure import LEVEL, EffectSeries, Predictor, Tier
from bayes_sfa.specification.within import estimated_effects

_WITHIN_ERRORS = 3.0  # standard errors by which a within slope may differ from the between slope, at least
RANDOM_EFFECTS = {
    "random": "random effects",
    "mundlak": "Mundlak effects",
    "chamberlain": "Chamberlain effects",
}


@dataclass(frozen=True)
class Effects:
    frontier: Predictor  # over rows, less the level
    mean: Predictor  # of the level, over units
    log_sd: Predictor

    def tier(self, draft: Draft) -> Tier:
        return Tier(
            law=Efficient(),
            inputs={"frontier": self.mean, "log_sigma_v": self.log_sd},
            starts=np.arange(len(draft.design.rows.starts)),
        )


def informative_means(draft: Draft, columns: Sequence[int]) -> list[int]:
    """Those of `columns` whose unit means tell units apart.

    A trend's or a period dummy's do only in an unbalanced panel. Without them, the other slopes would then
    not be the within slopes.
    """
    x, own = draft.design.x.values, varies_between(draft.design, columns)
    means = draft.design.rows.unit_means(x)
    means -= means.mean(axis=0)
    shared = [j for j in columns if j not in own and np.ptp(means[:, j]) > ROUNDING * np.abs(x[:, j]).max()]
    lost = dependent_columns(means[:, own + shared])
    return sorted(own + [j for k, j in enumerate(shared, len(own)) if k not in lost])


def require_within_variation(draft: Draft, what: str) -> None:
    x = draft.design.x
    lost = [x.columns[j] for j in dependent_columns(draft.within_x) if j != x.intercept]
    if lost:
        raise ModelError(
            f"{what} cannot identify {quoted(lost, 12)}: within a unit, that never varies, or varies only "
            "with the other terms. Drop it, or use sfa.models.fevd(..., invariant=...), which explains the "
            "unit effects by time-invariant regressors."
        )


def effects_spread(draft: Draft) -> float:
    """The sd of the unit effects, by the within estimator."""
    effects, error = estimated_effects(draft.design)
    return float(np.sqrt(max(np.mean(effects**2 - (error**2).sum(axis=1)), draft.scales.between**2)))


def unit_term_prior(draft: Draft, z: Floats, share: float) -> tuple[Floats, str]:
    """A factor of the default covariance of the coefficients on centred unit-level terms, and its text.

    An orthonormal term has `share` of the effects' spread as its sd. Where the within slopes are so
    uncertain that this would pull them towards the between slopes, the prior is wider.
    """
    sd, basis = share * effects_spread(draft) * draft.scales.width, defaults.orthonormal_basis(z)
    uncertain = basis @ ((z @ basis).T @ estimated_effects(draft.design)[1]) / len(z)
    factor = np.column_stack([sd * basis, _WITHIN_ERRORS * draft.scales.width * uncertain])
    return factor, f"Normal(0, {sd:.3g}) on orthonormalised terms, widened by the within slopes' error"


def unit_regression(
    draft: Draft, name: str, labels: Sequence[str], z: Floats, share: float | None = None
) -> Predictor:
    """Coefficients on unit-level terms, which are centred so that the intercept is the average unit's.

    By default each of p terms has a `share` of 1 / √p: together they may explain all of the effects.
    """
    if lost := dependent_columns(np.column_stack([np.ones(len(z)), z])):
        raise ModelError(
            f"Across the {len(z):,} units, {quoted([labels[j - 1] for j in lost])} of the {len(labels)} "
            "unit-level terms are constant or follow from the others. Name fewer terms, or use Mundlak's "
            "effects."
        )
    z = z - z.mean(axis=0)
    factor, text = unit_term_prior(draft, z, share or len(labels) ** -0.5)
    default = Choice(defaults.multivariate_normal(np.zeros(len(labels)), factor), "default", text)
    basis = 0.3 * draft.scales.between * defaults.orthonormal_basis(z)
    draft.vector(
        name, dim=f"{name}_term", labels=labels, default=default, start=np.zeros(len(labels)), basis=basis
    )
    return Predictor({name: z})


def effect_sd(draft: Draft, size: int) -> Predictor:
    scales = draft.scales
    default = defaults.choose(Prior("HalfNormal", sigma=2 * scales.pooled * scales.width))
    return draft.scalar(
        "sigma_omega",
        support="positive",
        default=default,
        vague=defaults.VAGUE_NOISE,
        start=np.log(scales.between),
        column=np.ones(size),
    )


def _correlated_terms(draft: Draft, effects: str, correlated: str | Sequence[str] | None) -> Predictor:
    x, rows = draft.design.x, draft.design.rows
    changing = [j for j in range(len(x.columns)) if draft.within_x[:, j].any()]
    if correlated is None:
        chosen = informative_means(draft, [j for j in changing if effects == "mundlak" or j in x.first_order])
    else:
        named = x.select(correlated, "correlated")
        if constant := [x.columns[j] for j in named if j not in changing]:
            raise ModelError(
                f"correlated: {quoted(constant)} never varies within a unit, so it is its own mean. Leave "
                "it out."
            )
        chosen = informative_means(draft, named)
        if same := [x.columns[j] for j in named if j not in chosen]:
            draft.notes.append(f"correlated: left out {quoted(same)}, whose unit means add nothing.")
    if not chosen:
        raise ModelError(
            f'effects="{effects}" needs a term that varies both within and between units. Use "random".'
        )
    if effects == "mundlak":
        return unit_regression(
            draft, "pi", [x.columns[j] for j in chosen], rows.unit_means(x.values[:, chosen])
        )
    if not rows.balanced:
        short = rows.units[np.diff(rows.starts) < len(rows.periods)]
        raise ModelError(
            f"Chamberlain's effects need every unit in every period, but {quoted(short)} lack some. "
            'Use effects="mundlak", or keep the complete units.'
        )
    z = (
        x.values[:, chosen]
        .reshape(len(rows.units), -1, len(chosen))
        .transpose(0, 2, 1)
        .reshape(len(rows.units), -1)
    )
    labels = [f"{x.columns[j]} in {plain(period)}" for j in chosen for period in rows.periods]
    return unit_regression(draft, "pi", labels, z)


def split_frontier(draft: Draft, mean_u: float, intercept: bool = True) -> tuple[Predictor, Predictor]:
    """Add `beta` and `effect`. Returns the frontier's parts within units and at each unit's means."""
    x, rows = draft.frontier(mean_u, intercept), draft.design.rows
    if not x.shape[1]:
        return Predictor(), Predictor()
    means = rows.unit_means(x)
    draft.derive("effect", "unit", lambda values, xp: values[LEVEL] - values["beta"] @ means.T)
    draft.effect_series["effect"] = EffectSeries(Predictor({"beta": means}))
    return Predictor({"beta": rows.within(x)}), Predictor({"beta": means})


def random_effects(
    draft: Draft, effects: str, correlated: str | Sequence[str] | None, mean_u: float
) -> Effects:
    """ω_i ~ N(0, σ_ω²), or with Mundlak's or Chamberlain's mean."""
    one_of("effects", effects, list(RANDOM_EFFECTS))
    draft.needs_panel("A unit effect")
    within, mean = split_frontier(draft, mean_u)
    if effects != "random":
        mean += _correlated_terms(draft, effects, correlated)
    else:
        refuse_correlated(correlated)
    return Effects(within, mean, effect_sd(draft, len(draft.design.rows.units)))


def refuse_correlated(correlated: object) -> None:
    if correlated is not None:
        raise ModelError(
            'correlated= names terms for effects="mundlak" or "chamberlain". Choose one, or leave it out.'
        )


def wide_prior(draft: Draft, centre: float) -> tuple[float, float]:
    """The mean and sd of the independent normal priors of fixed effects."""
    scales = draft.scales
    default = defaults.choose(
        Prior("Normal", mu=centre, sigma=5 * scales.sd_y * scales.width), ", for each unit"
    )
    choice: Choice = draft.book.take(
        LEVEL, default, Prior("Normal", mu=0, sigma=defaults.VAGUE_SD * scales.width)
    )
    prior = choice.prior
    if (
        getattr(prior, "distribution", None) != "Normal"
        or prior.hyperpriors
        or not set(prior.parameters) <= {"mu", "sigma"}
    ):
        raise PriorError(
            f"The prior for {LEVEL} must be a Normal with numbers for mu and sigma; got {prior!r}."
        )
    draft.fixed_effects = choice
    return float(prior.parameters.get("mu", 0.0)), float(prior.parameters.get("sigma", 1.0))


def fixed_effects(draft: Draft, mean_u: float) -> Effects:
    """Levels with independent wide priors."""
    draft.needs_panel("A unit effect")
    require_within_variation(draft, "Fixed effects")
    within, _ = split_frontier(draft, mean_u, intercept=False)
    centre, sd = wide_prior(draft, draft.design.y.mean())
    return Effects(within, Predictor(offset=centre), Predictor(offset=np.log(sd)))
