"""Linear coordinates for the identified parameters near one state."""

import numpy as np
import scipy.linalg

from bayes_cmar.core.blocks import split, state_size
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import change_basis, kronecker_pairs, pair_names, unpack

MEAN_BLOCKS = ("beta1", "beta2", "rho", "alpha", "B", "drift")


def complement(basis: Array) -> Array:
    """An orthonormal basis (d, d - r) of what is orthogonal to the columns of `basis`."""
    return np.linalg.qr(basis, mode="complete").Q[:, basis.shape[1] :]


class Chart:
    """The states ``origin + x @ directions``, which give almost every model exactly once.

    Each beta moves as beta + beta⊥ Z. Each row factor of a Kronecker pair moves at right angles to
    its part of `normal`, which leaves the pair's scale to the column factor. `origin` must be an identified state, and
    is the default `normal`. With `restrictions`, which `origin` must meet, so do all the states.

    Attributes
    ----------
    directions : (n, state size), with orthonormal rows.
    blocks : the coordinates of "beta1", "beta2", "rho", "alpha", "B", "root" and "drift".
    """

    def __init__(
        self, origin: Array, spec: Spec, normal: Array | None = None, restrictions: Restrictions | None = None
    ) -> None:
        self.origin, self.spec, self.normal = origin, spec, origin if normal is None else normal
        where = unpack(np.arange(origin.size), spec)
        parts: list[tuple[str, Array, Array]] = []
        for j, side in enumerate(unpack(origin, spec).sides):
            moves = np.kron(complement(side.beta).T, np.eye(spec.ranks[j]))
            parts.append((f"beta{j + 1}", where.sides[j].beta.ravel(), moves))
        parts.append(("rho", where.rho.ravel(), np.eye(where.rho.size)))
        for name, (first, second) in zip(pair_names(spec), pair_positions(spec), strict=True):
            parts.append((name, first, complement(self.normal[first, None]).T))
            parts.append((name, second, np.eye(second.size)))
        drift = split(np.arange(origin.size), spec)["drift"].ravel()
        parts.append(("drift", drift, np.eye(drift.size)))
        self.directions = np.zeros((sum(len(moves) for _, _, moves in parts), origin.size))
        kinds, done = np.empty(origin.size, dtype=object), 0
        for name, positions, moves in parts:
            self.directions[done : done + len(moves), positions] = moves
            kinds[positions], done = name, done + len(moves)
        if restrictions is not None:
            self.directions = self._allowed(restrictions)
        kinds = kinds[np.abs(self.directions).argmax(axis=1)]
        self.blocks = {name: np.flatnonzero(kinds == name) for name in (*MEAN_BLOCKS, "root")}

    def _allowed(self, restrictions: Restrictions) -> Array:
        """The directions that keep the restrictions. Each still moves a single factor."""
        moves, origin = unpack(self.directions, self.spec), unpack(self.origin, self.spec)
        parts, untouched = [], np.ones(len(self.directions), dtype=bool)
        for move, side, rule in zip(moves.sides, origin.sides, restrictions, strict=True):
            of_beta = [complement(rule.beta).T @ move.beta, move.beta @ side.beta.T @ rule.known]
            for factor, breaches in ((move.beta, of_beta), (move.alpha, [complement(rule.alpha).T @ move.alpha])):
                own = factor.any(axis=(1, 2))
                matrix = np.hstack([breach.reshape(len(own), -1)[own] for breach in breaches])
                if matrix.size:
                    U, sizes, _ = np.linalg.svd(matrix)
                    parts.append(U[:, (sizes > 1e-7).sum() :].T @ self.directions[own])
                    untouched &= ~own
        return np.vstack([*parts, self.directions[untouched]])

    def select(self, *names: str) -> Array:
        """The indices of the named blocks' coordinates."""
        return np.concatenate([self.blocks[name] for name in names])

    def states(self, x: Array) -> Array:
        return self.origin + x @ self.directions

    def coordinates(self, state: Array) -> Array:
        """The point x at which the chart gives the same model as `state`."""
        state = state.copy()
        factors = unpack(state, self.spec)
        for j, side in enumerate(unpack(self.origin, self.spec).sides if self.spec.n_relations else ()):
            link = side.beta.T @ factors.sides[j].beta
            change_basis(factors, j, factors.sides[j].beta @ np.linalg.inv(link), link)
        for first, second in pair_positions(self.spec):
            scale = (state[..., first] @ self.normal[first])[..., None] / (self.origin[first] @ self.normal[first])
            state[..., first] /= scale
            state[..., second] *= scale
        return (state - self.origin) @ self.directions.T


def pair_positions(spec: Spec) -> list[tuple[Array, Array]]:
    """Where in a state each Kronecker pair's free entries are."""
    *pairs, roots = kronecker_pairs(unpack(np.arange(state_size(spec)), spec))
    first, second = (root[np.tril_indices(len(root))] for root in roots)
    return [*((one.ravel(), two.ravel()) for one, two in pairs), (first, second)]


def whitening(information: Array) -> tuple[Array, bool]:
    """W with ``W.T @ W`` the inverse of `information`, and whether that was positive definite.

    If it was not, its eigenvalues are replaced by their sizes, which still gives an uphill Newton step.
    """
    if not information.size:
        return information, True
    scale = 1 / np.sqrt(np.abs(np.diag(information)) + np.finfo(float).tiny)
    scaled = information * scale * scale[:, None]
    try:
        lower = np.linalg.cholesky(scaled)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        return vectors.T * scale / np.sqrt(np.maximum(np.abs(values), 1e-10))[:, None], False
    return scipy.linalg.solve_triangular(lower, np.diag(scale), lower=True, check_finite=False), True
