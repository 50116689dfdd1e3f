"""A test of the Kronecker covariance that heavy tails and changing volatility do not upset."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bayes_cmar.core.spec import Array

# Summaries state a rejection at this level.
LEVEL = 0.01


@dataclass(frozen=True)
class Separability:
    statistic: float
    df: int
    p_value: float

    @property
    def rejected(self) -> bool:
        return self.p_value < LEVEL


def separability_test(whitened: Array) -> Separability:
    """Test whether residuals (n, d1, d2), whitened by a Kronecker covariance, are spherical.

    Only their directions are used. The statistic is the spatial-sign one for sphericity, less the part
    that a better Kronecker product would explain. With a single row or column there is nothing to test.
    """
    n, d1, d2 = whitened.shape
    p = d1 * d2
    df = (p * (p + 1) - d1 * (d1 + 1) - d2 * (d2 + 1)) // 2 + 1
    if df == 0:
        return Separability(0.0, 0, 1.0)
    signs = whitened.reshape(n, p)
    signs = signs / np.maximum(np.linalg.norm(signs, axis=1, keepdims=True), np.finfo(float).tiny)
    excess = (signs.T @ signs / n - np.eye(p) / p).reshape(d1, d2, d1, d2)
    explained = (np.einsum("ijkj->ik", excess) ** 2).sum() / d2 + (np.einsum("ijil->jl", excess) ** 2).sum() / d1
    statistic = float(n * p * (p + 2) / 2 * ((excess**2).sum() - explained))
    return Separability(statistic, df, float(chdtrc(df, statistic)))
