"""The errors' covariance, Kronecker or full, held as the roots of its inverse."""

from typing import NamedTuple

import numpy as np

from bayes_cmar.core.spec import Array


class Roots(NamedTuple):
    """Lower triangular matrices (..., d, d), indexed by side, with ``root @ root.T`` the inverse of Sigma."""

    rows: Array
    cols: Array

    def Sigma(self, j: int) -> Array:
        inverse = np.linalg.inv(self[j])
        return inverse.mT @ inverse

    def whiten(self, errors: Array) -> Array:
        """Turn `errors` (..., n, d1, d2) with this covariance into independent standard normals."""
        return self.rows.mT[..., None, :, :] @ errors @ self.cols[..., None, :, :]

    def colour(self, white: Array) -> Array:
        """Undo `whiten`."""
        return np.linalg.inv(self.rows).mT[..., None, :, :] @ white @ np.linalg.inv(self.cols)[..., None, :, :]

    @property
    def log_normaliser(self) -> Array:
        """The log of the normal density of an error of zero."""
        first, second = (np.log(np.abs(np.diagonal(root, axis1=-2, axis2=-1))).sum(-1) for root in self)
        d1, d2 = self.rows.shape[-1], self.cols.shape[-1]
        return d2 * first + d1 * second - 0.5 * (d1 * d2) * np.log(2 * np.pi)

    @property
    def conditional_sd(self) -> Array:
        """Each cell's standard deviation (..., d1, d2) given the later cells, read row by row."""
        one, two = (np.abs(np.diagonal(root, axis1=-2, axis2=-1)) for root in self)
        return 1 / (one[..., :, None] * two[..., None, :])

    def assign(self, roots: tuple[Array, Array]) -> None:
        """Overwrite these views of a state."""
        self.rows[...], self.cols[...] = roots


class FullRoot(NamedTuple):
    """Any covariance of the cells, read row by row. It does what `Roots` does, with one `root` (..., p, p)."""

    root: Array
    dims: tuple[int, int]

    @property
    def Sigma(self) -> Array:
        inverse = np.linalg.inv(self.root)
        return inverse.mT @ inverse

    def whiten(self, errors: Array) -> Array:
        return (errors.reshape(*errors.shape[:-2], self.root.shape[-1]) @ self.root).reshape(errors.shape)

    def colour(self, white: Array) -> Array:
        return FullRoot(np.linalg.inv(self.root), self.dims).whiten(white)

    @property
    def log_normaliser(self) -> Array:
        return -(np.log(self.conditional_sd) + 0.5 * np.log(2 * np.pi)).sum(axis=(-2, -1))

    @property
    def conditional_sd(self) -> Array:
        return 1 / np.diagonal(self.root, axis1=-2, axis2=-1).reshape(*self.root.shape[:-2], *self.dims)
