"""Finding the rows that sum up other rows. A label raises the question, and the row's numbers settle it."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from bayes_sfa.data.files.cells import Table
from bayes_sfa.data.files.downloads import aggregates
from bayes_sfa.data.files.notation import has_numbers, numbers_among
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.names import caution, count, listing, name_rows, quoted, show
from bayes_sfa.data.panel import Panel
from bayes_sfa.errors import DataError

_TOTAL = (
    r"(?:grand|sub)?[- ]?(?:totals?|totale|totaal|sum|summe|suma|(?:ins)?gesamt(?:ergebnis)?|overall|world|"
    r"合计|总计|合計|итого|всего|mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|median)"
)
_NAMED = rf"(?i)^(?:{_TOTAL}|all)(?:[ .:(]|$)|[ (]{_TOTAL}[ .:)]*$"
# Labels of other statistics, by pandas' name for each. Several are also ordinary names, such as SD and Max.
_STATISTICS = {
    "std": r"s\.?d|std?\.? ?(?:dev)?|standard deviation",
    "var": "var|variance",
    "sem": "se",
    "count": "n|obs|count",
    "min": "min|minimum",
    "max": "max|maximum",
    "median": "50%|(?:.* )?median(?: .*)?",
    0.25: "25%",
    0.75: "75%",
}
_SUSPECT = rf"{_NAMED}|^(?:{'|'.join(_STATISTICS.values())})[ .:]*$"
_LEADING = 3  # columns in which a summary may have its label, besides those of the unit and the period
_TESTED = 100  # rows of each label
_FEWEST_FOR_A_MEAN = 10  # rows, for one with an ordinary name to be taken for the mean of the others
_CLOSE = 0.001  # of a sum, for the rounding of its parts


def without_totals(table: Table, options: Options, typed: dict[str, np.ndarray]) -> Table:
    """The table less the rows that ``totals`` leaves out. ``typed`` holds its further columns of numbers."""
    if options.totals == ("keep",):
        return table
    listed = options.totals not in ((), ("drop",))
    labels = _listed(table, options) if listed else _summaries(table, options, typed)
    kept = np.ones(len(table.rows), dtype=bool)
    kept[labels.index] = False
    if kept.all() or not kept.any():  # With no other rows, the aggregates are the units.
        return table
    words = _in_words(labels, table)
    if not options.totals:
        last = table.footer is not None and not kept[-len(labels) :].any()
        footer = f" or skip_footer={(table.footer or 0) + len(labels)}" if last else ""
        raise DataError(
            f"{options.name} has {count(len(labels), 'row')} that may sum up the others: {words}. Leave them "
            f'out with totals="drop"{footer}, keep them with totals="keep", or give totals a list of the '
            "labels to leave out."
        )
    columns = {name: cells.where(kept) for name, cells in table.columns.items()}
    return table._replace(columns=columns, rows=table.rows[kept], skipped=(*table.skipped, words))


def caution_of_unnamed_total(panel: Panel, options: Options) -> None:
    """A country among its provinces has an ordinary name. The first period is enough to show it."""
    first = panel._rows.period == panel._rows.period.min()
    numbers = panel._frame.select_dtypes("number").take(panel._order[first])
    numbers = numbers.drop(columns=[*options.units, panel.time], errors="ignore").astype(float)
    numbers = numbers.where(np.isfinite(numbers))
    numbers /= numbers.abs().max()  # so that no square overflows
    is_sum = ((2 * numbers / numbers.sum() - 1).abs() < _CLOSE) & ((numbers > 0).sum() > 3)
    found = is_sum.sum(axis=1).to_numpy() >= np.clip(numbers.shape[1], 1, 2)
    if len(numbers) >= _FEWEST_FOR_A_MEAN:  # The more rows, the closer one comes to the mean by chance.
        is_mean = (numbers - numbers.mean()).abs() < numbers.std() / max(2 * len(numbers), 100)
        found = found | (is_mean.sum(axis=1).to_numpy() >= max(3, 2 / 3 * (numbers.std() > 0).sum()))
    if found.any() and options.totals != ("keep",):
        caution(
            f"{options.name} has others' sums or means in {name_rows(panel._rows.index[first], found)}. "
            'If that is a total, remove it or give its label as totals=[...]. If not, give totals="keep".'
        )


def _label_columns(table: Table, options: Options) -> list[str]:
    leading = [name for name in list(table.columns)[:_LEADING] if name not in options.variables]
    wordy = [name for name in leading if not has_numbers(table.columns[name].text[:8])]
    return list(dict.fromkeys([*options.keys, *wordy])) or list(table.columns)[:1]


def _joined(labels: list[pd.Series]) -> pd.Series:
    return pd.concat([pd.Series([], np.arange(0), dtype="str"), *labels]).groupby(level=0).first()


def _in_words(labels: pd.Series, table: Table) -> str:
    kinds = labels.unique()
    shown = (f"{show(kind)} in row {quoted(table.rows[labels.index[labels == kind]])}" for kind in kinds[:12])
    return listing(shown, len(kinds))


def _listed(table: Table, options: Options) -> pd.Series:
    pattern = "^(?:" + "|".join(rf"\Q{label}\E" for label in options.totals) + ")$"
    in_columns = [table.columns[name].matching(pattern) for name in _label_columns(table, options)]
    if unknown := [label for label in options.totals if label not in set(pd.concat(in_columns))]:
        raise DataError(
            f'totals must be "drop", "keep" or labels of rows, but no row of {options.name} is labelled '
            f"{quoted(unknown)}."
        )
    if len(labels := _joined(in_columns)) == len(table.rows):
        raise DataError(f"totals leaves no row of {options.name}. List only the labels of its summaries.")
    return labels


def _summaries(table: Table, options: Options, typed: dict[str, np.ndarray]) -> pd.Series:
    """The labels of the rows that are totals, by position. One that only has such a name gets a warning."""
    in_columns = {name: table.columns[name].matching(_SUSPECT) for name in _label_columns(table, options)}
    suspects = _joined([labels for labels in in_columns.values() if len(labels) < len(table.rows)])
    totals = _joined(aggregates(table, options))
    if (suspects.str.len() <= 2).all():  # With no mean or total beside it, SD is South Dakota.
        return totals
    measured = {n: cells for n, cells in table.columns.items() if n not in options.keys + options.variables}
    columns = numbers_among(measured, options.decimal) | typed
    numbers = pd.DataFrame(columns, range(len(table.rows)), copy=False)
    # A firm called Mean Well, or soil called average, is among the parts of a true total. So try fewer too.
    bare = suspects[suspects.str.fullmatch(f"(?i){_TOTAL}:?")]
    for trial in {tuple(each.index): each for each in [suspects, bare, *in_columns.values()]}.values():
        if not trial.index.isin(totals.index).all():
            totals = _joined([totals, trial[_agree_with_others(trial, numbers, table, options)]])
    if options.skip_footer == 0 and not options.totals:  # That says that the last row is an observation.
        last = suspects.get(len(table.rows) - 1)
        suspects = suspects[suspects != last]
        totals = totals[totals != last]
    doubtful = suspects.drop(totals.index, errors="ignore")
    in_keys = doubtful.index.isin(_joined([in_columns[name] for name in options.keys]).index)
    is_grade = doubtful.str.contains("average|^all") & doubtful.duplicated(keep=False) & ~in_keys
    doubtful = doubtful[~is_grade]
    if doubtful.str.contains(_NAMED).any() or (len(doubtful) and len(totals)):
        caution(
            f"In {options.name}, some rows are named like totals, but do not hold the sums or means of other "
            f'rows: {_in_words(doubtful, table)}. They are kept. Give totals="keep" if they are '
            "observations, or give totals a list of all the labels to leave out."
        )
    return totals


def _groupings(is_suspect: np.ndarray, table: Table, options: Options) -> Iterator[np.ndarray]:
    """A group for each row, in each way that a total may gather rows: all, a block, or those of one label."""
    everything = np.zeros(len(is_suspect), dtype=np.int64)
    below = np.cumsum(is_suspect & ~np.r_[False, is_suspect[:-1]])
    above = below - is_suspect
    same_label = [table.columns[name].distinct[0] for name in _label_columns(table, options)]
    same_period = everything
    for name in {*options.keys, *options.variables} - set(options.units):
        same_period = pd.factorize(same_period * len(is_suspect) + table.columns[name].distinct[0])[0]
    for group, period in product([everything, above, below, *same_label], [everything, same_period]):
        yield group.astype(np.int64) * len(is_suspect) + period


def _agree_with_others(labels: pd.Series, numbers: pd.DataFrame, table: Table, options: Options) -> pd.Series:
    """Whether most rows of each label hold the sums, the means or that label's statistic of other rows.

    A third of a row's numbers must agree, and at least two if it has two. The others may be prices or ratios.
    """
    is_suspect = numbers.index.isin(labels.index)
    tested = labels.groupby(labels).head(_TESTED)
    own = numbers.loc[tested.index].to_numpy(float)
    rounding = np.select([own.round(digits) == own for digits in range(7)], 0.5 / 10 ** np.arange(7))
    named = {key: tested.str.fullmatch(f"(?i)(?:{names})[ .:]*") for key, names in _STATISTICS.items()}
    unnamed = ~pd.DataFrame(named).any(axis=1)
    statistics = {"mean": unnamed, "sum": unnamed} | {key: rows for key, rows in named.items() if rows.any()}
    agrees = pd.Series(False, tested.index)
    for group in _groupings(is_suspect, table, options):
        # Each group has one total of a name, where a class such as "average" has many members.
        alone = ~pd.MultiIndex.from_arrays([tested, group[tested.index]]).duplicated(keep=False)
        is_part = ~is_suspect & np.isin(group, group[tested.index][alone])
        parts = numbers[is_part].groupby(group[is_part])
        values = {}
        for statistic in {*statistics, "count", "std"}:
            by_group = parts.agg(statistic) if isinstance(statistic, str) else parts.quantile(statistic)
            values[statistic] = by_group.reindex(group[tested.index]).to_numpy(float)
        telling = np.isfinite(own) & ~((values["std"] == 0) & (own == values["mean"]))  # unlike a shared year
        close = np.zeros_like(telling)
        for statistic, applies in statistics.items():
            size = np.abs(values[statistic])
            near = np.abs(own - values[statistic]) < np.minimum(rounding, 0.02 * size) + _CLOSE * size
            fewest_parts = 2 if statistic == "sum" else 3
            close |= near & applies.to_numpy()[:, None] & (values["count"] >= fewest_parts)
        filled = telling.sum(axis=1)
        enough = (close & telling).sum(axis=1) >= np.maximum(np.minimum(filled, 2), filled / 3)
        total_of_one_row = unnamed & ((own == values["sum"]) | ~telling).all(axis=1)
        agrees |= alone & (filled > 0) & (enough | total_of_one_row)
    return labels.isin(tested[agrees.groupby(tested).transform("mean") > 0.5])
