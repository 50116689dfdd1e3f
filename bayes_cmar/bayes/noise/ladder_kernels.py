"""Parallel tempering with flexible errors, compiled.

The rung with power b targets  prior × N(E; noise)^b × N(E*; noise)^(1 - b),  where E are the state's errors and E*
a fixed anchor. The noise sees a whole sample at every rung, so its many dimensions add little to the barrier between
rungs. The free terms are integrated out, and are drawn only for the noise's steps and for the record.
The anchor is the errors of a fixed model, so it moves with the missing levels, and they too add little to the barrier.
"""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.gibbs_kernels import swap_rungs
from bayes_cmar.bayes.noise.covariance_kernels import draw_covariance, draw_shrinkage, scale_centre
from bayes_cmar.bayes.noise.dense_kernels import column_squares, facing, scale_columns
from bayes_cmar.bayes.noise.mean_kernels import draw_free, draw_side, move_spaces, regression, turned, weighted
from bayes_cmar.bayes.noise.missing_kernels import Holes, completed, draw_missing
from bayes_cmar.bayes.noise.replica_kernels import (
    ANCHORED,
    LEVEL,
    NU,
    PHI,
    SHRINKAGE,
    SIGMA,
    Layout,
    Replica,
    Rules,
    Series,
    replica_of,
)
from bayes_cmar.bayes.noise.rule_kernels import draw_drift, draw_held_side, drift_view, take_drift
from bayes_cmar.bayes.noise.volatility_kernels import (
    Dates,
    average,
    draw_log_scale,
    draw_path,
    draw_persistence,
    draw_tails,
    draw_weights,
)
from bayes_cmar.bayes.prior.noise_kernels import NoiseHyper, level_law, scale_prior
from bayes_cmar.bayes.prior.prior_kernels import Hyper, shift_scales
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import add, assign, gram_of, inner, mult, put, tmul
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import has_ridge
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow, view

# The dearer steps come once in this many scans, at the cold rung and at a warm one.
_NOISE_TURNS, _RIDGE_TURNS = (2, 8), (1, 4)


@kernel
def date_scales(replica: Replica) -> Array:
    scales = np.empty(replica.weights.size)
    for t in range(scales.size):
        scales[t] = np.sqrt(replica.weights[t])
    return scales


@kernel
def errors_with_free(
    replica: Replica, sizes: Sizes, layout: Layout, series: Series, power: float, rng: Generator
) -> Array:
    """Draw the state's free coefficients, and return its errors."""
    variables = series.variables
    if series.rules.drifting.size:
        variables = variables.copy()
        take_drift(variables, sizes, series.rules, drift_view(replica.state, series.rules))
    errors = regression(replica.state, sizes, variables, 0)[2]
    if layout.terms:
        free = draw_free(errors, series.free, date_scales(replica), replica.root, power, rng)
        put(view(replica.state, layout.free, free.shape), 0, 0, free, 1.0)
    return errors


@kernel
def update_weights(
    replica: Replica, sizes: Sizes, layout: Layout, squares: Array, hyper: Hyper, noise: NoiseHyper, rng: Generator
) -> None:
    """Draw the volatility, nu, the size of Sigma and tau, given each date's e' Sigma⁻¹ e, which is overwritten."""
    state, scalars, path, weights = replica.state, replica.scalars, replica.path, replica.weights
    level, free_squares = scalars[LEVEL], 0.0
    for t in range(path.size, weights.size):
        free_squares += weights[t] * squares[t]
    scale = scale_prior(state, sizes, hyper, free_squares, layout.terms * layout.cells, -level)
    for t in range(path.size):
        path[t] -= level
        squares[t] *= np.exp(-level)
    dates, shift = Dates(view(squares, 0, path.shape), layout.cells, scalars[NU] if layout.student else np.inf), 0.0
    if layout.stochastic:
        draw_path(dates, path, scalars[PHI], scalars[SIGMA], scale, rng)
        scalars[PHI], scalars[SIGMA] = draw_persistence(dates, path, scalars[PHI], scalars[SIGMA], noise, scale, rng)
    if layout.student:
        scalars[NU] = draw_tails(dates, path, noise, rng)
        dates = Dates(dates.squares, dates.cells, scalars[NU])
        shift = draw_log_scale(dates, path, scale, rng)
    centre = average(path)
    for t in range(path.size):
        path[t] -= centre
    draw_weights(dates, path, centre + shift, weights, rng)
    scale_centre(state, sizes, centre + shift + level)
    put(replica.root, 0, 0, replica.root, np.exp(-(centre + shift + level) / 2))
    if layout.stochastic:
        mean, sd = level_law(path, scalars[PHI], scalars[SIGMA])
        scalars[LEVEL] = mean + sd * rng.standard_normal()


