"""What the parts of the PyMC graph share: its numbers, its random arrays, and orthonormalising."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.core.spec import Array

type Tensor = Any


class Place(NamedTuple):
    """Where an array lies in a `Given` vector."""

    start: int
    shape: tuple[int, ...]

    def read(self, inputs: Sequence[Tensor]) -> Tensor:
        """The array, from the last vector of numbers among a variable's `inputs`, which a copied model has anew."""
        vector = next(value for value in reversed(inputs) if getattr(value, "dtype", None) == "float64")
        return pt.specify_shape(vector[self.start : self.start + math.prod(self.shape)].reshape(self.shape), self.shape)


class Given:
    """Turns numbers that depend on the data into parts of one input vector of the current model.

    As constants they would make each new panel compile again, and nutpie compiles slowly for many inputs.
    """

    def __init__(self) -> None:
        # Named data are kept in a trace, by which PyMC sees that they have not changed since.
        self.vector = pm.Data("numbers", np.zeros(0))

    def place(self, values: Any) -> Place:
        before = self.vector.get_value()
        self.vector.set_value(np.append(before, values))
        return Place(before.size, np.shape(values))

    def __call__(self, values: Any) -> Tensor:
        return self.place(values).read([self.vector])


def random_array(
    given: Given | None,
    name: str,
    kind: str,
    draw: Callable,
    logp: Callable,
    start: Array,
    transform: Any,
    *inputs: Tensor,
    unconstrained: bool = False,
) -> Tensor:
    """A random array, whose log-density is one number, that starts at `start`. Both functions get `inputs`.

    It carries the vector of `given` too, since PyMC lets a transform use nothing but its variable's inputs.
    If `unconstrained`, `start` is in the coordinates of `transform`.
    """
    n, carried, first = len(inputs), list(inputs), None
    if given is not None:
        carried, first = [*inputs, given.vector], given.place(start)

    def support_point(rv: Tensor, size: Tensor, *arguments: Tensor) -> Tensor:
        point = pt.constant(start) if first is None else first.read(arguments)
        return transform.backward(point, *arguments) if unconstrained else point

    shapes = [f"({','.join(f'i{i}{axis}' for axis in range(value.ndim))})" for i, value in enumerate(carried)]
    return pm.CustomDist(
        name,
        *carried,
        dist=lambda *arguments: draw(*arguments[:n]),
        logp=lambda value, *arguments: logp(value, *arguments[:n]),
        support_point=support_point,
        signature=f"{','.join(shapes)}->({','.join('abc'[: start.ndim])})",
        class_name=kind,
        default_transform=transform,
    )


def lower_triangle(entries: Tensor, d: int) -> Tensor:
    """The d × d matrix with these `entries`, row by row, on and below its diagonal."""
    return pt.zeros((d, d))[np.tril_indices(d)].set(entries)


def orthonormalise(basis: Tensor) -> Tensor:
    """The Q of a QR factorisation, through a Cholesky factor, whose gradient is safe at tied eigenvalues."""
    if basis.type.shape[1] == 1:
        return basis / pt.sqrt((basis**2).sum())  # Much quicker to compile.
    return pt.linalg.solve_triangular(pt.linalg.cholesky(basis.T @ basis), basis.T, lower=True).T
