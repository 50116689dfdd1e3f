"""Pooling, thinning and batching draws."""

from collections.abc import Iterator

import numpy as np

from bayes_cmar.core.arguments import check_probability
from bayes_cmar.core.spec import Array

# Temporary arrays of this many numbers keep memory flat, and are still large enough to be quick.
_NUMBERS_AT_ONCE = 1_000_000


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
