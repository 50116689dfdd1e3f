"""Geometry of subspaces, each given by a basis (..., d, r)."""

import numpy as np

from bayes_cmar.core.kronecker import unvec
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.errors import SpecificationError

# The first label with this share of the largest weight is solved for, so that a near tie cannot flip the choice.
_LARGE_ENOUGH = 0.5


def projector(basis: Array) -> Array:
    Q = orthonormalise(basis)[0]
    return Q @ Q.mT


def principal_angles(basis: Array, other: Array) -> Array:
    """The principal angles in radians, largest first, between spaces of equal dimension."""
    Q, P = orthonormalise(basis)[0], orthonormalise(other)[0]
    overlap = P.mT @ Q
    if Q.shape[-1] == 1:
        return np.arctan2(np.linalg.norm(Q - P * overlap, axis=-2), np.abs(overlap[..., 0]))
    # Cosines alone cannot resolve angles below 1e-8, nor sines those near a right angle.
    return np.arctan2(np.linalg.svdvals(Q - P @ overlap), np.linalg.svdvals(overlap)[..., ::-1])


def mean_space(bases: Array) -> tuple[Array, Array]:
    """The space nearest on average to `bases` (n, d, r), and the mean projector's eigenvalues, descending."""
    values, vectors = np.linalg.eigh(projector(bases).mean(axis=0))
    return vectors[:, ::-1][:, : bases.shape[-1]], values[::-1]


def pivots_of(space: Array) -> list[int]:
    """Labels, in their order, for which the relations in the standardised `space` (d, r) are well determined."""
    left, chosen = orthonormalise(space)[0], []
    for _ in range(space.shape[1]):
        sizes = np.linalg.norm(left, axis=1)
        chosen.append(int(np.argmax(sizes >= _LARGE_ENOUGH * sizes.max())))
        direction = left[chosen[-1]] / np.linalg.norm(left[chosen[-1]])
        left = left - np.outer(left @ direction, direction)
    return sorted(chosen)


def normalise(basis: Array, c: Array) -> Array:
    """The basis of the same space for which c' beta = I."""
    if c.shape != basis.shape[-2:]:
        raise SpecificationError(f"the normalisation c must have shape {basis.shape[-2:]}, not {c.shape}")
    try:
        return basis @ np.linalg.inv(c.T @ basis)
    except np.linalg.LinAlgError:
        raise SpecificationError("c' beta is singular, so this normalisation does not exist") from None


def nearest_spaces(vectors: Array, dims: tuple[int, int], ranks: Ranks) -> list[Array]:
    """The row and column spaces that hold most of `vectors` (d1·d2, n), by two singular value fits."""
    matrices = unvec(vectors.T, dims)
    sides = zip((matrices, matrices.mT), ranks, strict=True)
    return [np.linalg.svd(np.hstack(list(part)), full_matrices=False).U[:, :r] for part, r in sides]


def bases(states: Array, spec: Spec, j: int) -> Array:
    """Side j's bases in standardised units."""
    return unpack(states, spec).sides[j].beta


def largest_angles(states: Array, spec: Spec, j: int, space: Array) -> Array:
    """The largest principal angle, in degrees and standardised units, from each state's space to `space`."""
    return np.degrees(principal_angles(bases(states, spec, j), space)[..., 0])
