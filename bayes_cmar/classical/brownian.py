"""The unconditional limit laws: Brownian functionals for the spaces, jointly with alpha, B and D.

With z the coordinates of both spaces and of rho, K the estimator's weight and w the innovations'
Brownian motion, the error in z is (∫ G K⁻¹ G')⁻¹ ∫ G K⁻¹ dw, where G(u) is the derivative of the mean
in z at the levels C w(u) + drift·u, demeaned if there is a free constant.
"""

from functools import cached_property

import numpy as np

from bayes_cmar.classical.normal import Linearisation
from bayes_cmar.core.design import TREND_UNIT
from bayes_cmar.core.granger import granger, long_run_impact
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack
from bayes_cmar.core.thinning import batches

STEPS = 500
# A sample so long that the terms which vanish in the limit are 1e-5 of the rest.
_ENDLESS = 1e10


class BrownianLaw:
    """The limit law at the fitted parameters. Least squares gets an unrestricted error covariance."""

    def __init__(self, linear: Linearisation) -> None:
        self.linear, self.design, self.spec = linear, linear.design, linear.spec
        spec, chart = self.spec, linear.chart
        spec.refuse("the limit law", ("restrictions", "drift"), "Use law='conditional', 'sandwich' or a bootstrap")
        self.robust = linear.estimate.method == "lse"
        self.error_root = linear.error_root(self.robust)
        self.coordinates = chart.select("beta1", "beta2", "rho")
        self.parameters = self.design.parameters(linear.state)

        (one, two), _, _, roots = unpack(linear.weighted, spec)
        (move1, move2), move_rho, *_ = unpack(chart.directions[self.coordinates], spec)
        # The derivative of the relations in z, as weights on (flattened levels, restricted regressor).
        on_levels = np.einsum("zia,jb->ijzab", move1.beta, two.beta) + np.einsum("ia,zjb->ijzab", one.beta, move2.beta)
        shape = (len(self.coordinates), spec.n_relations)
        slopes = np.vstack(
            [on_levels.reshape(spec.n_cells, *shape), move_rho.swapaxes(0, 1).reshape(spec.n_restricted, *shape)]
        )
        weight = np.kron(*roots)
        Q, R = np.linalg.qr(weight.T @ np.kron(one.alpha, two.alpha))
        self.slopes, self.integrator = slopes @ R.T, weight @ Q

        # From vec order in the data's units to flattened order in standardised ones.
        scales = self.design.units.cell_scales.ravel()
        order = np.arange(spec.n_cells).reshape(spec.dims[::-1]).T.ravel()
        # An explosive estimate has no random walk to simulate, so its law takes the levels as observed.
        self.integrated = bool(self.parameters.is_i1)
        C = long_run_impact(self.parameters) if self.integrated else np.zeros((spec.n_cells,) * 2)
        self.C = C[np.ix_(order, order)] * scales / scales[:, None]

    def _simulate(self, path: Array, n: float, basis: Array, count: int, rng: np.random.Generator) -> list[Array]:
        """Errors in the coordinates `basis` (m, z), mean levels and mean shocks, around the steady `path`."""
        steps, p, r = len(path), self.spec.n_cells, self.spec.n_relations
        span, m = n / steps, len(basis)
        slopes = np.einsum("mz,pzr->prm", basis, self.slopes).reshape(len(self.slopes), r * m)
        steady, from_shocks = path @ slopes, self.C.T @ slopes[:p]
        parts = []
        for batch in batches(count, steps * max(p, r * m)):
            size = batch.stop - batch.start
            shocks = rng.standard_normal((size, steps, p)) @ (np.sqrt(span) * self.error_root)
            walk = np.cumsum(shocks, axis=1) - shocks  # Itô: a step's regressor comes before its shock.
            G = steady + walk @ from_shocks
            if self.spec.has_free_constant:
                G -= G.mean(axis=1, keepdims=True)
            G = G.reshape(size, steps * r, m)
            score = G.mT @ (shocks @ self.integrator).reshape(size, steps * r, 1)
            level = path[:, :p].mean(axis=0) + walk.mean(axis=1) @ self.C.T
            parts.append((np.linalg.solve(span * G.mT @ G, score)[..., 0], level, shocks.sum(axis=1) / n))
        return [np.concatenate(part) for part in zip(*parts, strict=True)]

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """The estimate minus draws of its error, as states.

        The random walk, the trend and the first level keep the weights that they have at this sample size.
        The law then has the same limit, and stays right when the fitted drift is only noise.
        """
        design, spec, linear = self.design, self.spec, self.linear
        k, n = spec.diff_lags, design.n
        calm = design.X
        if self.integrated:
            calm = design.path(self.parameters, np.zeros((n, *spec.dims)))
        levels = ((calm[k:-1] - design.units.centre) / design.units.cell_scales).reshape(n, -1)
        steps = min(n, max(STEPS, 20 * len(self.coordinates)))
        path = np.hstack([levels, design.rows.restricted[:, : spec.n_restricted]])[
            ((np.arange(steps) + 0.5) * n / steps).astype(int)
        ]
        z, level, mean_shock = self._simulate(path, n, np.eye(len(self.coordinates)), count, rng)

        root = linear.root(self.robust, linear.chart.select("alpha", "B", "root"))
        errors = rng.standard_normal((count, len(root))) @ root
        errors[:, self.coordinates] = z
        if spec.has_free_constant:
            errors[:, len(linear.chart.directions) :][:, : spec.n_cells] = 0.0
        states = linear.states(-errors)
        if spec.has_free_constant:
            # D's estimate is the mean of ΔX less the fitted terms, so its error is the mean shock less
            # the error in those terms at the simulated mean level.
            level = level.reshape(count, *spec.dims) - design.rows.blocks[:, -2].mean(axis=0)
            fitted, drawn = (unpack(state, spec).sides for state in (linear.state, states))
            change = fitted[0].A @ level @ fitted[1].A.T - drawn[0].A @ level @ drawn[1].A.mT
            unpack(states, spec).free[:, 0] += change - mean_shock.reshape(level.shape)
        return states

    @cached_property
    def _growth(self) -> Array:
        """The change in (flattened levels, restricted regressor) over one date."""
        drift = granger(self.parameters).drift / self.design.units.cell_scales
        if not self.spec.has_free_constant:
            drift = 0 * drift
        return np.append(drift, [(self.spec.deterministic == "restricted_trend") / TREND_UNIT] * self.spec.n_restricted)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """Orthonormal rows in z: those that only the random walk informs, and those that the trend does.

        A trend reveals only the r1·r2 numbers beta1' drift beta2. So the second set, whose error falls as
        T^(-3/2), is found over both sides jointly and is smaller than the paper's (tau1, tau2).
        """
        U, sizes, _ = np.linalg.svd(np.tensordot(self._growth, self.slopes, 1))
        rank = int((sizes > 1e-9 * sizes.max(initial=0.0)).sum())
        return U[:, rank:].T, U[:, :rank].T

    def limits(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draws of the limits of T times the error in the first `directions`, and T^(3/2) times the second."""
        self.spec.refuse("the limit of the errors", ("shifts",), "A shift has no fixed place in an endless sample")
        walk, trend = self.directions
        steps = max(STEPS, 20 * len(self.coordinates))
        path = np.outer((np.arange(steps) + 0.5) / steps * _ENDLESS, self._growth)
        if self.spec.deterministic == "restricted_constant":
            path[:, -1] = 1.0
        z = self._simulate(path, _ENDLESS, np.vstack([walk, trend]), count, rng)[0]
        return _ENDLESS * z[:, : len(walk)], _ENDLESS**1.5 * z[:, len(walk) :]
