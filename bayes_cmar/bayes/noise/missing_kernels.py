"""The joint draw of the missing levels from their normal conditional, compiled.

A level enters the errors of its own date and of the next k + 1. Two missing cells that are further apart share no
error, so their precision is banded, and each row of it is stored only from its first entry that need not be zero.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.noise.dense_kernels import kron, rows_of, scale_columns
from bayes_cmar.bayes.noise.replica_kernels import Replica, Series
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import add, gram_of, mul, mult, put
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import side
from bayes_cmar.support.jit import kernel


class Holes(NamedTuple):
    """The missing cells in the order of their dates. Their values are held as departures from those of a `Series`."""

    dates: Array  # Counted from the first date in the likelihood, so that the first levels have negative ones.
    series: Array  # Each cell's number among the series that lack any value.
    starts: Array  # The first missing cell that shares an error with each.
    offsets: Array  # Entry (i, j) of the band is at offsets[i] + j.
    cells: Array  # A row for each of those series, with a 1 at its cell.
    levels: Array  # The same rows in the sampler's frame.
    variables: Array  # How each series' level moves the variables, in rows as in `effects_of`.
    anchor: Array  # The effects of the fixed model whose errors are the anchor.
    prior: Array  # The prior precision of the missing first levels, and below it the slope of their log-density at 0.


@kernel
def effects_of(state: Array, sizes: Sizes, holes: Holes) -> Array:
    """Row (l, a) is what a unit in the level of series a adds to the errors l dates later, for l up to k + 1."""
    (one, two), (count, cells) = (side(state, sizes, 0), side(state, sizes, 1)), holes.cells.shape
    out = np.zeros(((sizes.lags + 2) * count, cells))
    put(out, 0, 0, holes.cells, 1.0)
    put(out, count, 0, mult(holes.levels, kron(mult(one.alpha, one.beta), mult(two.alpha, two.beta))), -1.0)
    add(rows_of(out, count, count), holes.cells, -1.0)
    for i in range(sizes.lags):
        lagged = mult(holes.cells, kron(one.B[i], two.B[i]))
        add(rows_of(out, (i + 1) * count, count), lagged, -1.0)
        add(rows_of(out, (i + 2) * count, count), lagged, 1.0)
    return out


@kernel
def _add_effects(target: Array, effects: Array, holes: Holes, values: Array, dates: int) -> None:
    """Add to the first `dates` columns of `target` the `effects` of these departures."""
    count = holes.cells.shape[0]
    for i in range(values.size):
        for t in range(max(holes.dates[i], 0), min(holes.dates[i] + effects.shape[0] // count, dates)):
            effect = effects[(t - holes.dates[i]) * count + holes.series[i]]
            for c in range(effect.size):
                target[c, t] += values[i] * effect[c]


@kernel
def completed(series: Series, holes: Holes, replica: Replica) -> Series:
    """The data and the anchor at a replica's own missing levels."""
    if not replica.missing.size:
        return series
    variables, anchor = series.variables.copy(), series.anchor.copy()
    _add_effects(variables, holes.variables, holes, replica.missing, replica.path.size)
    _add_effects(anchor, holes.anchor, holes, replica.missing, replica.path.size)
    return Series(variables, series.free, anchor, series.rules)


@kernel
def _add_likelihood(
    band: Array, slope: Array, replica: Replica, holes: Holes, effects: Array, errors: Array, power: float
) -> None:
    """Add the precision and the slope that come from the density of `errors`, raised to `power`."""
    count, white = holes.cells.shape[0], mul(effects, replica.root)
    overlaps = gram_of(white)
    pull = mul(mult(white, replica.root), scale_columns(errors, replica.weights))
    for i in range(slope.size):
        date = holes.dates[i]
        for t in range(max(date, 0), min(date + effects.shape[0] // count, replica.path.size)):
            row, weight = (t - date) * count + holes.series[i], power * replica.weights[t]
            slope[i] -= power * pull[row, t]
            for j in range(i, holes.starts[i] - 1, -1):
                other = (t - holes.dates[j]) * count + holes.series[j]
                if other >= effects.shape[0]:
                    break
                band[holes.offsets[i] + j] += weight * overlaps[row, other]


@kernel
def conditional_law(
    replica: Replica, holes: Holes, effects: Array, errors: Array, anchor: Array, power: float
) -> tuple[Array, Array]:
    """The band of the missing levels' precision, and the slope of their log-density where they now are."""
    size, first = replica.missing.size, holes.prior.shape[1]
    band, slope = np.zeros(holes.offsets[size - 1] + size), np.zeros(size)
    for i in range(first):
        slope[i] = holes.prior[first, i]
        for j in range(first):
            slope[i] -= holes.prior[i, j] * replica.missing[j]
        for j in range(i + 1):
            band[holes.offsets[i] + j] = holes.prior[i, j]
    _add_likelihood(band, slope, replica, holes, effects, errors, power)
    if power < 1:
        _add_likelihood(band, slope, replica, holes, holes.anchor, anchor, 1 - power)
    return band, slope


@kernel
def change_from(band: Array, slope: Array, shocks: Array, holes: Holes) -> Array:
    """The step to the conditional mean, plus the noise of these standard normal `shocks`. It overwrites the law."""
    starts, offsets = holes.starts, holes.offsets
    for i in range(slope.size):
        for j in range(starts[i], i + 1):
            total = band[offsets[i] + j]
            for h in range(starts[i], j):
                total -= band[offsets[i] + h] * band[offsets[j] + h]
            band[offsets[i] + j] = total / band[offsets[j] + j] if j < i else np.sqrt(total)
        for j in range(starts[i], i):
            slope[i] -= band[offsets[i] + j] * slope[j]
        slope[i] /= band[offsets[i] + i]
    for i in range(slope.size - 1, -1, -1):
        slope[i] = (slope[i] + shocks[i]) / band[offsets[i] + i]
        for j in range(starts[i], i):
            slope[j] -= band[offsets[i] + j] * slope[i]
    return slope


@kernel
def draw_missing(
    replica: Replica, sizes: Sizes, holes: Holes, errors: Array, anchor: Array, power: float, rng: Generator
) -> None:
    """Draw all the missing levels at once, and update the `errors`, from which the free terms have been taken."""
    effects, shocks = effects_of(replica.state, sizes, holes), np.empty(replica.missing.size)
    for i in range(shocks.size):
        shocks[i] = rng.standard_normal()
    band, slope = conditional_law(replica, holes, effects, errors, anchor, power)
    change = change_from(band, slope, shocks, holes)
    for i in range(change.size):
        replica.missing[i] += change[i]
    _add_effects(errors, effects, holes, change, replica.path.size)
