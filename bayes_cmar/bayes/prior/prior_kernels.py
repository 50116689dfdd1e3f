"""The prior's density and gradient in a chart, and the sampler's steps that see nothing but the prior.

A point is a state whose betas need not be orthonormal, followed by one number s for each Kronecker
pair: the pair's true factors are exp(s)·first and exp(-s)·second. Only the prior sees s. The
Jacobian from (alpha, uniform beta) to the chart cancels the chart's density |I + Z'Z|^(-d/2), which
leaves a Gaussian in A = alpha beta'.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import (
    add,
    block,
    cholesky,
    divide,
    identity,
    inner,
    inverse_root,
    log_determinant,
    mul,
    mult,
    put,
    tmul,
)
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import (
    get_rho,
    n_pairs,
    pair_factor,
    pair_lag,
    precision_root,
    rho_view,
    set_rho,
    side,
)
from bayes_cmar.support.jit import kernel


class Hyper(NamedTuple):
    """The prior's numbers. Pairs are indexed by side."""

    alpha: tuple[float, float]  # The precision of an entry of alpha,
    lag: tuple[float, float]  # of B,
    rho: float  # and of rho.
    scale: float  # Each Sigma is inverse Wishart with this multiple of I as its scale,
    freedom: tuple[float, float]  # and these degrees of freedom.


@kernel
def extra_freedom(sizes: Sizes, j: int) -> float:
    """What a side of size one adds to the degrees of freedom of its alpha and B, which are mere scales.

    A normal scale would put a spike at zero in the prior of the product. Held near its typical size, it
    leaves the vector model with the usual normal prior.
    """
    return 99.0 if sizes.dims[j] == 1 and (j == 1 or sizes.dims[1] > 1) else 0.0


@kernel
def pair_prior(sizes: Sizes, hyper: Hyper, j: int, pair: int) -> tuple[float, float]:
    """The precision and the degrees of freedom that the prior gives that factor's squared norm."""
    lag, extra = pair_lag(sizes, pair), extra_freedom(sizes, j)
    if lag < 0:
        return hyper.alpha[j] * (1 + extra), (sizes.dims[j] - sizes.unloaded[j]) * sizes.ranks[j] + extra
    if lag < sizes.lags:
        return hyper.lag[j] * (1 + extra), sizes.dims[j] * sizes.dims[j] + extra
    return hyper.scale, hyper.freedom[j] * sizes.dims[j]


@kernel
def _restricted_prior(point: Array, sizes: Sizes, hyper: Hyper, out: Array) -> float:
    one, two = side(point, sizes, 0).beta, side(point, sizes, 1).beta
    roots = inverse_root(tmul(one, one)), inverse_root(tmul(two, two))
    inverses = mult(roots[0], roots[0]), mult(roots[1], roots[1])
    value = 0.0
    for j in range(2):
        rho, beta = get_rho(point, sizes, j), side(point, sizes, j).beta
        pull = mul(mul(inverses[j], rho), inverses[1 - j])
        d_beta = side(out, sizes, j).beta
        add(d_beta, mul(beta, mul(mult(pull, rho), inverses[j])), hyper.rho)
        add(d_beta, mul(beta, inverses[j]), -1.0 * sizes.ranks[1 - j])
        # Each side accounts for half of the quadratic form.
        d_rho = get_rho(out, sizes, j)
        add(d_rho, pull, -0.5 * hyper.rho)
        set_rho(out, sizes, j, d_rho)
        value -= 0.25 * hyper.rho * inner(pull, rho) - sizes.ranks[1 - j] * log_determinant(roots[j])
    return value


