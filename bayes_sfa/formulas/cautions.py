"""Warning of a caution at the user's own line of code."""

import warnings
from collections.abc import Iterable
from pathlib import Path

from bayes_sfa.errors import IdentificationWarning

_PACKAGE = str(Path(__file__).parents[1])


def warn_of(cautions: Iterable[str]) -> None:
    for caution in cautions:
        warnings.warn(caution, IdentificationWarning, skip_file_prefixes=(_PACKAGE,))
