"""The likelihood and its gradient from the Gram tensor, compiled, with the free terms partialled out.

With the other side held fixed, a side is a vector error-correction model. Every formula is written
once, for side j, in terms of that model's moment matrix.
"""

import numpy as np

from bayes_cmar.core.jit import kernel
from bayes_cmar.core.matrix_kernels import (
    add,
    add_rows,
    block,
    cholesky,
    divide_t,
    identity,
    inner,
    log_determinant,
    mul,
    mult,
    put,
    tmul,
    transpose,
)
from bayes_cmar.core.spec import Array
from bayes_cmar.core.view_kernels import borrow, view

type Sizes = tuple[int, int, int, int, int, int]
# For each side the products of two blocks (pair, d², e²) and of a block with the restricted
# regressor (k + 2, d, e); then that regressor's sum of squares, and the number of dates.
type Gram = tuple[tuple[Array, Array], tuple[Array, Array], float, float]


@kernel
def _side_length(sizes: Sizes, j: int) -> int:
    return sizes[j] * (2 * sizes[2 + j] + (sizes[4] + 1) * sizes[j])


@kernel
def side(state: Array, sizes: Sizes, j: int) -> tuple[Array, Array, Array, Array]:
    """Views of side j's alpha, beta, B and root."""
    d, r, k = sizes[j], sizes[2 + j], sizes[4]
    a = j * _side_length(sizes, 1 - j)
    b = a + 2 * d * r
    return (
        view(state, a, (d, r)),
        view(state, a + d * r, (d, r)),
        view(state, b, (k, d, d)),
        view(state, b + k * d * d, (d, d)),
    )


@kernel
def _rho_view(state: Array, sizes: Sizes, j: int) -> Array:
    start = _side_length(sizes, j) + _side_length(sizes, 1 - j)
    shape = (sizes[2] * sizes[5], sizes[3]) if j else (sizes[2], sizes[3] * sizes[5])
    return view(state, start, shape)


@kernel
def get_rho(state: Array, sizes: Sizes, j: int) -> Array:
    """A copy of rho with side j's relations as its rows. It has no columns without a restricted term."""
    rho = _rho_view(state, sizes, j)
    return transpose(rho) if j else rho.copy()


@kernel
def set_rho(state: Array, sizes: Sizes, j: int, rho: Array) -> None:
    put(_rho_view(state, sizes, j), 0, 0, transpose(rho) if j else rho, 1.0)


@kernel
def set_long_run(state: Array, sizes: Sizes, j: int, loading: Array, vectors: Array) -> None:
    """Store ``loading @ vectors`` as alpha (beta', rho), with beta orthonormal."""
    alpha, beta, _, _ = side(state, sizes, j)
    d, r = beta.shape
    columns = transpose(vectors)
    top = block(columns, 0, d, 0, r)
    link = cholesky(tmul(top, top))
    columns = divide_t(columns, link)
    put(alpha, 0, 0, mul(loading, link), 1.0)
    put(beta, 0, 0, block(columns, 0, d, 0, r), 1.0)
    set_rho(state, sizes, j, transpose(block(columns, d, columns.shape[0] - d, 0, r)))


@kernel
def long_run_vectors(state: Array, sizes: Sizes, j: int) -> Array:
    """(beta', rho), a row for each of side j's relations."""
    beta, rho = side(state, sizes, j)[1], get_rho(state, sizes, j)
    vectors = np.empty((beta.shape[1], beta.shape[0] + rho.shape[1]))
    put(vectors, 0, 0, transpose(beta), 1.0)
    put(vectors, 0, beta.shape[0], rho, 1.0)
    return vectors


