"""Numbers with value labels, as Stata and SPSS keep them and as R's haven brings them over."""

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_sfa.data.files.options import Options
from bayes_sfa.data.names import listing, same_name
from bayes_sfa.errors import DataError


def apply_labels(codes: pd.Series, labels: Mapping[float, str], name: str, options: Options) -> pd.Series:
    """Categories in the order of their codes if every value has a label, and numbers if none has."""
    roles = [role for role in options.keys if same_name(role, [name])]
    if not roles and (marked := codes.isin(options.missing_codes(name))).any():
        options.labelled_na.update(set(codes[marked]) & set(labels))
        codes = codes.mask(marked)
    values = np.unique(codes.dropna())
    named = [value for value in values if value in labels]
    if options.value_labels == "codes" or not named or (roles and len(named) < len(values)):
        return codes
    if len(named) < len(values):
        shown = listing((f"{value:g} = {labels[value]!r}" for value in named[:6]), len(named))
        raise DataError(
            f"In {options.name}, only some values of {name!r} have labels: {shown}. If they mark missing "
            f"values, give na={ {name: [float(value) for value in named]} }; if they are numbers, give "
            'value_labels="codes".'
        )
    if options.time in roles:  # A labelled period that nobody has is still a period.
        values = np.array(sorted(labels))
    # Two codes with one label stay two categories.
    texts = {value: labels[value].strip() for value in values}
    times = Counter(texts.values())
    categories = [
        text if text and times[text] == 1 else f"{text} ({value:.15g})" for value, text in texts.items()
    ]
    positions = pd.Index(values).get_indexer(codes)
    return pd.Series(pd.Categorical.from_codes(positions, categories, ordered=True), index=codes.index)
