"""The uniform prior on a Stiefel manifold, for any PyMC model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.bayes.graph.tensors import Given, Tensor, orthonormalise, random_array
from bayes_cmar.bayes.prior.density import log_chart_constant
from bayes_cmar.core import state
from bayes_cmar.core.chart import complement
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_count


def uniform_space(name: str, centre: Array, given: Given | None = None, transform: Any = None) -> Tensor:
    """An orthonormal basis of span(centre + centre⊥ Z), with the variable Z giving a uniform space."""
    (d, r), numbers = centre.shape, given or pt.constant
    if r == d:
        return numbers(centre)

    def draw() -> Tensor:
        normal = pm.Normal.dist(size=(d, r))
        return pt.linalg.solve(normal[:r].T, normal[r:].T).T

    def log_density(Z: Tensor) -> Tensor:
        pivots = pt.sqrt(1 + (Z**2).sum()) if r == 1 else pt.diag(pt.linalg.cholesky(np.eye(r) + Z.T @ Z))
        return log_chart_constant(d, r) - d * pt.log(pivots).sum()

    Z = random_array(given, f"{name}_chart", "MatrixCauchy", draw, log_density, np.zeros((d - r, r)), transform)
    return orthonormalise(pt.specify_shape(numbers(centre) + numbers(complement(centre)) @ Z, (d, r)))


def Stiefel(name: str, d: int, r: int, *, centre: Any = None, dims: tuple[str, str] | None = None) -> Tensor:
    """Add to the current PyMC model a uniformly distributed d × r matrix with orthonormal columns.

    This is the prior of each beta, for use in models of your own.

    Parameters
    ----------
    name : str
        The variable's name.
    d, r : int
        The numbers of rows and columns, with r ≤ d.
    centre : array_like, optional
        A (d, r) matrix. Use it when only the column space matters and the posterior is near this one. The space is
        still uniform, so the prior is not centred. But the basis no longer turns freely, which NUTS prefers.
    dims : tuple of str, optional
        The names of the two dimensions.

    Returns
    -------
    pytensor.tensor.TensorVariable
        The matrix, as a deterministic variable of the model.
    """
    if check_count("r", r, 1) > check_count("d", d, 1):
        raise SpecificationError(f"r = {r} orthonormal columns do not fit in d = {d} dimensions")
    if centre is None:
        normal = pm.CustomDist(
            f"{name}_normal",
            dist=lambda size: pm.Normal.dist(size=size),
            support_point=lambda rv, size: np.eye(d, r) * np.sqrt(d),
            shape=(d, r),
            class_name="Normal",
        )
        return pm.Deterministic(name, orthonormalise(normal), dims=dims)
    centre = np.asarray(centre, dtype=float)
    if centre.shape != (d, r) or not np.isfinite(centre).all() or np.linalg.matrix_rank(centre) < r:
        raise SpecificationError(f"centre must be a finite {d} × {r} matrix of full rank")
    return pm.Deterministic(name, uniform_space(name, state.orthonormalise(centre)[0]), dims=dims)
