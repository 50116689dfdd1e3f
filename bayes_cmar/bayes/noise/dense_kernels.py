"""Linear algebra on whole panels.

A matrix on the cells has its rows numbered (a, c), with a on the side in hand, of size d, and c on the other.
"""

import numpy as np

from bayes_cmar.core.matrix_kernels import cholesky, gram_of, mul, mult, tmul
from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import view


@kernel
def congruent(a: Array, basis: Array) -> Array:
    """basis' a basis."""
    return tmul(basis, mul(a, basis))


@kernel
def rows_of(matrix: Array, start: int, count: int) -> Array:
    """A view of some rows."""
    return view(matrix, start * matrix.shape[1], (count, matrix.shape[1]))


@kernel
def folded(matrix: Array, rows: int) -> Array:
    """A view of the same numbers in this many rows."""
    return view(matrix, 0, (rows, matrix.size // rows))


@kernel
def compressed(rows: Array) -> Array:
    """A square matrix with the same cross-products as `rows`, but for rounding."""
    size, gram = rows.shape[0], gram_of(rows)
    # This is of the size of the rounding, and lets the rows be collinear.
    for i in range(size):
        gram[i, i] += 1e-15 * (size + np.sqrt(rows.shape[1])) * gram[i, i] + 1e-100
    return cholesky(gram)


@kernel
def kron(a: Array, b: Array) -> Array:
    rows, cols = b.shape
    out = np.empty((a.shape[0] * rows, a.shape[1] * cols))
    for i in range(a.shape[0]):
        for g in range(rows):
            for j in range(a.shape[1]):
                for h in range(cols):
                    out[i * rows + g, j * cols + h] = a[i, j] * b[g, h]
    return out


@kernel
def facing(matrix: Array, dims: tuple[int, int], j: int) -> Array:
    """A matrix on the cells, taken row by row, with side j in hand."""
    if j == 0:
        return matrix
    d1, d2 = dims
    out = np.empty(matrix.shape)
    for a in range(d1):
        for c in range(d2):
            source, target = view(matrix, (a * d2 + c) * d1 * d2, (d1, d2)), view(out, (c * d1 + a) * d1 * d2, (d2, d1))
            for b in range(d1):
                for g in range(d2):
                    target[g, b] = source[b, g]
    return out


@kernel
def regrouped(matrix: Array, d: int, e: int) -> Array:
    """Entries [(a, b), (c, g)] from [(a, c), (b, g)], where a takes d values and b takes e."""
    rows, cols = matrix.shape[0] // d, matrix.shape[1] // e
    source, out = view(matrix, 0, (d, rows, e, cols)), np.empty((d * e, rows * cols))
    target = view(out, 0, (d, e, rows, cols))
    for a in range(d):
        for c in range(rows):
            for b in range(e):
                for g in range(cols):
                    target[a, b, c, g] = source[a, c, b, g]
    return out


@kernel
def contracted(Omega: Array, M: Array, e: int) -> Array:
    """P[(a, h), (b, i)] = Σ Omega[(a, c), (b, g)] M[(h, c), (i, g)], over the e values of c and g."""
    d, m = Omega.shape[0] // e, M.shape[0] // e
    return regrouped(mult(regrouped(Omega, d, d), regrouped(M, m, m)), d, m)


@kernel
def add_diagonal(matrix: Array, value: float) -> None:
    for i in range(matrix.shape[0]):
        matrix[i, i] += value


@kernel
def scale_columns(matrix: Array, scales: Array) -> Array:
    out = np.empty(matrix.shape)
    for i in range(matrix.shape[0]):
        for t in range(matrix.shape[1]):
            out[i, t] = matrix[i, t] * scales[t]
    return out


@kernel
def column_squares(matrix: Array) -> Array:
    out = np.zeros(matrix.shape[1])
    for i in range(matrix.shape[0]):
        for t in range(matrix.shape[1]):
            out[t] += matrix[i, t] * matrix[i, t]
    return out
