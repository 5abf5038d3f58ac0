"""A table of numbers with notes for each row.

The notes are in ``attrs`` and not in columns, so that ``to_numpy(float)`` and ``mean()`` work. They are
printed beside the numbers, and whatever asks for one by name, as for a column, gets it.
"""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

_NOTES = "notes"  # by name: one text for all rows, or a text for each label in a level of the index
_LEVEL = "note_level"


def _names_a_note(key: Any, attrs: Mapping[Hashable, Any]) -> bool:
    labels = key if isinstance(key, list) else [key]
    return any(isinstance(label, str) and label in attrs.get(_NOTES, ()) for label in labels)


class NotedRow(pd.Series):
    """One row of a `NotedTable`."""

    def __getattr__(self, name: str) -> Any:
        is_note = not name.startswith("_") and _names_a_note(name, self.attrs)
        return self[name] if is_note else super().__getattr__(name)

    def __getitem__(self, key: Any) -> Any:
        if _names_a_note(key, self.attrs):
            return pd.Series(self.attrs[_NOTES] | dict(self.items()), name=self.name)[key]
        return super().__getitem__(key)


def _noted_row(numbers: pd.Series, notes: Mapping[str, str]) -> pd.Series:
    if not notes:
        return numbers
    row = NotedRow(numbers)
    row.attrs = {_NOTES: dict(notes)}
    return row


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
        table = self._table
        noted = getattr(table.with_notes(), self._kind)
        if isinstance(key, tuple) and _names_a_note(key[-1], table.attrs):
            return noted[key]
        part = self._numbers[key]
        if isinstance(part, pd.Series) and part.index.equals(table.columns):
            return _noted_row(part, {name: noted[key][name] for name in table._notes() if name in noted[key]})
        return table._with_shared_notes(part, noted[key])


class NotedTable(pd.DataFrame):
    """A DataFrame of numbers, of which ``table["note"]``, say, gives each row's note of that name."""

    @classmethod
    def of(cls, numbers: pd.DataFrame, *, level: str, **notes: Mapping[str, str]) -> "NotedTable":
        """Each of `notes` has a text for each label in that level of the index."""
        table = cls(numbers)
        table.attrs = {_NOTES: {name: dict(texts) for name, texts in notes.items()}, _LEVEL: level}
        return table

    @property
    def _constructor(self) -> type["NotedTable"]:
        return NotedTable

    def _labels(self) -> pd.Index | None:
        """None once the table has been reshaped so that its rows are no longer those of the notes."""
        level = self.attrs.get(_LEVEL)
        if level in self.index.names:
            return self.index.get_level_values(level)
        return pd.Index(super().__getitem__(level)) if level in self.columns else None

    def _notes(self) -> dict[str, pd.Series]:
        notes: dict[str, pd.Series] = {}
        if self.columns.nlevels > 1:
            return notes
        for name, texts in self.attrs.get(_NOTES, {}).items():
            if name in self.columns:
                continue
            if isinstance(texts, str):
                notes[name] = pd.Series(texts, self.index, dtype="str")
            elif (labels := self._labels()) is not None:
                notes[name] = pd.Series(labels.map(texts), self.index, dtype="str")
        return notes

    def with_notes(self) -> pd.DataFrame:
        """A plain DataFrame, with the notes as its last columns."""
        return pd.DataFrame(self).assign(**{name: texts.array for name, texts in self._notes().items()})

    def _with_shared_notes(self, part: Any, noted: Any) -> Any:
        """A selection that took away the notes' level keeps those that all its rows share."""
        if isinstance(part, NotedTable) and not part._notes():
            notes = noted.filter(list(self._notes()))
            if (notes.nunique() == 1).all():
                part.attrs[_NOTES] = {name: texts.iloc[0] for name, texts in notes.items()}
        return part

    def xs(self, *args: Any, **options: Any) -> Any:
        return self._with_shared_notes(super().xs(*args, **options), self.with_notes().xs(*args, **options))

    def _indexer(self, kind: str) -> Any:
        return _Indexer(self, kind) if self._notes() else getattr(super(), kind)

    @property
    def loc(self) -> Any:
        return self._indexer("loc")

    @property
    def iloc(self) -> Any:
        return self._indexer("iloc")

    @property
    def at(self) -> Any:
        return self._indexer("at")

    def __getattr__(self, name: str) -> Any:
        is_note = not name.startswith("_") and _names_a_note(name, self.attrs)
        return self[name] if is_note else super().__getattr__(name)

    def __getitem__(self, key: Any) -> Any:
        return self.with_notes()[key] if _names_a_note(key, self.attrs) else super().__getitem__(key)

    def drop(self, labels: Any = None, **options: Any) -> Any:
        of_columns = options.get("axis") in (1, "columns")
        if _names_a_note(labels if of_columns else options.get("columns"), self.attrs):
            if not options.get("inplace"):
                return self.with_notes().drop(labels, **options)
            for name, texts in self._notes().items():
                self[name] = texts.array
        return super().drop(labels, **options)

    def iterrows(self) -> Iterator[tuple[Hashable, pd.Series]]:
        notes = self._notes()
        for position, (label, row) in enumerate(super().iterrows()):
            yield label, _noted_row(row, {name: texts.iloc[position] for name, texts in notes.items()})

    def to_string(self, *args: Any, **options: Any) -> Any:
        return self.with_notes().to_string(*args, **options)

    def _repr_html_(self) -> str | None:
        return self.with_notes()._repr_html_()
