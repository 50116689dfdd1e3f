"""The prior of the errors' parameters in the PyMC graph: their free variables, in standardised units."""

import math

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from scipy.special import digamma

from bayes_cmar.bayes.graph.following import SmoothedPath, WishartRoot
from bayes_cmar.bayes.graph.tensors import Given, Tensor, lower_triangle, random_array
from bayes_cmar.bayes.noise.choice import KRONECKER, Noise, weighs_dates
from bayes_cmar.bayes.noise.graph import ErrorLaw
from bayes_cmar.bayes.prior.noise import noise_hyperparameters
from bayes_cmar.bayes.target import Target
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack

_FREE_VARIABLES = {
    "full": ("log_shrinkage", "full_precision_root"),
    "student": ("nu_minus_2",),
    "stochastic": ("persistence_beta", "step_sd", "log_variance"),
}


def free_names(noise: Noise) -> list[str]:
    """The free variables that `noise` adds to the graph."""
    return [name for choice in vars(noise).values() for name in _FREE_VARIABLES.get(choice, ())]


def _rough_fit(target: Target, state: Array) -> tuple[Array, Array]:
    """From the residuals of `state`: each date's log-variance (n,), and their scatter (p, p) at the mean of those."""
    noise, n, p, roots = target.noise, target.design.n, target.spec.n_cells, unpack(state, target.spec).roots
    errors = target.design.roughly_filled.unweighted.rows.residuals(state, target.spec).reshape(n, p)
    if not weighs_dates(noise):
        return np.zeros(n), errors.T @ errors
    K: Array = np.kron(roots.Sigma(0), roots.Sigma(1))
    Sigma = K
    for _ in range(3):
        # A dummy can fit a date exactly.
        variances = np.maximum((errors * np.linalg.solve(Sigma, errors.T).T).mean(axis=1), 1e-3)
        scatter = (errors.T / variances) @ errors
        if noise.covariance == "full":
            Sigma = (p * K + scatter) / (p + n)
    logs = np.log(variances) - digamma(p / 2) + math.log(p / 2)
    return logs, scatter * np.exp(logs.mean())


def _autoregression(phi: Tensor, sigma: Tensor, weight: Tensor, transform: SmoothedPath, given: Given) -> Tensor:
    n = transform.n

    def draw(phi: Tensor, sigma: Tensor, _: Tensor) -> Tensor:
        shocks = sigma * pm.Normal.dist(size=n + 1)
        before = shocks[0] / pt.sqrt(1 - phi**2)
        path = pytensor.scan(lambda u, h, phi: phi * h + u, [shocks[1:]], [before], [phi], return_updates=False)
        return pt.specify_shape(path, n)

    def log_density(h: Tensor, phi: Tensor, sigma: Tensor, _: Tensor) -> Tensor:
        squares = (1 - phi**2) * h[0] ** 2 + ((h[1:] - phi * h[:-1]) ** 2).sum()
        return 0.5 * (pt.log1p(-(phi**2)) - squares / sigma**2 - n * math.log(2 * math.pi)) - n * pt.log(sigma)

    arguments = draw, log_density, np.zeros(n), transform, phi, sigma, weight
    return random_array(given, "log_variance", "AR", *arguments, unconstrained=True)


