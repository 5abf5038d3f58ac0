"""Several models' cautions, each stated once."""

import re
from collections.abc import Iterable, Mapping

_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:[.,]\d+)*)")


def _joined(texts: list[str]) -> str:
    """Texts that differ only in their numbers, with those side by side."""
    pieces = zip(*map(_NUMBER.split, texts), strict=True)
    return "".join(own[0] if len(set(own)) == 1 else " / ".join(own) for own in pieces)


def once_each(cautions: Mapping[str, Iterable[str]]) -> list[str]:
    """Each caution after the names of the models that have it, and with their figures in that order."""
    holders: dict[tuple[str, ...], list[tuple[str, str]]] = {}
    for name, texts in cautions.items():
        for text in dict.fromkeys(texts):
            words = tuple(_NUMBER.split(text)[::2])
            holders.setdefault(words, []).append((name, text))
    return [
        f"{', '.join(repr(name) for name, _ in own)}: {_joined([text for _, text in own])}"
        for own in holders.values()
    ]
