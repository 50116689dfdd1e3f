"""Maps from PyMC's unconstrained space in which zero is the mode and a unit is a posterior sd."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_cmar.bayes.stiefel import Tensor
from bayes_cmar.core.spec import Array


class Whitened(Transform):
    """value = centre + x @ moves, with x flattened."""

    name = "white"

    def __init__(self, centre: Array, moves: Array) -> None:
        self.centre, self.moves, self.inverse = centre, moves, np.linalg.pinv(moves)
        self.log_volume = np.log(np.linalg.svdvals(moves)).sum()
        self.ndim_supp = centre.ndim

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.centre + (value.ravel() @ self.moves).reshape(self.centre.shape)

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        return ((value - self.centre).ravel() @ self.inverse).reshape(self.centre.shape)

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return pt.constant(self.log_volume)


class WhitenedPair(Whitened):
    """The two factors of a Kronecker product, end to end, as (exp(s)·first, exp(-s)·second).

    `centre` is (first, second, s), and `moves` keep first at right angles to its unit centre.
    """

    def __init__(self, centre: Array, moves: Array, n_first: int) -> None:
        super().__init__(centre, moves)
        self.n_first = n_first
        self.signs = np.where(np.arange(len(centre) - 1) < n_first, 1.0, -1.0)

    def backward(self, value: Tensor, *_: Tensor) -> Tensor:
        point = super().backward(value)
        return point[:-1] * pt.exp(self.signs * point[-1])

    def forward(self, value: Tensor, *_: Tensor) -> Tensor:
        # The likelihood and the prior are the same if both factors change sign.
        scale = value[: self.n_first] @ self.centre[: self.n_first]
        point = pt.concatenate([value * pt.sign(scale) * pt.abs(scale) ** -self.signs, pt.log(pt.abs(scale))[None]])
        return (point - self.centre) @ self.inverse

    def log_jac_det(self, value: Tensor, *_: Tensor) -> Tensor:
        return self.log_volume + self.signs.sum() * super().backward(value)[-1]

    @property
    def mode(self) -> Array:
        return self.centre[:-1] * np.exp(self.signs * self.centre[-1])
