"""The posterior that both samplers target, with the free coefficients integrated out."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from bayes_cmar.bayes import density_kernels
from bayes_cmar.bayes.priors import (
    Priors,
    hyperparameters,
    log_chart_constant,
    log_entry_constant,
    log_wishart_constant,
)
from bayes_cmar.core.chart import Chart, pair_positions, whitening
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import Surface, curvature
from bayes_cmar.core.moments import Moments, colour
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import identify, with_orthonormal_betas


@dataclass(frozen=True, eq=False)
class Target:
    design: Design
    priors: Priors

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @cached_property
    def moments(self) -> Moments:
        return self.design.moments.with_ridge(self.priors.deterministic_scale**-2.0)

    @cached_property
    def hyper(self) -> Array:
        return hyperparameters(self.priors, self.spec)

    @property
    def log_offset(self) -> float:
        """What integrating out the free coefficients, and going to the data's units, add to the kernels'."""
        pivots = np.abs(np.diag(self.moments.rows.free)) * self.priors.deterministic_scale
        return self.design.n * self.design.log_jacobian - self.spec.n_cells * float(np.log(pivots).sum())

    @property
    def log_prior_constant(self) -> float:
        """The constant that the kernels leave out of the prior's density in a chart."""
        spec = self.spec
        # A chart holds one of the two signs of each pair but the covariance's.
        total = np.log(2) * (bool(spec.n_relations) + spec.diff_lags)
        for j, (of_alpha, of_B, of_rho, scale, freedom) in enumerate(self.hyper):
            d, r, extra = spec.dims[j], spec.ranks[j], density_kernels.extra_freedom(spec.sizes, j)
            counts = np.array([d * r, spec.diff_lags * d * d, spec.n_restricted * spec.n_relations / 2])
            total += counts @ log_entry_constant(np.array([of_alpha, of_B, of_rho]), np.array([extra, extra, 0]))
            total += log_chart_constant(d, r) + log_wishart_constant(d, scale, freedom)
        return float(total)

    @property
    def fingerprint(self) -> Array:
        """Numbers that differ between any two targets, by which a PyMC graph is matched to its model."""
        content = repr((self.spec, self.priors)).encode() + self.design.X.tobytes() + self.design.exog.tobytes()
        return np.frombuffer(hashlib.sha256(content).digest()[:8], dtype=np.uint8).astype(float)

    def with_free(self, states: Array, rng: np.random.Generator) -> Array:
        """`states` with the free coefficients drawn from their conditional posterior."""
        white = rng.standard_normal((*states.shape[:-1], self.spec.n_free, *self.spec.dims))
        return self.moments.with_free(states, colour(white, states, self.spec))


class LocalPosterior:
    """The posterior in a chart around one of its modes, whitened by the curvature there.

    Coordinates x stand for the point ``centre + x @ directions`` of `density_kernels`.
    """

    def __init__(self, target: Target, start: Array, max_steps: int = 12) -> None:
        self.target, spec = target, target.spec
        start = identify(start, spec)
        self.surface = Surface(target.moments, start)
        self.chart = Chart(self.surface.into_frame(start), spec)
        splits = self._likeliest_splits(self.chart.origin)
        self.axes = scipy.linalg.block_diag(self.chart.directions, np.eye(len(splits)))
        self.centre = np.concatenate([self.chart.origin, splits])
        for steps_left in range(max_steps, -1, -1):
            self.information = curvature(self._evaluate, self.centre, self.axes)
            self.W, self.concave = whitening(self.information)
            self.directions = self.W @ self.axes
            if not steps_left:
                break
            (value,), (slope,) = self._evaluate(self.centre[None])
            step = self.directions @ slope
            trials = self.centre + 0.5 ** np.arange(8)[:, None] * (step @ self.directions)
            values = np.nan_to_num(self._evaluate(trials)[0], nan=-np.inf)
            if values.max() > value:
                self.centre = trials[values.argmax()]
            if values.max() < value + 0.5:
                break

    def _likeliest_splits(self, state: Array) -> Array:
        splits = []
        for pair, positions in enumerate(pair_positions(self.target.spec)):
            priors = [density_kernels.pair_prior(self.target.spec.sizes, self.target.hyper, j, pair) for j in (0, 1)]
            u, v = (prior[0] * (state[where] ** 2).sum() for prior, where in zip(priors, positions, strict=True))
            excess = priors[0][1] - priors[1][1]
            root = np.sqrt(excess**2 + 4 * u * v)
            splits.append(0.5 * np.log((excess + root) / (2 * u) if excess > 0 else 2 * v / (root - excess)))
        return np.array(splits)

    @property
    def arguments(self) -> tuple:
        """What follows the point in a call to the kernels."""
        return self.target.spec.sizes, self.surface.gram, self.target.hyper

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        return density_kernels.log_densities(points, *self.arguments)

    def log_density(self, x: Array) -> Array:
        """The log of likelihood times prior as a density of x (n, dimension), with every constant."""
        constant = self.target.log_offset + self.target.log_prior_constant + np.linalg.slogdet(self.W)[1]
        return self._evaluate(self.centre + x @ self.directions)[0] + constant

    @property
    def log_mass(self) -> float:
        """Laplace's approximation to this mode's part of the marginal likelihood."""
        dimension = len(self.directions)
        return float(self.log_density(np.zeros((1, dimension)))[0] + dimension / 2 * np.log(2 * np.pi))

    def states(self, x: Array) -> Array:
        """The states at `x`, with orthonormal betas and each pair's scale split as the prior sees it."""
        spec, size = self.target.spec, self.chart.origin.size
        points = self.centre + x @ self.directions
        states = points[..., :size]
        for pair, (first, second) in enumerate(pair_positions(spec)):
            states[..., first] *= np.exp(points[..., size + pair, None])
            states[..., second] /= np.exp(points[..., size + pair, None])
        return with_orthonormal_betas(self.surface.out_of_frame(states), spec)

    @property
    def mode(self) -> Array:
        return self.states(np.zeros(len(self.directions)))
