"""A ladder along which the relations fade away, compiled.

Every rung has the whole likelihood. Its power multiplies the prior precision of the loadings, so the last rung is
all but the model without cointegration. Each cell also has its own coefficient on each of its lagged changes. Those
follow the replica, at the end of its flat vector.
"""

import numpy as np
from numpy.random import Generator

from bayes_cmar.bayes.gibbs_kernels import swap_rungs
from bayes_cmar.bayes.noise.dense_kernels import rows_of
from bayes_cmar.bayes.noise.ladder_kernels import errors_with_free, refresh, update_mean, update_noise
from bayes_cmar.bayes.noise.mean_kernels import draw_change, regression
from bayes_cmar.bayes.noise.replica_kernels import Layout, Replica, Series, replica_of
from bayes_cmar.bayes.prior.noise_kernels import NoiseHyper
from bayes_cmar.bayes.prior.prior_kernels import Hyper, extra_freedom
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import assign, gram_of, inner, mul, put
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import side
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow, view

# The dearer steps come once in this many scans.
_TURNS = 4


@kernel
def _take_own_lags(variables: Array, own: Array, cells: int) -> None:
    """Take each lagged change, times its entry of `own`, from the change that is to be explained."""
    for g in range(own.size):
        change = variables[own.size + cells + g % cells]
        for t in range(change.size):
            change[t] -= own[g] * variables[g, t]


@kernel
def draw_own_lags(replica: Replica, sizes: Sizes, own: Array, precision: float, rng: Generator) -> None:
    """Draw `own`, which the replica's rows have had taken from them already, and update those rows."""
    cells, Omega = replica.root.shape[0], gram_of(replica.root)
    lagged, pull = (
        rows_of(replica.rows, 0, own.size),
        mul(Omega, regression(replica.state, sizes, replica.rows, 0)[2]),
    )
    law = np.empty((own.size + 1, own.size))
    put(law, 0, 0, gram_of(lagged), 1.0)
    for g in range(own.size):
        for h in range(own.size):
            law[g, h] *= Omega[g % cells, h % cells]
        law[g, g] += precision
        law[own.size, g] = inner(rows_of(lagged, g, 1), rows_of(pull, g % cells, 1)) - precision * own[g]
    change = draw_change(law, 1, rng)[0]
    for g in range(own.size):
        own[g] += change[g]
    _take_own_lags(replica.rows, change, cells)


@kernel
def _faded(hyper: Hyper, sizes: Sizes, power: float) -> Hyper:
    """A side that is a mere scale keeps its prior."""
    one, two = 1.0 if extra_freedom(sizes, 0) else power, 1.0 if extra_freedom(sizes, 1) else power
    return Hyper((hyper.alpha[0] * one, hyper.alpha[1] * two), hyper.lag, hyper.rho, hyper.scale, hyper.freedom)


@kernel
def run_ladder(
    replicas: Array,
    heading: Array,
    powers: Array,
    sizes: Sizes,
    layout: Layout,
    series: Series,
    hyper: Hyper,
    noise: NoiseHyper,
    own_precision: float,
    rng: Generator,
    values: Array,
    rejections: Array,
    scans_done: int,
) -> int:
    """Fill `values` (scans, rungs) with what each rung's power multiplies, and return the number of round trips."""
    replicas, series = borrow((replicas, series))
    trips, current, count = 0, np.empty(powers.size), sizes.lags * layout.cells
    adjusted = Series(series.variables.copy(), series.free, series.anchor, series.rules)
    for scan in range(values.shape[0]):
        for i in range(powers.size):
            replica, turn = replica_of(replicas[i], layout), (scans_done + scan + i) % _TURNS
            own, prior = view(replicas[i], replicas.shape[1] - count, (count,)), _faded(hyper, sizes, powers[i])
            if turn == 0:
                for g in range(count + layout.cells, count + 2 * layout.cells):
                    assign(adjusted.variables[g], series.variables[g])
                _take_own_lags(adjusted.variables, own, layout.cells)
                errors = errors_with_free(replica, sizes, layout, adjusted, 1.0, rng)
                update_noise(replica, sizes, layout, errors, series.anchor, prior, noise, 1.0, rng)
                refresh(replica, sizes, adjusted)
            update_mean(replica, sizes, series.rules, prior, 1.0, turn == 1, rng)
            if count and turn == 2:
                draw_own_lags(replica, sizes, own, own_precision, rng)
            current[i] = 0.0
            for j in range(2):
                if not extra_freedom(sizes, j):
                    alpha = side(replica.state, sizes, j).alpha
                    current[i] -= 0.5 * hyper.alpha[j] * inner(alpha, alpha)
        assign(values[scan], current)
        trips += swap_rungs(replicas, heading, powers, current, scans_done + scan, rng, rejections)
    return trips