@kernel
def side_moments(state: Array, sizes: Sizes, gram: Gram, j: int) -> Array:
    """The moment matrix of (lagged differences, level, restricted term, difference) for side j."""
    d, e, k = sizes[j], sizes[1 - j], sizes[4]
    extra = sizes[5] * sizes[3 - j]
    alpha, beta, B, root = side(state, sizes, 1 - j)
    loading = tmul(root, alpha)
    whitened = np.empty((k + 2, e, e))
    for i in range(k):
        put(whitened[i], 0, 0, tmul(B[i], root), 1.0)
    put(whitened[k], 0, 0, mult(beta, loading), 1.0)
    put(whitened[k + 1], 0, 0, root, 1.0)

    products = gram[0][1 - j]
    size = (k + 2) * d + extra
    S = np.empty((size, size))
    weights, sums = np.empty(e * e), np.empty(d * d)
    pair = 0
    for a in range(k + 2):
        row = a * d + (extra if a == k + 1 else 0)
        for b in range(a + 1):
            col = b * d + (extra if b == k + 1 else 0)
            for g in range(e):
                for h in range(e):
                    total = 0.0
                    for c in range(e):
                        total += whitened[a, g, c] * whitened[b, h, c]
                    weights[g * e + h] = total
            for c in range(d * d):
                sums[c] = 0.0
            add_rows(sums, weights, products[pair])
            for g in range(d):
                for h in range(g + 1 if a == b else d):
                    S[row + g, col + h] = S[col + h, row + g] = sums[g * d + h]
            pair += 1
        if extra:
            cross = mul(gram[1][j][a], mul(whitened[a], loading))
            put(S, row, (k + 1) * d, cross, 1.0)
            put(S, (k + 1) * d, row, transpose(cross), 1.0)
    if extra:
        put(S, (k + 1) * d, (k + 1) * d, tmul(loading, loading), gram[2])
    return S


@kernel
def error_map(state: Array, sizes: Sizes, j: int) -> Array:
    """(-B, -alpha beta', -alpha rho, I), which turns side j's variables into its errors."""
    alpha, _, B, _ = side(state, sizes, j)
    d, k = sizes[j], sizes[4]
    long_run = mul(alpha, long_run_vectors(state, sizes, j))
    out = np.empty((d, (k + 1) * d + long_run.shape[1]))
    for i in range(k):
        put(out, 0, i * d, B[i], -1.0)
    put(out, 0, k * d, long_run, -1.0)
    put(out, 0, out.shape[1] - d, identity(d), 1.0)
    return out


@kernel
def value_from_scatter(state: Array, sizes: Sizes, gram: Gram, j: int, scatter: Array) -> float:
    """The log-likelihood, given side j's sum of squared errors."""
    root, other = side(state, sizes, j)[3], side(state, sizes, 1 - j)[3]
    d, e = sizes[j], sizes[1 - j]
    each = e * log_determinant(root) + d * log_determinant(other) - 0.5 * d * e * np.log(2 * np.pi)
    return gram[3] * each - 0.5 * inner(mul(scatter, root), root)


@kernel
def side_gradient(state: Array, sizes: Sizes, gram: Gram, j: int, S: Array, out: Array) -> float:
    """Write the gradient in side j's factors and rho into `out`, and return the log-likelihood."""
    alpha, _, _, root = side(state, sizes, j)
    d_alpha, d_beta, d_B, d_root = side(out, sizes, j)
    d, r, k = sizes[j], sizes[2 + j], sizes[4]
    errors = error_map(state, sizes, j)
    cross = mult(errors, S)
    scatter = mult(cross, errors)
    slope = mul(mult(root, root), cross)
    for i in range(k):
        put(d_B[i], 0, 0, block(slope, 0, d, i * d, d), 1.0)
    vectors = long_run_vectors(state, sizes, j)
    long_run = block(slope, 0, d, k * d, vectors.shape[1])
    put(d_alpha, 0, 0, mult(long_run, vectors), 1.0)
    d_vectors = tmul(alpha, long_run)
    put(d_beta, 0, 0, transpose(block(d_vectors, 0, r, 0, d)), 1.0)
    set_rho(out, sizes, j, block(d_vectors, 0, r, d, vectors.shape[1] - d))
    pull = mul(scatter, root)
    for g in range(d):
        for h in range(d):
            d_root[g, h] = -pull[g, h] if h <= g else 0.0
        d_root[g, g] += gram[3] * sizes[1 - j] / root[g, g]
    return value_from_scatter(state, sizes, gram, j, scatter)


