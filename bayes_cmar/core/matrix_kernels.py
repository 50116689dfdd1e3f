"""Linear algebra inside kernels: loops for small matrices, on which a call to BLAS costs more than the work."""

import numpy as np

from bayes_cmar.core.spec import Array
from bayes_cmar.support.blas_kernels import L, N, T, U, V, dgemm, dpotrf, dsyev, dsyrk, dtrsm
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow, view

# The multiplications from which BLAS is quicker, in a product and in a triangular problem.
_LARGE_PRODUCT, _LARGE_TRIANGLE = 2500, 3000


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
def multiply(a: Array, b: Array, turn_a: bool, turn_b: bool, out: Array) -> None:
    """Write a b into `out`, where a or b may be transposed first."""
    (rows, cols), depth = out.shape, a.shape[0] if turn_a else a.shape[1]
    if rows * cols * depth >= _LARGE_PRODUCT:
        first, second = T if turn_b else N, T if turn_a else N
        dgemm((first, second, cols, rows, depth, 1.0, b, b.shape[1], a, a.shape[1], 0.0, out, cols))
        return
    # Six sums at a time keep the processor busy, and unsigned strides keep every branch out of their loop.
    left, right, one = view(a, 0, (a.size,)), view(b, 0, (b.size,)), np.uint64(1)
    down, along = (one, np.uint64(rows)) if turn_a else (np.uint64(depth), one)
    across, deeper = (np.uint64(depth), one) if turn_b else (one, np.uint64(cols))
    for i in range(0, rows, 2):
        i1 = min(i + 1, rows - 1)
        for j in range(0, cols, 3):
            j1, j2 = min(j + 1, cols - 1), min(j + 2, cols - 1)
            p, q = np.uint64(i) * down, np.uint64(i1) * down
            u, v, w = np.uint64(j) * across, np.uint64(j1) * across, np.uint64(j2) * across
            pu = pv = pw = qu = qv = qw = 0.0
            for _ in range(depth):
                pu, pv, pw = pu + left[p] * right[u], pv + left[p] * right[v], pw + left[p] * right[w]
                qu, qv, qw = qu + left[q] * right[u], qv + left[q] * right[v], qw + left[q] * right[w]
                p, q, u, v, w = p + along, q + along, u + deeper, v + deeper, w + deeper
            out[i, j], out[i, j1], out[i, j2], out[i1, j], out[i1, j1], out[i1, j2] = pu, pv, pw, qu, qv, qw


@kernel
def mul(a: Array, b: Array) -> Array:
    """a b."""
    out = np.empty((a.shape[0], b.shape[1]))
    multiply(a, b, False, False, out)
    return out


@kernel
def tmul(a: Array, b: Array) -> Array:
    """a' b."""
    out = np.empty((a.shape[1], b.shape[1]))
    multiply(a, b, True, False, out)
    return out


@kernel
def mult(a: Array, b: Array) -> Array:
    """a b'."""
    out = np.empty((a.shape[0], b.shape[0]))
    multiply(a, b, False, True, out)
    return out


@kernel
def gram_of(a: Array) -> Array:
    """a a', for half the work if `a` is large."""
    n, depth = a.shape
    if n < 48 or not depth:
        return mult(a, a)
    out = np.empty((n, n))
    dsyrk((U, T, n, depth, 1.0, a, depth, 0.0, out, n))
    for i in range(n):
        for j in range(i):
            out[j, i] = out[i, j]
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
    if n * n * n >= 6 * _LARGE_TRIANGLE:
        for i in range(n):
            for j in range(i + 1):
                out[i, j] = a[i, j]
        if dpotrf((U, n, out, n, 0)):
            put(out, 0, 0, out, np.nan)
        return out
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
def _solved(b: Array, lower: Array, turn: int) -> Array:
    out, (rows, n) = b.copy(), b.shape
    dtrsm((L, U, turn, N, n, rows, 1.0, lower, n, out, n))
    return out


@kernel
def divide(b: Array, lower: Array) -> Array:
    """b lower⁻¹."""
    if b.size * len(lower) >= _LARGE_TRIANGLE:
        return _solved(b, lower, N)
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
    if b.size * len(lower) >= _LARGE_TRIANGLE:
        return _solved(b, lower, T)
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
    n = a.shape[0]
    values, vectors, work = np.empty(n), a.copy(), np.empty(34 * n)
    if n == 1:
        values[0], vectors[0, 0] = a[0, 0], 1.0
    elif n and (not np.isfinite(inner(a, a)) or dsyev((V, U, n, vectors, n, values, work, work.size, 0))):
        put(vectors, 0, 0, vectors, np.nan)
        assign(values, vectors[0])
    return values, vectors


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
