"""What the frontier and the determinants of inefficiency say."""

import numpy as np
import pandas as pd

from bayes_sfa.analysis.draws import Draws, summarise
from bayes_sfa.data.rows import ROUNDING
from bayes_sfa.data.variation import variation
from bayes_sfa.errors import ModelError
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.models.structure import Structure


def _positions(structure: Structure) -> list[int]:
    """The column of the design that each element of beta multiplies."""
    return [structure.design.x.columns.index(term) for term in structure.coords.get("term", [])]


def elasticities(
    draws: Draws, by: str, inputs: list[str] | None, short_run: bool, ci_prob: float | None
) -> pd.DataFrame:
    structure, rows = draws.structure, draws.structure.design.rows
    slopes = {name: d[:, _positions(structure)] for name, d in structure.design.log_derivatives().items()}
    if not slopes:
        raise ModelError(
            "No column enters the formula through log() or translog(), so there is nothing to differentiate. "
            "If the columns are logs already, the coefficients in summary() are the elasticities."
        )
    if unknown := [name for name in inputs or [] if name not in slopes]:
        raise ModelError(
            f"inputs: {unknown[0]!r} is not logged in the formula. Choose from {', '.join(slopes)}."
        )
    # A last column, with a coefficient of 1, undoes the division in a response such as log(y / labour).
    in_response = structure.design.response_derivatives()
    slopes = {
        name: np.column_stack([d, -in_response.get(name, np.zeros(len(d)))]) for name, d in slopes.items()
    }
    # A cost frontier's arguments mix prices and outputs; and a divisor that only the response names is an
    # input whose part in the frontier is unknown.
    if inputs or (structure.rows.law.sign > 0 and len(in_response.keys() - slopes.keys()) <= 1):
        slopes["returns_to_scale"] = np.sum([slopes[name] for name in inputs or slopes], axis=0)
    beta = draws.values("beta")
    if short_run:
        if "speed" not in structure.slices:
            raise ModelError(
                "Only a model in which output adjusts partly has a short run. Leave short_run out."
            )
        beta = beta * draws.values("speed").reshape(len(beta), -1).mean(axis=1, keepdims=True)
    beta = np.column_stack([beta, np.ones(len(beta))])

    def table(name: str, design: Floats, index: pd.Index) -> pd.DataFrame:
        invert = name == "returns_to_scale" and structure.rows.law.sign < 0
        chunks = [slice(start, start + 2000) for start in range(0, len(design), 2000)]
        return pd.concat(
            [summarise((beta @ design[at].T) ** (-1 if invert else 1), index[at], ci_prob) for at in chunks]
        )

    if by == "sample":
        return pd.concat(
            [table(name, d.mean(axis=0)[None], pd.Index([name], name="input")) for name, d in slopes.items()]
        )
    if by not in ("unit", "row"):
        raise ModelError(f'by must be "sample", "unit" or "row"; got {by!r}.')
    points = {
        name: (rows.unit_means(d), rows.units) if by == "unit" else (d, rows.index)
        for name, d in slopes.items()
    }
    return pd.concat({name: table(name, *at) for name, at in points.items()}, names=["input"])