@kernel
def gradient(state: Array, sizes: Sizes, gram: Gram, out: Array) -> float:
    """Write the gradient into `out`, and return the log-likelihood."""
    value = 0.0
    for j in range(2):
        value = side_gradient(state, sizes, gram, j, side_moments(state, sizes, gram, j), out)
    return value


@kernel
def gradients(states: Array, sizes: Sizes, gram: Gram) -> tuple[Array, Array]:
    values, out = np.empty(states.shape[0]), np.zeros(states.shape)
    for i in range(states.shape[0]):
        values[i] = gradient(borrow(states)[i], sizes, borrow(gram), borrow(out)[i])
    return values, out


@kernel
def space_quadratic(state: Array, sizes: Sizes, gram: Gram) -> tuple[float, Array, Array]:
    """The log-likelihood, and its slope and Gauss-Newton curvature in (beta1, beta2, rho) jointly.

    Under a trend the two spaces lie on a narrow ridge, along which one side at a time barely moves.
    Directions inside the spaces get no slope and unit curvature.
    """
    d1, d2, r1, r2, k, m = sizes
    starts = (0, d1 * r1, d1 * r1 + d2 * r2)
    size = starts[2] + m * r1 * r2
    slope, H, outside = np.zeros((1, size)), np.zeros((size, size)), identity(size)
    full = np.zeros(state.size)
    value = 0.0
    one, two = side(state, sizes, 0), side(state, sizes, 1)
    loadings = tmul(one[3], one[0]), tmul(two[3], two[0])
    K = tmul(loadings[0], loadings[0]), tmul(loadings[1], loadings[1])
    U = mul(one[1], K[0]), mul(two[1], K[1])
    for j in range(2):
        d, r, start = sizes[j], sizes[2 + j], starts[j]
        S = side_moments(state, sizes, gram, j)
        value = side_gradient(state, sizes, gram, j, S, borrow(full))
        beta, d_beta = side(state, sizes, j)[1], side(full, sizes, j)[1]
        projector = mult(beta, beta)
        for g in range(d):
            for a in range(r):
                row = start + g * r + a
                slope[0, row] = d_beta[g, a]
                for h in range(d):
                    outside[row, start + h * r + a] -= projector[g, h]
                for b in range(r):
                    for h in range(d):
                        H[row, start + h * r + b] = K[j][a, b] * S[k * d + g, k * d + h]
                    for c in range(m * sizes[3 - j]):
                        col = starts[2] + (c * r2 + b if j else b * r2 + c)
                        H[row, col] = H[col, row] = K[j][a, b] * S[k * d + g, (k + 1) * d + c]
    d_rho = _rho_view(full, sizes, 0)
    for a in range(m * r1 * r2):
        slope[0, starts[2] + a] = d_rho[a // r2, a % r2]
        for b in range(r1 * r2):
            H[starts[2] + a, starts[2] + b] = gram[2] * K[0][a // r2, b // r2] * K[1][a % r2, b % r2]
    levels = gram[0][0][k * (k + 1) // 2 + k]
    for g in range(d1):
        mixed = tmul(U[0], view(levels, g * d1 * d2 * d2, (d1, d2 * d2)))
        for a in range(r1):
            part = tmul(view(mixed, a * d2 * d2, (d2, d2)), U[1])
            for h in range(d2 * r2):
                H[g * r1 + a, starts[1] + h] = H[starts[1] + h, g * r1 + a] = part[h // r2, h % r2]
    H = mult(mult(outside, H), outside)
    add(H, identity(size), 1.0)
    add(H, outside, -1.0)
    return value, mult(slope, outside), H


@kernel
def turn_spaces(state: Array, sizes: Sizes, step: Array) -> None:
    """Add `step` (1, size), ordered as in `space_quadratic`, to (beta1, beta2, rho)."""
    start = 0
    for j in range(3):
        part = side(state, sizes, j)[1] if j < 2 else _rho_view(state, sizes, 0)
        add(part, view(step, start, part.shape), 1.0)
        start += part.size
