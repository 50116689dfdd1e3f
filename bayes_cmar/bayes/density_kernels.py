"""The log-posterior and its gradient in a chart, compiled once for every shape of model.

A point is a state whose betas need not be orthonormal, followed by one number s for each Kronecker
pair: the pair's true factors are exp(s)·first and exp(-s)·second. Only the prior sees s. The
Jacobian from (alpha, uniform beta) to the chart cancels the chart's density |I + Z'Z|^(-d/2), which
leaves a Gaussian in A = alpha beta'.
"""

import numpy as np

from bayes_cmar.core.jit import kernel
from bayes_cmar.core.likelihood_kernels import Gram, Sizes, get_rho, gradient, set_rho, side
from bayes_cmar.core.matrix_kernels import add, inner, inverse_root, log_determinant, mul, mult, tmul
from bayes_cmar.core.spec import Array

# Columns of the table of hyperparameters.
ALPHA, LAG, RHO, SCALE, FREEDOM = range(5)


@kernel
def n_pairs(sizes: Sizes) -> int:
    return (sizes[2] > 0) + sizes[4] + 1


@kernel
def pair_factor(state: Array, sizes: Sizes, j: int, pair: int) -> Array:
    """A view of side j's factor in a Kronecker pair, counted as alpha, each B, then root."""
    alpha, _, B, root = side(state, sizes, j)
    lag = pair - (sizes[2] > 0)
    return alpha if lag < 0 else B[lag] if lag < sizes[4] else root


@kernel
def extra_freedom(sizes: Sizes, j: int) -> float:
    """What a side of size one adds to the degrees of freedom of its alpha and B, which are mere scales.

    A normal scale would put a spike at zero in the prior of the product. Held near its typical size, it
    leaves the vector model with the usual normal prior.
    """
    return 99.0 if sizes[j] == 1 and (j == 1 or sizes[1] > 1) else 0.0


@kernel
def pair_prior(sizes: Sizes, hyper: Array, j: int, pair: int) -> tuple[float, float]:
    """The precision and the degrees of freedom that the prior gives that factor's squared norm."""
    lag, extra = pair - (sizes[2] > 0), extra_freedom(sizes, j)
    if lag < 0:
        return hyper[j, ALPHA] * (1 + extra), sizes[j] * sizes[2 + j] + extra
    if lag < sizes[4]:
        return hyper[j, LAG] * (1 + extra), sizes[j] * sizes[j] + extra
    return hyper[j, SCALE], hyper[j, FREEDOM] * sizes[j]


@kernel
def _restricted_prior(point: Array, sizes: Sizes, hyper: Array, out: Array) -> float:
    one, two = side(point, sizes, 0)[1], side(point, sizes, 1)[1]
    roots = inverse_root(tmul(one, one)), inverse_root(tmul(two, two))
    inverses = mult(roots[0], roots[0]), mult(roots[1], roots[1])
    value = 0.0
    for j in range(2):
        rho, beta = get_rho(point, sizes, j), side(point, sizes, j)[1]
        pull = mul(mul(inverses[j], rho), inverses[1 - j])
        d_beta = side(out, sizes, j)[1]
        add(d_beta, mul(beta, mul(mult(pull, rho), inverses[j])), hyper[j, RHO])
        add(d_beta, mul(beta, inverses[j]), -1.0 * sizes[3 - j])
        # Each side accounts for half of the quadratic form.
        d_rho = get_rho(out, sizes, j)
        add(d_rho, pull, -0.5 * hyper[j, RHO])
        set_rho(out, sizes, j, d_rho)
        value -= 0.25 * hyper[j, RHO] * inner(pull, rho) - sizes[3 - j] * log_determinant(roots[j])
    return value


@kernel
def log_density(point: Array, sizes: Sizes, gram: Gram, hyper: Array, out: Array) -> float:
    """The log-posterior up to a constant. The gradient goes into `out`, which must start as zeros."""
    value = gradient(point, sizes, gram, out)
    first_split = point.size - n_pairs(sizes)
    for j in range(2):
        sign = 1.0 - 2.0 * j
        for pair in range(n_pairs(sizes)):
            split = sign * point[first_split + pair]
            precision, freedom = pair_prior(sizes, hyper, j, pair)
            precision *= np.exp(2 * split)
            factor = pull = pair_factor(point, sizes, j, pair)
            if pair == 0 and sizes[2]:
                beta = side(point, sizes, j)[1]
                pull = mul(factor, tmul(beta, beta))
                add(side(out, sizes, j)[1], mul(beta, tmul(factor, factor)), -precision)
            energy = precision * inner(factor, pull)
            if extra_freedom(sizes, j) and pair < n_pairs(sizes) - 1:
                value += extra_freedom(sizes, j) * np.log(abs(factor[0, 0]))
                pair_factor(out, sizes, j, pair)[0, 0] += extra_freedom(sizes, j) / factor[0, 0]
            add(pair_factor(out, sizes, j, pair), pull, -precision)
            out[first_split + pair] += sign * (freedom - energy)
            value += freedom * split - 0.5 * energy
        root, d_root = side(point, sizes, j)[3], side(out, sizes, j)[3]
        for i in range(sizes[j]):
            value += (hyper[j, FREEDOM] - i - 1) * np.log(abs(root[i, i]))
            d_root[i, i] += (hyper[j, FREEDOM] - i - 1) / root[i, i]
    if sizes[5]:
        value += _restricted_prior(point, sizes, hyper, out)
    return value


@kernel
def log_densities(points: Array, sizes: Sizes, gram: Gram, hyper: Array) -> tuple[Array, Array]:
    values, out = np.empty(points.shape[0]), np.zeros(points.shape)
    for i in range(points.shape[0]):
        values[i] = log_density(points[i], sizes, gram, hyper, out[i])
    return values, out
