"""The prior of flexible errors, as the sampler's steps see it: up to constants, and in the coordinates they move.

The errors' variance is exp(h_t - mean h) tau_t Sigma. Were h not centred, the priors of K and of the free terms
would pull on its level, and so drive phi to 1 whatever the data.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_cmar.bayes.prior.prior_kernels import Hyper, pair_prior
from bayes_cmar.core.blocks import Sizes
from bayes_cmar.core.matrix_kernels import inner
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state_kernels import n_pairs, precision_root
from bayes_cmar.support.jit import kernel


class NoiseHyper(NamedTuple):
    log_shrinkage: tuple[float, float]  # The mean and the standard deviation of log m,
    tails: tuple[float, float]  # the gamma shape and scale of nu - 2,
    persistence: tuple[float, float]  # the beta shapes of (1 + phi) / 2,
    volatility: float  # and the half-normal scale of sigma.


@kernel
def shrinkage_log_prior(m: float, hyper: NoiseHyper) -> float:
    """A density of log m."""
    mean, sd = hyper.log_shrinkage
    return -0.5 * ((np.log(m) - mean) / sd) ** 2


@kernel
def tails_log_prior(nu: float, hyper: NoiseHyper) -> float:
    """A density of log(nu - 2)."""
    shape, scale = hyper.tails
    return shape * np.log(nu - 2) - (nu - 2) / scale


@kernel
def volatility_log_prior(phi: float, sigma: float, hyper: NoiseHyper) -> float:
    """A density of (artanh phi, log sigma)."""
    a, b = hyper.persistence
    return a * np.log(1 + phi) + b * np.log(1 - phi) + np.log(sigma) - 0.5 * (sigma / hyper.volatility) ** 2


@kernel
def path_log_prior(h: Array, phi: float, sigma: float) -> float:
    """The density of a stationary autoregression."""
    squares = (1 - phi * phi) * h[0] ** 2
    for t in range(h.size - 1):
        squares += (h[t + 1] - phi * h[t]) ** 2
    return 0.5 * np.log(1 - phi * phi) - h.size * np.log(sigma) - 0.5 * squares / sigma**2


@kernel
def level_law(path: Array, phi: float, sigma: float) -> tuple[float, float]:
    """The mean and standard deviation of `level`, where h = path - level and only the prior sees it."""
    weight, total = 1 - phi * phi + (path.size - 1) * (1 - phi) ** 2, (1 - phi * phi) * path[0]
    for t in range(path.size - 1):
        total += (1 - phi) * (path[t + 1] - phi * path[t])
    return total / weight, sigma / np.sqrt(weight)


@kernel
def path_precision(t: int, n: int, phi: float, sigma: float) -> tuple[float, float]:
    """The entries (t, t) and (t, t ± 1) of the tridiagonal precision of h at n dates."""
    return (1 + phi * phi if 0 < t < n - 1 else 1.0) / sigma**2, -phi / sigma**2


@kernel
def covariance_freedom(m: float, cells: int) -> float:
    """Sigma is inverse Wishart with these degrees of freedom and the scale m·K, so that its mean is K."""
    return cells + 1 + m


@kernel
def log_wishart_gain(m: float, cells: int, count: int) -> float:
    """What `count` dates add to the log of the multivariate gamma function in that law's constant."""
    freedom, total = covariance_freedom(m, cells), 0.0
    for i in range(cells):
        total += math.lgamma((freedom + count - i) / 2) - math.lgamma((freedom - i) / 2)
    return total


@kernel
def root_exponent(hyper: Hyper, j: int, a: int) -> float:
    """Side j's precision root L has the density Π L_aa^exponent · exp(-hyper.scale ‖L‖² / 2)."""
    return hyper.freedom[j] - a - 1


class ScalePrior(NamedTuple):
    """The prior along the line on which Sigma and K are multiplied by one number, whose log is now `origin`."""

    origin: float
    slope: float
    centre: float
    free: float


@kernel
def scale_prior(
    state: Array, sizes: Sizes, hyper: Hyper, free_squares: float, free_count: int, origin: float
) -> ScalePrior:
    """K's two roots share the scale equally. The free coefficients stay, and come as their count and white squares."""
    slope, centre = free_count / 2, 0.0
    for j in range(2):
        root = precision_root(state, sizes, j)
        precision, freedom = pair_prior(sizes, hyper, j, n_pairs(sizes) - 1)
        slope += freedom / 4
        centre += precision * inner(root, root) / 2
    return ScalePrior(origin, slope, centre, free_squares / 2)


@kernel
def scale_log_prior(log_scale: float, prior: ScalePrior) -> float:
    step = log_scale - prior.origin
    return -prior.slope * step - prior.centre * np.exp(-step / 2) - prior.free * np.exp(-step)
