"""The law of a date's overall size of error, λ_t = exp(h_t) τ_t, and what whitened errors say about it.

`squares` is the sum of a date's squared whitened errors over its `cells`. `nu` is None for normal tails.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc, gammaln, logsumexp

from bayes_cmar.core.spec import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_BISECTIONS = 16


def log_kernel(squares: Array, cells: int, nu: Array | None) -> Array:
    """A date's log-density with τ integrated out, less that of a normal error of zero."""
    if nu is None:
        return -0.5 * squares
    constant = gammaln((nu + cells) / 2) - gammaln(nu / 2) - cells / 2 * np.log(nu / 2)
    return constant - (nu + cells) / 2 * np.log1p(squares / nu)


def weight(squares: Array, cells: int, nu: Array | None) -> Array:
    """The mean of 1 / τ given a date's errors."""
    return np.ones_like(squares) if nu is None else (nu + cells) / (nu + squares)


def normal_squares(squares: Array, cells: int, nu: Array) -> Array:
    """The `squares` that would be as rare under normal tails as these are under Student's."""
    return chdtri(cells, np.clip(fdtrc(cells, nu, squares / cells), 1e-300, 1 - 1e-16))


class Volatility(NamedTuple):
    """Each draw's process for h, and the `mean` and `variance` of its latest value. All are (n,)."""

    phi: Array
    sigma: Array
    level: Array
    mean: Array
    variance: Array

    def _next(self) -> "Volatility":
        mean = self.level + self.phi * (self.mean - self.level)
        return self._replace(mean=mean, variance=self.phi**2 * self.variance + self.sigma**2)

    def observe(self, squares: Array, cells: int, nu: Array | None) -> tuple["Volatility", Array]:
        """Move on by one date, whose errors are seen. The second result is their predictive `log_kernel`.

        The new law of h is log-concave, and is replaced by the normal one with its mean and variance.
        """
        ahead, squares = self._next(), np.maximum(squares, np.finfo(float).tiny)
        # The mode lies between the prediction and the h that fits this date alone.
        low, high = np.sort([ahead.mean, np.log(squares / cells)], axis=0)
        low = np.maximum(low, ahead.mean - ahead.variance * cells / 2)
        for _ in range(_BISECTIONS):
            mode = (low + high) / 2
            scaled = squares * np.exp(-mode)
            pull = weight(scaled, cells, nu) * scaled / 2
            rising = pull - cells / 2 > (mode - ahead.mean) / ahead.variance
            low, high = np.where(rising, mode, low), np.where(rising, high, mode)
        width = (1 / ahead.variance + (pull if nu is None else pull * nu / (nu + scaled))) ** -0.5
        h = mode + width * _NODES[:, None]
        logs = log_kernel(squares * np.exp(-h), cells, nu) - cells / 2 * h - (h - ahead.mean) ** 2 / ahead.variance / 2
        logs += (np.log(_WEIGHTS) + _NODES**2 / 2)[:, None] + np.log(width / np.sqrt(2 * np.pi * ahead.variance))
        total = logsumexp(logs, axis=0)
        shares = np.exp(logs - total)
        mean = (shares * h).sum(axis=0)
        return self._replace(mean=mean, variance=(shares * (h - mean) ** 2).sum(axis=0)), total

    def future(self, steps: int, rng: np.random.Generator) -> Array:
        """Paths (n, steps) of h after the latest date."""
        path = rng.standard_normal((len(self.mean), 1 + steps))
        path[:, 0] = self.mean + np.sqrt(self.variance) * path[:, 0]
        for t in range(1, 1 + steps):
            path[:, t] = self.level + self.phi * (path[:, t - 1] - self.level) + self.sigma * path[:, t]
        return path[:, 1:]
