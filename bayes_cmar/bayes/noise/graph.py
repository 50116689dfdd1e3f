"""The errors' law in the PyMC graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.bayes.graph.tensors import Tensor

_CORE_SHAPES = {"root1": "(a,a)", "root2": "(b,b)", "root": "(p,p)", "nu": "()", "h": "(s)"}


def both_sides(first: Tensor, matrices: Tensor, second: Tensor) -> Tensor:
    """``first @ matrix @ second.T`` for each of `matrices`, in a form that compiles to two plain products."""
    return pt.tensordot(pt.tensordot(matrices, first, [[1], [1]]), second, [[1], [1]])


class ErrorLaw(NamedTuple):
    """Independent matrices with mean zero. Each part that is left out is as in the paper's model.

    Attributes
    ----------
    root1, root2 : the precision roots of a Kronecker covariance.
    root : (p, p), the precision root of a full covariance, which replaces it. Cells are taken row by row.
    nu : the degrees of freedom of Student-t tails.
    h : (count,), the log of the factor on each matrix's covariance.
    """

    root1: Tensor
    root2: Tensor
    root: Tensor = None
    nu: Tensor = None
    h: Tensor = None

    @property
    def parts(self) -> dict[str, Tensor]:
        return {name: part for name, part in zip(self._fields, self, strict=True) if part is not None}

    @property
    def signature(self) -> str:
        """The `parts` in the signature of a random variable that takes them as inputs."""
        return ",".join(_CORE_SHAPES[name] for name in self.parts)

    def with_parts(self, inputs: Sequence[Tensor]) -> "ErrorLaw":
        """The same kind of law, with the first of `inputs` as its `parts`."""
        return ErrorLaw(**dict(zip(self.parts, inputs, strict=False)))

    def widened(self, scale: float) -> "ErrorLaw":
        """The law of `scale` times these matrices."""
        return self._replace(root1=self.root1 / scale, root=None if self.root is None else self.root / scale)

    @property
    def weighs_dates(self) -> bool:
        return self.nu is not None or self.h is not None

    def log_density(self, errors: Tensor, count: Tensor, dims: tuple[int, int]) -> Tensor:
        """Of `count` matrices. Unless the law `weighs_dates`, any `errors` with the same cross-products will do."""
        p, nu, h = dims[0] * dims[1], self.nu, self.h
        if self.root is None:
            white = both_sides(self.root1.T, errors, self.root2.T)
            powers = [(dims[1], self.root1), (dims[0], self.root2)]
        else:
            white, powers = errors.reshape((-1, p)) @ self.root, [(1, self.root)]
        logs = sum(power * pt.log(pt.abs(pt.diag(root))).sum() for power, root in powers)
        total = count * (logs - 0.5 * p * np.log(2 * np.pi))
        if not self.weighs_dates:
            return total - 0.5 * (white**2).sum()
        squares = (white**2).sum(axis=tuple(range(1, white.ndim)))
        if h is not None:
            squares, total = squares * pt.exp(-h), total - 0.5 * p * h.sum()
        if nu is None:
            return total - 0.5 * squares.sum()
        total += count * (pt.gammaln((nu + p) / 2) - pt.gammaln(nu / 2) - 0.5 * p * pt.log(nu / 2))
        return total - 0.5 * (nu + p) * pt.log1p(squares / nu).sum()

    def draw(self, count: int, dims: tuple[int, int]) -> Tensor:
        white = pm.Normal.dist(size=(count, *dims))
        if self.root is None:
            errors = pt.linalg.inv(self.root1).T @ white @ pt.linalg.inv(self.root2)
        else:
            errors = (white.reshape((count, dims[0] * dims[1])) @ pt.linalg.inv(self.root)).reshape((count, *dims))
        if self.nu is not None:
            errors *= pt.sqrt(self.nu / pm.ChiSquared.dist(self.nu, size=count))[:, None, None]
        return errors if self.h is None else errors * pt.exp(self.h / 2)[:, None, None]
