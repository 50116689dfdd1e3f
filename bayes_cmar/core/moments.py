"""The cross-products through which the data enter the likelihood."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import unpack


class Rows(NamedTuple):
    """Observations, real or pseudo.

    ``free`` (n, q) holds the regressors with free coefficients, ``restricted`` (n,) the one restricted
    to the relations, and ``blocks`` (n, k + 2, d1, d2) the k lagged differences, the lagged level and
    the difference to be explained.
    """

    free: Array
    restricted: Array
    blocks: Array

    def relations(self, state: Array, spec: Spec) -> Array:
        """beta1' X_{t-1} beta2 plus the restricted term, (..., n, r1, r2)."""
        (one, two), rho, *_ = unpack(state[..., None, :], spec)
        value = one.beta.mT @ self.blocks[:, -2] @ two.beta
        return value + rho[..., 0, :, :] * self.restricted[:, None, None] if spec.n_restricted else value

    def residuals(self, state: Array, spec: Spec) -> Array:
        """The errors E_t that `state` implies, (..., n, d1, d2)."""
        one, two = unpack(state[..., None, :], spec).sides
        errors = self.blocks[:, -1] - one.alpha @ self.relations(state, spec) @ two.alpha.mT
        for i in range(spec.diff_lags):
            errors -= one.B[..., i, :, :] @ self.blocks[:, i] @ two.B[..., i, :, :].mT
        free = unpack(state, spec).free
        return errors - (self.free @ free.reshape(*free.shape[:-2], spec.n_cells)).reshape(errors.shape)

    @property
    def leverage(self) -> Array:
        """The share (n,) of each date's error that the free terms absorb. It is 1 at a one-date dummy."""
        return (np.linalg.qr(self.free).Q ** 2).sum(axis=1)

    def take(self, index: slice) -> "Rows":
        return Rows(*(part[index] for part in self))

    def weighted(self, weights: Array) -> "Rows":
        return Rows(*((part.T * np.sqrt(weights)).T.copy() for part in self))

    def compressed(self, ridge: float = 0.0) -> "Rows":
        """Triangular pseudo-observations with the same cross-products, plus `ridge` on the free ones."""
        n, q = self.free.shape
        matrix = np.column_stack([self.free, self.restricted, self.blocks.reshape(n, -1)])
        if ridge:
            matrix = np.vstack([matrix, np.sqrt(ridge) * np.eye(q, matrix.shape[1])])
        R = scipy.linalg.qr(matrix, mode="r", overwrite_a=True, check_finite=False)[0][: matrix.shape[1]]
        return Rows(R[:, :q].copy(), R[:, q].copy(), R[:, q + 1 :].reshape(-1, *self.blocks.shape[1:]).copy())


@dataclass(frozen=True)
class Moments:
    """Triangular pseudo-observations standing for `n` dates. Nothing that uses them depends on n for cost.

    The first q of them determine the free coefficients; the rest have those terms partialled out.
    """

    spec: Spec
    rows: Rows
    n: int

    @property
    def partialled(self) -> Rows:
        return self.rows.take(slice(self.spec.n_free, None))

    def with_ridge(self, ridge: float) -> "Moments":
        """The moments under a conjugate prior of precision `ridge` on the free coefficients."""
        return Moments(self.spec, self.rows.compressed(ridge), self.n)

    def with_free(self, state: Array, shocks: Array | None = None) -> Array:
        """`state` with the best free coefficients given the rest.

        With `shocks` (..., q, d1, d2), distributed like the errors, they are a draw from their
        conditional normal law instead.
        """
        q = self.spec.n_free
        state = state.copy()
        if q:
            free = unpack(state, self.spec).free
            free[...] = 0.0
            head = self.rows.take(slice(q))
            target = head.residuals(state, self.spec) + (0.0 if shocks is None else shocks)
            free[...] = (np.linalg.inv(head.free) @ target.reshape(*free.shape[:-2], -1)).reshape(free.shape)
        return state
