"""The lag dynamics that a fit leaves in its residuals, so that a bootstrap can put them back.

Resampling residuals destroys their autocorrelation. If the data have some that B2 ⊗ B1 cannot express, a spurious
relation absorbs it, and the data then look cointegrated beside replicates that lack it.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from bayes_cmar.classical.tangent import partialler
from bayes_cmar.core.design import Design, season_dummies
from bayes_cmar.core.kronecker import kron
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import unpack

_EXTRA_LAGS, _DATES_A_LAG = 4, 10
# The first guess at the variance of a coefficient, and the rounds in which each group's variance is learned.
_VARIANCE, _ROUNDS = 0.05, 8
_RIDGES = np.geomspace(1e-3, 1e3, 25)
_DAMPING, _EXPLOSIVE = (1.0, 0.9, 0.7, 0.4, 0.0), 30.0


class Dynamics(NamedTuple):
    """``residuals[t] = Σ_l coefficients[l] @ Δx[t - 1 - l] + innovations[t]``, but for the free terms.

    All is in standardised units, with the cells row by row: (lags, cells, cells), then (n, cells).
    """

    coefficients: Array
    residuals: Array
    innovations: Array

    def damped(self, share: float) -> "Dynamics":
        innovations = self.residuals - share * (self.residuals - self.innovations)
        return Dynamics(share * self.coefficients, self.residuals, innovations)


def _lagged_changes(design: Design, lags: int) -> Array:
    """(n, lags, cells). Before the first date, a change is what the constant and the season lead one to expect."""
    spec, count = design.spec, len(design.X) - 1
    changes = np.diff(design.X / design.units.cell_scales, axis=0).reshape(count, -1)
    terms = np.hstack([np.ones((count, int(spec.has_free_constant))), season_dummies(spec.seasons, design.season[1:])])
    padded = np.pad(partialler(terms)(changes), ((lags, 0), (0, 0)))
    return np.stack([padded[-design.n - lag : -lag] for lag in range(1, lags + 1)], axis=1)


def _own_lags(errors: Array, lagged: Array, precision: Array) -> Array:
    """Each cell's coefficients (lags, cells) on its own past, by generalised least squares.

    Those of one lag are shrunk towards their mean, and that towards zero, as far as the marginal likelihood says.
    """
    n, lags, cells = lagged.shape
    flat, turn = lagged.reshape(n, -1), np.kron(np.eye(lags), scipy.linalg.helmert(cells, full=True))
    information = turn @ (flat.T @ flat * np.tile(precision, (lags, lags))) @ turn.T
    score = turn @ np.einsum("tlc,tc->lc", lagged, errors @ precision).ravel()
    group = (2 * np.arange(lags)[:, None] + (np.arange(cells) > 0)).ravel()
    variance = np.full(len(group), _VARIANCE)
    for _ in range(_ROUNDS):
        covariance = np.linalg.inv(information + np.diag(1 / variance))
        mean = covariance @ score
        learned = np.bincount(group, 1 - np.diag(covariance) / variance)
        variance = np.maximum(np.bincount(group, mean**2) / np.maximum(learned, 1e-9), 1e-10)[group]
    return (mean @ turn).reshape(lags, cells)


def _cross_lags(errors: Array, regressors: Array, freedom: int) -> Array:
    """Ridge coefficients (regressors, cells), at the penalty with the best marginal likelihood."""
    n, (U, sizes, Vh) = len(errors), np.linalg.svd(regressors, full_matrices=False)
    along = U.T @ errors
    kept = 1 / (1 + sizes**2 / (n * _RIDGES[:, None]))
    left = (errors**2).sum() - (1 - kept) @ (along**2).sum(axis=1)
    # With as many regressors as dates, the smallest penalties fit exactly and leave nothing to resample.
    left[(1 - kept).sum(axis=1) > freedom / 2] = np.inf
    best = kept[np.argmax(np.log(kept).sum(axis=1) - freedom * np.log(left))]
    return Vh.T * ((1 - best) / np.maximum(sizes, 1e-300)) @ along


def leftover_dynamics(design: Design, state: Array) -> Dynamics:
    """Regress the residuals of `state` on each cell's own lags, and then on every cell's, both with shrinkage."""
    spec, n, partial = design.spec, design.n, partialler(design.rows.free)
    lags = max(min(spec.diff_lags + _EXTRA_LAGS, n // _DATES_A_LAG), 1)
    residuals = partial(design.rows.residuals(state, spec).reshape(n, -1))
    lagged, root = partial(_lagged_changes(design, lags)), np.kron(*unpack(state, spec).roots)
    # The sample covariance is singular in a wide panel, so it is averaged with the fitted one.
    white, cells = residuals @ root, spec.n_cells
    root = root @ np.linalg.inv(np.linalg.cholesky((white.T @ white + cells * np.eye(cells)) / (n + cells))).T
    own = _own_lags(residuals, lagged, root @ root.T)
    coefficients, errors = own[:, :, None] * np.eye(cells), residuals - np.einsum("tlc,lc->tc", lagged, own)
    for lag in range(min(max(spec.diff_lags, 1), lags)):
        found = root @ _cross_lags(errors @ root, lagged[:, lag] @ root, n - spec.n_free) @ np.linalg.inv(root)
        coefficients[lag] += found.T
        errors = errors - lagged[:, lag] @ found
    return Dynamics(coefficients, residuals, errors)


def response(design: Design, state: Array, extra: Array, shocks: Array) -> Array:
    """What `shocks` (n, cells) add to the standardised levels, under `state` with `extra` lag coefficients."""
    one, two = unpack(state, design.spec).sides
    lags, cells = max(len(extra), len(one.B)), design.spec.n_cells
    slopes = np.zeros((lags, cells, cells))
    slopes[: len(extra)] = extra
    slopes[: len(one.B)] += kron(one.B, two.B)
    pull, slopes = kron(one.A, two.A), np.hstack([np.zeros((cells, 0)), *slopes[::-1]])
    changes, level = np.vstack([np.zeros((lags, cells)), shocks]), np.zeros(cells)
    for t in range(lags, len(changes)):
        changes[t] += pull @ level + slopes @ changes[t - lags : t].ravel()
        level += changes[t]
    return np.cumsum(changes[lags:], axis=0)


def without_bias(design: Design, state: Array, found: Dynamics) -> Dynamics:
    """`found`, with each cell's first lag raised by what least squares is known to lose (Kendall, 1954).

    Each cell loses little, but all lose in the same direction, which adds up in a wide panel.
    """
    (one, two), coefficients = unpack(state, design.spec).sides, found.coefficients.copy()
    own = np.diag(coefficients[0] + kron(one.B, two.B)[:1].sum(axis=0))
    lost = (1 + 3 * own if design.spec.has_free_constant else 2 * own) / design.n
    coefficients[0] += np.diag(lost)
    lagged = partialler(design.rows.free)(_lagged_changes(design, 1)[:, 0])
    return Dynamics(coefficients, found.residuals, found.innovations - lost * lagged)


def stable_dynamics(design: Design, state: Array, found: Dynamics | None = None) -> Dynamics:
    """The `leftover_dynamics`, or those `found`, damped as far as it takes for the levels not to explode."""
    found = found or leftover_dynamics(design, state)
    usual = np.abs(response(design, state, found.coefficients[:0], found.residuals)).max()
    for share in _DAMPING:
        damped = found.damped(share)
        with np.errstate(over="ignore", invalid="ignore"):
            size = np.abs(response(design, state, damped.coefficients, found.residuals)).max()
        if size < _EXPLOSIVE * usual:
            break
    return damped
