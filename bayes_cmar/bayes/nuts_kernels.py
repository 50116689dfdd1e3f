"""The whitened log-posterior behind nutpie's C interface, which passes all data as one pointer."""

from typing import Any

import numpy as np
from numba import carray

from bayes_cmar.bayes.density_kernels import log_density
from bayes_cmar.core.jit import kernel
from bayes_cmar.core.likelihood_kernels import Gram, Sizes
from bayes_cmar.core.matrix_kernels import add_rows, assign
from bayes_cmar.core.spec import Array
from bayes_cmar.core.view_kernels import borrow, view

LOG_DENSITY_SIGNATURE = "int64(int64, CPointer(f8), CPointer(f8), CPointer(f8), CPointer(f8))"
RECORD_SIGNATURE = "int64(int64, int64, CPointer(f8), CPointer(f8), CPointer(f8))"
_HEADER = 10


def pack(centre: Array, directions: Array, sizes: Sizes, gram: Gram, hyper: Array) -> Array:
    """One buffer: its length, the point's, the sizes, two numbers of the Gram, and then the arrays."""
    arrays = [part.ravel() for part in (*gram[0], *gram[1], hyper, centre, directions)]
    length = _HEADER + sum(part.size for part in arrays)
    return np.concatenate([[length, centre.size, *sizes, gram[2], gram[3]], *arrays])


@kernel
def whitened_log_density(x: Array, data: Array, slope: Array) -> float:
    """The log-posterior at ``centre + x @ directions``. Its gradient in x goes into `slope`."""
    size = int(data[1])
    sizes = (int(data[2]), int(data[3]), int(data[4]), int(data[5]), int(data[6]), int(data[7]))
    d1, d2, blocks = sizes[0], sizes[1], sizes[4] + 2
    pairs = blocks * (blocks + 1) // 2
    a = _HEADER + pairs * (d1 * d2) ** 2
    b = 2 * a - _HEADER
    c = b + blocks * d1 * d2
    e = 2 * c - b
    gram = (
        (view(data, _HEADER, (pairs, d1 * d1, d2 * d2)), view(data, a, (pairs, d2 * d2, d1 * d1))),
        (view(data, b, (blocks, d1, d2)), view(data, c, (blocks, d2, d1))),
        data[8],
        data[9],
    )
    hyper, point = view(data, e, (2, 5)), data[e + 10 : e + 10 + size].copy()
    directions = view(data, e + 10 + size, (x.size, size))
    add_rows(point, x, directions)
    out = np.zeros(size)
    value = log_density(borrow(point), sizes, gram, hyper, borrow(out))
    np.dot(directions, out, slope)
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
