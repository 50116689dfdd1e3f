"""Collapsed Gibbs sampling with parallel tempering, compiled.

Given the other side, a side is a vector error-correction model, to which the sampler of Koop,
León-González and Strachan (2010) applies. `power` is the exponent of the likelihood.
"""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.prior.prior_kernels import (
    Hyper,
    coefficient_precisions,
    extra_freedom,
    restricted_excess,
    rho_log_prior,
    shift_scales,
    vector_precisions,
)
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.likelihood_kernels import (
    Gram,
    error_map,
    side_moments,
    space_quadratic,
    turn_spaces,
    value_from_scatter,
)
from bayes_cmar.core.matrix_kernels import (
    add,
    assign,
    block,
    cholesky,
    divide,
    divide_t,
    eigen,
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
    has_ridge,
    long_run_vectors,
    precision_root,
    set_long_run,
    side,
)
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow, view


@kernel
def _draw_regression(weight: Array, Sxx: Array, score: Array, prior: Array, power: float, rng: Generator) -> Array:
    """Draw C with log-density power·(<C, score> - <C, weight C Sxx>/2) - Σ prior_h C_ih²/2."""
    values, turn = eigen(weight)
    # In the eigenvectors of `weight` the rows of C are independent.
    rows = mul(turn, score)
    n = prior.size
    precision, row = np.empty((n, n)), np.empty((1, n))
    for i in range(values.size):
        put(precision, 0, 0, Sxx, power * values[i])
        for h in range(n):
            precision[h, h] += prior[h]
            row[0, h] = power * rows[i, h]
        lower = cholesky(precision)
        white = divide_t(row, lower)
        for h in range(n):
            white[0, h] += rng.standard_normal()
        put(rows, i, 0, divide(white, lower), 1.0)
    return tmul(turn, rows)


@kernel
def _draw_mean(state: Array, sizes: Sizes, S: Array, hyper: Hyper, j: int, power: float, rng: Generator) -> None:
    """Draw side j's alpha, beta and B, and rho, given its moment matrix S."""
    (alpha, _, B), root = side(state, sizes, j), precision_root(state, sizes, j)
    d, r, k = sizes.dims[j], sizes.ranks[j], sizes.lags
    x, y = k * d, S.shape[0] - d
    Omega = mult(root, root)
    vectors = long_run_vectors(state, sizes, j)

    # (B, alpha) given beta.
    reduce, prior = np.zeros((x + r, y + d)), coefficient_precisions(sizes, hyper, j)
    put(reduce, x, x, vectors, 1.0)
    for h in range(x):
        reduce[h, h] = 1.0
    cross = mult(reduce, S)
    score = mult(Omega, block(cross, 0, x + r, y, d))
    coefficients = _draw_regression(Omega, mult(cross, reduce), score, prior, power, rng)
    for i in range(k):
        put(B[i], 0, 0, block(coefficients, 0, d, i * d, d), 1.0)
    put(alpha, 0, 0, block(coefficients, 0, d, x, r), 1.0)

    # beta, carrying alpha's size, given the space of alpha.
    if r:
        link = cholesky(tmul(alpha, alpha))
        loading = divide_t(alpha, link)
        target = block(S, y, d, x, y - x)
        add(target, mul(block(coefficients, 0, d, 0, x), block(S, 0, x, x, y - x)), -1.0)
        prior = vector_precisions(sizes, hyper, j)
        weighted = tmul(loading, Omega)
        new = _draw_regression(
            mul(weighted, loading), block(S, x, y - x, x, y - x), mul(weighted, target), prior, power, rng
        )
        ratio = 0.0
        if sizes.restricted:
            ratio = restricted_excess(new, sizes, hyper, j) - restricted_excess(tmul(link, vectors), sizes, hyper, j)
        if np.log(rng.random()) < ratio:
            set_long_run(state, sizes, j, loading, new)


@kernel
def draw_side(state: Array, sizes: Sizes, gram: Gram, hyper: Hyper, j: int, power: float, rng: Generator) -> float:
    """Draw side j given the other, and return the log-likelihood."""
    root, d = precision_root(state, sizes, j), sizes.dims[j]
    S = side_moments(state, sizes, gram, j)
    # Mere scales are not normal. `shift_scales` moves them, and the other side moves the products.
    if not extra_freedom(sizes, j):
        _draw_mean(state, sizes, S, hyper, j, power, rng)
    # The precision, by Bartlett's decomposition.
    errors = error_map(state, sizes, j)
    scatter = mult(mult(errors, S), errors)
    scale, bartlett = identity(d), np.zeros((d, d))
    put(scale, 0, 0, scale, hyper.scale)
    add(scale, scatter, power)
    for g in range(d):
        freedom = hyper.freedom[j] + power * gram.n * sizes.dims[1 - j] - g
        bartlett[g, g] = np.sqrt(2 * rng.standard_gamma(freedom / 2))
        for h in range(g):
            bartlett[g, h] = rng.standard_normal()
    put(root, 0, 0, mul(inverse_root(scale), bartlett), 1.0)
    return value_from_scatter(state, sizes, gram, j, scatter)


@kernel
def space_proposal(slope: Array, curvature: Array, sizes: Sizes, power: float) -> tuple[Array, Array]:
    """The mean and precision root of a Gauss-Newton proposal for the spaces."""
    precision = identity(curvature.shape[0])
    put(precision, 0, 0, precision, 1.0 * (sizes.dims[0] + sizes.dims[1]))
    add(precision, curvature, power)
    lower = cholesky(precision)
    put(slope, 0, 0, slope, power)
    return divide(divide_t(slope, lower), lower), lower


