"""The likelihood and its gradient from the Gram tensor, compiled, with the free terms partialled out.

With the other side held fixed, a side is a vector error-correction model. Every formula is written
once, for side j, in terms of that model's moment matrix.
"""

from typing import NamedTuple

import numpy as np

from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import (
    add,
    add_rows,
    block,
    identity,
    inner,
    log_determinant,
    mul,
    mult,
    multiply,
    put,
    tmul,
    transpose,
)
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import (
    long_run_vectors,
    precision_root,
    rho_view,
    set_rho,
    side,
)
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow, view


class Gram(NamedTuple):
    """The data's cross-products, laid out for each side, where d is that side's size and e the other's."""

    products: tuple[Array, Array]  # Of two blocks of variables, (pair, d², e²).
    cross: tuple[Array, Array]  # Of a restricted regressor with a block, (m, k + 2, d, e).
    restricted_squares: Array
    n: float


@kernel
def side_moments(state: Array, sizes: Sizes, gram: Gram, j: int) -> Array:
    """The moment matrix of (lagged differences, level, restricted term, difference) for side j."""
    d, e, k = sizes.dims[j], sizes.dims[1 - j], sizes.lags
    s = sizes.ranks[1 - j]
    extra = sizes.restricted * s
    (alpha, beta, B), root = side(state, sizes, 1 - j), precision_root(state, sizes, 1 - j)
    loading = tmul(root, alpha)
    whitened = np.empty((k + 2, e, e))
    for i in range(k):
        put(whitened[i], 0, 0, tmul(B[i], root), 1.0)
    put(whitened[k], 0, 0, mult(beta, loading), 1.0)
    put(whitened[k + 1], 0, 0, root, 1.0)

    products = gram.products[1 - j]
    size = (k + 2) * d + extra
    S = np.empty((size, size))
    weights, sums = np.empty(e * e), np.empty(d * d)
    pair = 0
    for a in range(k + 2):
        row = a * d + (extra if a == k + 1 else 0)
        for b in range(a + 1):
            col = b * d + (extra if b == k + 1 else 0)
            multiply(whitened[a], whitened[b], False, True, view(weights, 0, (e, e)))
            for c in range(d * d):
                sums[c] = 0.0
            add_rows(sums, weights, products[pair])
            for g in range(d):
                for h in range(g + 1 if a == b else d):
                    S[row + g, col + h] = S[col + h, row + g] = sums[g * d + h]
            pair += 1
        for i in range(sizes.restricted):
            cross = mul(gram.cross[j][i, a], mul(whitened[a], loading))
            put(S, row, (k + 1) * d + i * s, cross, 1.0)
            put(S, (k + 1) * d + i * s, row, transpose(cross), 1.0)
    for i in range(sizes.restricted):
        for g in range(sizes.restricted):
            put(S, (k + 1) * d + i * s, (k + 1) * d + g * s, tmul(loading, loading), gram.restricted_squares[i, g])
    return S


@kernel
def error_map(state: Array, sizes: Sizes, j: int) -> Array:
    """(-B, -alpha beta', -alpha rho, I), which turns side j's variables into its errors."""
    alpha, _, B = side(state, sizes, j)
    d, k = sizes.dims[j], sizes.lags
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
    root, other = precision_root(state, sizes, j), precision_root(state, sizes, 1 - j)
    d, e = sizes.dims[j], sizes.dims[1 - j]
    each = e * log_determinant(root) + d * log_determinant(other) - 0.5 * d * e * np.log(2 * np.pi)
    return gram.n * each - 0.5 * inner(mul(scatter, root), root)


@kernel
def side_gradient(state: Array, sizes: Sizes, gram: Gram, j: int, S: Array, out: Array) -> float:
    """Write the gradient in side j's factors and rho into `out`, and return the log-likelihood."""
    alpha, root = side(state, sizes, j).alpha, precision_root(state, sizes, j)
    (d_alpha, d_beta, d_B), d_root = side(out, sizes, j), precision_root(out, sizes, j)
    d, r, k = sizes.dims[j], sizes.ranks[j], sizes.lags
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
        d_root[g, g] += gram.n * sizes.dims[1 - j] / root[g, g]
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
    (d1, d2), (r1, r2), k, m = sizes.dims, sizes.ranks, sizes.lags, sizes.restricted
    starts = (0, d1 * r1, d1 * r1 + d2 * r2)
    size = starts[2] + m * r1 * r2
    slope, H, outside = np.zeros((1, size)), np.zeros((size, size)), identity(size)
    full = np.zeros(state.size)
    value = 0.0
    one, two = side(state, sizes, 0), side(state, sizes, 1)
    loadings = tmul(precision_root(state, sizes, 0), one.alpha), tmul(precision_root(state, sizes, 1), two.alpha)
    K = tmul(loadings[0], loadings[0]), tmul(loadings[1], loadings[1])
    U = mul(one.beta, K[0]), mul(two.beta, K[1])
    for j in range(2):
        d, r, start = sizes.dims[j], sizes.ranks[j], starts[j]
        S = side_moments(state, sizes, gram, j)
        value = side_gradient(state, sizes, gram, j, S, borrow(full))
        beta, d_beta = side(state, sizes, j).beta, side(full, sizes, j).beta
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
                    for c in range(m * sizes.ranks[1 - j]):
                        term, own = divmod(c, sizes.ranks[1 - j])
                        col = starts[2] + term * r1 * r2 + (own * r2 + b if j else b * r2 + own)
                        H[row, col] = H[col, row] = K[j][a, b] * S[k * d + g, (k + 1) * d + c]
    d_rho = rho_view(full, sizes)
    for a in range(m * r1 * r2):
        slope[0, starts[2] + a] = d_rho[a // r2, a % r2]
        for b in range(m * r1 * r2):
            squares = gram.restricted_squares[a // (r1 * r2), b // (r1 * r2)]
            H[starts[2] + a, starts[2] + b] = squares * K[0][a // r2 % r1, b // r2 % r1] * K[1][a % r2, b % r2]
    levels = gram.products[0][k * (k + 1) // 2 + k]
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
        part = side(state, sizes, j).beta if j < 2 else rho_view(state, sizes)
        add(part, view(step, start, part.shape), 1.0)
        start += part.size
