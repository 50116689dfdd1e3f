"""The one table of a state's blocks. Python, the compiled kernels and the saved format all read it.

A state is a flat vector of all the parameters, in standardised units. Any number of leading axes may hold many.
"""

import math
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from bayes_cmar.core.spec import Array, Spec


class Block(NamedTuple):
    start: int
    shape: tuple[int, ...]

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape)


@cache
def blocks(spec: Spec) -> dict[str, Block]:
    """Each block's place and shape. ``root @ root.T`` is the inverse of a side's Sigma."""
    shapes: dict[str, tuple[int, ...]] = {}
    for j, d, r in zip((1, 2), spec.dims, spec.ranks, strict=True):
        shapes |= {f"alpha{j}": (d, r), f"beta{j}": (d, r), f"B{j}": (spec.diff_lags, d, d), f"root{j}": (d, d)}
    shapes |= {"rho": (spec.n_restricted, *spec.ranks), "free": (spec.n_free, *spec.dims)}
    shapes["drift"] = (len(spec.drifting), spec.dims[1])
    table, start = {}, 0
    for name, shape in shapes.items():
        table[name] = Block(start, shape)
        start = table[name].stop
    return table


def state_size(spec: Spec) -> int:
    return max(block.stop for block in blocks(spec).values())


def split(state: Array, spec: Spec) -> dict[str, Array]:
    """Writable views of the blocks of `state`, by name."""
    lead = state.shape[:-1]
    return {name: state[..., b.start : b.stop].reshape(lead + b.shape) for name, b in blocks(spec).items()}


def join(parts: Mapping[str, Array], spec: Spec) -> Array:
    """The state whose blocks are `parts`."""
    state = np.empty((*parts["beta1"].shape[:-2], state_size(spec)))
    for name, block in split(state, spec).items():
        block[...] = parts[name]
    return state


class Sizes(NamedTuple):
    """A specification as the kernels take it: counts, where each block starts, and `Spec.unloaded`."""

    dims: tuple[int, int]
    ranks: tuple[int, int]
    lags: int
    restricted: int
    alpha: tuple[int, int]
    beta: tuple[int, int]
    B: tuple[int, int]
    root: tuple[int, int]
    rho: int
    unloaded: tuple[int, int]


@cache
def sizes_of(spec: Spec) -> Sizes:
    table = blocks(spec)
    pairs = {name: (table[f"{name}1"].start, table[f"{name}2"].start) for name in ("alpha", "beta", "B", "root")}
    return Sizes(
        spec.dims,
        spec.ranks,
        spec.diff_lags,
        spec.n_restricted,
        **pairs,
        rho=table["rho"].start,
        unloaded=spec.unloaded,
    )


class Side(NamedTuple):
    """One side's factors of the mean: alpha and beta (d, r), and B (k, d, d)."""

    alpha: Array
    beta: Array
    B: Array

    @property
    def A(self) -> Array:
        return self.alpha @ self.beta.mT
