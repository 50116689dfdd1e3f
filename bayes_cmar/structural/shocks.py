"""What a shock does on its own date, under the Kronecker covariance or under any other."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.spec import Array

ShockKind = Literal["generalised", "orthogonalised", "unit"]
Grouping = Literal["cell", "row", "col"]
# Each side's positions from first to last in the orthogonalisation.
type Orders = tuple[list[int], list[int]]
# The position of the shocked row and of the shocked column; None for the whole side.
type Shocked = tuple[int | None, int | None]


def _deviations(Sigma: Array) -> Array:
    return np.sqrt(np.diagonal(Sigma, axis1=-2, axis2=-1))


def _ordered_root(Sigma: Array, order: list[int] | Array) -> Array:
    """The Cholesky factor for the ordering `order`, with its rows and columns back in their places."""
    back = np.argsort(order)
    return np.linalg.cholesky(Sigma[..., order, :][..., order])[..., back, :][..., back]


@dataclass(frozen=True, eq=False)
class KroneckerShocks:
    """Shocks under Sigma2 ⊗ Sigma1, each (n, d, d). An impact is u1 u2', with a factor from each side."""

    Sigmas: tuple[Array, Array]
    kind: ShockKind
    orders: Orders

    def _members(self, j: int, kind: ShockKind) -> Array:
        """(n, d, d), whose column i is side j's factor of a shock to its member i."""
        Sigma = self.Sigmas[j]
        if kind == "unit":
            return np.broadcast_to(np.eye(Sigma.shape[-1]), Sigma.shape)
        return Sigma / _deviations(Sigma)[:, None] if kind == "generalised" else _ordered_root(Sigma, self.orders[j])

    def _whole(self, j: int) -> Array:
        """(n, d), side j's factor of a shock to the mean of its standardised errors."""
        if self.kind == "unit":
            return np.ones(self.Sigmas[j].shape[:-1])
        weights = 1 / _deviations(self.Sigmas[j])
        moved = (self.Sigmas[j] * weights[:, None]).sum(axis=-1)
        return moved / np.sqrt((weights * moved).sum(axis=-1, keepdims=True))

    def impact(self, target: Shocked) -> Array:
        """The errors (n, d1, d2) at the date of a shock."""
        first, second = (
            self._whole(j) if i is None else self._members(j, self.kind)[..., i] for j, i in enumerate(target)
        )
        return first[:, :, None] * second[:, None]

    @property
    def dense(self) -> "FullShocks":
        dims = (self.Sigmas[0].shape[-1], self.Sigmas[1].shape[-1])
        return FullShocks(kron(*self.Sigmas), dims, self.kind, self.orders)

    def variances(self, weights: Array, by: Grouping) -> tuple[Array, Array]:
        """The variance (n, m) of Σ weights·E for `weights` (n, m, d1, d2), and its parts (n, m, d1, d2).

        Summed over a row, or a column, the parts are what that source explains.
        """

        def parts(first: ShockKind, second: ShockKind) -> Array:
            return (self._members(0, first).mT[:, None] @ weights @ self._members(1, second)[:, None]) ** 2

        apart: ShockKind = "orthogonalised"
        found = parts(apart, apart)
        total = found.sum(axis=(-2, -1))
        if self.kind != apart:
            # Summing orthogonal parts over a side conditions on all of that side's errors at once.
            found = parts(apart if by == "col" else self.kind, apart if by == "row" else self.kind)
        return total, found


@dataclass(frozen=True, eq=False)
class FullShocks:
    """The same shocks under covariances `Sigma` (n, p, p) of the cells, which are taken row by row.

    Cells are orthogonalised row by row, and column by column when the source is a column. This holds (d1·d2)²
    numbers for each draw, so callers thin the draws.
    """

    Sigma: Array
    dims: tuple[int, int]
    kind: ShockKind
    orders: Orders

    @cached_property
    def _known(self) -> dict[Grouping, Array]:
        return {}

    @property
    def _cells(self) -> Array:
        return np.arange(self.Sigma.shape[-1]).reshape(self.dims)

    def _loadings(self, by: Grouping) -> Array:
        """(n, p, p): the errors' covariances with orthonormal shocks, which span each source in turn."""
        if by not in self._known:
            cells, Sigma = self._cells[np.ix_(*self.orders)], self.Sigma
            sources = {"cell": cells.reshape(-1, 1), "row": cells, "col": cells.T}[by]
            if self.kind == "orthogonalised":
                self._known[by] = _ordered_root(Sigma, sources.ravel())
            else:
                self._known[by] = np.empty(Sigma.shape)
                for own in sources:
                    root = np.linalg.cholesky(Sigma[:, own][..., own])
                    self._known[by][..., own] = Sigma[..., own] @ np.linalg.inv(root).mT
        return self._known[by]

    @property
    def dense(self) -> "FullShocks":
        return self

    def split(self, errors: Array, by: Grouping) -> Array:
        """The parts (n, sources, dates, p) of `errors` (n, dates, p) that are due to each row, or to each column."""
        loadings = self._loadings(by)
        shocks = np.linalg.solve(loadings, errors.mT)
        sources = self._cells if by == "row" else self._cells.T
        return np.stack([(loadings[..., own] @ shocks[:, own]).mT for own in sources], axis=1)

    def impact(self, target: Shocked) -> Array:
        """As `KroneckerShocks.impact`."""
        own = self._cells[tuple(slice(None) if i is None else i for i in target)].ravel()
        loadings = self._loadings("row" if target[1] is None else "col" if target[0] is None else "cell")[..., own]
        inner = loadings[:, own]
        direction = (inner / np.linalg.norm(inner, axis=-1, keepdims=True)).sum(axis=1)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        return (loadings @ direction[..., None]).reshape(-1, *self._cells.shape)

    def variances(self, weights: Array, by: Grouping) -> tuple[Array, Array]:
        """As `KroneckerShocks.variances`."""
        flat = weights.reshape(*weights.shape[:2], -1)
        return (flat @ self.Sigma * flat).sum(axis=-1), (flat @ self._loadings(by)).reshape(weights.shape) ** 2


type Shocks = KroneckerShocks | FullShocks
