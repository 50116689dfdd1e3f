"""Kronecker products and vec, over the last two axes of any array."""

from bayes_cmar.core.spec import Array


def kron(second: Array, first: Array) -> Array:
    """The Kronecker product over the last two axes: ``vec(first @ X @ second.T) = kron(...) @ vec(X)``."""
    product = second[..., :, None, :, None] * first[..., None, :, None, :]
    rows, cols = (first.shape[axis] * second.shape[axis] for axis in (-2, -1))
    return product.reshape(*product.shape[:-4], rows, cols)


def vec(matrix: Array) -> Array:
    """Stack the columns of the last two axes."""
    return matrix.mT.reshape(*matrix.shape[:-2], matrix.shape[-2] * matrix.shape[-1])


def unvec(vector: Array, dims: tuple[int, int]) -> Array:
    return vector.reshape(*vector.shape[:-1], dims[1], dims[0]).mT
