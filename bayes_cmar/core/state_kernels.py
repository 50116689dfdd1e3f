"""The blocks of a state, inside kernels."""

import numpy as np

from bayes_cmar.core.blocks import Side, Sizes
from bayes_cmar.core.matrix_kernels import block, cholesky, divide_t, mul, put, tmul, transpose
from bayes_cmar.core.spec import Array
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import view


@kernel
def side(state: Array, sizes: Sizes, j: int) -> Side:
    """Views of side j's alpha, beta and B."""
    d, r = sizes.dims[j], sizes.ranks[j]
    alpha, beta = view(state, sizes.alpha[j], (d, r)), view(state, sizes.beta[j], (d, r))
    return Side(alpha, beta, view(state, sizes.B[j], (sizes.lags, d, d)))


@kernel
def precision_root(state: Array, sizes: Sizes, j: int) -> Array:
    """A view of the lower root of the inverse of side j's Sigma."""
    return view(state, sizes.root[j], (sizes.dims[j], sizes.dims[j]))


@kernel
def n_pairs(sizes: Sizes) -> int:
    return min(sizes.ranks[0], 1) + sizes.lags + 1


@kernel
def pair_lag(sizes: Sizes, pair: int) -> int:
    """Kronecker pairs are counted as alpha, each B, then root. This is -1 for alpha and k for root."""
    return pair - min(sizes.ranks[0], 1)


@kernel
def pair_factor(state: Array, sizes: Sizes, j: int, pair: int) -> Array:
    """A view of side j's factor in a Kronecker pair."""
    own, lag = side(state, sizes, j), pair_lag(sizes, pair)
    return own.alpha if lag < 0 else own.B[lag] if lag < sizes.lags else precision_root(state, sizes, j)


@kernel
def has_ridge(sizes: Sizes) -> bool:
    """Whether both spaces are unknown, so that one can make up for an error in the other."""
    return 0 < sizes.ranks[0] < sizes.dims[0] and 0 < sizes.ranks[1] < sizes.dims[1]


@kernel
def rho_view(state: Array, sizes: Sizes) -> Array:
    """A view of each restricted regressor's rho (r1, r2), one below another."""
    return view(state, sizes.rho, (sizes.restricted * sizes.ranks[0], sizes.ranks[1]))


@kernel
def get_rho(state: Array, sizes: Sizes, j: int) -> Array:
    """A copy of each restricted regressor's rho, side by side, with side j's relations as the rows."""
    (r1, r2), rho = sizes.ranks, rho_view(state, sizes)
    out = np.empty((sizes.ranks[j], sizes.restricted * sizes.ranks[1 - j]))
    for i in range(sizes.restricted):
        own = block(rho, i * r1, r1, 0, r2)
        put(out, 0, i * sizes.ranks[1 - j], transpose(own) if j else own, 1.0)
    return out


@kernel
def set_rho(state: Array, sizes: Sizes, j: int, rho: Array) -> None:
    for i in range(sizes.restricted):
        own = block(rho, 0, sizes.ranks[j], i * sizes.ranks[1 - j], sizes.ranks[1 - j])
        put(rho_view(state, sizes), i * sizes.ranks[0], 0, transpose(own) if j else own, 1.0)


@kernel
def set_long_run(state: Array, sizes: Sizes, j: int, loading: Array, vectors: Array) -> None:
    """Store ``loading @ vectors`` as alpha (beta', rho), with beta orthonormal."""
    alpha, beta, _ = side(state, sizes, j)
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
    beta, rho = side(state, sizes, j).beta, get_rho(state, sizes, j)
    vectors = np.empty((beta.shape[1], beta.shape[0] + rho.shape[1]))
    put(vectors, 0, 0, transpose(beta), 1.0)
    put(vectors, 0, beta.shape[0], rho, 1.0)
    return vectors
