"""Johansen's fit to vec(X) in the data's units, and the row and column spaces nearest to it."""

import numpy as np

from bayes_cmar.classical.johansen import CanonicalAnalysis
from bayes_cmar.core.design import Design
from bayes_cmar.core.kronecker import unvec, vec
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import orthonormalise


def vector_relations(design: Design, analysis: CanonicalAnalysis, rank: int) -> tuple[Array, Array]:
    """alpha and an orthonormal beta, each (d1·d2, rank), in the data's units and the order of vec."""
    scales = vec(design.units.cell_scales)[:, None]
    beta, link = orthonormalise(analysis.beta[: len(scales), :rank] / scales)
    return analysis.alpha[:, :rank] * scales @ link.T, beta


def nearest_spaces(beta: Array, dims: tuple[int, int], ranks: tuple[int, int]) -> list[Array]:
    """The row and column spaces that hold most of the span of `beta` (d1·d2, r), by two singular value fits."""
    matrices = unvec(orthonormalise(beta)[0].T, dims)
    return [
        np.linalg.svd(np.hstack(list(part)))[0][:, :r] for part, r in zip((matrices, matrices.mT), ranks, strict=True)
    ]
