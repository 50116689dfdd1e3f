"""Maps from PyMC's unconstrained space that follow other variables, which their own variable takes as inputs.

Each is close to its variable's posterior given those others. It is thus non-centred where the prior rules and centred
where the data do, and NUTS meets no funnel in either case. They are coordinates only, and change no density.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
import scipy.fft
from pymc.logprob.transforms import Transform

from bayes_cmar.bayes.graph.tensors import Given, Tensor, lower_triangle
from bayes_cmar.core.spec import Array


def _followed(inputs: Sequence[Tensor]) -> list[Tensor]:
    """The inputs that a `random_array` was given, without its size, its `Given` vector and its generators."""
    return [value for value in inputs if getattr(value, "dtype", None) == "float64"][:-1]


class Rescaled(Transform):
    """What the `inner` map gives, a vector of `size` entries, times the exponential of the one input."""

    name, ndim_supp = "white", 1

    def __init__(self, inner: Transform, size: int) -> None:
        self.inner, self.size = inner, size

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.inner.backward(value, *inputs) * pt.exp(_followed(inputs)[0])

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.inner.forward(value * pt.exp(-_followed(inputs)[0]), *inputs)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.inner.log_jac_det(value, *inputs) + self.size * _followed(inputs)[0]


class WishartRoot(Transform):
    """The lower triangle of a precision's root, by Bartlett's decomposition of its posterior given a fixed `scatter`.

    The inputs are the Wishart prior's inverse scale and its degrees of freedom.
    """

    name, ndim_supp = "white", 1

    def __init__(self, scatter: Array, count: int, given: Given) -> None:
        self.p, self.scatter, self.count = len(scatter), given.place(scatter), given.place(count)
        self.lower = np.tril_indices(self.p)
        self.diagonal = np.flatnonzero(self.lower[0] == self.lower[1])

    def _posterior(self, inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """The lower triangular V with V'V the inverse scale, and the degrees of freedom of Bartlett's pivots."""
        inverse_scale, freedom = _followed(inputs)
        total = inverse_scale + self.scatter.read(inputs)
        return pt.linalg.cholesky(total[::-1, ::-1])[::-1, ::-1].T, freedom + self.count.read(inputs) - np.arange(
            self.p
        )

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        V, degrees = self._posterior(inputs)
        pivots = pt.sqrt(degrees) * pt.exp(value[self.diagonal] / pt.sqrt(2 * degrees))
        bartlett = lower_triangle(value[self.diagonal].set(pivots), self.p)
        return pt.linalg.solve_triangular(V, bartlett, lower=True)[self.lower]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        V, degrees = self._posterior(inputs)
        bartlett = (V @ lower_triangle(value, self.p))[self.lower]
        pivots = bartlett[self.diagonal]
        return pivots.set(pt.sqrt(2 * degrees) * pt.log(pivots / pt.sqrt(degrees)))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        V, degrees = self._posterior(inputs)
        pivots = (value[self.diagonal] / pt.sqrt(2 * degrees)).sum() - 0.5 * self.p * math.log(2)
        return pivots - (np.arange(1, self.p + 1) * pt.log(pt.diag(V))).sum()


class SmoothedPath(Transform):
    """An autoregression's path, by its cosine transform, in which its prior's precision is all but diagonal.

    The inputs are phi, sigma and the precision with which `signal` (n,) measures the path, but for its mean.
    """

    name, ndim_supp = "white", 1

    def __init__(self, signal: Array, given: Given) -> None:
        self.n = n = len(signal)
        self.signal = given.place(scipy.fft.dct(signal, norm="ortho"))
        self.angles = np.pi * np.arange(n) / n
        self.norms = np.sqrt(np.where(self.angles > 0, 2, 1) / n)
        # PyTensor has no compiled FFT. Splitting each date into a block and an offset, as cos(a + b) allows, spares
        # an n × n matrix.
        width = math.isqrt(n) + 1
        starts, offsets = np.outer(np.arange(0, n, width), self.angles), np.outer(np.arange(width) + 0.5, self.angles)
        self.by_block = np.hstack([np.cos(starts), -np.sin(starts)]) * np.tile(self.norms, 2)
        self.by_offset = np.hstack([np.cos(offsets), np.sin(offsets)])

    def _posterior(self, inputs: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """The mean and the precision of each cosine's coefficient."""
        phi, sigma, weight = _followed(inputs)
        ends = 2 * (self.norms * np.cos(self.angles / 2)) ** 2
        prior = ((1 - phi) ** 2 + phi * (2 - 2 * np.cos(self.angles)) + phi * (1 - phi) * ends) / sigma**2
        weights = pt.where(self.angles > 0, weight, 0)
        return self.signal.read(inputs) * weights / (prior + weights), prior + weights

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, precision = self._posterior(inputs)
        coefficients = mean + value / pt.sqrt(precision)
        path = (self.by_block * pt.concatenate([coefficients, coefficients])) @ self.by_offset.T
        return path.ravel()[: self.n]

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        mean, precision = self._posterior(inputs)
        shape = len(self.by_block), len(self.by_offset)
        padded = pt.zeros(math.prod(shape))[: self.n].set(value).reshape(shape)
        halves = ((padded @ self.by_offset) * self.by_block).sum(axis=0)
        return (halves[: self.n] + halves[self.n :] - mean) * pt.sqrt(precision)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return -0.5 * pt.log(self._posterior(inputs)[1]).sum()
