"""The cross-products through which the data enter the likelihood."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import drift_of, unpack


class Rows(NamedTuple):
    """Observations, real or pseudo.

    ``free`` (n, q) holds the regressors with free coefficients, ``restricted`` (n, m) those restricted
    to the relations, and ``blocks`` (n, k + 2, d1, d2) the k lagged differences, the lagged level and
    the difference to be explained. With a drift, ``restricted`` starts with the constant and ends with the date.
    """

    free: Array
    restricted: Array
    blocks: Array

    def relations(self, state: Array, spec: Spec) -> Array:
        """beta1' X_{t-1} beta2 plus the restricted terms, (..., n, r1, r2)."""
        (one, two), rho, *_ = unpack(state[..., None, :], spec)
        value = one.beta.mT @ self.blocks[..., -2, :, :] @ two.beta
        for i in range(spec.n_restricted):
            value = value + rho[..., i, :, :] * self.restricted[:, i, None, None]
        if spec.drifting:
            value -= one.beta.mT @ drift_of(state[..., None, :], spec) @ two.beta * self.restricted[:, -1, None, None]
        return value

    def detrended(self, drift: Array) -> "Rows":
        """The rows of X - M·t, without the date."""
        shares = np.repeat(self.restricted[:, :1], self.blocks.shape[1], axis=1)
        shares[:, -2] = self.restricted[:, -1]
        return Rows(self.free, self.restricted[:, :-1], self.blocks - shares[..., None, None] * drift)

    def residuals(self, state: Array, spec: Spec) -> Array:
        """The errors E_t that `state` implies, (..., n, d1, d2)."""
        one, two = unpack(state[..., None, :], spec).sides
        errors = self.blocks[..., -1, :, :] - one.alpha @ self.relations(state, spec) @ two.alpha.mT
        for i in range(spec.diff_lags):
            errors -= one.B[..., i, :, :] @ self.blocks[..., i, :, :] @ two.B[..., i, :, :].mT
        if spec.drifting:
            drift = drift_of(state[..., None, :], spec)
            steady = drift - (one.B @ drift[..., None, :, :] @ two.B.mT).sum(axis=-3)
            errors -= steady * self.restricted[:, 0, None, None]
        free = unpack(state, spec).free
        return errors - (self.free @ free.reshape(*free.shape[:-2], spec.n_cells)).reshape(errors.shape)

    @property
    def leverage(self) -> Array:
        """The share (n,) of each date's error that the free terms absorb. It is 1 at a one-date dummy."""
        return (np.linalg.qr(self.free).Q ** 2).sum(axis=1)

    def take(self, index: slice) -> "Rows":
        return Rows(self.free[index], self.restricted[index], self.blocks[..., index, :, :, :])

    def weighted(self, weights: Array) -> "Rows":
        return Rows(*((part.T * np.sqrt(weights)).T.copy() for part in self))

    def compressed(self, ridge: float = 0.0) -> "Rows":
        """Triangular pseudo-observations with the same cross-products, plus `ridge` on the free ones."""
        n, q = self.free.shape
        matrix = np.column_stack([self.free, self.restricted, self.blocks.reshape(n, -1)])
        if ridge:
            matrix = np.vstack([matrix, np.sqrt(ridge) * np.eye(q, matrix.shape[1])])
        # The mode "r" would also clear the thousands of rows below the triangle.
        R = scipy.linalg.qr(matrix, mode="raw", overwrite_a=True, check_finite=False)[1]
        free, restricted, blocks = np.hsplit(R, [q, q + self.restricted.shape[1]])
        return Rows(free.copy(), restricted.copy(), blocks.reshape(-1, *self.blocks.shape[1:]).copy())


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

    @property
    def mean_drift(self) -> Array:
        """The mean change of the rows that drift, which is the first guess at their drift."""
        _, restricted, blocks = self.partialled
        if not self.spec.drifting:
            return np.zeros((0, self.spec.dims[1]))
        constant = restricted[:, 0]
        return np.tensordot(constant, blocks[:, -1, list(self.spec.drifting)], 1) / (constant @ constant)

    def without_drift(self, state: Array) -> "Moments":
        """The moments of X - M·t at the drift of `state`, for the model that has none."""
        if not self.spec.drifting:
            return self
        return Moments(replace(self.spec, drifting=()), self.rows.detrended(drift_of(state, self.spec)), self.n)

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
