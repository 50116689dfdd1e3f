"""The model as a PyMC graph. Its free variables are in standardised units, and have the stated priors."""

import hashlib
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph import Constant
from pytensor.raise_op import assert_op

from bayes_cmar.bayes.density_kernels import ALPHA, FREEDOM, LAG, RHO, SCALE, extra_freedom
from bayes_cmar.bayes.guards import check_intact, intact, no_foreign_draws
from bayes_cmar.bayes.priors import log_entry_constant, log_wishart_constant
from bayes_cmar.bayes.reported import add_reported
from bayes_cmar.bayes.stiefel import uniform_space
from bayes_cmar.bayes.target import LocalPosterior, Target
from bayes_cmar.bayes.tensors import Given, Tensor, random_array
from bayes_cmar.bayes.transforms import Whitened, WhitenedPair
from bayes_cmar.core.chart import complement, pair_positions, whitening
from bayes_cmar.core.design import Design
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import Factors, Side, unpack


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


def _log_density(squares: Tensor, count: Tensor, roots: list[Tensor], dims: tuple[int, int]) -> Tensor:
    """Of `count` normal matrices with these precision roots, given their whitened sum of squares."""
    logs = sum(d * pt.log(pt.abs(pt.diag(root))).sum() for d, root in zip(dims[::-1], roots, strict=True))
    return count * (logs - 0.5 * dims[0] * dims[1] * np.log(2 * np.pi)) - 0.5 * squares


def _draw_errors(count: int, roots: list[Tensor], dims: tuple[int, int]) -> Tensor:
    first, second = map(pt.linalg.inv, roots)
    return first.T @ pm.Normal.dist(size=(count, *dims)) @ second


class _PriorBuilder:
    """Adds the free variables. The mode gives them coordinates and starts, and has no part in their priors."""

    def __init__(self, target: Target, start: Array, given: Given) -> None:
        self.target, self.spec, self.given = target, target.spec, given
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
        return WhitenedPair(self.centre[positions], self._moves(positions), n_first, self.given)

    def beta(self, j: int) -> Tensor:
        positions = self.where.sides[j].beta
        centre, (d, r) = self.centre[positions], positions.shape
        if j not in self.spec.open_sides:
            return self.given(centre)
        moves = complement(centre).T @ self._moves(positions.ravel()).reshape(-1, d, r)
        transform = Whitened(np.zeros((d - r, r)), moves.reshape(len(moves), -1), self.given)
        return uniform_space(f"beta{j + 1}", centre, self.given, transform)

    def normal_pair(self, name: str, column: int, widths: tuple[int, int]) -> list[Tensor]:
        shapes = list(zip(self.spec.dims, widths, strict=True))
        transform = self._next_pair()
        counts = [d * w for d, w in shapes]
        extra = np.repeat([extra_freedom(self.spec.sizes, j) for j in (0, 1)], counts)
        precision = np.repeat(self.target.hyper[:, column], counts)
        both = _normal(name, precision, extra, transform.mode, transform, self.given)
        return [both[: transform.n_first].reshape(shapes[0]), both[transform.n_first :].reshape(shapes[1])]

    def roots(self) -> list[Tensor]:
        """The precisions' Cholesky factors, by Bartlett's decomposition of the Wishart."""
        dims, (scale, _), freedom = self.spec.dims, self.target.hyper[:, SCALE], self.target.hyper[:, FREEDOM]
        lower = [np.tril_indices(d) for d in dims]
        degrees = np.concatenate([(nu - i) * (i == h) for nu, (i, h) in zip(freedom, lower, strict=True)])
        diagonal = np.flatnonzero(degrees)
        constant = sum(log_wishart_constant(d, scale, nu) for d, nu in zip(dims, freedom, strict=True))

        def draw() -> Tensor:
            pivots = pt.sqrt(pm.ChiSquared.dist(degrees[diagonal]))
            return pm.Normal.dist(size=len(degrees))[diagonal].set(pivots) / np.sqrt(scale)

        def log_density(value: Tensor) -> Tensor:
            logs = ((degrees[diagonal] - 1) * pt.log(pt.abs(value[diagonal]))).sum()
            return pt.switch((value[diagonal] > 0).all(), constant + logs - 0.5 * scale * (value**2).sum(), -np.inf)

        transform = self._next_pair()
        both = random_array(self.given, "precision_roots", "Bartlett", draw, log_density, transform.mode, transform)
        parts = both[: transform.n_first], both[transform.n_first :]
        return [pt.zeros((d, d))[index].set(part) for d, index, part in zip(dims, lower, parts, strict=True)]

    def rho(self) -> Tensor:
        positions = self.where.rho
        if not positions.size:
            return pt.zeros(positions.shape)
        start, precision = self.centre[positions], np.full(positions.shape, self.target.hyper[0, RHO])
        transform = Whitened(start, self._moves(positions.ravel()), self.given)
        return _normal("restricted_terms", precision, 0 * start, start, transform, self.given)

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

        transform = Whitened(mode.free, moves, self.given)
        return random_array(self.given, "free_terms", "MatrixNormal", draw, log_density, mode.free, transform, *roots)

    def factors(self) -> Factors:
        spec = self.spec
        betas = [self.beta(j) for j in (0, 1)]
        alphas = self.normal_pair("alpha_factors", ALPHA, spec.ranks) if spec.n_relations else betas
        lags = [self.normal_pair(f"B_factors_{i + 1}", LAG, spec.dims) for i in range(spec.diff_lags)]
        Bs = [pt.stack([lag[j] for lag in lags]) if lags else pt.zeros((0, d, d)) for j, d in enumerate(spec.dims)]
        roots = self.roots()
        one, two = (Side(*parts) for parts in zip(alphas, betas, Bs, roots, strict=True))
        return Factors((one, two), self.rho(), self.free(roots))


