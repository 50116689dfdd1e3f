"""The posterior that both samplers target, with the free coefficients integrated out."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from bayes_cmar.bayes import density_kernels
from bayes_cmar.bayes.noise.choice import KRONECKER, Noise
from bayes_cmar.bayes.prior.density import log_prior_constant, splits
from bayes_cmar.bayes.prior.prior_kernels import Hyper
from bayes_cmar.bayes.prior.settings import Priors, free_precision, hyperparameters
from bayes_cmar.core.blocks import sizes_of
from bayes_cmar.core.chart import Chart, pair_positions, whitening
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import Surface, curvature
from bayes_cmar.core.moments import Moments
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import identify, unpack, with_orthonormal_betas


@dataclass(frozen=True, eq=False)
class Target:
    design: Design
    priors: Priors
    noise: Noise = KRONECKER

    @property
    def spec(self) -> Spec:
        return self.design.spec

    @property
    def is_papers(self) -> bool:
        """Whether this is the paper's model, which has its own, quicker samplers."""
        return self.noise == KRONECKER and not self.spec.extras and not self.design.missing.size

    @cached_property
    def moments(self) -> Moments:
        """With missing cells they are rough, and serve only for starts and coordinates."""
        return self.design.roughly_filled.moments.with_ridge(free_precision(self.priors))

    @cached_property
    def hyper(self) -> Hyper:
        return hyperparameters(self.priors, self.spec)

    @property
    def log_offset(self) -> float:
        """What integrating out the free coefficients, and going to the data's units, add to the kernels'."""
        pivots = np.abs(np.diag(self.moments.rows.free)) / np.sqrt(free_precision(self.priors))
        return self.design.n * self.design.log_jacobian - self.spec.n_cells * float(np.log(pivots).sum())

    @property
    def fingerprint(self) -> Array:
        """Numbers that differ between any two targets, by which a PyMC graph is matched to its model."""
        content = (
            repr((self.spec, self.priors, self.noise)).encode() + self.design.X.tobytes() + self.design.exog.tobytes()
        )
        return np.frombuffer(hashlib.sha256(content).digest()[:8], dtype=np.uint8).astype(float)

    def with_free(self, states: Array, rng: np.random.Generator) -> Array:
        """`states` with the free coefficients drawn from their conditional posterior."""
        white = rng.standard_normal((*states.shape[:-1], self.spec.n_free, *self.spec.dims))
        return self.moments.with_free(states, unpack(states, self.spec).roots.colour(white))


class LocalPosterior:
    """The posterior in a chart around one of its modes, whitened by the curvature there.

    Coordinates x stand for the point ``centre + x @ directions`` of `density_kernels`.
    """

    def __init__(self, target: Target, start: Array, max_steps: int = 12) -> None:
        self.target, spec = target, target.spec
        start = identify(start, spec)
        self.surface = Surface(target.moments, start)
        self.chart = Chart(self.surface.into_frame(start), spec)
        likeliest = [split.likeliest[0] for split in splits(self.chart.origin[None], spec, target.hyper)]
        self.axes = scipy.linalg.block_diag(self.chart.directions, np.eye(len(likeliest)))
        self.centre = np.concatenate([self.chart.origin, likeliest])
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

    @property
    def arguments(self) -> tuple:
        """What follows the point in a call to the kernels."""
        return sizes_of(self.target.spec), self.surface.gram, self.target.hyper

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        return density_kernels.log_densities(points, *self.arguments)

    def log_density(self, x: Array) -> Array:
        """The log of likelihood times prior as a density of x (n, dimension), with every constant."""
        target = self.target
        constant = target.log_offset + log_prior_constant(target.hyper, target.spec) + np.linalg.slogdet(self.W)[1]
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
