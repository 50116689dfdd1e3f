"""The steps for the mean, given any precision Omega of the cells and a weight for each date.

They see the variables after `weighted`, which leaves errors of constant variance with no free terms. Given the other
side, a side's mean is C R_t. Rows of R are numbered (h, c), for C's column h and the other side's c.
"""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.gibbs_kernels import proposal_density, propose_step, space_proposal, take_step
from bayes_cmar.bayes.noise.dense_kernels import (
    compressed,
    congruent,
    contracted,
    folded,
    kron,
    regrouped,
    rows_of,
    scale_columns,
)
from bayes_cmar.bayes.noise.replica_kernels import Rules
from bayes_cmar.bayes.prior.prior_kernels import (
    Hyper,
    coefficient_precisions,
    extra_freedom,
    restricted_excess,
    rho_log_prior,
    vector_precisions,
)
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import (
    add,
    assign,
    block,
    cholesky,
    divide,
    divide_t,
    eigen,
    gram_of,
    identity,
    inner,
    mul,
    mult,
    multiply,
    put,
    tmul,
    transpose,
)
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import long_run_vectors, set_long_run, side
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import view

# The most coefficients that are drawn at once, beyond which their Cholesky factor would be most of the work.
AT_ONCE = 130


@kernel
def weighted(variables: Array, free: Array, scales: Array) -> Array:
    """The variables times each date's scale, less their least-squares fit on the free regressors.

    They are compressed to no more dates than variables, so that the cost of the mean's steps does not grow with n.
    """
    out, free = scale_columns(variables, scales), scale_columns(free, scales)
    if free.shape[0]:
        basis = mul(divide(identity(free.shape[0]), cholesky(gram_of(free))), free)
        add(out, mul(mult(out, basis), basis), -1.0)
    return compressed(out) if out.shape[1] > out.shape[0] else out


@kernel
def turned(variables: Array, sizes: Sizes) -> Array:
    """The variables with the columns' side in hand."""
    (d1, d2), out = sizes.dims, np.empty(variables.shape)
    for start in range(0, (sizes.lags + 2) * d1 * d2, d1 * d2):
        for a in range(d1):
            for c in range(d2):
                assign(out[start + c * d1 + a], variables[start + a * d2 + c])
    for g in range((sizes.lags + 2) * d1 * d2, variables.shape[0]):
        assign(out[g], variables[g])
    return out


