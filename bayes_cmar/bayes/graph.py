"""The model as a PyMC graph. Its free variables are in standardised units, and have the stated priors."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt

from bayes_cmar.bayes.priors import log_wishart_constant
from bayes_cmar.bayes.reported import add_reported
from bayes_cmar.bayes.stiefel import Tensor, uniform_space
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.bayes.transforms import Whitened, WhitenedPair
from bayes_cmar.core.chart import complement, pair_positions, whitening
from bayes_cmar.core.design import Design
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import Factors, Side, unpack


def _variable(
    name: str, kind: str, draw: Callable, logp: Callable, start: Array, transform: Any, *inputs: Tensor
) -> Tensor:
    """One random array, whose log-density is a single number, that starts at `start`."""
    shapes = [f"({','.join(f'i{n}{a}' for a in range(value.ndim))})" for n, value in enumerate(inputs)]
    return pm.CustomDist(
        name,
        *inputs,
        dist=lambda *given: draw(*given[:-1]),
        logp=logp,
        support_point=lambda *_: pt.constant(start),
        signature=f"{','.join(shapes)}->({','.join('abc'[: start.ndim])})",
        class_name=kind,
        default_transform=transform,
    )


def _normal(name: str, sd: Array, start: Array, transform: Any) -> Tensor:
    def log_density(value: Tensor) -> Tensor:
        return pm.logp(pm.Normal.dist(0, sd), value).sum()

    return _variable(name, "Normal", lambda: pm.Normal.dist(0, sd), log_density, start, transform)


def _log_density(squares: Tensor, count: float, roots: list[Tensor], dims: tuple[int, int]) -> Tensor:
    """Of `count` normal matrices with these precision roots, given their whitened sum of squares."""
    logs = sum(d * pt.log(pt.abs(pt.diag(root))).sum() for d, root in zip(dims[::-1], roots, strict=True))
    return count * (logs - 0.5 * dims[0] * dims[1] * np.log(2 * np.pi)) - 0.5 * squares


def _draw_errors(count: int, roots: list[Tensor], dims: tuple[int, int]) -> Tensor:
    first, second = map(pt.linalg.inv, roots)
    return first.T @ pm.Normal.dist(size=(count, *dims)) @ second


class _PriorBuilder:
    """Adds the free variables. The mode gives them coordinates and starts, and has no part in their priors."""

    def __init__(self, target: Target, start: Array) -> None:
        self.target, self.spec = target, target.spec
        self.local = local = LocalPosterior(target, LocalPosterior(target, start).mode, max_steps=0)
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
        return WhitenedPair(self.centre[positions], self._moves(positions), n_first)

    def beta(self, j: int) -> Tensor:
        positions = self.where.sides[j].beta
        centre, (d, r) = self.centre[positions], positions.shape
        if j not in self.spec.open_sides:
            return pt.constant(centre)
        moves = complement(centre).T @ self._moves(positions.ravel()).reshape(-1, d, r)
        return uniform_space(
            f"beta{j + 1}", centre, Whitened(np.zeros((d - r, r)), moves.reshape(len(moves), -1))
        )

    def normal_pair(self, name: str, column: int, widths: tuple[int, int]) -> list[Tensor]:
        shapes = list(zip(self.spec.dims, widths, strict=True))
        transform = self._next_pair()
        sd = np.repeat(self.target.hyper[:, column] ** -0.5, [d * w for d, w in shapes])
        both = _normal(name, sd, transform.mode, transform)
        return [both[: transform.n_first].reshape(shapes[0]), both[transform.n_first :].reshape(shapes[1])]

    def roots(self) -> list[Tensor]:
        """The precisions' Cholesky factors, by Bartlett's decomposition of the Wishart."""
        dims, (scale, _), freedom = self.spec.dims, self.target.hyper[:, 3], self.target.hyper[:, 4]
        lower = [np.tril_indices(d) for d in dims]
        degrees = np.concatenate([(nu - i) * (i == h) for nu, (i, h) in zip(freedom, lower, strict=True)])
        diagonal = np.flatnonzero(degrees)
        constant = sum(log_wishart_constant(d, scale, nu) for d, nu in zip(dims, freedom, strict=True))

        def draw() -> Tensor:
            pivots = pt.sqrt(pm.ChiSquared.dist(degrees[diagonal]))
            return pm.Normal.dist(size=len(degrees))[diagonal].set(pivots) / np.sqrt(scale)

        def log_density(value: Tensor) -> Tensor:
            logs = ((degrees[diagonal] - 1) * pt.log(pt.abs(value[diagonal]))).sum()
            return pt.switch(
                (value[diagonal] > 0).all(), constant + logs - 0.5 * scale * (value**2).sum(), -np.inf
            )

        transform = self._next_pair()
        both = _variable("precision_roots", "Bartlett", draw, log_density, transform.mode, transform)
        parts = both[: transform.n_first], both[transform.n_first :]
        return [pt.zeros((d, d))[index].set(part) for d, index, part in zip(dims, lower, parts, strict=True)]

    def rho(self) -> Tensor:
        positions = self.where.rho
        if not positions.size:
            return pt.zeros(positions.shape)
        start, sd = self.centre[positions], np.full(positions.shape, self.target.priors.restricted_scale)
        return _normal("restricted_terms", sd, start, Whitened(start, self._moves(positions.ravel())))

    def free(self, roots: list[Tensor]) -> Tensor:
        spec, scale, moments = self.spec, self.target.priors.deterministic_scale, self.target.moments
        if not spec.n_free:
            return pt.zeros((0, *spec.dims))
        mode = unpack(moments.with_free(self.local.mode), spec)
        spread = [np.linalg.inv(side.root) for side in mode.sides]
        moves = np.kron(np.linalg.inv(moments.rows.free[: spec.n_free]).T, np.kron(*spread))

        def log_density(value: Tensor, first: Tensor, second: Tensor) -> Tensor:
            squares = ((first.T @ value @ second) ** 2).sum() / scale**2
            return _log_density(squares, spec.n_free, [first / scale, second], spec.dims)

        def draw(first: Tensor, second: Tensor) -> Tensor:
            return scale * _draw_errors(spec.n_free, [first, second], spec.dims)

        return _variable(
            "free_terms", "MatrixNormal", draw, log_density, mode.free, Whitened(mode.free, moves), *roots
        )

    def factors(self) -> Factors:
        spec = self.spec
        betas = [self.beta(j) for j in (0, 1)]
        alphas = self.normal_pair("alpha_factors", 0, spec.ranks) if spec.n_relations else betas
        lags = [self.normal_pair(f"B_factors_{i + 1}", 1, spec.dims) for i in range(spec.diff_lags)]
        Bs = [
            pt.stack([lag[j] for lag in lags]) if lags else pt.zeros((0, d, d))
            for j, d in enumerate(spec.dims)
        ]
        roots = self.roots()
        one, two = (Side(*parts) for parts in zip(alphas, betas, Bs, roots, strict=True))
        return Factors((one, two), self.rho(), self.free(roots))


def _observe(design: Design, state: Tensor) -> None:
    spec, units, k = design.spec, design.units, design.spec.diff_lags
    where = unpack(np.arange(state.type.shape[0]), spec)

    def parts(state: Tensor, rows: Rows) -> tuple[list[Tensor], list[tuple[Tensor, Tensor]], Tensor]:
        """The roots, the factors that multiply each block of regressors, and the deterministic terms."""
        one, two = (Side(*(state[part] for part in side)) for side in where.sides)
        terms = [(one.B[i], two.B[i]) for i in range(k)]
        fixed = pt.zeros((len(rows.free), *spec.dims))
        if spec.n_relations:
            terms.append((one.alpha @ one.beta.T, two.alpha @ two.beta.T))
        if spec.n_restricted:
            fixed += rows.restricted[:, None, None] * (one.alpha @ state[where.rho[0]] @ two.alpha.T)
        if spec.n_free:
            fixed += pt.tensordot(rows.free, state[where.free], 1)
        return [one.root, two.root], terms, fixed

    def log_likelihood(_: Tensor, state: Tensor) -> Tensor:
        # The pseudo-observations have the data's cross-products, and their number does not grow with T.
        rows = design.moments.rows
        roots, terms, fixed = parts(state, rows)

        def both_sides(first: Tensor, blocks: Tensor, second: Tensor) -> Tensor:
            return pt.tensordot(pt.tensordot(blocks, first, [[1], [1]]), second, [[1], [1]])

        errors = rows.blocks[:, -1] - fixed
        for i, (first, second) in enumerate(terms):
            errors -= both_sides(first, rows.blocks[:, i], second)
        squares = (both_sides(roots[0].T, errors, roots[1].T) ** 2).sum()
        return _log_density(squares, design.n, roots, spec.dims) + design.n * design.log_jacobian

    def draw(state: Tensor, _: Tensor) -> Tensor:
        roots, terms, fixed = parts(state, design.rows)

        def step(shock: Tensor, recent: Tensor) -> Tensor:
            blocks = [*(recent[k - i] - recent[k - i - 1] for i in range(k)), recent[k]]
            change = shock + sum(a @ block @ b.T for (a, b), block in zip(terms, blocks, strict=False))
            return pt.specify_shape(pt.concatenate([recent[1:], (recent[k] + change)[None]]), initial.shape)

        initial = (design.X[: k + 1] - units.centre) / units.cell_scales
        shocks = fixed + _draw_errors(design.n, roots, spec.dims)
        windows = pytensor.scan(step, [shocks], [pt.constant(initial)], return_updates=False)
        return pt.concatenate([initial, windows[:, k]]) * units.cell_scales + units.centre

    pm.CustomDist(
        "X",
        state,
        dist=draw,
        logp=log_likelihood,
        signature="(s)->(t,a,b)",
        class_name="CMAR",
        observed=design.X,
        dims=("time", "row", "col"),
    )


def build_model(
    target: Target, start: Array, coords: dict[str, Any], dims: dict[str, tuple[str, ...]]
) -> pm.Model:
    """The PyMC model, with coordinates around the mode nearest to `start` and the quantities in `dims`."""
    with pm.Model(coords={name: labels for name, labels in coords.items() if len(labels)}) as model:
        factors = _PriorBuilder(target, start).factors()
        parts = [*factors.sides[0], *factors.sides[1], factors.rho, factors.free]
        state = pt.specify_shape(pt.concatenate([part.ravel() for part in parts]), start.shape)
        _observe(target.design, pm.Deterministic("state", state))
        add_reported(target.design, factors, dims)
    return model
