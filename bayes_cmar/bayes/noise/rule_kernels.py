"""The steps that a restricted side and a drift need. They see the variables as those of `mean_kernels` do."""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.noise.dense_kernels import add_diagonal, kron, rows_of
from bayes_cmar.bayes.noise.mean_kernels import (
    AT_ONCE,
    conditional,
    draw_change,
    draw_coefficients,
    level_regressors,
    mix,
    regression,
)
from bayes_cmar.bayes.noise.replica_kernels import Rules
from bayes_cmar.bayes.prior.prior_kernels import Hyper, size_excess
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import (
    add,
    block,
    cholesky,
    divide,
    divide_t,
    gram_of,
    identity,
    inner,
    leading_eigenvectors,
    mul,
    mult,
    put,
    tmul,
    transpose,
)
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import long_run_vectors, set_rho, side
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import view


@kernel
def _draw_unknown(
    state: Array,
    sizes: Sizes,
    rules: Rules,
    variables: Array,
    Omega: Array,
    errors: Array,
    hyper: Hyper,
    j: int,
    power: float,
    rng: Generator,
) -> None:
    """Given the space of the unknown vectors' loadings, draw all that acts through it, and update the errors.

    That is those vectors with their loadings' size, their rho, and part of the known vectors' loadings. Drawn apart,
    these would hold each other still.
    """
    (alpha, beta, _), vectors = side(state, sizes, j), long_run_vectors(state, sizes, j)
    d, known, count = sizes.dims[j], rules.known[j], sizes.ranks[j] - rules.known[j]
    extra, fixed, room = vectors.shape[1] - d, block(beta, 0, d, 0, known), rules.spans[j].copy()
    add(room, mult(fixed, fixed), -1.0)
    free = round(inner(room, room))
    # A row of (beta', rho) for each coordinate: the free directions, rho's entries, and the known vectors.
    axes, directions = np.zeros((free + extra + known, d + extra)), leading_eigenvectors(room, free)
    put(axes, 0, 0, directions, 1.0)
    put(axes, free, d, identity(extra), 1.0)
    put(axes, free + extra, 0, block(vectors, 0, known, 0, d + extra), 1.0)
    unknown, theirs = block(alpha, 0, d, known, count), block(alpha, 0, d, 0, known)
    link = cholesky(tmul(unknown, unknown))
    loading, old = divide_t(unknown, link), np.empty((count, axes.shape[0]))
    sized = tmul(link, block(vectors, known, count, 0, d + extra))
    put(old, 0, 0, mult(sized, block(axes, 0, free + extra, 0, d + extra)), 1.0)
    put(old, 0, free + extra, tmul(loading, theirs), 1.0)

    stand_in, prior = hyper.rho * hyper.alpha[j] / d, np.full(axes.shape[0], hyper.alpha[j])
    for h in range(extra):
        prior[free + h] = stand_in
    R, response = (
        mix(axes, level_regressors(state, sizes, variables, j)),
        kron(loading, side(state, sizes, 1 - j).alpha),
    )
    weight = tmul(response, Omega)
    law = conditional(old, R, gram_of(R), mul(weight, response), mul(weight, errors), prior, power)
    change = draw_change(law, count, rng)
    before, after = block(old, 0, count, 0, free + extra), block(change, 0, count, 0, free + extra)
    add(after, before, 1.0)
    loaded = rules.loadings[j].shape[0]
    ratio = size_excess(after, free, loaded, stand_in, hyper) - size_excess(before, free, loaded, stand_in, hyper)
    if not np.log(rng.random()) < ratio:
        return
    top = block(after, 0, count, 0, free)
    link = cholesky(mult(top, top))
    put(
        vectors,
        known,
        0,
        mul(divide(identity(count), link), mul(after, block(axes, 0, free + extra, 0, d + extra))),
        1.0,
    )
    put(beta, 0, 0, transpose(block(vectors, 0, known + count, 0, d)), 1.0)
    set_rho(state, sizes, j, block(vectors, 0, known + count, d, extra))
    add(theirs, mul(loading, block(change, 0, count, free + extra, known)), 1.0)
    put(alpha, 0, 0, theirs, 1.0)
    put(alpha, 0, known, mul(loading, link), 1.0)
    add(errors, mul(response, mix(change, R)), -1.0)


