"""Neal's (2003) slice sampler for one number, which needs no tuning. A cached kernel cannot be given a function, so

    bracket = open_bracket(density(0.0), width, rng)
    while not settled(bracket, density(bracket.step)):
        bracket = narrowed(bracket, rng)

leaves in ``bracket.step`` a move from 0 that keeps `density`, a log-density, invariant.
"""

from typing import NamedTuple

from numpy.random import Generator

from bayes_cmar.support.jit import kernel


class Bracket(NamedTuple):
    level: float
    low: float
    high: float
    step: float


@kernel
def open_bracket(density: float, width: float, rng: Generator) -> Bracket:
    low = -width * rng.random()
    return Bracket(density - rng.standard_exponential(), low, low + width, low + width * rng.random())


@kernel
def settled(bracket: Bracket, density: float) -> bool:
    """The second condition ends the search if the density is not a number."""
    return density > bracket.level or bracket.high - bracket.low < 1e-12


@kernel
def narrowed(bracket: Bracket, rng: Generator) -> Bracket:
    low, high = (bracket.step, bracket.high) if bracket.step < 0 else (bracket.low, bracket.step)
    return Bracket(bracket.level, low, high, low + (high - low) * rng.random())
