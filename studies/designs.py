"""Simulated panels that are like the real ones, for the studies of verdicts. Most need BAYES_CMAR_DATA."""

import os
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import bayes_cmar as bc
from bayes_cmar.core.generators import haar
from bayes_cmar.core.kronecker import unvec
from bayes_cmar.core.simulation import path_from
from bayes_cmar.core.spec import Array

COUNTRIES = ["USA", "GERMANY", "FRANCE", "UNITED KINGDOM", "CANADA", "JAPAN"]
_BURN = 50


def real(file: str, **options) -> xr.DataArray:
    return bc.read(Path(os.environ["BAYES_CMAR_DATA"], file), **options)


@cache
def gvar(*rows: str) -> xr.DataArray:
    return real("macro/GVAR_Country_Data_1979Q2-2019Q4.xls", cols_from="sheet", rows=list(rows), cols=COUNTRIES)


@cache
def gvar_fit(ranks: tuple[int, int], *rows: str) -> bc.Fit:
    with warnings.catch_warnings(action="ignore", category=bc.errors.CMARWarning):
        return bc.CMAR(gvar(*rows), ranks).fit_mle(seed=0, cores=1)


@cache
def _oecd() -> tuple[Array, Array, Array]:
    """The OECD panel's mean change, and the coefficients and residual covariance of a VAR(1) in its changes."""
    changes = np.diff(real("macro/oecd_3x4_long.csv").to_numpy(), axis=0).reshape(-1, 12)
    centred = changes - changes.mean(axis=0)
    slopes = np.linalg.lstsq(centred[:-1], centred[1:])[0]
    return changes.mean(axis=0), slopes, np.cov((centred[1:] - centred[:-1] @ slopes).T)


def _walk(
    dims: tuple[int, int], T: int, drift: Array, Sigma: Array, slopes: Array, theta: Array, rng: np.random.Generator
) -> Array:
    """Levels whose changes are a VARMA(1, 1)."""
    shocks = rng.standard_normal((T + _BURN + 1, len(Sigma))) @ np.linalg.cholesky(Sigma).T
    changes = shocks[1:] + theta * shocks[:-1]
    for t in range(1, len(changes)):
        changes[t] += changes[t - 1] @ slopes
    return np.cumsum(changes[_BURN:] + drift, axis=0).reshape(T, *dims)


def harsh_covariance(cells: int, rng: np.random.Generator) -> Array:
    axes = haar(cells, cells, rng)
    return axes * np.geomspace(0.3, 30, cells) @ axes.T


def drawn_panel(dims: tuple, ranks: tuple, root: float, harsh: bool, T: int, rng: np.random.Generator) -> Array:
    """From `random_parameters`. Harsh errors have a covariance far from separable, t(5) tails and GARCH at once."""
    model = bc.random_parameters(dims, ranks, largest_root=root, seed=rng)
    shocks = rng.standard_normal((T - 2, dims[0] * dims[1]))
    if harsh:
        model = replace(model, Sigma=harsh_covariance(shocks.shape[1], rng))
        shocks *= np.sqrt(3 / rng.chisquare(5, (len(shocks), 1)))
        variance = np.ones(shocks.shape[1])
        for shock in shocks:
            shock *= np.sqrt(variance)
            variance = 0.05 + 0.1 * shock**2 + 0.85 * variance
    return path_from(model, np.zeros((2, *dims)), unvec(shocks @ np.linalg.cholesky(model.covariance).T, dims))


def null_panel(name: str, rng: np.random.Generator) -> Array:
    """One of `NULLS`, which have no cointegration."""
    if name in ("Gaussian", "harsh"):
        return drawn_panel((3, 4), (0, 0), 0.8, name == "harsh", 400, rng)
    if name == "wide":
        slopes = np.diag(rng.uniform(0, 0.8, 40))
        return _walk((4, 10), 100, rng.normal(0, 1, 40), harsh_covariance(40, rng), slopes, np.zeros(40), rng)
    drift, fitted, Sigma = _oecd()
    slopes = {"own-lags": np.diag(rng.permutation(np.linspace(0, 0.8, 12))), "var": fitted}.get(name, 0 * fitted)
    theta = {"ma": np.full(12, -0.5), "mixed-ma": rng.permutation(np.linspace(-0.5, 0.5, 12))}.get(name, np.zeros(12))
    return _walk((3, 4), 116, drift, Sigma, slopes, theta, rng)


NULLS = ("own-lags", "var", "ma", "mixed-ma", "harsh", "wide", "Gaussian")


def like(parameters: bc.Parameters, X: Array, residuals: Array | None, rng: np.random.Generator) -> Array:
    """A panel from the first levels of `X`: with the model's Gaussian errors, or `residuals` with random signs."""
    n = len(X) - parameters.diff_lags - 1
    if residuals is None:
        white = rng.standard_normal((n, X[0].size))
        errors = unvec(white @ np.linalg.cholesky(parameters.covariance).T, parameters.dims)
    else:
        errors = residuals * rng.choice([-1.0, 1.0], (n, 1, 1))
    return path_from(parameters, X[: parameters.diff_lags + 1], errors)
