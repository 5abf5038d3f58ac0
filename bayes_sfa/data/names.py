"""Finding columns by name, ordering labels, and listing both in messages."""

import difflib
import string
import unicodedata
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.errors import DataError, SFAError, SFAWarning

SPACES = " \t\r\n\0\xa0\u2009\u202f\u200b\u3000\ufeff"


def caution(message: str) -> None:
    """Warn at the user's own line."""
    warnings.warn(message, SFAWarning, skip_file_prefixes=(str(Path(__file__).parents[1]),))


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


def lookalikes(labels: pd.Index) -> list[str]:
    """Two of these distinct labels that differ only in letter case, spacing, width or a final full stop."""
    keys = labels if labels.str.isascii().all() else labels.str.normalize("NFKC")
    keys = keys.str.lower().str.replace("  ", " ", regex=False).str.rstrip(".")
    if len(pc.unique(pa.array(keys.array))) == len(keys):
        return []
    return sorted(labels[keys == keys[keys.duplicated()].min()])[:2]


def sorted_codes(values: pd.Series | pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Codes (−1 where missing) and the labels that occur, with ``"farm 10"`` after ``"farm 9"``."""
    text = isinstance(values.dtype, pd.StringDtype)
    codes, found = pd.factorize(values, sort=not text)
    labels = pd.Index(found)
    if text:
        label = pa.array(labels.array)
        keys = pa.table(
            {"stem": pc.ascii_rtrim(label, string.digits), "size": pc.binary_length(label), "label": label}
        )
        order = pc.sort_indices(keys, [(key, "ascending") for key in keys.column_names]).to_numpy()
        codes = np.append(np.argsort(order), -1)[codes]
        labels = labels.take(order.astype(np.int64))
    return codes.astype(np.int64, copy=False), labels
