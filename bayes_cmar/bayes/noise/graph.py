"""The errors' law in the PyMC graph."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.bayes.graph.tensors import Tensor


def both_sides(first: Tensor, matrices: Tensor, second: Tensor) -> Tensor:
    """``first @ matrix @ second.T`` for each of `matrices`, in a form that compiles to two plain products."""
    return pt.tensordot(pt.tensordot(matrices, first, [[1], [1]]), second, [[1], [1]])


class KroneckerLaw(NamedTuple):
    """Normal matrices whose covariance has these two precision roots."""

    root1: Tensor
    root2: Tensor

    def log_density(self, errors: Tensor, count: Tensor, dims: tuple[int, int]) -> Tensor:
        """Of `count` matrices, given as `errors` with the same cross-products."""
        squares = (both_sides(self.root1.T, errors, self.root2.T) ** 2).sum()
        logs = sum(d * pt.log(pt.abs(pt.diag(root))).sum() for d, root in zip(dims[::-1], self, strict=True))
        return count * (logs - 0.5 * dims[0] * dims[1] * np.log(2 * np.pi)) - 0.5 * squares

    def draw(self, count: int, dims: tuple[int, int]) -> Tensor:
        first, second = map(pt.linalg.inv, self)
        return first.T @ pm.Normal.dist(size=(count, *dims)) @ second
