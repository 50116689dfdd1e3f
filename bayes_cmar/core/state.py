"""A state's factors, and the changes of basis and scale that leave its model the same."""

from typing import NamedTuple

import numpy as np

from bayes_cmar.core.blocks import Side, split, state_size
from bayes_cmar.core.covariance import Roots
from bayes_cmar.core.spec import Array, Spec


class Factors(NamedTuple):
    """Writable views of a state: both sides, rho (regressors, r1, r2), free (q, d1, d2) and the covariance."""

    sides: tuple[Side, Side]
    rho: Array
    free: Array
    roots: Roots

    @property
    def by_name(self) -> dict[str, Array]:
        """The blocks, named as in their table."""
        sides = {f"{name}{j + 1}": part for j in (0, 1) for name, part in zip(Side._fields, self.sides[j], strict=True)}
        return sides | {"root1": self.roots.rows, "root2": self.roots.cols, "rho": self.rho, "free": self.free}


def unpack(state: Array, spec: Spec) -> Factors:
    parts = split(state, spec)
    one, two = (Side(parts[f"alpha{j}"], parts[f"beta{j}"], parts[f"B{j}"]) for j in (1, 2))
    return Factors((one, two), parts["rho"], parts["free"], Roots(parts["root1"], parts["root2"]))


def drift_of(state: Array, spec: Spec) -> Array:
    """M (..., d1, d2), which is zero outside the rows that drift."""
    drift = np.zeros((*state.shape[:-1], *spec.dims))
    drift[..., list(spec.drifting), :] = split(state, spec)["drift"]
    return drift


def with_ranks(state: Array, spec: Spec, other: Spec) -> Array:
    """One state under `other`, which differs in its ranks. Relations are cut, or added with no loading."""
    new = np.zeros(state_size(other))
    old, factors = unpack(state, spec), unpack(new, other)
    for source, side in zip(old.sides, factors.sides, strict=True):
        kept = min(source.beta.shape[1], side.beta.shape[1])
        side.beta[...] = np.linalg.qr(source.beta, mode="complete").Q[:, : side.beta.shape[1]]
        side.alpha[:, :kept], side.beta[:, :kept] = source.alpha[:, :kept], source.beta[:, :kept]
        side.B[...] = source.B
    factors.roots.assign(old.roots)
    shared = tuple(slice(n) for n in np.minimum(old.rho.shape, factors.rho.shape))
    factors.rho[shared], factors.free[...] = old.rho[shared], old.free
    split(new, other)["drift"][...] = split(state, spec)["drift"]
    return new


def pair_names(spec: Spec) -> list[str]:
    """What each of the `kronecker_pairs` is."""
    loadings = ["alpha"] if spec.n_relations else []
    return [*loadings, *["B"] * spec.diff_lags, "root"]


def kronecker_pairs(factors: Factors) -> list[tuple[Array, Array]]:
    """The (row, column) factors of which only the product is identified: alpha, each B, then root."""
    one, two = factors.sides
    pairs = [(one.alpha, two.alpha)] if one.alpha.shape[-1] else []
    pairs += [(one.B[..., i, :, :], two.B[..., i, :, :]) for i in range(one.B.shape[-3])]
    return [*pairs, factors.roots]


def change_basis(factors: Factors, j: int, beta: Array, link: Array) -> None:
    """Replace side j's beta, which equals ``beta @ link``, keeping the model the same."""
    side = factors.sides[j]
    side.beta[...] = beta
    side.alpha[...] = side.alpha @ link.mT
    if factors.rho.size:
        rho = factors.rho.mT if j else factors.rho
        rho[...] = np.linalg.solve(link.mT[..., None, :, :], rho)


def orthonormalise(basis: Array) -> tuple[Array, Array]:
    """(Q, R) with ``basis = Q @ R`` and R's diagonal positive, accurate in every row whatever its scale."""
    if basis.shape[-1] == 0:
        return basis.copy(), np.zeros((*basis.shape[:-2], 0, 0))
    if basis.shape[-1] == 1:
        length = np.linalg.norm(basis, axis=-2, keepdims=True)
        return basis / length, length
    # Householder's method keeps small rows accurate only if the large ones come first.
    order = np.argsort(-np.abs(basis).max(axis=-1), axis=-1)[..., None]
    Q, R = np.linalg.qr(np.take_along_axis(basis, order, axis=-2))
    signs = np.where(np.diagonal(R, axis1=-2, axis2=-1) < 0, -1.0, 1.0)
    return np.take_along_axis(Q, np.argsort(order, axis=-2), axis=-2) * signs[..., None, :], R * signs[..., None]


def with_orthonormal_betas(state: Array, spec: Spec) -> Array:
    """A copy of `state` that describes the same model with orthonormal betas."""
    state = state.copy()
    factors = unpack(state, spec)
    for j, side in enumerate(factors.sides):
        change_basis(factors, j, *orthonormalise(side.beta))
    return state


def identify(state: Array, spec: Spec, reference: Array | None = None) -> Array:
    """Remove the signs, rotations and splits of scale that the likelihood cannot see.

    Betas become orthonormal and each row factor gets unit norm. Without a `reference`, beta holds A's
    right singular vectors, each with its largest entry positive, and A2 and each B2 have a positive
    trace. With one, each factor is turned to lie as close as it can to the reference's.
    """
    state = with_orthonormal_betas(state, spec)
    factors = unpack(state, spec)
    target = None if reference is None else unpack(reference, spec)
    for j, side in enumerate(factors.sides if spec.n_relations else ()):
        if target is None:
            turn = np.linalg.svd(side.alpha, full_matrices=False).Vh.mT
            turned = side.beta @ turn
            turn = turn * np.sign(np.take_along_axis(turned, np.abs(turned).argmax(-2)[..., None, :], -2))
        else:
            turn = _nearest_orthogonal(side.beta.mT @ target.sides[j].beta)
        change_basis(factors, j, side.beta @ turn, turn.mT)
    for root in factors.roots:
        root *= np.sign(np.diagonal(root, axis1=-2, axis2=-1))[..., None, :]
    pairs = kronecker_pairs(factors)
    if target is None:
        guides = [factors.sides[1].beta if name == "alpha" else np.eye(spec.dims[1]) for name in pair_names(spec)[:-1]]
        leanings = [_cosine(second, guide) for (_, second), guide in zip(pairs, guides, strict=False)]
    else:
        # Both factors vote, so the better determined one decides the sign.
        matched = zip(pairs[:-1], kronecker_pairs(target), strict=False)
        leanings = [_cosine(own[0], other[0]) + _cosine(own[1], other[1]) for own, other in matched]
    for (first, second), leaning in zip(pairs, [*leanings, np.ones(())], strict=True):
        scale = np.linalg.norm(first, axis=(-2, -1), keepdims=True) * np.where(leaning < 0, -1.0, 1.0)
        first /= scale
        second *= scale
    return state


def _cosine(a: Array, b: Array) -> Array:
    def inner(x: Array, y: Array) -> Array:
        return (x * y).sum(axis=(-2, -1), keepdims=True)

    return inner(a, b) / np.sqrt(inner(a, a) * inner(b, b))


def _nearest_orthogonal(matrix: Array) -> Array:
    if matrix.shape[-1] == 1:
        return np.where(matrix < 0, -1.0, 1.0)
    U, _, Vh = np.linalg.svd(matrix)
    return U @ Vh
