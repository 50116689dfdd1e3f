"""The steps for Sigma, its Kronecker centre K and the shrinkage m, given the errors' weighted scatter S.

With W the root of K's inverse, Sigma's inverse is W U W', where U is Wishart whatever K is, and is I if Sigma = K.
K is drawn given Sigma, which moves it when m is small, and given U, which moves it when m is large.
"""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.noise.dense_kernels import add_diagonal, congruent, contracted, facing, folded, kron, regrouped
from bayes_cmar.bayes.noise.slice_kernels import narrowed, open_bracket, settled
from bayes_cmar.bayes.prior.noise_kernels import (
    NoiseHyper,
    covariance_freedom,
    log_wishart_gain,
    root_exponent,
    scale_log_prior,
    scale_prior,
    shrinkage_log_prior,
)
from bayes_cmar.bayes.prior.prior_kernels import Hyper
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import (
    block,
    cholesky,
    divide,
    divide_t,
    gram_of,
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
from bayes_cmar.core.state_kernels import precision_root
from bayes_cmar.support.jit import kernel


@kernel
def centre_root(state: Array, sizes: Sizes) -> Array:
    """W."""
    return kron(precision_root(state, sizes, 0), precision_root(state, sizes, 1))


@kernel
def scale_centre(state: Array, sizes: Sizes, step: float) -> None:
    """Multiply K by exp(step)."""
    for j in range(2):
        root = precision_root(state, sizes, j)
        put(root, 0, 0, root, np.exp(-step / 4))


@kernel
def collapsed_log_likelihood(white: Array, count: int, m: float, step: float) -> float:
    """Of `count` dates with Sigma integrated out and K times exp(step), less count·log|W/√π|. `white` is W'SW."""
    cells, size = white.shape[0], m * np.exp(step)
    total = np.empty(white.shape)
    put(total, 0, 0, white, 1 / size)
    add_diagonal(total, 1.0)
    spread = (covariance_freedom(m, cells) + count) * log_determinant(cholesky(total))
    return log_wishart_gain(m, cells, count) - 0.5 * count * cells * np.log(size) - spread


@kernel
def _shrinkage_line(m: float, cells: int, step: float) -> tuple[float, float]:
    """m·exp(step), and the log of the multiple of K that keeps the prior mean of Sigma's inverse."""
    new = m * np.exp(step)
    return new, np.log(covariance_freedom(new, cells) / covariance_freedom(m, cells)) - step


@kernel
def draw_shrinkage(
    state: Array, sizes: Sizes, S: Array, count: int, m: float, hyper: Hyper, noise: NoiseHyper, rng: Generator
) -> float:
    """Draw m with Sigma integrated out. K's scale follows, since for a small m only their product is known."""
    white, centre = congruent(S, centre_root(state, sizes)), scale_prior(state, sizes, hyper, 0.0, 0, 0.0)

    def density(step: float) -> float:
        new, scale = _shrinkage_line(m, S.shape[0], step)
        prior = shrinkage_log_prior(new, noise) + scale_log_prior(scale, centre)
        return collapsed_log_likelihood(white, count, new, scale) + prior

    bracket = open_bracket(density(0.0), 3.0, rng)
    while not settled(bracket, density(bracket.step)):
        bracket = narrowed(bracket, rng)
    drawn, scale = _shrinkage_line(m, S.shape[0], bracket.step)
    scale_centre(state, sizes, scale)
    return drawn


@kernel
def draw_departure(white: Array, count: int, m: float, rng: Generator) -> Array:
    """Draw U given W'SW, by Bartlett's decomposition."""
    cells, total = white.shape[0], white.copy()
    add_diagonal(total, m)
    bartlett = np.zeros((cells, cells))
    for g in range(cells):
        bartlett[g, g] = np.sqrt(2 * rng.standard_gamma((covariance_freedom(m, cells) + count - g) / 2))
        for h in range(g + 1, cells):
            bartlett[g, h] = rng.standard_normal()
    half = divide(bartlett, cholesky(total))
    return tmul(half, half)


@kernel
def _draw_pivot(old: float, exponent: float, a: float, b: float, rng: Generator) -> float:
    """A step for the density x^exponent exp(-a x²/2 + b x), by the chi law with its mode, which is exact if b = 0."""
    mode = (b + np.sqrt(b * b + 4 * a * exponent)) / (2 * a)
    rate = exponent / mode**2
    new = np.sqrt(2 * rng.standard_gamma((exponent + 1) / 2) / rate)
    return new if np.log(rng.random()) < (new - old) * (b - 0.5 * (a - rate) * (new + old)) else old


@kernel
def draw_root_given_departure(
    state: Array, sizes: Sizes, S: Array, count: int, U: Array, hyper: Hyper, j: int, rng: Generator
) -> None:
    """Draw side j's root a column at a time. The errors' sum of squares is a quadratic form P in its entries."""
    root, d, e = precision_root(state, sizes, j), sizes.dims[j], sizes.dims[1 - j]
    other = kron(identity(d), precision_root(state, sizes, 1 - j))
    P = contracted(facing(U, sizes.dims, j), congruent(facing(S, sizes.dims, j), other), e)
    for a in range(d):
        # From the foot of the column upwards, so that the pivot comes last and the Cholesky factor gives its margin.
        last = d - a - 1
        precision, slope = np.empty((d - a, d - a)), np.zeros((1, d - a))
        for g in range(d - a):
            row = P[a * d + d - 1 - g]
            for h in range(d - a):
                precision[g, h] = row[a * d + d - 1 - h]
            for b in range(d):
                if b != a:
                    for h in range(b, d):
                        slope[0, g] -= row[b * d + h] * root[h, b]
        add_diagonal(precision, hyper.scale)
        lower = cholesky(precision)
        white, link = divide_t(slope, lower), lower[last, last]
        exponent = count * e + root_exponent(hyper, j, a)
        white[0, last] = link * _draw_pivot(root[a, a], exponent, link**2, link * white[0, last], rng)
        for g in range(last):
            white[0, g] += rng.standard_normal()
        column = divide(white, lower)
        for g in range(d - a):
            root[d - 1 - g, a] = column[0, g]


@kernel
def draw_root_given_covariance(
    state: Array, sizes: Sizes, Omega: Array, m: float, hyper: Hyper, j: int, rng: Generator
) -> None:
    """Draw side j's root L given Sigma's inverse, under which its Sigma_j is generalised inverse Gaussian.

    Multiples of a column are taken from the earlier ones, which is linear in both L and its inverse, so that the
    multiples are normal. The column is then rescaled. Neither changes the earlier rows of the inverse.
    """
    root, d, e = precision_root(state, sizes, j), sizes.dims[j], sizes.dims[1 - j]
    inverse, other = divide(identity(d), root), divide(identity(e), precision_root(state, sizes, 1 - j))
    traced = mult(regrouped(facing(Omega, sizes.dims, j), d, d), folded(tmul(other, other), 1))
    A = congruent(folded(traced, d), transpose(inverse))
    put(A, 0, 0, A, m)
    for a in range(d - 1, -1, -1):
        column = block(root, 0, d, a, 1)
        length, overlaps = hyper.scale * inner(column, column), tmul(column, root)
        precision, slope = block(A, 0, a, 0, a), np.empty((1, a))
        add_diagonal(precision, length)
        for g in range(a):
            slope[0, g] = hyper.scale * overlaps[0, g] - A[a, g]
        lower = cholesky(precision)
        white = divide_t(slope, lower)
        for g in range(a):
            white[0, g] += rng.standard_normal()
        shear = np.empty((1, a + 1))
        put(shear, 0, 0, divide(white, lower), 1.0)
        shear[0, a] = 1.0
        pull = inner(mul(shear, block(A, 0, a + 1, 0, a + 1)), shear)
        exponent = root_exponent(hyper, j, a) + d - a - covariance_freedom(m, d * e) * e
        scale = _draw_scale(exponent, length, pull, rng)
        for h in range(a, d):
            for g in range(a):
                root[h, g] -= shear[0, g] * root[h, a]
            root[h, a] *= scale


@kernel
def _draw_scale(exponent: float, up: float, down: float, rng: Generator) -> float:
    """A step from x = 1 for the density x^exponent exp(-up x²/2 - down/(2x²)) of log x."""

    def density(step: float) -> float:
        return exponent * step - 0.5 * (up * np.exp(2 * step) + down * np.exp(-2 * step))

    bracket = open_bracket(density(0.0), 2.0, rng)
    while not settled(bracket, density(bracket.step)):
        bracket = narrowed(bracket, rng)
    return np.exp(bracket.step)


@kernel
def draw_covariance(
    state: Array, sizes: Sizes, S: Array, count: int, m: float, full: bool, hyper: Hyper, rng: Generator
) -> Array:
    """Draw Sigma and K, and return the root of Sigma's inverse."""
    U = draw_departure(congruent(S, centre_root(state, sizes)), count, m, rng) if full else identity(S.shape[0])
    for j in range(2):
        draw_root_given_departure(state, sizes, S, count, U, hyper, j, rng)
    if not full:
        return centre_root(state, sizes)
    root = mul(centre_root(state, sizes), cholesky(U))
    Omega = gram_of(root)
    for j in range(2):
        draw_root_given_covariance(state, sizes, Omega, m, hyper, j, rng)
    return root