def _wishart_root(inverse_scale: Tensor, freedom: Tensor, transform: WishartRoot, given: Given) -> Tensor:
    """The Cholesky factor of a Wishart matrix."""
    p, lower, diagonal = transform.p, transform.lower, transform.diagonal

    def draw(inverse_scale: Tensor, freedom: Tensor) -> Tensor:
        pivots = pt.sqrt(pm.ChiSquared.dist(freedom - np.arange(p)))
        bartlett = lower_triangle(pm.Normal.dist(size=len(lower[0]))[diagonal].set(pivots), p)
        return (pt.linalg.cholesky(pt.linalg.inv(inverse_scale)) @ bartlett)[lower]

    def log_density(value: Tensor, inverse_scale: Tensor, freedom: Tensor) -> Tensor:
        root, degrees = lower_triangle(value, p), freedom - np.arange(p)
        total = freedom * pt.log(pt.diag(pt.linalg.cholesky(inverse_scale / 2))).sum() + p * math.log(2)
        total -= pt.gammaln(degrees / 2).sum() + p * (p - 1) / 4 * math.log(math.pi)
        total += ((degrees - 1) * pt.log(pt.abs(value[diagonal]))).sum() - 0.5 * (inverse_scale @ root * root).sum()
        return pt.switch((value[diagonal] > 0).all(), total, -np.inf)

    arguments = draw, log_density, np.zeros(len(lower[0])), transform, inverse_scale, freedom
    return lower_triangle(random_array(given, "full_precision_root", "Bartlett", *arguments, unconstrained=True), p)


class NoiseBuilder:
    """Adds the errors' free variables. The residuals at `mode` give them coordinates, and no part of their priors.

    Attributes
    ----------
    shrinkage, nu, phi, sigma, level, h : the parameters, or None for those that the noise lacks. h has mean zero,
        and h - level is the autoregression.
    log_size : roughly the log of the factor between the Kronecker covariance and that of `mode`, given those
        parameters. It is None for the paper's model.
    """

    def __init__(self, target: Target, mode: Array, given: Given) -> None:
        self.target, self.given = target, given
        self.shrinkage: Tensor = None
        self.nu: Tensor = None
        self.phi: Tensor = None
        self.sigma: Tensor = None
        self.level: Tensor = None
        self.h: Tensor = None
        self.log_size: Tensor = None
        if target.noise != KRONECKER:
            self._add_hyperparameters(mode)

    def _add_hyperparameters(self, mode: Array) -> None:
        target, given = self.target, self.given
        noise, hyper, p = target.noise, noise_hyperparameters(target.priors, target.spec), target.spec.n_cells
        logs, self.scatter = _rough_fit(target, mode)
        self.log_size = given(logs.mean())
        # What one date says about its log-variance.
        information = pt.constant(np.float64(p / 2))
        if noise.tails == "student":
            shape, scale = np.array(hyper.tails)
            self.nu = 2 + pm.Gamma("nu_minus_2", alpha=shape, beta=1 / scale)
            information *= self.nu / (self.nu + p + 2)
        if noise.volatility == "stochastic":
            self.phi = 2 * pm.Beta("persistence_beta", *np.array(hyper.persistence)) - 1
            self.sigma = pm.HalfNormal("step_sd", np.float64(hyper.volatility))
            path = _autoregression(self.phi, self.sigma, information, SmoothedPath(logs, given), given)
            # Were h not centred, the covariance's prior would pull on its mean, and so drive phi to 1.
            self.level = -path.mean()
            self.h = path + self.level
        if noise.covariance == "full":
            self.shrinkage = pt.exp(pm.Normal("log_shrinkage", *np.array(hyper.log_shrinkage)))
            # The mean of the precision is that of the Kronecker covariance times (p + 1 + m) / m.
            self.log_size += pt.log1p((p + 1) / self.shrinkage)

    def law(self, roots: list[Tensor]) -> ErrorLaw:
        """The errors' law around the Kronecker covariance with these precision `roots`."""
        root, spec, m = None, self.target.spec, self.shrinkage
        if m is not None:
            one, two = (inverse.T @ inverse for inverse in map(pt.linalg.inv, roots))
            K = (one[:, None, :, None] * two[None, :, None, :]).reshape((spec.n_cells, spec.n_cells))
            transform = WishartRoot(self.scatter, self.target.design.n + spec.n_free, self.given)
            root = _wishart_root(m * K, spec.n_cells + 1 + m, transform, self.given)
        return ErrorLaw(roots[0], roots[1], root, self.nu, self.h)
