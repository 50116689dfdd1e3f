"""Maps from PyMC's unconstrained space in which zero is the mode and a unit is a posterior sd."""

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_cmar.bayes.graph.tensors import Given, Tensor
from bayes_cmar.core.spec import Array


class Whitened(Transform):
    """value = centre + x @ moves, with x flattened. Its variable must be a `random_array` with the same `given`."""

    name = "white"

    def __init__(self, centre: Array, moves: Array, given: Given) -> None:
        self.shape, self.ndim_supp = centre.shape, centre.ndim
        self.centre, self.moves, self.inverse = map(given.place, (centre, moves, np.linalg.pinv(moves)))
        self.log_volume = given.place(np.log(np.linalg.svdvals(moves)).sum())

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.centre.read(inputs) + (value.ravel() @ self.moves.read(inputs)).reshape(self.shape)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return ((value - self.centre.read(inputs)).ravel() @ self.inverse.read(inputs)).reshape(self.shape)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.log_volume.read(inputs)


class WhitenedPair(Whitened):
    """The two factors of a Kronecker product, end to end, as (exp(s)·first, exp(-s)·second).

    `centre` is (first, second, s), and `moves` keep first at right angles to its unit centre.
    """

    def __init__(self, centre: Array, moves: Array, n_first: int, given: Given) -> None:
        super().__init__(centre, moves, given)
        self.n_first = n_first
        self.signs = np.where(np.arange(len(centre) - 1) < n_first, 1.0, -1.0)
        self.mode = centre[:-1] * np.exp(self.signs * centre[-1])

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        point = super().backward(value, *inputs)
        return point[:-1] * pt.exp(self.signs * point[-1])

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        # The likelihood and the prior are the same if both factors change sign.
        scale = value[: self.n_first] @ self.centre.read(inputs)[: self.n_first]
        point = pt.concatenate([value * pt.sign(scale) * pt.abs(scale) ** -self.signs, pt.log(pt.abs(scale))[None]])
        return (point - self.centre.read(inputs)) @ self.inverse.read(inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.log_volume.read(inputs) + self.signs.sum() * super().backward(value, *inputs)[-1]
