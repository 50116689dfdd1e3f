"""Forecasts and responses from Johansen's fit to vec(X), treated as a panel with one column."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import scipy.linalg
import xarray as xr

from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.classical.johansen import canonical_analysis
from bayes_cmar.core.blocks import state_size
from bayes_cmar.core.design import Design
from bayes_cmar.core.simulation import check_finite
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.core.thinning import batches
from bayes_cmar.data.problem import Problem
from bayes_cmar.draws import roots_budget
from bayes_cmar.forecasting.forecasts import DEFAULT_PATHS, forecast_rng, label_paths
from bayes_cmar.forecasting.paths import Future, continue_batches, future_of
from bayes_cmar.structural.bands import bands_of, labelled_bands
from bayes_cmar.structural.choices import Order, orders_of, shocked, with_size
from bayes_cmar.structural.propagation import response
from bayes_cmar.structural.shocks import FullShocks, ShockKind
from bayes_cmar.support.arguments import check_choice, check_count, check_flag, check_probability
from bayes_cmar.support.seeds import Seed

VectorLaw = Literal["conditional", "plug-in"]


class VectorModel:
    """The vector model of `rank` for the data and terms of `design`.

    Its error covariance is unrestricted, and divided by the residual degrees of freedom.
    """

    def __init__(self, design: Design, rank: int) -> None:
        design = design.for_vector
        self.dims, p = design.spec.dims, design.spec.n_cells
        spec = replace(design.spec, dims=(p, 1), ranks=(rank, min(rank, 1)))
        self.design = Design.of(design.X.reshape(-1, p, 1), spec, design.exog, design.season)
        moments, lags = self.design.moments, spec.diff_lags * p
        beta = canonical_analysis(moments).beta[: p + spec.n_restricted, :rank]

        _, restricted, blocks = moments.partialled
        flat = blocks.reshape(len(blocks), -1)
        R = np.linalg.qr(np.hstack([flat[:, :-p], restricted[:, : spec.n_restricted], flat[:, -p:]]), "r")
        # The triangle's rows for the lags and for the levels; its last p columns are the changes.
        self._lags, self._levels = R[:lags], R[lags:-p, lags:]
        self._directions = orthonormalise(self._levels[:, :-p] @ beta)[0]
        self._alpha = self._levels[:, -p:].T @ self._directions
        scatter = R[lags:, -p:].T @ R[lags:, -p:] - self._alpha @ self._alpha.T
        self._Sigma = scatter / (moments.n - spec.n_free - lags - rank)

    def states(self, count: int, rng: np.random.Generator | None) -> Array:
        """`count` copies of the estimate, or with `rng` draws from its conditional mixed-normal law.

        beta is drawn given the fitted alpha, and the other coefficients given that beta. Sigma stays fixed.
        """
        spec, p, b = self.design.spec, self.design.spec.n_cells, self._directions
        colour, precision = np.linalg.cholesky(self._Sigma).T, np.linalg.inv(self._Sigma)

        def noise(*shape: int) -> Array:
            return np.zeros((count, *shape)) if rng is None else rng.standard_normal((count, *shape))

        def solved(triangle: Array, values: Array) -> Array:
            return scipy.linalg.solve_triangular(triangle, np.eye(len(triangle))) @ values

        move = noise(*b.shape) @ np.linalg.inv(np.linalg.cholesky(self._alpha.T @ precision @ self._alpha))
        b = orthonormalise(b + move - b @ (b.T @ move))[0]
        beta = solved(self._levels[:, :-p], b)
        loadings = b.mT @ self._levels[:, -p:] + noise(b.shape[-1], p) @ colour
        lags = len(self._lags)
        left = self._lags[:, -p:] - self._lags[:, lags:-p] @ beta @ loadings + noise(lags, p) @ colour

        states = np.ones((count, state_size(spec)))
        (side, _), rho, _, roots = unpack(states, spec)
        side.alpha[...], side.beta[...], roots.rows[...] = (loadings.mT, beta[:, :p], np.linalg.cholesky(precision))
        side.B[...] = solved(self._lags[:, :lags], left).reshape(side.B.shape).mT
        rho[...] = beta[:, p:].reshape(rho.shape)
        return self.design.moments.with_free(states, (noise(spec.n_free, p) @ colour)[..., None])

    def paths(self, count: int, future: Future, shocks: bool, rng: np.random.Generator, plug_in: bool) -> Array:
        """Future levels (count, steps, d1, d2). The coefficients are drawn for a few paths at a time."""
        spec, steps = self.design.spec, len(future.season)
        parts = (
            Errors(self.design, self.states(part.stop - part.start, None if plug_in else rng))
            for part in batches(count, state_size(spec) + steps * spec.n_cells)
        )
        return continue_batches(parts, count, future, rng if shocks else None).reshape(count, steps, *self.dims)


def vector_forecast(
    problem: Problem, rank: int, steps: int, exog: Any, draws: int | None, shocks: bool, law: VectorLaw, seed: Seed
) -> xr.DataArray:
    check_choice("law", law, VectorLaw)
    check_flag("shocks", shocks)
    steps, plug_in = check_count("steps", steps, 1), law == "plug-in"
    usual = DEFAULT_PATHS if shocks or not plug_in else 1
    count = check_count("draws", usual if draws is None else draws, 1)
    dates, future = future_of(problem, steps, exog, count)
    paths = VectorModel(problem.design, rank).paths(count, future, shocks, forecast_rng(seed), plug_in)
    return label_paths(problem, dates, paths[None], law, bool(shocks))


def vector_responses(
    problem: Problem,
    rank: int,
    steps: int,
    row: str | None,
    col: str | None,
    size: float | None,
    kind: ShockKind,
    order: Order,
    prob: float,
    law: VectorLaw,
    seed: Seed,
) -> xr.Dataset:
    check_choice("law", law, VectorLaw)
    check_choice("kind", kind, ShockKind)
    check_probability("prob", prob)
    steps, (target, shock), dims = check_count("steps", steps, 0), shocked(problem, row, col), problem.spec.dims
    model = VectorModel(problem.design, rank)
    states = model.states(1, None)
    if law != "plug-in":
        states = np.vstack([states, model.states(roots_budget(model.design.spec), forecast_rng(seed))])
    errors = Errors(model.design, states)
    Sigma = np.eye(problem.spec.n_cells)[None] if kind == "unit" else errors[:1].dense_covariance
    impact = FullShocks(Sigma, dims, kind, orders_of(problem, kind, order)).impact(target)
    impact = with_size(np.sign(impact) if kind == "unit" else impact, target, size)
    values = check_finite(response(errors.parameters, impact.reshape(1, -1, 1), steps)).reshape(len(states), -1, *dims)
    found = labelled_bands(problem, bands_of(values, law, prob), ("horizon", "row", "col"), law, prob, len(values))
    return found.assign_attrs(kind=kind, shock=shock)
