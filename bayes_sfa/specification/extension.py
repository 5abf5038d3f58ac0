"""A factory's linear predictors on further rows and units.

Each parameter's matrix is made again from what its labels say. That is checked on the fitted rows, so a
predictor that these rules do not know is refused. What describes a whole unit, such as its mean regressors,
stays as fitted for a known unit.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayes_sfa.data.names import plain, quoted
from bayes_sfa.errors import DataError, ModelError
from bayes_sfa.formulas.design import DesignArrays
from bayes_sfa.formulas.joined import Joined
from bayes_sfa.kernels.compiled import Floats
from bayes_sfa.specification.first_state import unseen_drift
from bayes_sfa.specification.structure import Parameter, Predictor, Structure, Tier


class _Extension:
    def __init__(self, structure: Structure, joined: Joined) -> None:
        self.structure, self.joined, self.design, self.rows = (
            structure,
            joined,
            joined.design,
            joined.design.rows,
        )
        self.parameters = {parameter.name: parameter for parameter in structure.parameters}
        self.period = self.rows.period - joined.shift

    def _of_units(self, trait: Callable[[DesignArrays], Floats], centred: bool = False) -> Floats:
        fitted = trait(self.joined.fitted)
        return np.concatenate([fitted, trait(self.design)[len(fitted) :]]) - centred * fitted.mean(axis=0)

    def _means(self, j: int) -> Floats:
        return self._of_units(lambda design: design.rows.unit_means(design.x.values[:, j]))

    def _in_period(self, j: int, number: int, label: str) -> Floats:
        values, at = np.full(len(self.rows.units), np.nan), self.period == number
        values[self.rows.unit[at]] = self.design.x.values[at, j]
        if np.isnan(values).any():
            raise DataError(
                f"Chamberlain's effects depend on {label}, which the new units "
                f'{quoted(self.rows.units[np.isnan(values)])} lack. Add those rows, or fit effects="mundlak".'
            )
        return values

    def _trait(self, name: str, label: str) -> Floats | None:
        """One of the centred terms that describe whole units."""
        design, known, x = self.design, self.joined.known_units, self.design.x
        word, _, term = label.partition(" ")
        if name == "initial_coef":
            if label == "trend":
                return np.ones(len(self.rows.units))
            k = design.sides["drift"].columns.index(term)
            if word == "mean":
                return self._of_units(
                    lambda d: d.rows.unit_means(d.sides["drift"].values[:, k]), centred=True
                )
            return self._of_units(lambda d: d.rows.within(d.sides["drift"].values[:, k])[d.rows.starts[:-1]])
        if name == "gamma" and "invariant" in design.sides:
            z = design.sides["invariant"]
            values = z.values[self.rows.starts[:-1], z.columns.index(label)]
        elif design.spells and label in design.spells.labels:
            values = design.spells.terms[:, design.spells.labels.index(label)]
        elif label in x.columns:
            values = self._means(x.columns.index(label))
        else:
            periods = {plain(period): n for n, period in self.joined.fitted.rows.periods.items()}
            term, _, period = label.rpartition(" in ")
            if term not in x.columns or period not in periods:
                return None
            values = self._in_period(x.columns.index(term), periods[period], label)
        return values - values[:known].mean()

    def _period_dummies(self, name: str) -> Floats:
        dummies = self.period[:, None] == self.joined.fitted.rows.periods.index.to_numpy()
        if (unseen := ~dummies.any(axis=1)).any():
            raise ModelError(
                f"This model has its own {name} in each fitted period, and so none for "
                f"{quoted(self.rows.periods[np.unique(self.rows.period[unseen])])}. Fit again with them."
            )
        return dummies.astype(float)

    def _matrices(self, parameter: Parameter, target: str, by_unit: bool) -> Iterator[Floats]:
        """What the parameter's matrix may be, in the law's input `target`."""
        design, rows, dim = self.design, self.rows, parameter.dim or ""
        labels = list(self.structure.coords[dim]) if dim else []
        if dim == "term":
            columns = [design.x.columns.index(label) for label in labels]
            means = np.column_stack([self._means(j) for j in columns])
            if by_unit:
                yield means
            else:
                yield design.x.values[:, columns] - (means[rows.unit] if self.structure.units else 0.0)
        elif z := design.sides.get(dim.removesuffix("_term")):
            if target.startswith("log_odds"):  # the terms are repeated for each class
                own = [label.startswith(f"class {target.rpartition('_')[2]}:") for label in labels]
                yield np.tile(z.values, len(labels) // len(z.columns)) * own
            elif target == "unseen_drift":
                yield unseen_drift(z.values, rows)
            else:
                yield z.values[rows.starts[:-1]] if by_unit else z.values
        elif dim in ("period", "earlier_period"):
            yield self._period_dummies(parameter.name)[:, : len(labels)]
        elif dim.endswith("_term"):
            traits = [trait for label in labels if (trait := self._trait(parameter.name, label)) is not None]
            if len(traits) == len(labels):
                yield np.column_stack(traits) if by_unit else np.column_stack(traits)[rows.unit]
        elif target == "log_decay":
            yield rows.periods_left(self.structure.recipe.options["decay_to"])[:, None].astype(float)

    def _offsets(self, target: str) -> Iterator[Floats]:
        if target == "period":
            yield self.period.astype(float)
        elif target == "loading":
            yield self._period_dummies("theta")[:, -1]
        elif target in ("initial", "follows") and self.design.spells:
            yield getattr(self.design.spells, target).astype(float)

    def _checked(
        self, what: str, fitted: Floats, rules: Iterator[Floats], target: str, by_unit: bool
    ) -> Floats:
        """The first of the rules, or else a constant, that gives the fitted values again."""
        old = np.arange(len(self.rows.units)) < self.joined.known_units if by_unit else ~self.joined.is_new
        values = np.array(next(rules, np.broadcast_to(fitted[0], (len(old), *fitted.shape[1:]))), float)
        agree = values[old].shape == fitted.shape and np.allclose(values[old], fitted, atol=1e-8, rtol=1e-8)
        if not agree and target != "unseen_drift":  # a guess, which the longer history would change
            raise ModelError(
                f"This model's {what} is known only on the fitted rows. Fit again with the new ones."
            )
        values[old] = fitted
        return values

    def tier(self, tier: Tier, by_unit: bool) -> Tier:
        def again(target: str, predictor: Predictor) -> Predictor:
            parts = {
                name: self._checked(
                    name, matrix, self._matrices(self.parameters[name], target, by_unit), target, by_unit
                )
                for name, matrix in predictor.parts.items()
            }
            if not np.ndim(predictor.offset):
                return Predictor(parts, predictor.offset)
            offset = np.asarray(predictor.offset, float)
            return Predictor(parts, self._checked(target, offset, self._offsets(target), target, by_unit))

        return replace(tier, inputs={target: again(target, p) for target, p in tier.inputs.items()})


def extended_structure(structure: Structure, joined: Joined, keep: np.ndarray) -> Structure:
    """The structure on the joined rows that are to be kept."""
    extension, design = _Extension(structure, joined), joined.design.take(keep)

    def kept(tier: Tier, by_unit: bool) -> Tier:
        index = np.unique(joined.design.rows.unit[keep]) if by_unit else np.flatnonzero(keep)
        inputs = {name: p.take(index) for name, p in extension.tier(tier, by_unit).inputs.items()}
        return replace(
            tier, inputs=inputs, starts=np.arange(len(index) + 1) if by_unit else design.rows.starts
        )

    units = kept(structure.units, by_unit=True) if structure.units else None
    return replace(structure, design=design, rows=kept(structure.rows, by_unit=False), units=units)
