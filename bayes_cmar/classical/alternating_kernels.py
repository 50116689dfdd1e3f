"""Li and Xiao's alternating algorithm, compiled, with two kinds of longer step against its crawling."""

import numpy as np

from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.likelihood_kernels import (
    Gram,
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
    inner,
    inverse_root,
    leading_eigenvectors,
    mul,
    mult,
    put,
    tmul,
    transpose,
)
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import (
    has_ridge,
    n_pairs,
    precision_root,
    set_long_run,
    side,
)
from bayes_cmar.support.jit import kernel
from bayes_cmar.support.view_kernels import borrow

# What `climb` returns when it does not join a known peak.
CONVERGED, UNFINISHED = -1, -2
# A climb has converged when three sweeps gain less than this.
TOLERANCE, _SWEEPS = 1e-3, 150
# Two states are on one peak if their log-likelihoods are this close, and their `similarity` this high.
SAME_HEIGHT, SAME_DIRECTION = 0.3, 0.98


@kernel
def update_side(state: Array, sizes: Sizes, gram: Gram, j: int, weighted: bool) -> float:
    """Maximise over side j by reduced-rank regression. Unless `weighted`, the covariance stays fixed."""
    B, root = side(state, sizes, j).B, precision_root(state, sizes, j)
    d, r, k = sizes.dims[j], sizes.ranks[j], sizes.lags
    S = side_moments(state, sizes, gram, j)
    for i in range(0 if r else d):
        S[k * d + i, k * d + i] = 1.0  # At rank 0 the levels' block is zero.
    # One Cholesky factor partials the lags (z) out of the levels (x), and both out of the differences (y).
    L = cholesky(S)
    x, y = k * d, L.shape[0] - d
    L_yx, L_yy, short_run = block(L, y, d, x, y - x), block(L, y, d, y, d), block(L, y, d, 0, x)
    scatter = mult(L_yy, L_yy)
    if r:
        whitened = divide_t(transpose(L_yx), L_yy) if weighted else tmul(L_yx, root)
        directions = leading_eigenvectors(mult(whitened, whitened), r)
        loading, vectors = mult(L_yx, directions), divide(directions, block(L, x, y - x, x, y - x))
        set_long_run(state, sizes, j, loading, vectors)
        add(short_run, mul(loading, mul(vectors, block(L, x, y - x, 0, x))), -1.0)
        add(L_yx, mul(loading, directions), -1.0)
        add(scatter, mult(L_yx, L_yx), 1.0)
    short_run = divide(short_run, block(L, 0, x, 0, x))
    for i in range(k):
        put(B[i], 0, 0, block(short_run, 0, d, i * d, d), 1.0)
    if weighted:
        put(root, 0, 0, inverse_root(scatter), np.sqrt(gram.n * sizes.dims[1 - j]))
    return value_from_scatter(state, sizes, gram, j, scatter)


@kernel
def sweep(state: Array, sizes: Sizes, gram: Gram, first: int, weighted: bool) -> float:
    """Update side `first`, whose values are not read, then the other."""
    update_side(state, sizes, gram, first, weighted)
    return update_side(state, sizes, gram, 1 - first, weighted)


@kernel
def similarity(state: Array, other: Array, sizes: Sizes) -> float:
    """The smallest cosine between two states' A2 ⊗ A1, or between their B_i2 ⊗ B_i1."""
    least = 1.0
    for term in range(n_pairs(sizes) - 1):
        cosine = 1.0
        for j in range(2):
            one, two = side(state, sizes, j), side(other, sizes, j)
            a = one.B[term] if term < sizes.lags else mult(one.alpha, one.beta)
            b = two.B[term] if term < sizes.lags else mult(two.alpha, two.beta)
            cosine *= inner(a, b) / np.sqrt(inner(a, a) * inner(b, b))
        least = min(least, cosine)
    return least


@kernel
def _step_along_ridge(state: Array, sizes: Sizes, gram: Gram, reach: float) -> None:
    _, slope, curvature = space_quadratic(state, sizes, gram)
    lower = cholesky(curvature)
    step = divide(divide_t(slope, lower), lower)
    put(step, 0, 0, step, reach)
    turn_spaces(state, sizes, step)


@kernel
def _extrapolate(state: Array, earlier: Array, sizes: Sizes, j: int, stride: float) -> None:
    """Move side j's alpha, beta and B further from their `earlier` values, in matching bases and scales."""
    now, then = side(state, sizes, j), side(earlier, sizes, j)
    turn = tmul(then.beta, now.beta)
    for term in range(sizes.lags + 2):
        new = now.B[term - 2] if term > 1 else now.beta if term else now.alpha
        old = then.B[term - 2] if term > 1 else mul(then.beta if term else then.alpha, turn)
        scale = np.sqrt(inner(new, new) / inner(old, old))
        put(new, 0, 0, new, 1 + stride)
        add(new, old, -stride * scale)


@kernel
def climb(
    state: Array, sizes: Sizes, gram: Gram, first: int, weighted: bool, peaks: Array, heights: Array
) -> tuple[float, int, int]:
    """Improve `state` in place, and return its value, the sweeps taken and how the climb ended.

    The last is the index of the known peak that it was about to reach, CONVERGED or UNFINISHED.
    """
    state, gram, peaks = borrow((state, gram, peaks))
    value = sweep(state, sizes, gram, first, weighted)
    reach = stride = 1.0
    trial, earlier, gains = state.copy(), state.copy(), np.zeros(3)
    # A Newton step would finish the climb, but it costs about as many sweeps as there are parameters.
    most = max(_SWEEPS, state.size)
    for count in range(2, most + 1):
        if not np.isfinite(value):
            return value, count, UNFINISHED
        # Sweeps converge linearly, so every third starts from further along the path of the last.
        leap = count % 3 == 0 and count > 3
        joint = has_ridge(sizes) and count % 3 == 1 and count > 4
        new = -np.inf
        if leap or joint:
            assign(trial, state)
            if leap:
                _extrapolate(trial, earlier, sizes, 1 - first, stride)
            else:
                _step_along_ridge(trial, sizes, gram, reach)
            # The path is curved, so a step is judged after a sweep has led back to it.
            new = sweep(trial, sizes, gram, first, weighted)
            if leap:
                stride = 2 * stride if new > value else max(stride / 4, 0.5)
            else:
                reach = min(1.0, 2 * reach) if new > value else reach / 4
        assign(earlier, state)
        if new > value:
            assign(state, trial)
        else:
            new = sweep(state, sizes, gram, first, weighted)
        value, gains[count % 3] = new, new - value
        if count > 3 and gains[0] + gains[1] + gains[2] < TOLERANCE:
            return value, count, CONVERGED
        for i in range(heights.size):
            if heights[i] - SAME_HEIGHT < value < heights[i] and similarity(state, peaks[i], sizes) > SAME_DIRECTION:
                return value, count, i
    return value, most, UNFINISHED


@kernel
def climb_each(
    states: Array, number: int, sizes: Sizes, gram: Gram, weighted: bool, peaks: Array, heights: Array
) -> Array:
    """`climb` from each of `states`, and return a row of its results for each.

    They are numbered from `number`, and take turns at which side goes first.
    """
    ends = np.empty((states.shape[0], 3))
    for i in range(states.shape[0]):
        ends[i, 0], ends[i, 1], ends[i, 2] = climb(states[i], sizes, gram, (number + i) % 2, weighted, peaks, heights)
    return ends
