"""Checks that data, estimates and draws belong together, by computing again what is stored beside them."""

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.choice import noise_blocks, noise_with
from bayes_cmar.bayes.run import Run
from bayes_cmar.classical.estimate import Estimate
from bayes_cmar.core.design import Design, Units
from bayes_cmar.core.likelihood import log_likelihood
from bayes_cmar.core.spec import Array
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import Problem
from bayes_cmar.errors import DataError
from bayes_cmar.support.arguments import listing


def _check_finite(states: Array, what: str) -> None:
    if not np.isfinite(states).all():
        raise DataError(f"its {what} are not all finite")


def check_fit(estimate: Estimate, observed: Design) -> None:
    """Raise unless the highest peak, and the units, are those of the data. The estimate's complete those `observed`."""
    design, best, spec = estimate.design, estimate.best, estimate.design.spec
    if design.X.shape[1:] != spec.dims or design.exog.shape != (len(design.X), spec.n_exog):
        raise DataError(
            f"its data have shape {design.X.shape} and its regressors {design.exog.shape}, but its model is "
            f"{spec.dims[0]} × {spec.dims[1]} with {spec.n_exog} regressor(s)"
        )
    _check_finite(best.state, "estimates")
    value = log_likelihood(best.state, design.moments)
    if not np.isclose(value, best.value, rtol=0, atol=1e-7 * design.X.size):
        raise DataError(
            "its data and estimates do not belong together: the peak's height was stored as "
            f"{best.value:.4f}, and the stored data give {value:.4f}"
        )
    # Free coefficients absorb a shift of the data or a change of a regressor's units, so the height misses those.
    stored, found = design.units, Units.of(observed.X, design.exog, design.season, spec)
    gaps = (
        (found.centre - stored.centre) / (stored.cell_scales + np.abs(stored.centre) * 1e-6),
        (found.exog_centre - stored.exog_centre) / stored.exog_scale,
        found.exog_scale / stored.exog_scale - 1,
    )
    if not all(np.allclose(gap, 0, atol=1e-6) for gap in gaps):
        raise DataError("its data and estimates do not belong together: the data were shifted or rescaled since")


def check_blocks(design: Design, run: Run) -> None:
    """Raise unless the run has every block of its noise, whole."""
    (chains, draws, _), cells, found = run.states.shape, design.spec.n_cells, run.noise | run.latent
    kept = len(range(0, draws, run.latent_step))
    shapes = {"precision_root": (chains, kept, cells, cells), "log_volatility": (chains, kept, design.n)}
    shapes["imputed"] = (chains, kept, design.missing.size)
    wanted = noise_blocks(noise_with(run.noise)) + ["imputed"] * bool(design.missing.size)
    if odd := set(found) ^ set(wanted):
        raise DataError(f"its error model is incomplete: see {listing(sorted(odd))}")
    for name in wanted:
        _check_finite(found[name], f"draws of {name}")
        if found[name].shape != (shape := shapes.get(name, (chains, draws))):
            raise DataError(f"its {name} has shape {found[name].shape}, and its model needs {shape}")


def check_draws(problem: Problem, states: Array, idata: xr.DataTree) -> None:
    """Raise unless the first draw of `idata`, however that was cut, is one of `states` in the units of the data.

    Two quantities that carry those units are compared. One that agrees is enough: a user may have edited the other.
    """
    _check_finite(states, "draws")
    if "posterior" not in idata.children or not {"chain", "draw"} <= set(idata["posterior"].coords):
        return
    shown, ours, agree = idata["posterior"].to_dataset(), quantities.draws_dataset(problem, states), []
    for name in ("Sigma2", "D"):
        if name in shown and shown[name].size and ours[name].any():
            first = shown[name].isel(chain=0, draw=0, missing_dims="ignore")
            labels = {dim: first[dim].to_numpy() for dim in quantities.DIMS[name] if dim in first.coords}
            known = len(labels) == 2 and all(np.isin(labels[dim], ours[dim]).all() for dim in labels)
            if known and set(first.dims) <= set(labels):
                own = ours[name].sel(labels).transpose("chain", "draw", *first.dims).to_numpy()
                close = np.isclose(own, first.to_numpy(), rtol=1e-5, atol=0)
                agree.append(close.reshape(*states.shape[:2], -1).all(axis=-1).any())
    if agree and not any(agree):
        raise DataError("the draws in its posterior group do not belong to its data and its sampler's run")
