"""The figures of one fit."""

from typing import Any


class Plots:
    def __init__(self, fit: Any) -> None:
        self._fit = fit
