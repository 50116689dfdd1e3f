"""A side's best factors under linear restrictions on alpha and beta."""

import numpy as np
import scipy.linalg

from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.chart import complement
from bayes_cmar.core.likelihood import Surface
from bayes_cmar.core.likelihood_kernels import side_moments
from bayes_cmar.core.restrictions import Restriction
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import change_basis, orthonormalise, unpack


def _join(count: int, *columns: Array) -> Array:
    return np.concatenate([np.broadcast_to(part, (count, *part.shape[-2:])) for part in columns], axis=-1)


def _canonical(S: Array, given: Array, candidates: Array, targets: Array, rank: int) -> Array:
    """The `rank` combinations of `candidates` that best explain `targets`, with `given` partialled out.

    Each argument holds weights on the variables whose moment matrices are S (count, m, m).
    """
    if rank in (0, candidates.shape[-1]):
        return _join(len(S), candidates[:, :rank])
    weights = _join(len(S), given, candidates, targets)
    L = np.linalg.cholesky(weights.mT @ S @ weights)
    x, y = slice(given.shape[-1], -targets.shape[-1]), slice(-targets.shape[-1], None)
    whitened = np.linalg.solve(L[:, y, y], L[:, y, x])
    best = np.linalg.eigh(whitened.mT @ whitened).eigenvectors[..., -rank:]
    return candidates @ np.linalg.solve(L[:, x, x].mT, best)


class SideUpdate:
    """Johansen's restricted reduced-rank regression for side j, on many states at once, in a surface's frame.

    The combinations of ΔX that do not adjust are conditioned on. The known relations and the others are
    updated in turn, since each has its own restricted term.
    """

    def __init__(self, surface: Surface, j: int, restriction: Restriction) -> None:
        spec, rule = surface.spec, restriction.turned(surface.frames[j])
        self.surface, self.j, self.rule = surface, j, rule
        d, extra = spec.dims[j], np.eye(spec.n_restricted * spec.ranks[1 - j])
        variables = np.eye((spec.diff_lags + 2) * d + len(extra))
        self.lags, self.levels, self.changes = np.hsplit(variables, [spec.diff_lags * d, -d])
        self.given = np.hstack([self.lags, self.changes @ complement(rule.alpha)])
        self.known, self.others = (
            self.levels @ scipy.linalg.block_diag(basis, extra)
            for basis in (rule.known, rule.beta @ complement(rule.beta.T @ rule.known))
        )

    def _relations(self, S: Array, beta: Array, rho: Array) -> Array:
        count, s, targets = len(S), self.rule.known.shape[1], self.changes @ self.rule.alpha
        apart = np.linalg.qr(beta.mT @ self.rule.known, mode="complete").Q[..., s:]
        others = self.levels @ np.concatenate([beta, rho.mT], axis=-2) @ apart
        known = _canonical(S, _join(count, self.given, others), self.known, targets, s)
        others = _canonical(S, _join(count, self.given, known), self.others, targets, beta.shape[-1] - s)
        return _join(count, known, others)

    def __call__(self, states: Array) -> Array:
        """Update `states` (count, size) in place, and return their log-likelihoods."""
        spec, j, gram, count = self.surface.spec, self.j, self.surface.gram, len(states)
        factors, (d, e), r = unpack(states, spec), (spec.dims[j], spec.dims[1 - j]), spec.ranks[j]
        side, rho = factors.sides[j], factors.rho.mT if j else factors.rho
        S = np.array([side_moments(state, sizes_of(spec), gram, j) for state in states])
        relations = self._relations(S, side.beta, np.moveaxis(rho, 1, 2).reshape(count, r, rho[0].size // r))

        def regress(targets: Array, on: Array) -> Array:
            return np.linalg.solve(on.mT @ S @ on, on.mT @ S @ targets)

        loadings = regress(self.changes @ self.rule.alpha, _join(count, self.given, relations))[:, -r:]
        side.alpha[...] = self.rule.alpha @ loadings.mT
        errors = self.changes - relations @ side.alpha.mT
        B = regress(errors, self.lags)
        errors = errors - self.lags @ B
        side.B[...] = B.reshape(side.B.shape).mT
        factors.roots[j][...] = np.linalg.cholesky(np.linalg.inv(errors.mT @ S @ errors / (gram.n * e)))
        vectors = self.levels.T @ relations
        rho[...] = vectors[:, d:].reshape(count, spec.n_restricted, spec.ranks[1 - j], r).mT
        change_basis(factors, j, *orthonormalise(vectors[:, :d]))
        logs = [np.log(np.abs(np.diagonal(root, axis1=1, axis2=2))).mean(axis=1) for root in factors.roots]
        return gram.n * d * e * (logs[0] + logs[1] - (1 + np.log(2 * np.pi)) / 2)
