"""Seeds as users give them."""

import numpy as np

from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_count

type Seed = int | np.random.Generator | None


def recordable(seed: Seed, default: int | None = None) -> int:
    """An integer that stands for `seed`, so that any run can be saved and repeated."""
    if seed is None and default is not None:
        return default
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, 0)


def generator(seed: Seed) -> np.random.Generator:
    """`seed` as a generator, for work whose seed is not recorded."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise SpecificationError(f"seed must be a whole number of at least 0, or a Generator, not {seed!r}") from None
