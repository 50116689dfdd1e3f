"""Paths of the model from given parameters."""

import math

import numpy as np

from bayes_cmar.core.kronecker import unvec
from bayes_cmar.core.parameters import Parameters
from bayes_cmar.core.simulation_kernels import recurse
from bayes_cmar.core.spec import Array
from bayes_cmar.errors import EstimationError, SpecificationError


def draw_tail_scales(nu: Array, steps: int, rng: np.random.Generator) -> Array:
    """tau (..., steps), by which a normal error's variance is multiplied to make it Student-t."""
    return nu[..., None] / rng.chisquare(nu[..., None], (*nu.shape, steps))


def draw_log_volatility(phi: Array, sigma: Array, steps: int, rng: np.random.Generator) -> Array:
    """h (..., steps), a stationary autoregression."""
    path = sigma[..., None] * rng.standard_normal((*phi.shape, steps))
    path[..., :1] /= np.sqrt(1 - phi[..., None] ** 2)
    for t in range(1, steps):
        path[..., t] += phi * path[..., t - 1]
    return path


def draw_errors(parameters: Parameters, steps: int, rng: np.random.Generator) -> Array:
    """Errors (..., steps, d1, d2), which are Gaussian unless the parameters have tails or volatility."""
    white = rng.standard_normal((*parameters.beta1.shape[:-2], steps, *parameters.dims))
    if parameters.nu is not None:
        white *= np.sqrt(draw_tail_scales(parameters.nu, steps, rng))[..., None, None]
    if parameters.volatility_sd is not None:
        path = draw_log_volatility(parameters.volatility_persistence, parameters.volatility_sd, steps, rng)
        white *= np.exp(path / 2)[..., None, None]
    try:
        if parameters.Sigma is not None:
            flat = white.reshape(*white.shape[:-2], -1)
            return unvec(flat @ np.linalg.cholesky(parameters.Sigma).mT, parameters.dims)
        first, second = np.linalg.cholesky(parameters.Sigma1), np.linalg.cholesky(parameters.Sigma2)
    except np.linalg.LinAlgError:
        raise SpecificationError("the error covariance is not positive definite") from None
    return first[..., None, :, :] @ white @ second.mT[..., None, :, :]


def deterministic_terms(parameters: Parameters, t: Array, exog: Array | None, season: Array | None) -> Array:
    """The constant, trend, seasonal and exogenous terms (..., len(t), d1, d2) at the dates numbered `t`."""
    terms = parameters.D[..., None, :, :] + parameters.trend[..., None, :, :] * t[:, None, None]
    if seasons := parameters.seasonal.shape[-3]:
        terms = terms + parameters.seasonal[..., t % seasons if season is None else season, :, :]
    wanted = (len(t), parameters.exog.shape[-3])
    if wanted[1] or (exog is not None and exog.size):
        if exog is None or exog.shape != wanted:
            raise SpecificationError(f"exog must have shape {wanted}, not {getattr(exog, 'shape', None)}")
        terms = terms + np.einsum("tl,...lij->...tij", exog, parameters.exog)
    return terms


def continue_path(
    parameters: Parameters, history: Array, errors: Array, exog: Array | None = None, season: Array | None = None
) -> Array:
    """The levels (..., steps, d1, d2) that follow `history` (T, d1, d2) under `errors`.

    `history` starts at the first date, which fixes the trend. `exog` (steps, n) and `season` (steps,) are those of
    the new dates; by default the seasons go by position. The leading axes of all three arguments broadcast.
    """
    k, steps = parameters.diff_lags, errors.shape[-3]
    shocks = errors + deterministic_terms(parameters, history.shape[-3] + np.arange(steps), exog, season)
    lead = shocks.shape[:-3]
    paths = np.empty((math.prod(lead), k + 1 + steps, *parameters.dims))
    paths[:, k + 1 :] = shocks.reshape(len(paths), steps, *parameters.dims)

    def flat(value: Array, axes: int) -> Array:
        shape = value.shape[-axes:]
        return np.array(np.broadcast_to(value, lead + shape), order="C").reshape(len(paths), *shape)

    paths[:, : k + 1] = flat(history[..., -k - 1 :, :, :], 3)
    recurse(paths, flat(parameters.A1, 2), flat(parameters.A2, 2), flat(parameters.B1, 3), flat(parameters.B2, 3))
    return paths[:, k + 1 :].reshape(shocks.shape)


def path_from(
    parameters: Parameters, initial: Array, errors: Array, exog: Array | None = None, season: Array | None = None
) -> Array:
    """A whole panel: the k + 1 `initial` levels, then those that `errors` drive. `exog` and `season` cover both."""
    exog, season = (None if given is None else given[initial.shape[-3] :] for given in (exog, season))
    later = continue_path(parameters, initial, errors, exog, season)
    return np.concatenate([np.broadcast_to(initial, later.shape[:-3] + initial.shape[-3:]), later], axis=-3)


def simulate_levels(parameters: Parameters, T: int, rng: np.random.Generator, exog: Array | None = None) -> Array:
    """T levels that start from k + 1 zeros."""
    initial = np.zeros((parameters.diff_lags + 1, *parameters.dims))
    return path_from(parameters, initial, draw_errors(parameters, T - len(initial), rng), exog)


def check_finite(paths: Array) -> Array:
    """Return `paths` (n, steps, d1, d2), unless explosive parameters made some overflow."""
    if not np.isfinite(paths[:, -1]).all():
        finite = np.isfinite(paths).all(axis=(2, 3))
        raise EstimationError(
            f"{(~finite[:, -1]).sum()} of {len(paths)} paths overflowed, the first at step "
            f"{finite.all(axis=0).argmin() + 1}, since their parameters are explosive. Ask for fewer steps"
        )
    return paths