@kernel
def update_noise(
    replica: Replica,
    sizes: Sizes,
    layout: Layout,
    errors: Array,
    anchor: Array,
    hyper: Hyper,
    noise: NoiseHyper,
    power: float,
    rng: Generator,
) -> None:
    """One sweep through the noise, given the errors with their free terms taken out."""
    state, scalars, weights, root = replica.state, replica.scalars, replica.weights, replica.root
    parts = ((power, errors), (1 - power, anchor))
    S, squares = np.zeros(root.shape), np.zeros((1, weights.size))
    for share, part in parts:
        if share:
            add(S, mult(scale_columns(part, weights), part), share)
    if layout.full:
        scalars[SHRINKAGE] = draw_shrinkage(state, sizes, S, weights.size, scalars[SHRINKAGE], hyper, noise, rng)
    put(root, 0, 0, draw_covariance(state, sizes, S, weights.size, scalars[SHRINKAGE], layout.full, hyper, rng), 1.0)
    if layout.student or layout.stochastic:
        for share, part in parts:
            if share:
                add(squares, view(column_squares(tmul(root, part)), 0, squares.shape), share)
        update_weights(replica, sizes, layout, squares[0], hyper, noise, rng)


@kernel
def refresh(replica: Replica, sizes: Sizes, series: Series) -> None:
    """Recompute what depends on the noise or on the anchor."""
    scales = date_scales(replica)
    put(replica.rows, 0, 0, weighted(series.variables, series.free, scales), 1.0)
    if series.rules.drifting.size:
        take_drift(replica.rows, sizes, series.rules, drift_view(replica.state, series.rules))
    white = tmul(replica.root, scale_columns(series.anchor, scales))
    replica.scalars[ANCHORED] = inner(white, white)


@kernel
def _update_side(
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
    if rules.held[j]:
        return draw_held_side(state, sizes, rules, variables, Omega, hyper, j, power, rng)
    return draw_side(state, sizes, variables, Omega, hyper, j, power, rng)


@kernel
def update_mean(
    replica: Replica, sizes: Sizes, rules: Rules, hyper: Hyper, power: float, ridge: bool, rng: Generator
) -> float:
    """One sweep through the mean. Return what the power multiplies in a rung's log-density."""
    state, Omega = replica.state, gram_of(replica.root)
    _update_side(state, sizes, rules, turned(replica.rows, sizes), facing(Omega, sizes.dims, 1), hyper, 1, power, rng)
    errors = _update_side(state, sizes, rules, replica.rows, Omega, hyper, 0, power, rng)
    if (ridge and has_ridge(sizes)) or rules.held[0] or rules.held[1]:
        move_spaces(state, sizes, rules, replica.rows, Omega, errors, hyper, power, rng)
    if rules.drifting.size:
        draw_drift(state, sizes, rules, replica.rows, Omega, errors, hyper, power, rng)
    shift_scales(state, sizes, hyper, rng)
    return -0.5 * (inner(Omega, gram_of(errors)) - replica.scalars[ANCHORED])


@kernel
def run_ladder(
    replicas: Array,
    heading: Array,
    powers: Array,
    sizes: Sizes,
    layout: Layout,
    series: Series,
    holes: Holes,
    hyper: Hyper,
    noise: NoiseHyper,
    rng: Generator,
    draws: Array,
    values: Array,
    thin: int,
    rejections: Array,
    scans_done: int,
) -> int:
    """As `gibbs_kernels.run_ladder`, but `draws` receives replicas, as far as they fit."""
    replicas, series, holes = borrow((replicas, series, holes))
    trips, current = 0, np.empty(powers.size)
    for scan in range(draws.shape[0] * thin):
        for i in range(powers.size):
            replica, turn = replica_of(replicas[i], layout), scans_done + scan + i
            if turn % _NOISE_TURNS[min(i, 1)] == 0:
                own = completed(series, holes, replica)
                errors = errors_with_free(replica, sizes, layout, own, powers[i], rng)
                if replica.missing.size:
                    draw_missing(replica, sizes, holes, errors, own.anchor, powers[i], rng)
                    own = completed(series, holes, replica)
                update_noise(replica, sizes, layout, errors, own.anchor, hyper, noise, powers[i], rng)
                refresh(replica, sizes, own)
            current[i] = update_mean(
                replica, sizes, series.rules, hyper, powers[i], turn % _RIDGE_TURNS[min(i, 1)] == 0, rng
            )
        trips += swap_rungs(replicas, heading, powers, current, scans_done + scan, rng, rejections)
        if (scan + 1) % thin == 0:
            cold = replica_of(replicas[0], layout)
            errors_with_free(cold, sizes, layout, completed(series, holes, cold), 1.0, rng)
            assign(draws[scan // thin], view(replicas, 0, (draws.shape[1],)))
            assign(values[scan // thin], current)
    return trips
