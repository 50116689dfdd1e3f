"""A panel prepared for estimation, and the map between standardised states and the data's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from bayes_cmar.core.blocks import blocks
from bayes_cmar.core.likelihood import log_likelihood
from bayes_cmar.core.missing import FirstLevels, Steps, each_series, rough_fill
from bayes_cmar.core.moments import Moments, Rows
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.restrictions import Restrictions
from bayes_cmar.core.simulation import path_from
from bayes_cmar.core.spec import Array, Ranks, Spec
from bayes_cmar.core.state import change_basis, drift_of, orthonormalise, unpack

# Dates in one unit of the trend, so that one prior scale suits a restricted trend and a constant.
TREND_UNIT = 10.0


@dataclass(frozen=True, eq=False)
class Units:
    """How data are standardised: cell (i, j) becomes (X - centre) / (scales[0][i] · scales[1][j])."""

    scales: tuple[Array, Array]
    centre: Array
    time_centre: float
    exog_centre: Array
    exog_scale: Array

    @classmethod
    def of(cls, X: Array, exog: Array, season: Array, spec: Spec) -> "Units":
        """A two-way additive fit to log sd(ΔX), which follows any change of a row's or column's units."""
        changes = np.diff(X, axis=0).reshape(len(X) - 1, -1)
        changes = changes - changes.mean(axis=0)
        spread = changes.std(axis=0)
        # Seasons can make most of a series' variance, and would then hide its real scale from the prior.
        used, exog = slice(spec.diff_lags + 1, None), exog[:, : spec.n_exog - spec.n_shifts]
        # No equation uses the first regressors, so they must have no say.
        unused = np.tile(exog[used].mean(axis=0), (spec.diff_lags, 1))
        terms = np.hstack([season_dummies(spec.seasons, season[1:]), np.vstack([unused, exog[used]])])
        if terms.size:
            terms = terms - terms.mean(axis=0)
            terms /= np.maximum(np.abs(terms).max(axis=0), np.finfo(float).tiny)
            whole = np.nan_to_num(changes)
            spread = np.maximum((whole - terms @ np.linalg.lstsq(terms, whole)[0]).std(axis=0), 1e-3 * spread)
        for cell in np.flatnonzero(np.isnan(spread)):
            steps = Steps.of(each_series(X)[cell])
            spread[cell] = max(steps.spread(terms), 1e-3 * steps.spread(terms[:, :0]))
        logs = np.log(spread).reshape(spec.dims)
        row, col = (np.exp(logs.mean(axis=axis) - logs.mean() / 2) for axis in (1, 0))
        centre = np.zeros(spec.dims) if spec.deterministic == "none" else np.nanmean(X[spec.diff_lags : -1], axis=0)
        exog_centre = exog[used].mean(axis=0) if spec.has_free_constant else np.zeros(exog.shape[1])
        exog_scale = np.sqrt(((exog[used] - exog_centre) ** 2).mean(axis=0))
        time_centre = float(np.arange(len(X))[used].mean())
        return cls((row, col), centre, time_centre, exog_centre, np.where(exog_scale > 0, exog_scale, 1.0))

    @classmethod
    def unchanged(cls, spec: Spec) -> "Units":
        """The units in which data count as standardised already."""
        ones, count = (np.ones(spec.dims[0]), np.ones(spec.dims[1])), spec.n_exog - spec.n_shifts
        return cls(ones, np.zeros(spec.dims), 0.0, np.zeros(count), np.ones(count))

    @property
    def cell_scales(self) -> Array:
        return np.outer(*self.scales)


def season_contrasts(seasons: int | None) -> Array:
    """(seasons, seasons - 1) centred dummies with unit variance, which favour no season."""
    return np.sqrt(seasons) * scipy.linalg.helmert(seasons).T if seasons else np.zeros((0, 0))


def season_dummies(seasons: int | None, season: Array) -> Array:
    return season_contrasts(seasons)[season] if seasons else np.zeros((len(season), 0))


@dataclass(frozen=True, eq=False)
class Design:
    """Levels X (T, d1, d2) and regressors exog (T, n) in the data's units, with a specification.

    `season` (T,) numbers each date's season, as a position in ``Parameters.seasonal``. `weights` (n,), if any, say how
    much each date of the likelihood counts.

    X is NaN where a cell is missing, so that whatever forgets that gives no number. `first_levels` then replaces the
    usual prior of the first levels, if it is given, and `fill` the rough fill's values. A design that was `completed`
    by several draws has their axis before those of X.
    """

    X: Array
    exog: Array
    season: Array
    spec: Spec
    units: Units
    restrictions: Restrictions | None = None
    weights: Array | None = None
    first_levels: FirstLevels | None = None
    fill: Array | None = None

    @classmethod
    def of(cls, X: Array, spec: Spec, exog: Array | None = None, season: Array | None = None) -> "Design":
        exog = np.zeros((len(X), 0)) if exog is None else exog
        season = np.arange(len(X)) % (spec.seasons or 1) if season is None else season
        return cls(X, exog, season, spec, Units.of(X, exog, season, spec))

    def with_data(self, X: Array) -> "Design":
        """The same model and units on other levels, such as a bootstrap replicate's."""
        return replace(self, X=X)

    @cached_property
    def missing(self) -> Array:
        """The places of the missing cells in the flattened X, and so in the order of their dates."""
        return np.flatnonzero(np.isnan(self.X))

    def completed(self, values: Array) -> "Design":
        """The same model and units, with `values` (..., missing) in the missing cells."""
        X = np.tile(self.X.ravel(), (*values.shape[:-1], 1))
        X[..., self.missing] = values
        return self.with_data(X.reshape(*values.shape[:-1], *self.X.shape))

    @property
    def roughly_filled(self) -> "Design":
        """A complete design from which to find starts, and nothing else. Dates count less the more was made up."""
        return self._filled if self.missing.size else self

    @cached_property
    def _filled(self) -> "Design":
        X, variances = rough_fill(self.X)
        if self.fill is not None:
            X.flat[self.missing] = self.fill
        doubt = np.lib.stride_tricks.sliding_window_view(variances.max(axis=(1, 2)), self.spec.diff_lags + 2)
        weights = 1 / (1 + 4 * doubt.max(axis=1))
        return replace(self, X=X, weights=weights / weights.mean(), fill=None)

    @property
    def unweighted(self) -> "Design":
        return self if self.weights is None else replace(self, weights=None)

    def at_ranks(self, ranks: Ranks) -> "Design":
        """The same data and terms at other ranks, which no restriction would fit."""
        return replace(self, spec=replace(self.spec, ranks=ranks, held=0, unloaded=(0, 0)), restrictions=None)

    def without_drift(self, state: Array) -> tuple["Design", Array]:
        """The model for X - M·t at the drift of `state`, and the rest of that state."""
        if not self.spec.drifting:
            return self, state
        t = np.arange(len(self.X)) + 1 - self.units.time_centre
        X = self.X - t[:, None, None] * drift_of(state, self.spec) * self.units.cell_scales
        return replace(self, X=X, spec=replace(self.spec, drifting=())), state[: blocks(self.spec)["drift"].start]

    @property
    def for_vector(self) -> "Design":
        """The nearest model that a vector of series can have: a free constant takes the place of a drift."""
        spec = replace(self.spec, held=0, unloaded=(0, 0))
        if spec.drifting:
            return Design.of(self.X, replace(spec, drifting=(), deterministic="constant"), self.exog, self.season)
        return replace(self, spec=spec, restrictions=None)

    @property
    def n(self) -> int:
        """The number of dates in the likelihood."""
        return self.X.shape[-3] - self.spec.diff_lags - 1

    @cached_property
    def rows(self) -> Rows:
        """The standardised variables at each date in the likelihood."""
        spec, units, k = self.spec, self.units, self.spec.diff_lags
        t = k + 1 + np.arange(self.n)
        changes = np.diff(self.X, axis=-3) / units.cell_scales
        levels = (self.X[..., k:-1, :, :] - units.centre) / units.cell_scales
        change, *lagged = (changes[..., k - i : self.n + k - i, :, :] for i in range(k + 1))
        free = [np.ones((self.n, int(spec.has_free_constant))), season_dummies(spec.seasons, self.season[t])]
        outside, shifts = np.hsplit(self.exog[k + 1 :], [spec.n_exog - spec.n_shifts])
        free.append((outside - units.exog_centre) / units.exog_scale)
        date = (t - units.time_centre)[:, None]
        term = date / TREND_UNIT if spec.deterministic == "restricted_trend" else np.ones_like(date)
        restricted = [term[:, : spec.has_restricted_term], shifts, date[:, : bool(spec.drifting)]]
        rows = Rows(np.hstack(free), np.hstack(restricted), np.stack([*lagged, levels, change], axis=-3))
        return rows if self.weights is None else rows.weighted(self.weights)

    @cached_property
    def moments(self) -> Moments:
        return Moments(self.spec, self.rows.compressed(), self.n)

    @property
    def log_jacobian(self) -> float:
        """What one date's log-density gains on going from standardised units to the data's."""
        return -float(np.log(self.units.cell_scales).sum())

    def residuals(self, state: Array) -> Array:
        """The errors (..., n, d1, d2) that `state` implies, in the data's units."""
        return self.rows.residuals(state, self.spec) * self.units.cell_scales

    def path(self, parameters: Parameters, errors: Array) -> Array:
        """The levels that `errors` (n, d1, d2) give from the same first levels, seasons and regressors."""
        return path_from(parameters, self.X[..., : self.spec.diff_lags + 1, :, :], errors, self.exog, self.season)

    def log_likelihood(self, state: Array) -> float:
        """The full Gaussian log-likelihood in the data's units, at the best free coefficients."""
        return log_likelihood(state, self.moments) + self.n * self.log_jacobian

    def parameters(self, state: Array) -> Parameters:
        """`state` in the data's units, with orthonormal betas, ‖A1‖ = ‖B_i1‖ = 1 and trace Sigma1 = d1."""
        spec, units = self.spec, self.units
        one, two = unpack(self._in_data_units(state), spec).sides
        standard = unpack(state, spec)
        Sigma1, Sigma2 = (standard.roots.Sigma(j) * np.outer(u, u) for j, u in enumerate(units.scales))
        size = np.trace(Sigma1, axis1=-2, axis2=-1)[..., None, None] / spec.dims[0]
        free = standard.free * units.cell_scales
        first_exog, term = spec.n_free - spec.n_exog + spec.n_shifts, int(spec.has_restricted_term)
        exog = free[..., first_exog:, :, :] / units.exog_scale[:, None, None]
        contrasts = free[..., int(spec.has_free_constant) : first_exog, :, :]

        first, second = standard.sides
        inside = -first.beta.mT @ (units.centre / units.cell_scales) @ second.beta
        rho = standard.rho[..., :term, :, :].sum(axis=-3)
        trending = spec.deterministic == "restricted_trend"
        slope = rho / TREND_UNIT if trending else np.zeros_like(rho)
        inside += -slope * units.time_centre if trending else rho
        drift = drift_of(state, spec)
        rise = first.beta.mT @ drift @ second.beta
        inside, slope = inside + rise * units.time_centre, slope - rise
        D, trend = (first.alpha @ part @ second.alpha.mT * units.cell_scales for part in (inside, slope))
        if spec.drifting:
            D += (drift - (first.B @ drift[..., None, :, :] @ second.B.mT).sum(axis=-3)) * units.cell_scales
        if spec.has_free_constant:
            D += free[..., 0, :, :] - np.einsum("l,...lij->...ij", units.exog_centre, exog)
        if spec.n_shifts:
            shifts = np.zeros((*D.shape[:-2], spec.n_shifts, *spec.dims))
            if spec.n_relations:
                shifts = (
                    first.alpha[..., None, :, :] @ standard.rho[..., term:, :, :] @ second.alpha.mT[..., None, :, :]
                )
            exog = np.concatenate([exog, shifts * units.cell_scales], axis=-3)
        return Parameters(
            alpha1=one.alpha,
            beta1=one.beta,
            alpha2=two.alpha,
            beta2=two.beta,
            Sigma1=Sigma1 / size,
            Sigma2=Sigma2 * size,
            B1=one.B,
            B2=two.B,
            D=D,
            trend=trend,
            seasonal=np.einsum("sl,...lij->...sij", season_contrasts(spec.seasons), contrasts),
            exog=exog,
        )

    def inside(self, state: Array) -> Array:
        """The coefficients (..., regressors, r1, r2) in the relations, in the data's units and orthonormal betas.

        They are those of the constant or of t, and then of each shift. A constant goes with X - M·t.
        """
        (one, two), rho, *_ = unpack(self._in_data_units(state), self.spec)
        if self.spec.deterministic == "restricted_trend":
            rho[..., :1, :, :] /= TREND_UNIT
        elif self.spec.has_restricted_term:
            drift = drift_of(state, self.spec) * self.units.cell_scales
            origin = self.units.centre + (1 - self.units.time_centre) * drift
            rho[..., :1, :, :] -= (one.beta.mT @ origin @ two.beta)[..., None, :, :]
        return rho

    def _in_data_units(self, state: Array) -> Array:
        """A copy of `state` whose alpha, beta, B and rho are in the data's units."""
        state = state.copy()
        factors = unpack(state, self.spec)
        for j, (side, scale) in enumerate(zip(factors.sides, self.units.scales, strict=True)):
            side.alpha[...] *= scale[:, None]
            side.B[...] *= scale[:, None] / scale
            change_basis(factors, j, *orthonormalise(side.beta / scale[:, None]))
        one, two = factors.sides
        for first, second in ((one.alpha, two.alpha), (one.B, two.B)):
            size = np.linalg.norm(first, axis=(-2, -1), keepdims=True)
            first /= size
            second *= size
        return state

    def standardised(self, beta: Array, j: int) -> Array:
        """A basis, in standardised units, of the space that `beta` spans in side j's own units."""
        return beta * self.units.scales[j][:, None]
