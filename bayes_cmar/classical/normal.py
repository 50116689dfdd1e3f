"""Normal laws for the estimators: the conditional mixed-normal one, the sandwich, and Ξ1 and Ξ2."""

from functools import cached_property

import numpy as np
import scipy.linalg

from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.classical.tangent import partialler
from bayes_cmar.core.chart import MEAN_BLOCKS, Chart, pair_positions, whitening
from bayes_cmar.core.design import Design
from bayes_cmar.core.likelihood import Surface, scores, whitened_residuals
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import identify, unpack


def psd_root(matrix: Array) -> Array:
    """R with ``R.T @ R`` equal to a covariance that may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors.T * np.sqrt(np.maximum(values, 0))[:, None]


def _best_known_scales(design: Design, state: Array) -> Array:
    """For each row factor of the mean, the combination of its entries that measures its size best.

    That is its information times itself. If a poorly known entry fixed the scale instead, both factors would have
    large errors that cancel to first order, and their product would swamp a tight spread.
    """
    normal, surface = state.copy(), Surface(design.moments, state)
    for first, _ in pair_positions(design.spec)[:-1]:
        trials = np.tile(state, (2, 1))
        trials[0, first] = 0.0
        without, fitted = surface.evaluate(trials)[1][:, first]
        normal[first] = (without - fitted) / np.linalg.norm(without - fitted)
    return normal


class Linearisation:
    """An estimate's estimating equations, linearised in the chart around it.

    The chart fixes the k + 1 scales that the paper fixes with its vectors δ, so no matrix here is singular.
    """

    def __init__(self, estimate: Estimate) -> None:
        self.estimate, self.design, self.spec = estimate, estimate.design, estimate.design.spec
        self.state = estimate.state
        self.chart = Chart(self.state, self.spec, _best_known_scales(self.design, self.state), self.design.restrictions)
        self.mean = self.chart.select(*MEAN_BLOCKS)
        # The state at which the mean's equations hold: least squares keeps its own weights.
        self.weighted = self.state.copy()
        if estimate.method == "lse":
            unpack(self.weighted, self.spec).roots.assign(unpack(estimate.best.state, self.spec).roots)

    @cached_property
    def information(self) -> Array:
        """Minus the Hessian of the objective, with the free coefficients concentrated out."""
        surface, directions = Surface(self.design.moments, self.state), self.chart.directions
        if self.estimate.method == "mle":
            return surface.information(self.state, directions)
        mean = surface.information(self.weighted, directions[self.mean])
        return scipy.linalg.block_diag(mean, surface.information(self.state, directions[self.chart.blocks["root"]]))

    @cached_property
    def scores(self) -> Array:
        """Each date's term of the estimating equations, (n, coordinates)."""
        rows = self.design.rows
        partialled = partialler(rows.free)
        rows = rows._replace(free=0 * rows.free, restricted=partialled(rows.restricted), blocks=partialled(rows.blocks))
        terms = scores(self.state, self.spec, rows) @ self.chart.directions.T
        if self.estimate.method == "lse":
            terms[:, self.mean] = scores(self.weighted, self.spec, rows) @ self.chart.directions[self.mean].T
        return terms

    def root(self, robust: bool, coordinates: Array | None = None) -> Array:
        """R with R'R the covariance of the chart's coordinates, followed by the free coefficients' shocks.

        With `coordinates`, the others are held fixed. It is the inverse information, or if `robust` the
        sandwich H⁻¹ (Σ_t s_t s_t') H⁻¹, whose middle estimates E(W K⁻¹ Σ K⁻¹ W') for any error covariance
        Σ, constant or not.
        """
        design, spec, count = self.design, self.spec, len(self.chart.directions)
        coordinates = np.arange(count) if coordinates is None else coordinates
        W = whitening(self.information[np.ix_(coordinates, coordinates)])[0]
        n_shocks = spec.n_free * spec.n_cells
        to_all = np.zeros((len(W) + n_shocks, count + n_shocks))
        to_all[: len(W), coordinates] = W
        to_all[len(W) :, count:] = np.kron(np.eye(spec.n_free), self.error_root(False))
        if not robust:
            return to_all
        regressors = design.rows.free @ np.linalg.inv(design.moments.rows.free[: spec.n_free])
        errors = whitened_residuals(self.state, spec, design.rows).reshape(design.n, 1, -1)
        white = np.hstack([self.scores[:, coordinates] @ W.T, (regressors[..., None] * errors).reshape(design.n, -1)])
        middle, numbers = white.T @ white, design.n * spec.n_cells
        # A dummy makes its date's residual zero, so what the free terms took is put back at the average covariance.
        taken = regressors.T @ (design.rows.leverage[:, None] * regressors)
        middle[len(W) :, len(W) :] += np.kron(taken, errors[:, 0].T @ errors[:, 0] / design.n)
        return psd_root(middle * numbers / (numbers - len(self.mean) - n_shocks)) @ to_all

    def error_root(self, robust: bool) -> Array:
        """R with R'R the covariance of a flattened error matrix: the fitted Kronecker one, or unrestricted."""
        if robust:
            errors = self.design.moments.partialled.residuals(self.state, self.spec).reshape(-1, self.spec.n_cells)
            return psd_root(errors.T @ errors / self.design.n)
        return np.kron(*map(np.linalg.inv, unpack(self.state, self.spec).roots))

    def states(self, errors: Array) -> Array:
        """The identified states at `errors` (n, ·), which are laid out like the columns of `root`."""
        x, shocks = np.hsplit(errors, [len(self.chart.directions)])
        shocks = shocks.reshape(len(x), self.spec.n_free, *self.spec.dims)
        return identify(self.design.moments.with_free(self.chart.states(x), shocks), self.spec, self.state)


class NormalLaw:
    """The estimate plus a normal error, as a map from independent standard normals to states.

    Given the regressors, the MLE of the spaces is normal with the inverse information as covariance,
    whatever their rates of convergence. That is the conditional form of its mixed-normal limit.
    """

    def __init__(self, linear: Linearisation, robust: bool) -> None:
        self.linear, self.root = linear, linear.root(robust)
        self.dimension = len(self.root)

    def states(self, white: Array) -> Array:
        return self.linear.states(white @ self.root)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.states(rng.standard_normal((count, self.dimension)))

    def space_covariance(self, j: int) -> Array:
        """The covariance of side j's coordinates Z, in span(beta + beta⊥ Z)."""
        root = self.root[:, self.linear.chart.blocks[f"beta{j + 1}"]]
        return root.T @ root