def _observe(design: Design, factors: Factors, reported: list[Tensor], given: Given) -> None:
    spec, units, k = design.spec, design.units, design.spec.diff_lags
    (one, two), rho, free = factors
    # The factors that multiply each lagged difference and the level, and the other terms' coefficients.
    firsts, seconds = (
        pt.concatenate([side.B, (side.alpha @ side.beta.T if spec.n_relations else pt.zeros((d, d)))[None]])
        for side, d in zip((one, two), spec.dims, strict=True)
    )
    restricted = one.alpha @ rho[0] @ two.alpha.T if spec.n_restricted else pt.zeros(spec.dims)
    inputs = (one.root, two.root, firsts, seconds, pt.concatenate([free, restricted[None]]))

    def terms(rows: Rows) -> Array:
        return np.column_stack([rows.free, rows.restricted])

    # The pseudo-observations have the data's cross-products, and their number does not grow with T.
    rows = design.moments.rows
    places = [given.place(part) for part in (*rows.blocks.swapaxes(0, 1), terms(rows))]
    count, offset = given.place(design.n), given.place(design.n * design.log_jacobian)

    def observations(X: Tensor, numbers: Tensor) -> list[Tensor]:
        """The blocks of `Design.rows` and then the other terms, for our data or those of ``pm.observe``."""
        if isinstance(X, Constant) and np.array_equal(X.data, design.X):
            return [place.read([numbers]) for place in places]
        levels = (pt.specify_shape(X, design.X.shape) - units.centre) / units.cell_scales
        changes = levels[1:] - levels[:-1]
        lagged = [changes[k - i : design.n + k - i] for i in range(1, k + 1)]
        return [*lagged, levels[k:-1], changes[k:], pt.constant(terms(design.rows))]

    def log_likelihood(X: Tensor, *arguments: Tensor) -> Tensor:
        root1, root2, firsts, seconds, rest, numbers, untouched, _ = arguments
        check_intact(untouched)
        *blocks, regressors = observations(X, numbers)

        def both_sides(first: Tensor, block: Tensor, second: Tensor) -> Tensor:
            return pt.tensordot(pt.tensordot(block, first, [[1], [1]]), second, [[1], [1]])

        errors = blocks[-1] - pt.tensordot(regressors, rest, 1)
        errors -= sum(both_sides(firsts[i], blocks[i], seconds[i]) for i in range(k + 1))
        squares = (both_sides(root1.T, errors, root2.T) ** 2).sum()
        return _log_density(squares, count.read([numbers]), [root1, root2], spec.dims) + offset.read([numbers])

    def draw(*arguments: Tensor) -> Tensor:
        root1, root2, firsts, seconds, rest, _, untouched, *_ = arguments
        rest = assert_op(rest, untouched)

        def step(shock: Tensor, recent: Tensor) -> Tensor:
            lagged = [*(recent[k - i] - recent[k - i - 1] for i in range(k)), recent[k]]
            change = shock + sum(firsts[i] @ block @ seconds[i].T for i, block in enumerate(lagged))
            return pt.specify_shape(pt.concatenate([recent[1:], (recent[k] + change)[None]]), initial.shape)

        initial = (design.X[: k + 1] - units.centre) / units.cell_scales
        shocks = pt.tensordot(terms(design.rows), rest, 1) + _draw_errors(design.n, [root1, root2], spec.dims)
        windows = pytensor.scan(step, [shocks], [pt.constant(initial)], return_updates=False)
        return pt.concatenate([initial, windows[:, k]]) * units.cell_scales + units.centre

    pm.CustomDist(
        "X",
        *inputs,
        given.vector,
        intact(reported),
        no_foreign_draws(),
        dist=draw,
        logp=log_likelihood,
        signature="(a,a),(b,b),(k,a,a),(k,b,b),(q,a,b),(n),(),()->(t,a,b)",
        class_name="CMAR",
        observed=design.X,
        dims=("time", "row", "col"),
    )


def fingerprint(target: Target, numbers: Array) -> Array:
    """What ties a graph to its model, and to the `numbers` with which it was built."""
    digest = hashlib.sha256(target.fingerprint.tobytes() + numbers.tobytes()).digest()
    return np.frombuffer(digest[:8], dtype=np.uint8).astype(float)


def build_model(target: Target, start: Array, coords: dict[str, Any], dims: dict[str, tuple[str, ...]]) -> pm.Model:
    """The PyMC model, with coordinates around the mode nearest to `start` and the quantities in `dims`."""
    with pm.Model(coords={name: labels for name, labels in coords.items() if len(labels)}) as model:
        given = Given()
        factors = _PriorBuilder(target, start, given).factors()
        parts = [*factors.sides[0], *factors.sides[1], factors.rho, factors.free]
        state = pt.specify_shape(pt.concatenate([part.ravel() for part in parts]), start.shape)
        reported = [pm.Deterministic("state", state), *add_reported(target.design, factors, dims, given)]
        _observe(target.design, factors, reported, given)
        pm.Data("fingerprint", fingerprint(target, given.vector.get_value()))
    return model
