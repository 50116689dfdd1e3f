"""Pooling, thinning and batching draws."""

from collections.abc import Iterator

import numpy as np

from bayes_cmar.core.spec import Array
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_probability

# Temporary arrays of this many numbers keep memory flat, and are still large enough to be quick.
_NUMBERS_AT_ONCE = 1_000_000
_MOST_NUMBERS = 500_000_000


def pooled(states: Array) -> Array:
    """`states` (..., size) of all chains, as (n, size)."""
    return states.reshape(-1, states.shape[-1])


def spaced(states: Array, count: int) -> Array:
    """Exactly `count` evenly spaced states, (count, size), with repeats if there are fewer."""
    flat = pooled(states)
    return flat[np.arange(count) * len(flat) // count]


def thinned(states: Array, count: int) -> Array:
    """At most `count` evenly spaced states, (n, size)."""
    return spaced(states, min(count, len(pooled(states))))


def batches(count: int, numbers_each: int, at_once: int = _NUMBERS_AT_ONCE) -> Iterator[slice]:
    """Consecutive slices of `count` items, each of about `at_once` numbers or a single item."""
    size = max(at_once // max(numbers_each, 1), 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def tails(prob: float) -> list[float]:
    """The levels of the two quantiles that bound an equal-tailed interval."""
    check_probability("prob", prob)
    return [(1 - prob) / 2, (1 + prob) / 2]


def check_size(count: int, steps: int, cells: int, fewer: str = "draws or steps") -> None:
    """Refuse paths that would not fit in an ordinary machine's memory."""
    if (numbers := count * steps * cells) > _MOST_NUMBERS:
        raise SpecificationError(
            f"{count} paths of {steps} steps for {cells} series would take {8e-9 * numbers:.0f} GB. "
            f"Ask for fewer {fewer}"
        )