@kernel
def proposal_density(step: Array, mean: Array, lower: Array) -> float:
    add(mean, step, -1.0)
    white = mul(mean, lower)
    return log_determinant(lower) - 0.5 * inner(white, white)


@kernel
def propose_step(mean: Array, lower: Array, rng: Generator) -> Array:
    """A step (1, size) in (beta1, beta2, rho)."""
    step = np.empty(mean.shape)
    for h in range(step.size):
        step[0, h] = rng.standard_normal()
    step = divide(step, lower)
    add(step, mean, 1.0)
    return step


@kernel
def take_step(state: Array, sizes: Sizes, step: Array) -> tuple[Array, Array]:
    """The trial state to which `step` leads, and the step back. `step` loses its part inside the spaces.

    Each beta follows a geodesic, so the way back is a step of the same kind and length, and the
    Jacobians cancel.
    """
    trial, back = state.copy(), step.copy()
    put(back, 0, 0, step, -1.0)
    turn_spaces(trial, sizes, step)
    start = 0
    for j in range(2):
        beta, new = side(state, sizes, j).beta, side(trial, sizes, j).beta
        forward = view(step, start, beta.shape)
        reverse = view(back, start, beta.shape)
        start += beta.size
        add(forward, mul(beta, tmul(beta, forward)), -1.0)
        put(new, 0, 0, beta, 1.0)
        add(new, forward, 1.0)
        values, turn = eigen(tmul(new, new))
        shrunk = turn.copy()
        for h in range(values.size):
            put(shrunk, h, 0, block(turn, h, 1, 0, values.size), values[h] ** -0.5)
        stretch = mul(tmul(new, new), tmul(turn, shrunk))
        put(new, 0, 0, mul(new, tmul(turn, shrunk)), 1.0)
        put(reverse, 0, 0, mul(beta, stretch), 1.0)
        add(reverse, new, -1.0)
    return trial, back


@kernel
def move_spaces(state: Array, sizes: Sizes, gram: Gram, hyper: Hyper, power: float, rng: Generator) -> float:
    """A Metropolis-Hastings step in (beta1, beta2, rho) jointly, along the ridge. Return the log-likelihood."""
    value, slope, curvature = space_quadratic(state, sizes, gram)
    mean, lower = space_proposal(slope, curvature, sizes, power)
    step = propose_step(mean, lower, rng)
    trial, back = take_step(state, sizes, step)
    new_value, slope, curvature = space_quadratic(trial, sizes, gram)
    new_mean, new_lower = space_proposal(slope, curvature, sizes, power)
    ratio = power * (new_value - value) + proposal_density(back, new_mean, new_lower)
    ratio -= proposal_density(step, mean, lower)
    ratio += rho_log_prior(trial, sizes, hyper) - rho_log_prior(state, sizes, hyper)
    if np.log(rng.random()) < ratio:
        assign(state, trial)
        return new_value
    return value


@kernel
def swap_rungs(
    states: Array, heading: Array, powers: Array, values: Array, scan: int, rng: Generator, rejections: Array
) -> bool:
    """Offer swaps between neighbours, given what the power multiplies at each. Return whether a round trip ended.

    `rejections` accumulates the chance that each swap fails. `heading` tells which end each replica
    saw last: 0 neither, 1 the cold end, 2 the hot end after the cold.
    """
    rungs = powers.size
    chances, spare = np.empty(rungs), np.empty(states.shape[1])
    for i in range(rungs - 1):
        chances[i] = np.exp(min(0.0, (powers[i] - powers[i + 1]) * (values[i + 1] - values[i])))
        rejections[i] += 1 - chances[i]
    # Even and odd pairs swap in turn, which sends replicas along the ladder without diffusing.
    for i in range(scan % 2, rungs - 1, 2):
        if rng.random() < chances[i]:
            assign(spare, states[i])
            assign(states[i], states[i + 1])
            assign(states[i + 1], spare)
            values[i], values[i + 1] = values[i + 1], values[i]
            heading[i], heading[i + 1] = heading[i + 1], heading[i]
    returned = heading[0] == 2
    heading[0] = 1
    if rungs > 1 and heading[rungs - 1] == 1:
        heading[rungs - 1] = 2
    return returned


@kernel
def run_ladder(
    states: Array,
    heading: Array,
    powers: Array,
    sizes: Sizes,
    gram: Gram,
    hyper: Hyper,
    rng: Generator,
    draws: Array,
    values: Array,
    thin: int,
    rejections: Array,
    scans_done: int,
) -> int:
    """Advance one ladder, coldest rung first, and return the number of round trips completed.

    Every `thin` scans, the cold state goes into `draws` and each rung's log-likelihood into `values`.
    """
    states, gram = borrow((states, gram))
    rungs, trips = powers.size, 0
    current = np.empty(rungs)
    for scan in range(draws.shape[0] * thin):
        for i in range(rungs):
            for j in range(2):
                current[i] = draw_side(states[i], sizes, gram, hyper, j, powers[i], rng)
            shift_scales(states[i], sizes, hyper, rng)
            # The joint step costs as much as a sweep, so the warm rungs take turns.
            if has_ridge(sizes) and (i == 0 or (scans_done + scan + i) % 4 == 0):
                current[i] = move_spaces(states[i], sizes, gram, hyper, powers[i], rng)
        trips += swap_rungs(states, heading, powers, current, scans_done + scan, rng, rejections)
        if (scan + 1) % thin == 0:
            assign(draws[scan // thin], states[0])
            assign(values[scan // thin], current)
    return trips
