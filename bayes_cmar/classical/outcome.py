"""What a test returns, and the ways in which tests get their p-values."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayes_cmar.core.spec import Array


class Outcome(NamedTuple):
    """A statistic and its p-value. Both are NaN if the test cannot be run, and `detail` then says why."""

    statistic: float
    p_value: float
    detail: str

    @classmethod
    def skipped(cls, reason: str) -> "Outcome":
        return cls(np.nan, np.nan, reason)


def skewed_tail(z: float, skewness: float) -> float:
    """The chance of exceeding the standard score `z`, from the chi-squared law with this skewness."""
    df = 8 / max(skewness, 1e-3) ** 2
    return float(chdtrc(df, max(df + z * np.sqrt(2 * df), 0.0)))


def simulated_tail(statistic: float, replicates: Array) -> float:
    """The Monte Carlo p-value, which counts the data as one of the replicates."""
    return float((1 + (replicates >= statistic).sum()) / (1 + len(replicates)))


def sequential_tail(statistic: float, replicates: Iterable[float], enough: int) -> tuple[float, Array]:
    """Besag and Clifford's p-value, which stops drawing once `enough` replicates are larger, and those drawn."""
    drawn, larger = [], 0
    for replicate in replicates:
        drawn.append(replicate)
        larger += bool(replicate >= statistic)
        if larger == enough:
            return enough / len(drawn), np.array(drawn)
    return simulated_tail(statistic, np.array(drawn)), np.array(drawn)
