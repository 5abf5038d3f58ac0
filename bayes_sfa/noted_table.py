"""A table of numbers with a note for each row.

The notes are in ``attrs`` and not in a column, so that ``to_numpy(float)`` and ``mean()`` work. They are
printed beside the numbers, and whatever asks for the column ``note`` by name gets them.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

NOTE = "note"
_LEVEL = "note_level"


def _names_the_note(key: Any) -> bool:
    labels = key if isinstance(key, list) else [key]
    return any(isinstance(label, str) and label == NOTE for label in labels)


class NotedRow(pd.Series):
    """One row of a `NotedTable`."""

    @property
    def note(self) -> str:
        return self.attrs[NOTE]

    def __getitem__(self, key: Any) -> Any:
        if _names_the_note(key) and NOTE not in self.index:
            return pd.Series({**self, NOTE: self.note}, name=self.name)[key]
        return super().__getitem__(key)


class _Indexer:
    """``loc``, ``iloc`` or ``at`` of a table that has notes."""

    def __init__(self, table: "NotedTable", kind: str) -> None:
        self._table = table
        self._kind = kind
        self._numbers = getattr(super(NotedTable, table), kind)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._numbers, name)

    def __call__(self, axis: Any = None) -> Any:
        return self._numbers(axis)

    def __setitem__(self, key: Any, value: Any) -> None:
        self._numbers[key] = value

    def __getitem__(self, key: Any) -> Any:
        noted = getattr(self._table.with_notes(), self._kind)
        if isinstance(key, tuple) and _names_the_note(key[-1]):
            return noted[key]
        part = self._numbers[key]
        if isinstance(part, pd.Series) and part.index.equals(self._table.columns):
            return _noted_row(part, noted[key].get(NOTE))
        if isinstance(part, NotedTable) and part._notes() is None:  # The key took away the notes' level.
            notes = noted[key].get(NOTE)
            if notes is not None and notes.nunique() == 1:
                part.attrs[NOTE] = notes.iloc[0]
        return part


def _noted_row(numbers: pd.Series, note: str | None) -> pd.Series:
    if note is None:
        return numbers
    row = NotedRow(numbers)
    row.attrs = {NOTE: note}
    return row


class NotedTable(pd.DataFrame):
    """A DataFrame of numbers, of which ``table["note"]`` gives each row's note."""

    @classmethod
    def of(cls, numbers: pd.DataFrame, notes: Mapping[str, str], *, level: str) -> "NotedTable":
        """`notes` has one for each label in that level of the index."""
        table = cls(numbers)
        table.attrs = {NOTE: dict(notes), _LEVEL: level}
        return table

    @property
    def _constructor(self) -> type["NotedTable"]:
        return NotedTable

    def _notes(self) -> pd.Series | None:
        """None once the table has been reshaped so that its rows are no longer those of the notes."""
        notes = self.attrs.get(NOTE)
        level = self.attrs.get(_LEVEL)
        if notes is None or NOTE in self.columns or self.columns.nlevels > 1:
            return None
        if isinstance(notes, str):
            return pd.Series(notes, self.index, dtype="str", name=NOTE)
        if level in self.index.names:
            labels = self.index.get_level_values(level)
        elif level in self.columns:
            labels = pd.Index(super().__getitem__(level))
        else:
            return None
        return pd.Series(labels.map(notes), self.index, dtype="str", name=NOTE)

    def with_notes(self) -> pd.DataFrame:
        """A plain DataFrame, with the notes as its last column."""
        plain = pd.DataFrame(self)
        notes = self._notes()
        return plain if notes is None else plain.assign(**{NOTE: notes.array})

    def _indexer(self, kind: str) -> Any:
        return getattr(super(), kind) if self._notes() is None else _Indexer(self, kind)

    @property
    def loc(self) -> Any:
        return self._indexer("loc")

    @property
    def iloc(self) -> Any:
        return self._indexer("iloc")

    @property
    def at(self) -> Any:
        return self._indexer("at")

    @property
    def note(self) -> pd.Series:
        return self[NOTE]

    def __getitem__(self, key: Any) -> Any:
        return self.with_notes()[key] if _names_the_note(key) else super().__getitem__(key)

    def drop(self, labels: Any = None, **options: Any) -> Any:
        of_columns = options.get("axis") in (1, "columns")
        if _names_the_note(labels if of_columns else options.get("columns")) and NOTE not in self.columns:
            if options.get("inplace"):
                self[NOTE] = self[NOTE]
            else:
                return self.with_notes().drop(labels, **options)
        return super().drop(labels, **options)

    def iterrows(self) -> Iterator[tuple[Hashable, pd.Series]]:
        notes = self._notes()
        for position, (label, row) in enumerate(super().iterrows()):
            yield label, _noted_row(row, None if notes is None else notes.iloc[position])

    def to_string(self, *args: Any, **options: Any) -> Any:
        return self.with_notes().to_string(*args, **options)

    def _repr_html_(self) -> str | None:
        return self.with_notes()._repr_html_()
