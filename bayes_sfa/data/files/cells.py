"""A table's cells as they were written, before any column has a type."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data.names import SPACES

type Text = pa.Array | pa.ChunkedArray


@dataclass(frozen=True)
class Cells:
    """One column as text, as written. ``exact`` marks the cells that a workbook holds as numbers."""

    text: Text
    exact: np.ndarray | None = None

    @cached_property
    def distinct(self) -> tuple[np.ndarray, pa.Array]:
        """Each cell's position among the distinct cells, and those, trimmed. Labels are studied once."""
        encoded = pc.dictionary_encode(self.text, null_encoding="encode")
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        return encoded.indices.to_numpy(), trimmed(encoded.dictionary)

    def matching(self, pattern: str) -> pd.Series:
        """The cells that match a regular expression, by their positions."""
        positions, distinct = self.distinct
        rows = np.flatnonzero(matches(distinct, pattern)[positions])
        return pd.Series(pd.array(distinct.take(positions[rows]), dtype="str"), rows)

    def is_blank(self) -> bool:
        """Whether no cell holds anything."""
        return bool(trimmed(self.text).null_count == len(self.text))

    def part(self, start: int, stop: int | None) -> "Cells":
        """The cells from ``start`` up to ``stop``."""
        return Cells(self.text[start:stop], None if self.exact is None else self.exact[start:stop])

    def where(self, kept: np.ndarray) -> "Cells":
        """The cells where the mask is true."""
        return Cells(self.text.filter(pa.array(kept)), None if self.exact is None else self.exact[kept])


class Table(NamedTuple):
    """Named columns, with each row's number in the file."""

    columns: dict[str, Cells]
    rows: np.ndarray
    skipped: tuple[str, ...] = ()  # What was left out, in words.
    footer: int | None = None  # How many rows were left out below, if ``skip_footer`` applies.
    points_are_decimal: bool = False


def matches(text: Text, pattern: str) -> np.ndarray:
    """Which cells match a regular expression. Blank ones do not."""
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def trimmed(text: Text) -> Text:
    """The text without the spaces around it, and null where nothing is left."""
    text = pc.utf8_trim(text, SPACES)
    return blank_where(text, pc.equal(pc.binary_length(text), 0))


def blank_where(text: Text, where: pa.Array) -> Text:
    """The text, with null where the mask is true."""
    return pc.if_else(where, pa.scalar(None, text.type), text) if pc.any(where).as_py() else text
