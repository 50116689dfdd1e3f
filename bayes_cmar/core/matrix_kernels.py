"""Linear algebra for matrices so small that a call to BLAS or LAPACK costs more than the work."""

import numpy as np

from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow


@kernel
def block(matrix: Array, row: int, n_rows: int, col: int, n_cols: int) -> Array:
    """A contiguous copy of part of `matrix`, so that every kernel compiles for one memory layout."""
    out = np.empty((n_rows, n_cols))
    for i in range(n_rows):
        for j in range(n_cols):
            out[i, j] = matrix[row + i, col + j]
    return out


@kernel
def put(matrix: Array, row: int, col: int, part: Array, weight: float) -> None:
    """Overwrite part of `matrix` with `weight` times `part`."""
    for i in range(part.shape[0]):
        for j in range(part.shape[1]):
            matrix[row + i, col + j] = weight * part[i, j]


@kernel
def add(matrix: Array, part: Array, weight: float) -> None:
    for i in range(part.shape[0]):
        for j in range(part.shape[1]):
            matrix[i, j] += weight * part[i, j]


@kernel
def assign(target: Array, source: Array) -> None:
    """Copy one vector into another. A slice assignment takes seconds to compile."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j] * b[i, j]
    return total


@kernel
def transpose(a: Array) -> Array:
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@kernel
def mul(a: Array, b: Array) -> Array:
    """a b."""
    out = np.empty((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            total = 0.0
            for h in range(a.shape[1]):
                total += a[i, h] * b[h, j]
            out[i, j] = total
    return out


@kernel
def tmul(a: Array, b: Array) -> Array:
    """a' b."""
    out = np.empty((a.shape[1], b.shape[1]))
    for i in range(a.shape[1]):
        for j in range(b.shape[1]):
            total = 0.0
            for h in range(a.shape[0]):
                total += a[h, i] * b[h, j]
            out[i, j] = total
    return out


@kernel
def mult(a: Array, b: Array) -> Array:
    """a b'."""
    out = np.empty((a.shape[0], b.shape[0]))
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            total = 0.0
            for h in range(a.shape[1]):
                total += a[i, h] * b[j, h]
            out[i, j] = total
    return out


@kernel
def add_rows(out: Array, weights: Array, rows: Array) -> None:
    """Add ``weights @ rows`` to the vector `out`. Unlike dot products, this vectorises with its sums in order."""
    whole = weights.size // 4 * 4
    for i in range(0, whole, 4):
        a, b, c, d = weights[i], weights[i + 1], weights[i + 2], weights[i + 3]
        first, second, third, fourth = rows[i], rows[i + 1], rows[i + 2], rows[i + 3]
        for h in range(out.size):
            out[h] += (a * first[h] + b * second[h]) + (c * third[h] + d * fourth[h])
    for i in range(whole, weights.size):
        a, first = weights[i], rows[i]
        for h in range(out.size):
            out[h] += a * first[h]


@kernel
def cholesky(a: Array) -> Array:
    """The lower factor, read from a's lower triangle. It holds NaN if `a` is not positive definite."""
    n = a.shape[0]
    out = np.zeros((n, n))
    for j in range(n):
        total = a[j, j]
        for h in range(j):
            total -= out[j, h] * out[j, h]
        out[j, j] = np.sqrt(total)
        scale = 1.0 / out[j, j]
        for i in range(j + 1, n):
            total = a[i, j]
            for h in range(j):
                total -= out[i, h] * out[j, h]
            out[i, j] = total * scale
    return out


@kernel
def divide(b: Array, lower: Array) -> Array:
    """b lower⁻¹."""
    out = np.empty(b.shape)
    n = lower.shape[0]
    for j in range(n - 1, -1, -1):
        scale = 1.0 / lower[j, j]
        for i in range(b.shape[0]):
            total = b[i, j]
            for h in range(j + 1, n):
                total -= out[i, h] * lower[h, j]
            out[i, j] = total * scale
    return out


@kernel
def divide_t(b: Array, lower: Array) -> Array:
    """b lower'⁻¹."""
    out = np.empty(b.shape)
    for j in range(lower.shape[0]):
        scale = 1.0 / lower[j, j]
        for i in range(b.shape[0]):
            total = b[i, j]
            for h in range(j):
                total -= out[i, h] * lower[j, h]
            out[i, j] = total * scale
    return out


@kernel
def identity(n: int) -> Array:
    out = np.zeros((n, n))
    for i in range(n):
        out[i, i] = 1.0
    return out


@kernel
def inverse_root(a: Array) -> Array:
    """The lower Cholesky factor of the inverse of `a`."""
    inverse = divide(identity(a.shape[0]), cholesky(a))
    return cholesky(tmul(inverse, inverse))


@kernel
def log_determinant(lower: Array) -> float:
    total = 0.0
    for i in range(lower.shape[0]):
        total += np.log(abs(lower[i, i]))
    return total


@kernel
def eigen(a: Array) -> tuple[Array, Array]:
    """Ascending eigenvalues, and eigenvectors as rows, of a symmetric matrix. NaN passes through."""
    if a.shape[0] == 1 or not np.isfinite(inner(a, a)):
        return a[0].copy(), identity(1) if a.shape[0] == 1 else mul(a, a)
    values, vectors = np.linalg.eigh(a)
    return values, vectors.T.copy()


@kernel
def leading_eigenvectors(a: Array, count: int) -> Array:
    """Eigenvectors, as rows, for the `count` largest eigenvalues of a positive semi-definite matrix."""
    n = a.shape[0]
    if count > 1:
        return block(eigen(a)[1], n - count, count, 0, n)
    # Repeated squaring leaves the projector on the first, several times sooner than LAPACK finds them all.
    storage = np.empty((2, n, n))
    power, square = borrow(storage)[0], borrow(storage)[1]
    put(power, 0, 0, a, 1 / np.sqrt(inner(a, a)))
    for _ in range(60):
        for i in range(n):
            for j in range(i + 1):
                total = 0.0
                for h in range(n):
                    total += power[i, h] * power[j, h]
                square[i, j] = square[j, i] = total
        # The square has trace 1, so its norm is 1 only if it has rank one.
        size = np.sqrt(inner(square, square))
        put(power, 0, 0, square, 1 / size)
        if not size < 1 - 1e-8:
            break
    best = 0
    for i in range(n):
        best = i if power[i, i] > power[best, best] else best
    vector = mul(block(storage[0], best, 1, 0, n), storage[0])
    put(vector, 0, 0, vector, 1 / np.sqrt(inner(vector, vector)))
    return vector
