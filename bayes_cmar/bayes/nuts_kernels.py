"""The whitened log-posterior behind nutpie's C interface, which passes all data as one pointer."""

from typing import Any

import numpy as np
from numba import carray

from bayes_cmar.bayes.density_kernels import log_density
from bayes_cmar.bayes.prior.prior_kernels import Hyper
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.likelihood_kernels import Gram
from bayes_cmar.core.matrix_kernels import add_rows, assign
from bayes_cmar.core.spec import Array
from bayes_cmar.support.blas_kernels import T, dgemv
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow, view

LOG_DENSITY_SIGNATURE = "int64(int64, CPointer(f8), CPointer(f8), CPointer(f8), CPointer(f8))"
RECORD_SIGNATURE = "int64(int64, int64, CPointer(f8), CPointer(f8), CPointer(f8))"
_HEADER = 27


def pack(centre: Array, directions: Array, sizes: Sizes, gram: Gram, hyper: Hyper) -> Array:
    """One buffer of numbers, headed by its length, in the order in which `_unpack` reads them."""
    count = sizes.restricted  # Without relations, the tensor's restricted regressor is not used.
    header = np.hstack([0.0, centre.size, *sizes, *hyper])
    assert header.size == _HEADER, "_unpack must read every field of Sizes and Hyper"
    parts: list[Any] = [header, *gram.products, *(part[:count] for part in gram.cross)]
    parts += [gram.restricted_squares[:count], gram.n, centre, directions]
    flat = np.concatenate([np.ravel(part) for part in parts])
    flat[0] = flat.size
    return flat


@kernel
def _unpack(data: Array, dimension: int) -> tuple[Array, Array, Sizes, Gram, Hyper]:
    def counts(i: int) -> tuple[int, int]:
        return int(data[i]), int(data[i + 1])

    size, (d1, d2), (lags, restricted) = int(data[1]), counts(2), counts(6)
    sizes = Sizes(
        (d1, d2), counts(4), lags, restricted, counts(8), counts(10), counts(12), counts(14), int(data[16]), counts(17)
    )
    hyper = Hyper((data[19], data[20]), (data[21], data[22]), data[23], data[24], (data[25], data[26]))
    blocks = lags + 2
    pairs = blocks * (blocks + 1) // 2
    rest = data[_HEADER:]
    by_rows, rest = view(rest, 0, (pairs, d1 * d1, d2 * d2)), rest[pairs * (d1 * d2) ** 2 :]
    by_cols, rest = view(rest, 0, (pairs, d2 * d2, d1 * d1)), rest[by_rows.size :]
    first, rest = view(rest, 0, (restricted, blocks, d1, d2)), rest[restricted * blocks * d1 * d2 :]
    second, rest = view(rest, 0, (restricted, blocks, d2, d1)), rest[first.size :]
    squares, rest = view(rest, 0, (restricted, restricted)), rest[restricted**2 :]
    gram = Gram((by_rows, by_cols), (first, second), squares, rest[0])
    return rest[1 : 1 + size], view(rest, 1 + size, (dimension, size)), sizes, gram, hyper


@kernel
def whitened_log_density(x: Array, data: Array, slope: Array) -> float:
    """The log-posterior at ``centre + x @ directions``. Its gradient in x goes into `slope`."""
    centre, directions, sizes, gram, hyper = _unpack(data, x.size)
    point = centre.copy()
    add_rows(point, x, directions)
    out = np.zeros(point.size)
    value = log_density(borrow(point), sizes, gram, hyper, borrow(out))
    dgemv((T, out.size, slope.size, 1.0, directions, out.size, out, 1, 0.0, slope, 1))
    for i in range(x.size):
        value += 0.0 * slope[i]  # A gradient that is not finite must not pass.
    return value + 0.0 * point[0]  # The borrowed point must live until here.


def log_density_at(dimension: int, x: Any, slope: Any, value: Any, data: Any) -> int:
    value[0] = whitened_log_density(carray(x, dimension), carray(data, int(data[0])), carray(slope, dimension))
    # A positive code tells nutpie to count a divergence and go on.
    return 0 if np.isfinite(value[0]) else 4


def record(dimension: int, _: int, x: Any, out: Any, data: Any) -> int:
    assign(carray(out, dimension), carray(x, dimension))
    return 0
