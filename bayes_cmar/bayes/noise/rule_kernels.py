"""The steps that a restricted side and a drift need. They see the variables as those of `mean_kernels` do."""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.noise.dense_kernels import add_diagonal, kron, product, product_t, rows_of, t_product
from bayes_cmar.bayes.noise.mean_kernels import conditional, draw_change, draw_coefficients, mix, regression
from bayes_cmar.bayes.noise.replica_kernels import Rules
from bayes_cmar.bayes.prior.prior_kernels import Hyper
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import add, block, identity, mult, put, transpose
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import side
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import view

_AT_ONCE = 130


@kernel
def draw_held_side(
    state: Array,
    sizes: Sizes,
    basis: Array,
    variables: Array,
    Omega: Array,
    hyper: Hyper,
    j: int,
    power: float,
    rng: Generator,
) -> Array:
    """Draw side j's B, then its alpha within the span of the rows of `basis`, and return the errors.

    Its beta is left to `move_spaces`, whose steps can keep any restriction.
    """
    alpha, _, B = side(state, sizes, j)
    # Rounding error outside the span would otherwise never be cleared.
    put(alpha, 0, 0, t_product(basis, product(basis, alpha)), 1.0)
    _, R, errors = regression(state, sizes, variables, j)
    d, e, r, k = sizes.dims[j], sizes.dims[1 - j], sizes.ranks[j], sizes.lags
    if k:
        C = np.empty((d, k * d))
        for i in range(k):
            put(C, 0, i * d, B[i], 1.0)
        draw_coefficients(
            C, rows_of(R, 0, k * d * e), errors, Omega, np.full(k * d, hyper.lag[j]), power, _AT_ONCE, rng
        )
        for i in range(k):
            put(B[i], 0, 0, block(C, 0, d, i * d, d), 1.0)
    relations, cells = rows_of(R, k * d * e, r * e), kron(basis, identity(e))
    weight, M, prior = product(cells, Omega), product_t(relations, relations), np.full(r, hyper.alpha[j])
    law = conditional(
        product(basis, alpha), relations, M, product_t(weight, cells), product(weight, errors), prior, power
    )
    change = t_product(basis, draw_change(law, basis.shape[0], rng))
    add(alpha, change, 1.0)
    add(errors, mix(change, relations), -1.0)
    return errors


@kernel
def drift_view(state: Array, rules: Rules) -> Array:
    return view(state, rules.drift, (1, rules.drifting.shape[0]))


@kernel
def take_drift(variables: Array, sizes: Sizes, rules: Rules, drift: Array) -> None:
    """Make `variables` those of X - M·t, where `drift` (1, count) holds the entries of M."""
    cells = rules.drifting.shape[1]
    constant, date = rows_of(variables, (sizes.lags + 2) * cells, 1), rows_of(variables, variables.shape[0] - 1, 1)
    changes = t_product(product(drift, rules.drifting), constant)
    for i in range(sizes.lags + 2):
        taken = t_product(product(drift, rules.drifting_levels), date) if i == sizes.lags else changes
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
        add(steady, product_t(rules.drifting, kron(one.B[i], two.B[i])), -1.0)
    put(effects[0], 0, 0, steady, 1.0)
    Pi = kron(mult(one.alpha, one.beta), mult(two.alpha, two.beta))
    put(effects[terms - 1], 0, 0, product_t(rules.drifting_levels, Pi), -1.0)
    for i in range(sizes.restricted if relations else 0):
        put(effects[i], count + i * relations, 0, transpose(kron(one.alpha, two.alpha)), 1.0)
    law, overlaps = np.zeros((size + 1, size)), product_t(regressors, regressors)
    put(law, size, 0, drift, -hyper.rho)
    put(law, size, count, rho, -hyper.rho)
    add_diagonal(rows_of(law, 0, size), hyper.rho)
    for i in range(terms):
        weighted = product(effects[i], Omega)
        add(rows_of(law, size, 1), transpose(product(weighted, product_t(errors, rows_of(regressors, i, 1)))), power)
        for h in range(terms):
            add(rows_of(law, 0, size), product_t(weighted, effects[h]), power * overlaps[i, h])
    change = draw_change(law, 1, rng)
    for i in range(terms):
        add(errors, t_product(product(change, effects[i]), rows_of(regressors, i, 1)), -1.0)
    add(rho, block(change, 0, 1, count, rho.size), 1.0)
    change = block(change, 0, 1, 0, count)
    add(drift, change, 1.0)
    take_drift(variables, sizes, rules, change)