@kernel
def add_log_prior(point: Array, sizes: Sizes, hyper: Hyper, value: float, out: Array) -> float:
    """Return `value` plus the log prior, up to a constant, and add its gradient to `out`."""
    first_split = point.size - n_pairs(sizes)
    for j in range(2):
        sign = 1.0 - 2.0 * j
        for pair in range(n_pairs(sizes)):
            split = sign * point[first_split + pair]
            precision, freedom = pair_prior(sizes, hyper, j, pair)
            precision *= np.exp(2 * split)
            factor = pull = pair_factor(point, sizes, j, pair)
            if pair == 0 and sizes.ranks[0]:
                beta = side(point, sizes, j).beta
                pull = mul(factor, tmul(beta, beta))
                add(side(out, sizes, j).beta, mul(beta, tmul(factor, factor)), -precision)
            energy = precision * inner(factor, pull)
            if extra_freedom(sizes, j) and pair < n_pairs(sizes) - 1:
                value += extra_freedom(sizes, j) * np.log(abs(factor[0, 0]))
                pair_factor(out, sizes, j, pair)[0, 0] += extra_freedom(sizes, j) / factor[0, 0]
            add(pair_factor(out, sizes, j, pair), pull, -precision)
            out[first_split + pair] += sign * (freedom - energy)
            value += freedom * split - 0.5 * energy
        root, d_root = precision_root(point, sizes, j), precision_root(out, sizes, j)
        for i in range(sizes.dims[j]):
            value += (hyper.freedom[j] - i - 1) * np.log(abs(root[i, i]))
            d_root[i, i] += (hyper.freedom[j] - i - 1) / root[i, i]
    if sizes.restricted:
        value += _restricted_prior(point, sizes, hyper, out)
    return value


@kernel
def coefficient_precisions(sizes: Sizes, hyper: Hyper, j: int) -> Array:
    """The prior precision of each column of side j's (B, alpha)."""
    lagged = sizes.lags * sizes.dims[j]
    precisions = np.empty(lagged + sizes.ranks[j])
    for h in range(precisions.size):
        precisions[h] = hyper.lag[j] if h < lagged else hyper.alpha[j]
    return precisions


@kernel
def vector_precisions(sizes: Sizes, hyper: Hyper, j: int) -> Array:
    """The same for (beta', rho) when they carry alpha's size. rho's is a stand-in: see `restricted_excess`."""
    d = sizes.dims[j]
    precisions = np.empty(d + sizes.restricted * sizes.ranks[1 - j])
    for h in range(precisions.size):
        precisions[h] = hyper.alpha[j] if h < d else hyper.rho * hyper.alpha[j] / d
    return precisions


@kernel
def rho_log_prior(state: Array, sizes: Sizes, hyper: Hyper) -> float:
    """Up to a constant, for a state whose betas are orthonormal."""
    rho = rho_view(state, sizes)
    return -0.5 * hyper.rho * inner(rho, rho)


@kernel
def size_excess(entries: Array, free: int, loaded: int, stand_in: float, hyper: Hyper) -> float:
    """The log-ratio of the true prior of (vectors, rho) to the normal one under which `entries` was proposed.

    The vectors have `free` coordinates, and carry the size of loadings that have `loaded`.
    """
    count, extra = entries.shape[0], entries.shape[1] - free
    top, rho = block(entries, 0, count, 0, free), block(entries, 0, count, free, extra)
    lower = cholesky(mult(top, top))
    white = mul(divide(identity(count), lower), rho)
    squares = stand_in * inner(rho, rho) - hyper.rho * inner(white, white)
    return 0.5 * squares + (loaded - free - extra) * log_determinant(lower)


@kernel
def restricted_excess(vectors: Array, sizes: Sizes, hyper: Hyper, j: int) -> float:
    """`size_excess` for a side without restrictions."""
    return size_excess(vectors, sizes.dims[j], sizes.dims[j], vector_precisions(sizes, hyper, j)[-1], hyper)


@kernel
def shift_scales(state: Array, sizes: Sizes, hyper: Hyper, rng: Generator) -> None:
    """Move scale between the two factors of each Kronecker pair, which one-sided draws cannot."""
    for pair in range(n_pairs(sizes)):
        factors = pair_factor(state, sizes, 0, pair), pair_factor(state, sizes, 1, pair)
        precision1, freedom1 = pair_prior(sizes, hyper, 0, pair)
        precision2, freedom2 = pair_prior(sizes, hyper, 1, pair)
        u, v = precision1 * inner(factors[0], factors[0]), precision2 * inner(factors[1], factors[1])
        split = height = 0.0
        for _ in range(3):
            new = split + 1.7 * rng.standard_normal() / np.sqrt(freedom1 + freedom2)
            gain = (freedom1 - freedom2) * new - 0.5 * (u * np.expm1(2 * new) + v * np.expm1(-2 * new))
            if np.log(rng.random()) < gain - height:
                split, height = new, gain
        put(factors[0], 0, 0, factors[0], np.exp(split))
        put(factors[1], 0, 0, factors[1], np.exp(-split))
