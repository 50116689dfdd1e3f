"""The prior in the PyMC graph: its free variables, which are in standardised units."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cmar.bayes.graph.following import Rescaled
from bayes_cmar.bayes.graph.tensors import Given, Tensor, lower_triangle, random_array
from bayes_cmar.bayes.graph.transforms import Whitened, WhitenedPair
from bayes_cmar.bayes.noise.graph import ErrorLaw
from bayes_cmar.bayes.prior.density import log_entry_constant, log_wishart_constant
from bayes_cmar.bayes.prior.noise_graph import NoiseBuilder
from bayes_cmar.bayes.prior.prior_kernels import extra_freedom
from bayes_cmar.bayes.prior.stiefel import uniform_space
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.core.blocks import Side, sizes_of
from bayes_cmar.core.chart import complement, pair_positions, whitening
from bayes_cmar.core.covariance import Roots
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import Factors, unpack


def _normal(name: str, precision: Array, extra: Array, start: Array, transform: Any, given: Given) -> Tensor:
    """Independent normal entries, but for those with `extra` freedom, whose squares are scaled χ²."""
    held = np.nonzero(extra)

    def draw() -> Tensor:
        value = pm.Normal.dist(size=precision.shape)
        if extra.any():
            value = value[held].set(
                pt.sign(value[held]) * pt.sqrt(pm.ChiSquared.dist(1 + extra[held]) / (1 + extra[held]))
            )
        return value / np.sqrt(precision)

    def log_density(value: Tensor) -> Tensor:
        total = (log_entry_constant(precision, extra) - 0.5 * (1 + extra) * precision * value**2).sum()
        return total + (extra[held] * pt.log(pt.abs(value[held]))).sum() if extra.any() else total

    return random_array(given, name, "Normal", draw, log_density, start, transform)


class PriorBuilder:
    """Adds the free variables. The mode gives them coordinates and starts, and has no part in their priors."""

    def __init__(self, target: Target, start: Array, given: Given) -> None:
        self.target, self.spec, self.given = target, target.spec, given
        self.local = local = LocalPosterior(target, LocalPosterior(target, start).mode, max_steps=0)
        self.mode = target.moments.with_free(local.mode)
        size = local.chart.origin.size
        self.centre, self.axes = local.centre.copy(), local.axes.copy()
        for array in (self.centre, self.axes):
            array[..., :size] = local.surface.out_of_frame(array[..., :size])
        self.where = unpack(np.arange(size), self.spec)
        self.pairs = iter(
            (np.concatenate([first, second, [size + pair]]), len(first))
            for pair, (first, second) in enumerate(pair_positions(self.spec))
        )

    def _moves(self, positions: Array) -> Array:
        own = np.flatnonzero(np.abs(self.axes[:, positions]).sum(axis=1) > 0)
        return whitening(self.local.information[np.ix_(own, own)])[0] @ self.axes[np.ix_(own, positions)]

    def _next_pair(self) -> WhitenedPair:
        positions, n_first = next(self.pairs)
        return WhitenedPair(self.centre[positions], self._moves(positions), n_first, self.given)

    def beta(self, j: int) -> Tensor:
        positions = self.where.sides[j].beta
        centre, (d, r) = self.centre[positions], positions.shape
        if j not in self.spec.open_sides:
            return self.given(centre)
        moves = complement(centre).T @ self._moves(positions.ravel()).reshape(-1, d, r)
        transform = Whitened(np.zeros((d - r, r)), moves.reshape(len(moves), -1), self.given)
        return uniform_space(f"beta{j + 1}", centre, self.given, transform)

    def normal_pair(self, name: str, precisions: tuple[float, float], widths: tuple[int, int]) -> list[Tensor]:
        shapes = list(zip(self.spec.dims, widths, strict=True))
        transform = self._next_pair()
        counts = [d * w for d, w in shapes]
        extra = np.repeat([extra_freedom(sizes_of(self.spec), j) for j in (0, 1)], counts)
        precision = np.repeat(precisions, counts)
        both = _normal(name, precision, extra, transform.mode, transform, self.given)
        return [both[: transform.n_first].reshape(shapes[0]), both[transform.n_first :].reshape(shapes[1])]

    def roots(self, log_size: Tensor) -> list[Tensor]:
        """The precisions' Cholesky factors, by Bartlett's decomposition. Their coordinates follow any `log_size`."""
        dims, scale, freedom = self.spec.dims, self.target.hyper.scale, self.target.hyper.freedom
        lower = [np.tril_indices(d) for d in dims]
        degrees = np.concatenate([np.where(i == h, nu - i, 0) for nu, (i, h) in zip(freedom, lower, strict=True)])
        diagonal = np.flatnonzero(degrees)
        constant = sum(log_wishart_constant(d, scale, nu) for d, nu in zip(dims, freedom, strict=True))

        def draw(*_: Tensor) -> Tensor:
            pivots = pt.sqrt(pm.ChiSquared.dist(degrees[diagonal]))
            return pm.Normal.dist(size=len(degrees))[diagonal].set(pivots) / np.sqrt(scale)

        def log_density(value: Tensor, *_: Tensor) -> Tensor:
            logs = ((degrees[diagonal] - 1) * pt.log(pt.abs(value[diagonal]))).sum()
            return pt.switch((value[diagonal] > 0).all(), constant + logs - 0.5 * scale * (value**2).sum(), -np.inf)

        pair, variable = self._next_pair(), (self.given, "precision_roots", "Bartlett", draw, log_density)
        if log_size is None:
            both = random_array(*variable, pair.mode, pair)
        else:
            origin = np.zeros_like(pair.mode)
            both = random_array(*variable, origin, Rescaled(pair, origin.size), -log_size / 4, unconstrained=True)
        return [lower_triangle(both[: pair.n_first], dims[0]), lower_triangle(both[pair.n_first :], dims[1])]

    def rho(self) -> Tensor:
        positions = self.where.rho
        if not positions.size:
            return pt.zeros(positions.shape)
        start, precision = self.centre[positions], np.full(positions.shape, self.target.hyper.rho)
        transform = Whitened(start, self._moves(positions.ravel()), self.given)
        return _normal("restricted_terms", precision, 0 * start, start, transform, self.given)

    def free(self, errors: ErrorLaw) -> Tensor:
        spec, scale, moments = self.spec, self.target.priors.deterministic_scale, self.target.moments
        if not spec.n_free:
            return pt.zeros((0, *spec.dims))
        mode, law = unpack(self.mode, spec), ErrorLaw(errors.root1, errors.root2, errors.root)
        spread = map(np.linalg.inv, mode.roots)
        moves = np.kron(np.linalg.inv(moments.rows.free[: spec.n_free]).T, np.kron(*spread))

        def log_density(value: Tensor, *parts: Tensor) -> Tensor:
            return law.with_parts(parts).widened(scale).log_density(value, spec.n_free, spec.dims)

        def draw(*parts: Tensor) -> Tensor:
            return scale * law.with_parts(parts).draw(spec.n_free, spec.dims)

        transform, parts = Whitened(mode.free, moves, self.given), law.parts.values()
        return random_array(self.given, "free_terms", "MatrixNormal", draw, log_density, mode.free, transform, *parts)

    def build(self) -> tuple[Factors, ErrorLaw, NoiseBuilder]:
        spec, hyper = self.spec, self.target.hyper
        betas = [self.beta(j) for j in (0, 1)]
        alphas = self.normal_pair("alpha_factors", hyper.alpha, spec.ranks) if spec.n_relations else betas
        lags = [self.normal_pair(f"B_factors_{i + 1}", hyper.lag, spec.dims) for i in range(spec.diff_lags)]
        Bs = [pt.stack([lag[j] for lag in lags]) if lags else pt.zeros((0, d, d)) for j, d in enumerate(spec.dims)]
        noise = NoiseBuilder(self.target, self.mode, self.given)
        roots = self.roots(noise.log_size)
        law = noise.law(roots)
        one, two = (Side(*parts) for parts in zip(alphas, betas, Bs, strict=True))
        return Factors((one, two), self.rho(), self.free(law), Roots(*roots)), law, noise