@kernel
def _apply_other(matrix: Array, source: Array, target: Array) -> None:
    """target[(h, c)] = Σ_g matrix[c, g] source[(h, g)]."""
    rows, cols = matrix.shape
    for h in range(source.shape[0] // cols):
        multiply(matrix, rows_of(source, h * cols, cols), False, False, rows_of(target, h * rows, rows))


@kernel
def level_regressors(state: Array, sizes: Sizes, variables: Array, j: int) -> Array:
    """What side j's (beta', rho) multiplies: the level times the other beta, then each restricted term times I."""
    d, s, cells = sizes.dims[j], sizes.ranks[1 - j], sizes.dims[0] * sizes.dims[1]
    out = np.zeros(((d + sizes.restricted * s) * s, variables.shape[1]))
    _apply_other(transpose(side(state, sizes, 1 - j).beta), rows_of(variables, sizes.lags * cells, cells), out)
    for c in range(sizes.restricted * s):
        assign(out[(d + c) * s + c % s], variables[(sizes.lags + 2) * cells + c // s])
    return out


@kernel
def mix(C: Array, R: Array) -> Array:
    """C R_t at every date."""
    return folded(mul(C, folded(R, C.shape[1])), R.shape[0] // C.shape[1] * C.shape[0])


@kernel
def regression(state: Array, sizes: Sizes, variables: Array, j: int) -> tuple[Array, Array, Array]:
    """Side j's C = (B, alpha), its regressors and the errors. `variables` must have that side in hand."""
    own, other = side(state, sizes, j), side(state, sizes, 1 - j)
    d, e, r, k = sizes.dims[j], sizes.dims[1 - j], sizes.ranks[j], sizes.lags
    C, R = np.empty((d, k * d + r)), np.empty(((k * d + r) * e, variables.shape[1]))
    for i in range(k):
        put(C, 0, i * d, own.B[i], 1.0)
        _apply_other(other.B[i], rows_of(variables, i * d * e, d * e), rows_of(R, i * d * e, d * e))
    if r:
        put(C, 0, k * d, own.alpha, 1.0)
        relations = mix(long_run_vectors(state, sizes, j), level_regressors(state, sizes, variables, j))
        _apply_other(other.alpha, relations, rows_of(R, k * d * e, r * e))
    errors = rows_of(variables, (k + 1) * d * e, d * e).copy()
    if C.size:
        add(errors, mix(C, R), -1.0)
    return C, R, errors


@kernel
def conditional(C: Array, R: Array, M: Array, Omega: Array, pull: Array, prior: Array, power: float) -> Array:
    """The precision of C's normal law, and below it one more row, the slope of its log-density at C.

    M is R R', `pull` is Omega times the errors, and `prior` holds the prior precision of each column.
    """
    d, m = C.shape
    out, score = np.empty((d * m + 1, d * m)), mult(folded(pull, d), folded(R, m))
    put(out, 0, 0, contracted(Omega, M, R.shape[0] // m), power)
    for a in range(d):
        for h in range(m):
            out[a * m + h, a * m + h] += prior[h]
            out[d * m, a * m + h] = power * score[a, h] - prior[h] * C[a, h]
    return out


@kernel
def draw_change(law: Array, rows: int, rng: Generator) -> Array:
    """What to add to C for a draw from its `conditional`. Solving for a change keeps C's digits."""
    size = law.shape[1]
    lower = cholesky(rows_of(law, 0, size))
    white = divide_t(rows_of(law, size, 1), lower)
    for h in range(size):
        white[0, h] += rng.standard_normal()
    return folded(divide(white, lower), rows)


@kernel
def draw_coefficients(
    C: Array, R: Array, errors: Array, Omega: Array, prior: Array, power: float, at_once: int, rng: Generator
) -> None:
    """Draw C, some rows at a time if it has more than `at_once` entries, and update the errors."""
    (d, m), M = C.shape, gram_of(R)
    e, count = R.shape[0] // m, max(at_once // m, 1)
    if count >= d:
        change = draw_change(conditional(C, R, M, Omega, mul(Omega, errors), prior, power), d, rng)
        add(C, change, 1.0)
        add(errors, mix(change, R), -1.0)
        return
    # These combinations of rows would be independent if Omega were a Kronecker product.
    turn = eigen(folded(mul(regrouped(Omega, d, d), folded(identity(e), e * e)), d))[1]
    for start in range(0, d, count):
        rows = rows_of(turn, start, min(count, d - start))
        basis = kron(rows, identity(e))
        weight = mul(basis, Omega)
        law = conditional(mul(rows, C), R, M, mult(weight, basis), mul(weight, errors), prior, power)
        change = draw_change(law, rows.shape[0], rng)
        add(C, tmul(rows, change), 1.0)
        add(errors, mix(transpose(rows), mix(change, R)), -1.0)


@kernel
def draw_side(
    state: Array, sizes: Sizes, variables: Array, Omega: Array, hyper: Hyper, j: int, power: float, rng: Generator
) -> Array:
    """Draw side j's B, alpha and beta, and rho, and return the errors. All have that side in hand."""
    C, R, errors = regression(state, sizes, variables, j)
    alpha, _, B = side(state, sizes, j)
    d, r, k = sizes.dims[j], sizes.ranks[j], sizes.lags
    # Mere scales are not normal. `shift_scales` moves them, and the other side moves the products.
    if extra_freedom(sizes, j) or not C.size:
        return errors
    draw_coefficients(C, R, errors, Omega, coefficient_precisions(sizes, hyper, j), power, AT_ONCE, rng)
    for i in range(k):
        put(B[i], 0, 0, block(C, 0, d, i * d, d), 1.0)
    put(alpha, 0, 0, block(C, 0, d, k * d, r), 1.0)

    # beta, carrying alpha's size, given the space of alpha. At full rank, alpha has done it already.
    if 0 < r < d or sizes.restricted:
        link = cholesky(tmul(alpha, alpha))
        loading, old = divide_t(alpha, link), tmul(link, long_run_vectors(state, sizes, j))
        levels, response = level_regressors(state, sizes, variables, j), kron(loading, side(state, sizes, 1 - j).alpha)
        weight, prior = tmul(response, Omega), vector_precisions(sizes, hyper, j)
        M, pull = gram_of(levels), mul(weight, errors)
        change = draw_change(conditional(old, levels, M, mul(weight, response), pull, prior, power), r, rng)
        new, ratio = old.copy(), 0.0
        add(new, change, 1.0)
        if sizes.restricted:
            ratio = restricted_excess(new, sizes, hyper, j) - restricted_excess(old, sizes, hyper, j)
        if np.log(rng.random()) < ratio:
            set_long_run(state, sizes, j, loading, new)
            add(errors, mul(response, mix(change, levels)), -1.0)
    return errors


@kernel
def _relations_and_slopes(state: Array, sizes: Sizes, variables: Array) -> tuple[Array, Array]:
    """The relations (r1·r2, dates), and their derivatives in each entry of (beta1, beta2, rho), one below another."""
    (d1, d2), (r1, r2), dates = sizes.dims, sizes.ranks, variables.shape[1]
    levels, size = level_regressors(state, sizes, variables, 0), d1 * r1 + d2 * r2 + sizes.restricted * r1 * r2
    across = mix(transpose(side(state, sizes, 0).beta), rows_of(variables, sizes.lags * d1 * d2, d1 * d2))
    out = np.zeros((size * r1 * r2, dates))
    slopes = view(out, 0, (size, r1, r2, dates))
    for a in range(r1):
        for b in range(r2):
            for g in range(d1):
                assign(slopes[g * r1 + a, a, b], levels[g * r2 + b])
            for g in range(d2):
                assign(slopes[d1 * r1 + g * r2 + b, a, b], across[a * d2 + g])
            for i in range(sizes.restricted):
                assign(
                    slopes[d1 * r1 + d2 * r2 + (i * r1 + a) * r2 + b, a, b], variables[(sizes.lags + 2) * d1 * d2 + i]
                )
    return mix(long_run_vectors(state, sizes, 0), levels), out


@kernel
def _ridge_proposal(
    state: Array, sizes: Sizes, rules: Rules, slopes: Array, link: Array, gaps: Array, power: float
) -> tuple[Array, Array, Array]:
    """The Gauss-Newton proposal for the log-likelihood -‖gaps‖²/2, where gaps = constant - link · relations.

    Last comes the projector on the steps that are allowed.
    """
    size, white = slopes.shape[0] // link.shape[0], np.empty(slopes.shape)
    _apply_other(link, slopes, white)
    outside, start = identity(size), 0
    for j in range(2):
        beta = side(state, sizes, j).beta
        away, unknown = identity(sizes.dims[j]), identity(sizes.ranks[j])
        add(away, mult(beta, beta), -1.0)
        # Projecting again keeps rounding error outside the span from growing with each step.
        away = congruent(away, rules.spans[j])
        for a in range(rules.known[j]):
            unknown[a, a] = 0.0
        put(outside, start, start, kron(away, unknown), 1.0)
        start += beta.size
    jacobian = mul(outside, folded(white, size))
    # Directions inside the spaces get no slope and unit curvature.
    curvature = gram_of(jacobian)
    add(curvature, identity(size), 1.0)
    add(curvature, outside, -1.0)
    mean, spread = space_proposal(mult(folded(gaps, 1), jacobian), curvature, sizes, power)
    return mean, spread, outside


@kernel
def move_spaces(
    state: Array,
    sizes: Sizes,
    rules: Rules,
    variables: Array,
    Omega: Array,
    errors: Array,
    hyper: Hyper,
    power: float,
    rng: Generator,
) -> None:
    """The Metropolis-Hastings step in (beta1, beta2, rho) along the ridge, which updates the errors too."""
    response = kron(side(state, sizes, 0).alpha, side(state, sizes, 1).alpha)
    lower = cholesky(congruent(Omega, response))
    # The whitened part of the errors that the relations can explain.
    link, gaps = transpose(lower), tmul(mul(Omega, divide_t(response, lower)), errors)
    relations, slopes = _relations_and_slopes(state, sizes, variables)
    mean, spread, allowed = _ridge_proposal(state, sizes, rules, slopes, link, gaps, power)
    step = mul(propose_step(mean, spread, rng), allowed)
    trial, back = take_step(state, sizes, step)
    change, slopes = _relations_and_slopes(trial, sizes, variables)
    add(change, relations, -1.0)
    before = inner(gaps, gaps)
    add(gaps, mul(link, change), -1.0)
    new_mean, new_spread, _ = _ridge_proposal(trial, sizes, rules, slopes, link, gaps, power)
    ratio = 0.5 * power * (before - inner(gaps, gaps))
    ratio += proposal_density(back, new_mean, new_spread) - proposal_density(step, mean, spread)
    ratio += rho_log_prior(trial, sizes, hyper) - rho_log_prior(state, sizes, hyper)
    if np.log(rng.random()) < ratio:
        assign(state, trial)
        add(errors, mul(response, change), -1.0)


@kernel
def draw_free(errors: Array, free: Array, scales: Array, root: Array, power: float, rng: Generator) -> Array:
    """Draw the free coefficients (q, cells), and take their terms from `errors`, which are not weighted."""
    scaled = scale_columns(free, scales)
    lower = cholesky(gram_of(scaled))
    shocks = np.empty((free.shape[0], errors.shape[0]))
    for i in range(shocks.shape[0]):
        for c in range(shocks.shape[1]):
            shocks[i, c] = rng.standard_normal()
    white = divide_t(mult(errors, scale_columns(scaled, scales)), lower)
    add(white, transpose(divide(shocks, root)), power**-0.5)
    coefficients = divide(white, lower)
    add(errors, mul(coefficients, free), -1.0)
    return transpose(coefficients)
