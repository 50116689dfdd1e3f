"""Johansen's estimator for vec(X), which ignores the matrix structure."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from bayes_cmar.core.design import Design
from bayes_cmar.core.kronecker import vec
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import orthonormalise
from bayes_cmar.errors import DataError


@dataclass(frozen=True, eq=False)
class CanonicalAnalysis:
    """Canonical correlations between vec(ΔX_t) and vec(X_{t-1}), in standardised units.

    ``alpha`` (p, p) and ``beta`` (p + restricted terms, p) have a column for each squared correlation in
    ``eigenvalues``, largest first. ``null_log_likelihood`` belongs to rank 0.
    """

    eigenvalues: Array
    alpha: Array
    beta: Array
    null_log_likelihood: float
    n: int

    def log_likelihood(self, rank: int) -> float:
        return self.null_log_likelihood - 0.5 * self.n * float(np.log1p(-self.eigenvalues[:rank]).sum())

    @property
    def trace_statistics(self) -> Array:
        """The likelihood ratios of rank 0, 1, ... against full rank."""
        return -self.n * np.cumsum(np.log1p(-self.eigenvalues)[::-1])[::-1]


def dates_needed(moments: Moments) -> int:
    spec = moments.spec
    return (spec.diff_lags + 2) * spec.n_cells + spec.n_free + spec.n_shifts + spec.diff_lags + 3


def canonical_analysis(moments: Moments) -> CanonicalAnalysis:
    p, k = moments.spec.n_cells, moments.spec.diff_lags
    if moments.n + k + 1 < dates_needed(moments):
        raise DataError(
            f"the vector model for {p} series needs at least {dates_needed(moments)} dates, "
            f"and the panel has {moments.n + k + 1}"
        )
    _, restricted, blocks = moments.partialled
    flat = vec(blocks).reshape(len(blocks), -1)
    R = np.linalg.qr(np.hstack([flat[:, :-p], restricted, flat[:, -p:]]), mode="r")[k * p :, k * p :]
    levels, changes = R[:-p, :-p], R[:, -p:]
    Q, spread = np.linalg.qr(changes)
    directions, correlations, _ = np.linalg.svd(Q[:-p], full_matrices=False)
    log_determinant = 2 * np.log(np.abs(np.diag(spread))).sum() - p * np.log(moments.n)
    null = -0.5 * moments.n * (p * (np.log(2 * np.pi) + 1) + log_determinant)
    beta = scipy.linalg.solve_triangular(levels, directions)
    return CanonicalAnalysis(correlations**2, changes[:-p].T @ directions, beta, float(null), moments.n)


def vector_relations(design: Design, analysis: CanonicalAnalysis, rank: int) -> tuple[Array, Array]:
    """alpha and an orthonormal beta, each (d1·d2, rank), in the data's units and the order of vec."""
    scales = vec(design.units.cell_scales)[:, None]
    beta, link = orthonormalise(analysis.beta[: len(scales), :rank] / scales)
    return analysis.alpha[:, :rank] * scales @ link.T, beta
