"""PyMC users write ``random_seed=`` where this package has ``seed=``."""

from typing import Any

import numpy as np

from bayes_sfa.errors import ModelError


def one_seed(seed: Any, random_seed: Any) -> Any:
    if random_seed is None:
        return seed
    if seed is not None:
        raise ModelError("seed and random_seed are two names for one setting. Give one of them.")
    return int(random_seed.integers(2**31)) if isinstance(random_seed, np.random.Generator) else random_seed