def marginal_effects(draws: Draws, ci_prob: float | None) -> pd.DataFrame:
    """The slope of E[u] and Var[u] in each determinant, averaged over the rows, by central differences."""
    structure = draws.structure
    terms = list(
        dict.fromkeys(t for names in structure.determinants.values() for t in names if t != "Intercept")
    )
    if not terms:
        raise ModelError(
            "Inefficiency has no determinants in this model. Give it sigma_u=, mu_u=, sigma_persistent= or "
            "drift=."
        )
    likelihood, tiers = draws.likelihood, [structure.rows, *([structure.units] if structure.units else [])]
    sizes = np.diff(structure.design.rows.starts)

    def one(theta: Floats) -> Floats:
        effects = np.zeros((2, len(terms)))
        for tier, inputs, weights in zip(
            tiers, (likelihood.inputs(theta), likelihood.unit_inputs(theta)), (None, sizes), strict=False
        ):
            for j, term in enumerate(terms):
                change = np.zeros((len(inputs), 1))
                for k, predictor in enumerate(tier.predictors):
                    for name in predictor.parts:
                        if term in structure.determinants.get(name, ()):
                            change[k] = theta[structure.slices[name]][
                                structure.determinants[name].index(term)
                            ]
                if change.any():
                    step = 1e-5 / np.abs(change).max()
                    up, down = (np.array(tier.law.moments(inputs + h * change)) for h in (step, -step))
                    effects[:, j] += np.average(up - down, axis=1, weights=weights) / (2 * step)
        return effects

    values = np.array([one(draws.theta[at]) for at in draws.pairs(1000)])
    index = pd.MultiIndex.from_product([["E[u]", "Var[u]"], terms], names=["moment", "term"])
    return summarise(values, index, ci_prob).assign(p_positive=(values > 0).mean(axis=0).ravel())


def _least_squares(x: Floats, y: Floats, absorbed: int) -> tuple[Floats, Floats]:
    """Slopes and standard errors; NaN for a column that is zero, or collinear with others."""
    size = np.abs(x).max(axis=0)
    size[size == 0] = 1.0
    inverse = np.linalg.pinv(x / size, rtol=1e-9)
    resolved = np.einsum("jn,nj->j", inverse, x / size)  # 1 where the data fix a slope
    slopes, spare = inverse @ y / size, len(y) - absorbed - round(resolved.sum())
    known = np.where((resolved > 1 - 1e-6) & (spare > 0), 1.0, np.nan)
    variance = ((y - x @ slopes) ** 2).sum() / max(spare, 1)
    return slopes * known, np.sqrt(variance * (inverse**2).sum(axis=1)) / size * known


def slopes(draws: Draws, ci_prob: float | None) -> pd.DataFrame:
    """The posterior slopes beside the least-squares ones from within units and from between them."""
    structure, design = draws.structure, draws.structure.design
    rows, table = design.rows, variation(design.x, design.rows)
    x = design.x.values[:, [design.x.columns.index(term) for term in table.index]]
    means, y_means, tiny = rows.unit_means(x), rows.unit_means(design.y), ROUNDING * np.abs(x).max(axis=0)
    between = (means - means.mean(axis=0)) * (table["between_sd"].to_numpy() > tiny)
    table["slow"] = table.index.isin(structure.slow)
    table["within"], table["within_se"] = _least_squares(rows.within(x), rows.within(design.y), len(means))
    table["between"], table["between_se"] = _least_squares(between, y_means - y_means.mean(), 1)
    return table.join(summarise(draws.values("beta"), structure.coords["term"], ci_prob))


def unit_effects(draws: Draws, efficiency: bool, ci_prob: float | None) -> pd.DataFrame:
    """Each series of unit effects about its mean, or its Schmidt–Sickles efficiency, draw by draw."""
    structure, units = draws.structure, draws.structure.design.rows.units
    if not structure.effect_series:
        raise ModelError(
            "This model samples no unit effects apart from inefficiency. See efficiency(by='unit')."
        )
    kept, tables = draws.kept(2000), {}
    theta, levels = (np.concatenate(array[:, kept]) for array in (draws.theta, draws.levels))
    if (tier := structure.units) and tier.law.one_sided:  # the levels hold persistent inefficiency too
        levels = levels + tier.law.sign * np.array([draws.persistent_u(at) for at in draws.pairs(2000)])
    for name, series in structure.effect_series.items():
        effect = levels - theta @ structure.matrix(series.mean, len(units)).T - series.mean.offset
        if series.error is not None:
            effect -= draws.rng(6).standard_normal((len(effect), series.error.shape[1])) @ series.error.T
        turned = structure.rows.law.sign * effect
        values = (
            np.exp(turned - turned.max(axis=1, keepdims=True))
            if efficiency
            else effect - effect.mean(axis=1, keepdims=True)
        )
        tables[name] = summarise(values, units, ci_prob)
    return pd.concat(tables, names=["series"])
