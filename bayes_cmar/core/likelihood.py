"""The likelihood in standardised units: exact values from residuals, and fast derivatives."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_cmar.core import likelihood_kernels
from bayes_cmar.core.blocks import sizes_of, split
from bayes_cmar.core.moments import Moments, Rows
from bayes_cmar.core.spec import Array, Spec
from bayes_cmar.core.state import drift_of, unpack
from bayes_cmar.core.thinning import batches


def whitened_residuals(state: Array, spec: Spec, rows: Rows) -> Array:
    """Errors that are independent standard normal under the model, (..., n, d1, d2)."""
    return unpack(state, spec).roots.whiten(rows.residuals(state, spec))


def pointwise_log_likelihood(state: Array, spec: Spec, rows: Rows) -> Array:
    """Each date's log-density, (..., n)."""
    squares = (whitened_residuals(state, spec, rows) ** 2).sum(axis=(-2, -1))
    return unpack(state, spec).roots.log_normaliser[..., None] - 0.5 * squares


def log_likelihood(state: Array, moments: Moments) -> float:
    """The log-likelihood of one state at its best free coefficients, without squaring the data."""
    squares = (whitened_residuals(state, moments.spec, moments.partialled) ** 2).sum()
    return float(moments.n * unpack(state, moments.spec).roots.log_normaliser - 0.5 * squares)


def _drift_scores(state: Array, spec: Spec, rows: Rows) -> Array:
    """Each date's gradient (..., n, rows, d2) in the drift."""
    (one, two), _, _, (first, second) = unpack(state[..., None, :], spec)
    pull = first @ first.mT @ rows.residuals(state, spec) @ second @ second.mT
    steady = pull - (one.B.mT @ pull[..., None, :, :] @ two.B).sum(axis=-3)
    constant, date = (rows.restricted[:, i, None, None] for i in (0, -1))
    return (constant * steady - date * (one.A.mT @ pull @ two.A))[..., list(spec.drifting), :]


def scores(state: Array, spec: Spec, rows: Rows) -> Array:
    """Each date's gradient in one state, (n, state size), leaving out the free coefficients."""
    drift = _drift_scores(state, spec, rows) if spec.drifting else 0.0
    whole = np.zeros((len(rows.blocks), state.size))
    split(whole, spec)["drift"][...] = drift
    if spec.drifting:
        rows, spec = rows.detrended(drift_of(state, spec)), replace(spec, drifting=())
    (sides, _, _, roots), slopes = unpack(state, spec), unpack(whole, spec)
    errors, relations = rows.residuals(state, spec), rows.relations(state, spec)
    for j in (0, 1):
        own, other, slope = sides[j], sides[1 - j], slopes.sides[j]
        E, F, blocks = (part.mT if j else part for part in (errors, relations, rows.blocks))
        weighted = E @ roots[1 - j] @ roots[1 - j].T
        pull = roots[j] @ roots[j].T @ weighted
        slope.alpha[...] = pull @ other.alpha @ F.mT
        slope.beta[...] = blocks[:, -2] @ other.beta @ other.alpha.T @ pull.mT @ own.alpha
        slope.B[...] = pull[:, None] @ other.B @ blocks[:, :-2].mT
        slopes.roots[j][...] = np.diag(len(roots[1 - j]) / np.diag(roots[j])) - np.tril(weighted @ E.mT @ roots[j])
        if j == 0:
            slopes.rho[...] = (own.alpha.T @ pull @ other.alpha)[:, None] * rows.restricted[
                :, : spec.n_restricted, None, None
            ]
    return whole


def curvature(evaluate: Callable[[Array], tuple[Array, Array]], point: Array, directions: Array) -> Array:
    """Minus the Hessian along the rows of `directions`, from differences of the gradients of `evaluate`.

    Each direction must move a single factor. The sum of squares is quadratic in each, so central
    differences are exact for it, however ill-conditioned it is.
    """
    step = 1e-4
    forward, backward = (evaluate(point + h * directions)[1] for h in (step, -step))
    matrix = (backward - forward) @ directions.T / (2 * step)
    return (matrix + matrix.T) / 2


class Surface:
    """The Gram tensor that the compiled kernels contract, in a frame suited to one region.

    Squaring trending levels loses the digits that describe their stationary combinations. Turning
    the levels to the bases (beta, beta⊥) of a state `around` which we work keeps those digits. The kernels know of no
    drift, so the tensor is that of X - M·t at the drift of that state.
    """

    def __init__(self, moments: Moments, around: Array | None = None) -> None:
        self.spec = spec = moments.spec
        self.frames = [np.eye(d) for d in spec.dims]
        self._moments, self._around = moments, around
        _, restricted, blocks = (moments if around is None else moments.without_drift(around)).partialled
        if around is not None and spec.n_relations:
            self.frames = [np.linalg.qr(side.beta, mode="complete").Q for side in unpack(around, spec).sides]
            blocks = blocks.copy()
            blocks[:, -2] = self.frames[0].T @ blocks[:, -2] @ self.frames[1]
        d1, d2 = spec.dims
        flat = np.ascontiguousarray(blocks.reshape(len(blocks), -1, d1 * d2).swapaxes(0, 1))
        products = np.stack([flat[a].T @ flat[b] for a in range(len(flat)) for b in range(a + 1)])
        by_rows = products.reshape(-1, d1, d2, d1, d2).swapaxes(2, 3).reshape(-1, d1 * d1, d2 * d2)
        cross = np.tensordot(restricted.T, blocks, 1)
        self.gram = likelihood_kernels.Gram(
            (by_rows.copy(), by_rows.mT.copy()),
            (cross.copy(), cross.mT.copy()),
            restricted.T @ restricted,
            float(moments.n),
        )

    def at_own_drift(self, states: Array) -> Array:
        """Copies of `states` with the drift at which the tensor was made, for kernels that will refit the rest."""
        states = states.copy()
        if self._around is not None:
            split(states, self.spec)["drift"][...] = split(self._around, self.spec)["drift"]
        return states

    def into_frame(self, state: Array) -> Array:
        return self._turn(state, [frame.T for frame in self.frames])

    def out_of_frame(self, state: Array) -> Array:
        return self._turn(state, self.frames)

    def _turn(self, state: Array, frames: list[Array]) -> Array:
        state = np.array(state, order="C")
        for side, frame in zip(unpack(state, self.spec).sides, frames, strict=True):
            side.beta[...] = frame @ side.beta
        return state

    def evaluate(self, states: Array) -> tuple[Array, Array]:
        """Log-likelihoods (n,) and gradients (n, size) of `states` (n, size)."""
        values, slopes = likelihood_kernels.gradients(self.into_frame(states), sizes_of(self.spec), self.gram)
        slopes, spec = self.out_of_frame(slopes), self.spec
        if spec.drifting:
            assert self._around is not None
            for i in np.flatnonzero((drift_of(states, spec) != drift_of(self._around, spec)).any(axis=(1, 2))):
                (values[i],), (slopes[i],) = Surface(self._moments, states[i]).evaluate(states[[i]])
            for part in batches(len(states), self._moments.rows.blocks.size):
                split(slopes[part], spec)["drift"][...] = _drift_scores(
                    states[part], spec, self._moments.partialled
                ).sum(axis=1)
        return values, slopes

    def information(self, state: Array, directions: Array) -> Array:
        """Minus the Hessian along the rows of `directions`."""
        return curvature(self.evaluate, state, directions)
