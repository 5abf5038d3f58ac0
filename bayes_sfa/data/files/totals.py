"""Finding the rows that sum up other rows, which must not pass for units."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data.files.cells import Cells, Table
from bayes_sfa.data.files.notation import matches
from bayes_sfa.data.files.options import Options
from bayes_sfa.data.names import count, listing, quoted, show
from bayes_sfa.data.numerals import NUMERIC
from bayes_sfa.errors import DataError

_SUMMARY = (
    r"(?:(?:grand|sub|overall|sample|weighted)[- ]?)?"
    r"(?:totals?|totale|totaal|sum|summe|suma|gesamt|insgesamt|gesamtergebnis|overall|world|合计|总计|合計|"
    r"итого|всего|mean|average|avg|median|mittelwert|durchschnitt|moyenne|promedio|count|variance|"
    r"std?\.? ?dev|s\.d|standard deviation|minimum|maximum)(?: g[eé]n[eé]ral| geral)?"
    r"|all (?:firms|farms|units|countries|years|regions|states|banks)"
)
_WHOLE = r"all\b.*|values?|sample|industry|sector|country|nation(?:al)?|firms|farms|units|[-–/\d ]{4,}"
_ALONE = (
    rf"(?i)^(?:(?:{_SUMMARY})(?::? (?:for |of )?\(?(?:{_WHOLE})\)?)?|"
    r"(?:mean|average|median|sub-?total|sum of) .+|.+ (?:total|average|mean|median))[ .:]*$"
)
_OF = re.compile(
    rf"(?i)(?:{_SUMMARY}):? (?:for |of )?(.+)"
)  # A summary if the rest is a label, unlike Total SA.
_CODE = r"(?i)^(?:sd|std|all|n)[ .:]*$"  # South Dakota, among other such codes.
_FOLLOWER = r"(?i)^(?:min|max|se|var|cv|obs|[257][05]%)[ .:]*$"
_ANY = "(?i)" + f"^(?:{_SUMMARY})|(?:{_SUMMARY})[ .:]*$|{_CODE}|{_FOLLOWER}".replace("(?i)", "")
_MANY = 10  # different labels, which make a column one of names rather than of grades
_LEADING = 3  # columns in which a summary may have its label, besides those of the unit and the period


def find_totals(table: Table, options: Options) -> tuple[np.ndarray, tuple[str, ...]]:
    """Which rows ``totals`` leaves out, and those in words. Without that option they are an error."""
    found = np.zeros(len(table.rows), dtype=bool)
    if options.totals == ("keep",):
        return found, ()
    listed = options.totals not in ((), ("drop",))
    labels = np.empty(0, dtype=object)
    for name in dict.fromkeys([*options.keys, *list(table.columns)[:_LEADING]]):
        cells = table.columns.get(name)
        if cells is None or name in options.variables:
            continue
        if name not in options.keys and any(
            re.fullmatch(NUMERIC, cell or "") for cell in cells.text[:8].to_pylist()
        ):
            continue
        positions, distinct = cells.distinct
        if listed:
            chosen = pc.is_in(distinct, pa.array(options.totals, distinct.type)).to_numpy(
                zero_copy_only=False
            )
        else:
            chosen = _summaries(cells)
        if not chosen.any():
            continue
        here = chosen[positions]
        if listed or name in options.keys or _stand_apart(here, cells, table, options):
            labels = labels if len(labels) else np.empty(len(found), dtype=object)
            labels[here & ~found] = distinct.take(positions[here & ~found]).to_pylist()
            found |= here
    if listed and (unknown := [label for label in options.totals if label not in set(labels)]):
        raise DataError(
            f'totals must be "drop", "keep" or labels of rows, but no row of {options.name} is labelled '
            f"{quoted(unknown)}."
        )
    if found.any() and found[-1] and options.skip_footer == 0 and not options.totals:
        found &= labels != labels[-1]  # That option says that the last row is an observation.
    if found.all() and listed:
        raise DataError(f"totals leaves no row of {options.name}. List only the labels of its summaries.")
    if not found.any() or found.all():
        return np.zeros_like(found), ()
    kinds = list(dict.fromkeys(labels[found]))
    shown = (f"{show(kind)} in row {quoted(table.rows[found & (labels == kind)])}" for kind in kinds[:12])
    words = listing(shown, len(kinds))
    if not options.totals:
        last = table.footer is not None and found[-found.sum() :].all()
        footer = f" or skip_footer={(table.footer or 0) + found.sum()}" if last else ""
        raise DataError(
            f"{options.name} has {count(found.sum(), 'row')} that may sum up the others: {words}. Leave them "
            f'out with totals="drop"{footer}, keep them with totals="keep", or give totals a list of the '
            "labels to leave out."
        )
    return found, (words,)


def _summaries(cells: Cells) -> np.ndarray:
    """Which of a column's distinct labels name a summary."""
    positions, distinct = cells.distinct
    chosen = np.zeros(len(distinct), dtype=bool)
    if len(distinct) < 100:  # Arrow takes longer to compile the pattern than Python takes to try so few.
        suspects = np.flatnonzero([bool(re.search(_ANY, label or "")) for label in distinct.to_pylist()])
    else:
        suspects = np.flatnonzero(matches(distinct, _ANY))
    if not len(suspects):
        return chosen
    labels, weak = set(distinct.to_pylist()), {}
    codes = {
        len(label)
        for label in distinct.filter(~matches(distinct, _ANY)).drop_null().to_pylist()
        if label.isupper()
    }
    for i, label in zip(suspects, distinct.take(suspects).to_pylist(), strict=True):
        if re.match(_ALONE, label) or (
            re.match(_CODE, label) and not (label.isupper() and len(label) in codes)
        ):
            chosen[i] = True
        elif of := _OF.fullmatch(label):
            chosen[i] = of[1] in labels
        elif re.match(_CODE, label) or re.match(_FOLLOWER, label):
            weak[i] = label.casefold()
    for i, label in weak.items():  # In the order of the file, so that a run of them is followed to its end.
        rows = np.flatnonzero(positions == i)
        extreme = label in ("min", "max") and {"min", "max"} <= set(weak.values())
        chosen[i] = extreme or (rows[0] > 0 and chosen[positions[rows - 1]].all())
    return chosen


def _stand_apart(here: np.ndarray, cells: Cells, table: Table, options: Options) -> bool:
    """Whether these labels stand for a unit of their own, unlike soil that is "average" on some farms."""
    positions, distinct = cells.distinct
    if not options.units:
        return len(distinct) >= min(_MANY, len(here) / 2) or bool(here[-1])
    units, labels = table.columns[options.units[0]].distinct
    if labels.take(units[here]).null_count == here.sum():
        return True
    alone = len(set(units[here])) <= len(set(positions[here]))
    return alone and (len(distinct) >= len(labels) - labels.null_count or bool(here[-1]))
