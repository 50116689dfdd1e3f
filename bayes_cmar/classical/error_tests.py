"""Tests of the tails and the volatility of whitened residuals (n, d1, d2)."""

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from bayes_cmar.classical.outcome import Outcome, skewed_tail
from bayes_cmar.classical.tangent import pseudo_inverse_root
from bayes_cmar.core.spec import Array

# With fewer residuals, no check is run.
MIN_DATES = 20


def kurtosis_test(whitened: Array) -> Outcome:
    """Mardia's kurtosis over its Gaussian mean. Its law does not depend on the covariance."""
    n = len(whitened)
    cells = whitened.reshape(n, -1)
    p = min(cells.shape[1], n // 2)
    cells = cells[:, np.linspace(0, cells.shape[1] - 1, p).astype(int)]
    cells = cells - cells.mean(axis=0)
    squares = n * ((cells @ pseudo_inverse_root(cells.T @ cells)) ** 2).sum(axis=1)
    kurtosis, mean = (squares**2).mean(), p * (p + 2) * (n - 1) / (n + 1)
    variance = 8 * p * (p + 2) * (n - 3) * (n - p - 1) * (n - p + 1) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    skewness = np.sqrt(8 / (n * p * (p + 2))) * (p + 8)
    p_value = skewed_tail((kurtosis - mean) / np.sqrt(variance), skewness)
    return Outcome(float(kurtosis / mean), p_value, f"Mardia's kurtosis of {p} series over its Gaussian mean")


def volatility_test(whitened: Array) -> Outcome:
    """Ljung and Box's test on the ranks of the residuals' sizes, which heavy tails do not affect."""
    n = len(whitened)
    lags = np.arange(1, min(10, n // 10) + 1)
    ranks = rankdata((whitened**2).sum(axis=(1, 2))) - (n + 1) / 2
    correlations = np.array([ranks[lag:] @ ranks[:-lag] for lag in lags]) / (ranks @ ranks)
    statistic = float(n * (n + 2) * (correlations**2 / (n - lags)).sum())
    detail = f"Ljung-Box on the ranks of the residuals' sizes, {len(lags)} lags"
    return Outcome(statistic, float(chdtrc(len(lags), statistic)), detail)
