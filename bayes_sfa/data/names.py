"""Finding columns by name, ordering labels, and listing both in messages."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from bayes_sfa.errors import DataError, SFAError

_DIGITS = re.compile(r"[0-9]+")


def tidy_name(name: object) -> str:
    """A header as text, with composed accents and without stray spaces or byte-order marks."""
    return " ".join(unicodedata.normalize("NFC", str(name)).replace("\ufeff", "").split())


def same_name(name: object, columns: Iterable[str]) -> list[str]:
    """The column of exactly this name, or else those that differ from it only in letter case.

    Single letters keep their case, as ``k`` and ``K`` are by custom different variables.
    """
    wanted, columns = tidy_name(name), list(columns)
    if wanted in columns:
        return [wanted]
    return [c for c in columns if len(wanted) > 1 and c.casefold() == wanted.casefold()]


def find_column(name: object, columns: Sequence[str], where: str, error: type[SFAError] = DataError) -> str:
    """The one column that ``name`` stands for; ``where`` begins the message if there is none."""
    found = same_name(name, columns)
    if len(found) == 1:
        return found[0]
    if found:
        raise error(f"{where}: {name!r} could be any of {quoted(found)}. Write it in the same letter case.")
    raise error(
        f"{where}: there is no column {name!r}.{suggestion(str(name), columns)} "
        f"The columns are {quoted(columns, 30)}."
    )


def suggestion(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid names, or nothing."""
    folded = {v.casefold(): v for v in valid}
    near = difflib.get_close_matches(name.casefold(), folded, n=3, cutoff=0.6)
    return f" Did you mean {' or '.join(repr(folded[n]) for n in near)}?" if near else ""


def listing(items: Iterable[str], total: int) -> str:
    """The items, and how many of ``total`` were left out."""
    shown = list(items)
    return ", ".join(shown) + (f" and {total - len(shown):,} more" if total > len(shown) else "")


def quoted(items: Iterable[object], most: int = 6) -> str:
    """The first few items, with text in quotes."""
    items = list(items)
    return listing((show(item) for item in items[:most]), len(items))


def show(value: object) -> str:
    """One value as a message should give it."""
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 80 else value[:77] + "...")
    return plain(value)


def plain(value: object) -> str:
    """One label as text, without the midnight of a date."""
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(value)


def count(number: int | np.integer, noun: str) -> str:
    """Such as ``1 row`` or ``1,200 rows``."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def name_rows(index: pd.Index, where: np.ndarray, most: int = 6) -> str:
    """Such as ``2 rows: (firm 'a', year 2001), (firm 'b', year 2003)``, for a boolean mask."""
    positions = np.flatnonzero(where)
    names = [name or "row" for name in index.names]
    shown = []
    for label in index[positions[:most]]:
        parts = label if isinstance(index, pd.MultiIndex) else (label,)
        shown.append("(" + ", ".join(f"{n} {show(p)}" for n, p in zip(names, parts, strict=True)) + ")")
    return f"{count(len(positions), 'row')}: {listing(shown, len(positions))}"


def sorted_codes(values: pd.Series | pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Codes (−1 where missing) and the labels that occur, with ``"farm 10"`` after ``"farm 9"``."""
    if not isinstance(values.dtype, pd.StringDtype):
        codes, labels = pd.factorize(values, sort=True)
        return codes.astype(np.int64, copy=False), pd.Index(labels)
    codes, labels = pd.factorize(values)
    keys = [(_DIGITS.sub(lambda m: m[0].zfill(24), label), label) for label in labels.tolist()]
    order = np.array(sorted(range(len(keys)), key=keys.__getitem__), dtype=np.int64)
    rank = np.append(np.argsort(order), -1)
    return rank[codes].astype(np.int64, copy=False), pd.Index(labels).take(order)