@kernel
def draw_held_side(
    state: Array,
    sizes: Sizes,
    rules: Rules,
    variables: Array,
    Omega: Array,
    hyper: Hyper,
    j: int,
    power: float,
    rng: Generator,
) -> Array:
    """Draw side j's B, its alpha and its unknown vectors, each within its restrictions, and return the errors."""
    (alpha, _, B), basis = side(state, sizes, j), rules.loadings[j]
    # Rounding error outside the span would otherwise never be cleared.
    put(alpha, 0, 0, tmul(basis, mul(basis, alpha)), 1.0)
    _, R, errors = regression(state, sizes, variables, j)
    d, e, r, k = sizes.dims[j], sizes.dims[1 - j], sizes.ranks[j], sizes.lags
    if k:
        C = np.empty((d, k * d))
        for i in range(k):
            put(C, 0, i * d, B[i], 1.0)
        draw_coefficients(C, rows_of(R, 0, k * d * e), errors, Omega, np.full(k * d, hyper.lag[j]), power, AT_ONCE, rng)
        for i in range(k):
            put(B[i], 0, 0, block(C, 0, d, i * d, d), 1.0)
    relations, cells = rows_of(R, k * d * e, r * e), kron(basis, identity(e))
    weight, M, prior = mul(cells, Omega), gram_of(relations), np.full(r, hyper.alpha[j])
    law = conditional(mul(basis, alpha), relations, M, mult(weight, cells), mul(weight, errors), prior, power)
    change = tmul(basis, draw_change(law, basis.shape[0], rng))
    add(alpha, change, 1.0)
    add(errors, mix(change, relations), -1.0)
    if rules.known[j] < r:
        _draw_unknown(state, sizes, rules, variables, Omega, errors, hyper, j, power, rng)
    return errors


@kernel
def drift_view(state: Array, rules: Rules) -> Array:
    return view(state, rules.drift, (1, rules.drifting.shape[0]))


@kernel
def take_drift(variables: Array, sizes: Sizes, rules: Rules, drift: Array) -> None:
    """Make `variables` those of X - M·t, where `drift` (1, count) holds the entries of M."""
    cells = rules.drifting.shape[1]
    constant, date = rows_of(variables, (sizes.lags + 2) * cells, 1), rows_of(variables, variables.shape[0] - 1, 1)
    changes = tmul(mul(drift, rules.drifting), constant)
    for i in range(sizes.lags + 2):
        taken = tmul(mul(drift, rules.drifting_levels), date) if i == sizes.lags else changes
        add(rows_of(variables, i * cells, cells), taken, -1.0)


@kernel
def draw_drift(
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
    """Draw M and rho, and update the variables and the errors.

    They are drawn together because a trend in a relation is easily traded for its constant and its shifts.
    """
    (one, two), (count, cells) = (side(state, sizes, 0), side(state, sizes, 1)), rules.drifting.shape
    relations, drift = sizes.ranks[0] * sizes.ranks[1], drift_view(state, rules)
    rho = view(state, sizes.rho, (1, sizes.restricted * relations))
    regressors = rows_of(variables, (sizes.lags + 2) * cells, variables.shape[0] - (sizes.lags + 2) * cells)
    size, terms = count + rho.size, regressors.shape[0]
    # The errors fall by (M, rho) times effects[i] times regressor i. The constant is the first, and the date the last.
    effects = np.zeros((terms, size, cells))
    steady = rules.drifting.copy()
    for i in range(sizes.lags):
        add(steady, mult(rules.drifting, kron(one.B[i], two.B[i])), -1.0)
    put(effects[0], 0, 0, steady, 1.0)
    Pi = kron(mult(one.alpha, one.beta), mult(two.alpha, two.beta))
    put(effects[terms - 1], 0, 0, mult(rules.drifting_levels, Pi), -1.0)
    for i in range(sizes.restricted if relations else 0):
        put(effects[i], count + i * relations, 0, transpose(kron(one.alpha, two.alpha)), 1.0)
    law, overlaps = np.zeros((size + 1, size)), gram_of(regressors)
    put(law, size, 0, drift, -hyper.rho)
    put(law, size, count, rho, -hyper.rho)
    add_diagonal(rows_of(law, 0, size), hyper.rho)
    for i in range(terms):
        weighted = mul(effects[i], Omega)
        add(rows_of(law, size, 1), transpose(mul(weighted, mult(errors, rows_of(regressors, i, 1)))), power)
        for h in range(terms):
            add(rows_of(law, 0, size), mult(weighted, effects[h]), power * overlaps[i, h])
    change = draw_change(law, 1, rng)
    for i in range(terms):
        add(errors, tmul(mul(change, effects[i]), rows_of(regressors, i, 1)), -1.0)
    add(rho, block(change, 0, 1, count, rho.size), 1.0)
    change = block(change, 0, 1, 0, count)
    add(drift, change, 1.0)
    take_drift(variables, sizes, rules, change)
