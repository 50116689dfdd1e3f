"""Starting points for the alternating algorithm."""

import numpy as np

from bayes_cmar.classical.johansen import canonical_analysis, dates_needed
from bayes_cmar.core.blocks import split, state_size
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import unpack
from bayes_cmar.core.subspaces import nearest_spaces


def nearest_kronecker(matrix: Array, dims: tuple[int, int]) -> tuple[Array, Array]:
    """The factors (first, second) for which second ⊗ first is nearest to `matrix` in Frobenius norm."""
    d1, d2 = dims
    rearranged = matrix.reshape(d2, d1, d2, d1).transpose(1, 3, 0, 2).reshape(d1 * d1, d2 * d2)
    U, sizes, Vh = np.linalg.svd(rearranged, full_matrices=False)
    return U[:, 0].reshape(d1, d1), sizes[0] * Vh[0].reshape(d2, d2)


def identity_start(spec: Spec, roots: tuple[Array, Array]) -> Array:
    """A state whose factors are leading columns of the identity, with the given precision roots."""
    state = np.zeros(state_size(spec))
    unpack(state, spec).roots.assign(roots)
    for side in unpack(state, spec).sides:
        side.alpha[...] = side.beta[...] = np.eye(*side.beta.shape)
        side.B[...] = np.eye(len(side.beta))
    return state


def _set_long_run(state: Array, spec: Spec, factors: tuple[Array, Array]) -> None:
    for side, A, r in zip(unpack(state, spec).sides, factors, spec.ranks, strict=True):
        U, sizes, Vh = np.linalg.svd(A)
        side.alpha[...], side.beta[...] = U[:, :r] * sizes[:r], Vh[:r].T


def projection_start(moments: Moments, base: Array) -> Array:
    """The paper's warm start: the stationary least-squares fit, projected on Kronecker products."""
    spec, p, state = moments.spec, moments.spec.n_cells, base.copy()
    split(state, spec)["drift"][...] = moments.mean_drift
    flat = moments.without_drift(state).partialled.blocks.mT.reshape(-1, (spec.diff_lags + 2) * p)
    regressors = flat[:, :-p]
    # The ridge matters only where there are fewer dates than regressors.
    gram = regressors.T @ regressors
    gram[np.diag_indices_from(gram)] += 1e-10 * np.diag(gram) + 1e-4 * moments.n
    coefficients = np.linalg.solve(gram, regressors.T @ flat[:, -p:]).T
    *lags, long_run = (nearest_kronecker(part, spec.dims) for part in np.hsplit(coefficients, spec.diff_lags + 1))
    _set_long_run(state, spec, long_run)
    for i, factors in enumerate(lags):
        for side, factor in zip(unpack(state, spec).sides, factors, strict=True):
            side.B[i] = factor
    return state


def canonical_starts(moments: Moments, base: Array, count: int) -> list[Array]:
    """States whose long-run factors come from the vector model's leading canonical vectors."""
    spec = moments.spec
    if not spec.n_relations or moments.n + spec.diff_lags + 1 < dates_needed(moments):
        return []
    analysis = canonical_analysis(moments.without_drift(base))
    starts = []
    for first in range(min(count, spec.n_cells - spec.n_relations + 1)):
        chosen = slice(first, first + spec.n_relations)
        state = base.copy()
        for name, vectors in (("alpha", analysis.alpha), ("beta", analysis.beta[: spec.n_cells])):
            spaces = nearest_spaces((vectors / np.linalg.norm(vectors, axis=0))[:, chosen], spec.dims, spec.ranks)
            for side, space in zip(unpack(state, spec).sides, spaces, strict=True):
                getattr(side, name)[...] = space
        starts.append(state)
    return starts


def random_starts(spec: Spec, parents: Array, rng: np.random.Generator) -> Array:
    """A start for each of `parents` (n, size), the peaks from which it takes its covariance.

    Some also keep their parent's short-run part or its long-run part, since peaks are often crossings
    of a few of each.
    """
    n = len(parents)
    starts = parents.copy()
    kind = rng.random(n)
    # With only one of the two parts, keeping it would repeat the parent.
    fresh = not (spec.n_relations and spec.diff_lags)
    new_long_run, new_short_run = (kind < 0.8) | fresh, (kind > 0.35) | fresh
    factors = unpack(starts, spec)
    for side, root in zip(factors.sides, factors.roots, strict=True):
        # Whitened by the covariance, so that starts do not all lean on the largest common factor.
        inverse = np.linalg.inv(root).mT
        alpha, beta, B = (rng.standard_normal(part.shape) for part in side)
        side.alpha[new_long_run] = (inverse @ alpha)[new_long_run]
        side.beta[new_long_run] = (root @ beta)[new_long_run]
        side.B[new_short_run] = (inverse[:, None] @ B @ root.mT[:, None])[new_short_run]
    return starts
