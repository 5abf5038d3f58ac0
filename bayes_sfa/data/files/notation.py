"""Reading a column of text as numbers, without guessing between 1,234 and 1.234."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayes_sfa.data.files.cells import Cells, Text, blank_where, matches, trimmed
from bayes_sfa.data.names import count, show
from bayes_sfa.errors import DataError

NUMERIC = "[-+−]?[.,]?[0-9][0-9.,'’ \xa0\u202f]*(?:[eE][-+]?[0-9]+)?"
# Amounts such as $12, 12%, (12), 12* and 12.5 kg. A class such as 2a is not one.
AMOUNT = rf"[-(]?[$€£¥]? ?{NUMERIC}[%*)$€£¥]*|[-+−]?[0-9]+[.,][0-9]+ ?[A-Za-z]{{1,3}}"
DASHES = ("-", "--", "---", "–", "—", "−")
_SPACES = " '’\xa0\u2009\u202f"
_OTHER = {".": ",", ",": "."}
# One mark before exactly three digits may be a decimal mark or a thousands separator.
_DOUBTFUL = r"^[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def _pattern(decimal: str) -> str:
    groups = [f"[1-9][0-9]{{0,2}}(?:[{marks}][0-9]{{3}})+" for marks in (_OTHER[decimal], _SPACES)]
    lakhs = ["[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"] if decimal == "." else []
    digits = f"(?:{'|'.join(['[0-9]+', *groups, *lakhs])})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+"
    return f"^[-+−]?(?:(?:{digits})(?:[eE][-+−]?[0-9]+)?|(?i:inf|infinity))$"


def has_numbers(text: Text) -> bool:
    """Whether any cell is a number in either notation."""
    return bool(matches(text, f"{_pattern('.')}|{_pattern(',')}").any())


def cast(text: Text, kind: pa.DataType) -> Text | None:
    """The cells as numbers of this type, if every one is written plainly."""
    try:
        text[:64].cast(kind)  # Failing is slow on a long column, so try its start first.
        return text.cast(kind)
    except pa.ArrowInvalid:
        return None


@dataclass(frozen=True)
class Notation:
    """What a numeric column shows of its notation."""

    decimal: str | None  # The decimal mark, if some cell can be read in only one way.
    doubtful: int | None = None  # Otherwise the position of a cell such as 1,234, if there is one.
    plain: Text | None = None  # The values, if Arrow can read them as they are.


def plain_notation(text: Text, decimal: str | None) -> Notation | None:
    """The notation of a column whose every cell is a number as Python would write it."""
    if decimal != "," and (plain := cast(text, pa.float64())) is not None:
        for part in (text[:256], text):
            pointed = pc.match_substring(part, ".").fill_null(False).to_numpy(zero_copy_only=False)
            if pointed.any() and (pointed & ~matches(part, _DOUBTFUL)).any():
                return Notation(".", plain=plain)
        return Notation(None, int(pointed.argmax()) if pointed.any() else None, plain)
    return None


def study(
    text: Text, known: int, decimal: str | None, cell: Callable[[int], str], name: str
) -> Notation | None:
    """The notation of a column, or None if it is not numeric.

    ``known`` counts further cells that are certainly numbers, and ``cell`` names the cell at a position.
    """
    if notation := plain_notation(text, decimal):
        return notation
    fits = {mark: matches(text, _pattern(mark)) for mark in ".,"}
    present, numeric = text.is_valid().to_numpy(zero_copy_only=False), fits["."] | fits[","]
    dashes = pc.sum(pc.is_in(text, pa.array(DASHES, text.type))).as_py()
    if not numeric.sum() + known or 2 * (numeric.sum() + known) < present.sum() + known - dashes:
        return None
    if (stray := present & ~numeric).any():
        at = int(stray.argmax())
        word, more = text[at].as_py(), stray.sum() - 1
        also = f", and {count(more, 'more cell')} like it" if more else ""
        units = " If that row holds units of measure, remove it." if at == 0 else ""
        raise DataError(
            f"{cell(at)} holds {show(word)} in a column of numbers{also}. Correct it, give na={show(word)} "
            f"if it marks a missing value (na={ {name: word} } for that column alone), or give "
            f"text={name!r} if the column holds labels.{units}"
        )
    only = {mark: fits[mark] & ~fits[_OTHER[mark]] for mark in ".,"}
    mark = decimal or max(only, key=lambda candidate: only[candidate].sum())
    if (against := only[_OTHER[mark]]).any():
        at = int(against.argmax())
        why = (
            f"decimal={mark!r}"
            if decimal
            else f"{show(text[int(only[mark].argmax())].as_py())} in that column"
        )
        raise DataError(
            f"{cell(at)} holds {show(text[at].as_py())}, which does not agree with {why}. Write the whole "
            f"column with one decimal mark, or give text={name!r} if it holds codes."
        )
    doubtful = matches(text, _DOUBTFUL)
    if not only[mark].any():
        return Notation(None, int(doubtful.argmax()) if doubtful.any() else None)
    grouped = doubtful & matches(text, f"[{_OTHER[mark]}]")
    if decimal is None and grouped.any() and matches(text, "^[-+−]?[0-9]{4}").any():
        at = int(grouped.argmax())
        raise DataError(
            f"{cell(at)} holds {show(text[at].as_py())}, but other large numbers in that column have no "
            f"thousands separator. Correct it or, if it does mean thousands, give decimal={mark!r}."
        )
    return Notation(mark)


def contradicts(text: Text, decimal: str, *, customary: bool) -> bool:
    """Whether a column of cells such as 1.250 speaks against a decimal mark that was found elsewhere.

    Beside 980, a point before three digits is more likely to separate thousands; beside 3500 it is not. Where
    the mark is ``customary`` it takes more: a final zero, which a program that writes 980 would leave out.
    """
    doubtful = text.filter(pa.array(matches(text, _DOUBTFUL)))
    ungrouped = matches(text, "^[-+−]?[0-9]{4}").any()
    if ungrouped:
        return bool(matches(doubtful, f"[{_OTHER[decimal]}]").any())
    fractions = matches(doubtful, f"[{decimal}][0-9][0-9]{'0' if customary else ''}")
    return bool(fractions.any() and matches(text, "^[-+−]?([2-9]|[1-9][0-9]+)$").any())


def numbers_among(columns: Mapping[str, Cells], decimal: str | None) -> dict[str, np.ndarray]:
    """The cells as numbers or NaN, under the decimal mark that fits more of them, before they are checked."""
    heads = [trimmed(cells.text[:256]) for cells in columns.values()]
    decimal = decimal or max(".,", key=lambda mark: sum(matches(h, _pattern(mark)).sum() for h in heads))
    numbers = {}
    for name, cells in columns.items():
        mark = decimal if cells.exact is None or not cells.exact.any() else "."
        values = cast(cells.text, pa.float64()) if mark == "." else None
        if values is None:
            text = trimmed(cells.text)
            values = without_notation(blank_where(text, pa.array(~matches(text, _pattern(mark)))), mark)
        numbers[name] = values.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return numbers


def has_leading_zeros(text: Text, notation: Notation) -> bool:
    """Whole numbers such as 007 are codes."""
    if notation.decimal is not None or notation.doubtful is not None:
        return False
    zero = pc.and_(pc.starts_with(text, "0"), pc.greater(pc.binary_length(text), 1))
    return bool(pc.any(zero).as_py() and matches(text.drop_null(), "^[0-9]+$").all())


def without_notation(text: Text, decimal: str) -> Text:
    """The cells of a numeric column, as Python would write them."""
    text = pc.replace_substring_regex(text, f"[{_OTHER[decimal]}{_SPACES}]|^[+]", "")
    return pc.replace_substring(pc.replace_substring(text, decimal, "."), "−", "-")
