"""Historical decompositions: how much of the data's path each source of shocks accounts for."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.errors import Covariance, Errors
from bayes_cmar.core.simulation import check_finite, continue_path
from bayes_cmar.core.spec import Array
from bayes_cmar.data.problem import SideName, side_index
from bayes_cmar.data.vectors import Labels, shown_cells
from bayes_cmar.draws import BandLaw, Draws
from bayes_cmar.errors import SpecificationError
from bayes_cmar.structural.bands import bands_of, labelled_bands
from bayes_cmar.structural.choices import Order, check_horizons, shocks_of, signed_shocks
from bayes_cmar.structural.long_run import integrated_draws
from bayes_cmar.structural.propagation import dynamics_of
from bayes_cmar.structural.signs import Signs
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = "baseline"
# The numbers that the draws of a decomposition may hold, and the fewest draws whatever their size.
_NUMBERS, _FEWEST = 2e7, 20


def _contributions(errors: Errors, parts: Array) -> Array:
    """(n, dates, d1, d2, 1 + sources): the path without errors, then the effect of `parts` (n, sources, dates, p)."""
    spec = errors.design.spec
    start, shocks = np.zeros((spec.diff_lags + 1, *spec.dims)), parts.reshape(*parts.shape[:3], *spec.dims)
    paths = [errors.completed.path(errors.parameters, 0 * shocks[:, 0])[:, len(start) :]]
    paths += [continue_path(dynamics_of(errors.parameters), start, source) for source in shocks.swapaxes(0, 1)]
    return np.stack([check_finite(path) for path in paths], axis=-1)


def historical_decomposition(
    record: Draws,
    *,
    by: SideName = "row",
    order: Order = None,
    signs: Signs = None,
    horizons: int | Iterable[int] = 0,
    covariance: Covariance = "auto",
    prob: float = 0.95,
    law: BandLaw = None,
) -> xr.Dataset:
    """Split each level into the effects of past shocks, and a baseline that it would have followed without them.

    The baseline holds the first levels, the deterministic terms, and the regressors and events.

    Parameters
    ----------
    by : {"row", "col"}, default "row"
        Whether a source is all the errors of a row or of a column.
    order : dict, optional
        The ordering of the sources. They are orthogonalised as in `impulse_response`, so what two sources share goes to
        the earlier one.
    signs : dict, optional
        Signs that identify a shock, as in `impulse_response`. The sources are then that "shock" and all the "others".
    horizons : int or iterable of int, default 0
        The horizons at which the `signs` hold.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        The errors' covariance, as in `impulse_response`.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    xarray.Dataset
        The ``estimate`` (time, row, col, source), which sums over the sources to the data, and its ``interval``. The
        estimate is a fit's own, or else the mean over the draws that are I(1).
    """
    problem, design, j = record.problem, record.problem.design, side_index(by)
    check_horizons(signs, horizons)
    if signs is not None and order is not None:
        raise SpecificationError("signs identify the shock, so they go with no order")
    sources = problem.labels(j) if signs is None else ["shock", "others"]
    count = max(int(_NUMBERS / (design.X.size * (len(sources) + 1))), _FEWEST)
    with single_threaded():
        # The parts of an explosive draw are huge and cancel, and would swamp the mean.
        errors, name, share = integrated_draws(record, law, prob)
        if signs is None:
            errors = errors.thinned(count)
            shocks, facts = shocks_of(record, errors, "orthogonalised", order, covariance)
            parts = shocks.dense.split(errors.completed.residuals(errors.states).reshape(len(errors), design.n, -1), by)
        else:
            found, Sigma, facts = signed_shocks(record, errors, covariance, signs, horizons)
            draws, impacts = found.draws[:count], found.impacts[:count, :, None]
            errors = errors[draws]
            residuals = errors.completed.residuals(errors.states).reshape(len(errors), design.n, -1)
            own = residuals @ np.linalg.solve(Sigma[draws], impacts) @ impacts.mT
            parts = np.stack([own, residuals - own], axis=1)
        values = _contributions(errors, parts)
    bands, dims = bands_of(values, name if signs is None else "set", prob, np.mean), ("time", "row", "col", "source")
    coords = {"time": problem.fitted_time, "source": [BASELINE, *sources]}
    return labelled_bands(problem, bands, dims, name, prob, len(values), **coords).assign_attrs(facts, share_i1=share)


def plot_historical_decomposition(
    record: Draws,
    *,
    by: SideName = "row",
    order: Order = None,
    signs: Signs = None,
    horizons: int | Iterable[int] = 0,
    covariance: Covariance = "auto",
    rows: Labels = None,
    cols: Labels = None,
) -> "Figure":
    """Plot the estimate of a `historical_decomposition`.

    Parameters
    ----------
    by : {"row", "col"}, default "row"
        Whether a source is all the errors of a row or of a column.
    order : dict, optional
        The ordering of orthogonalised shocks, as in `impulse_response`.
    signs : dict, optional
        Signs that identify a shock, as in `impulse_response`.
    horizons : int or iterable of int, default 0
        The horizons at which the `signs` hold.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        The errors' covariance, as in `impulse_response`.
    rows, cols : str or list of str, optional
        The rows and columns to show. By default, as many as fit.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell, with the sources' effects as stacked areas.
    """
    from bayes_cmar.structural.plots import plot_history

    block, remark = shown_cells(record.problem, rows, cols)
    law: BandLaw = "plug-in" if record.is_point else None
    found = historical_decomposition(
        record, by=by, order=order, signs=signs, horizons=horizons, covariance=covariance, law=law
    )
    lacking = record.problem.panel.sel(block | {"time": found["time"]}).isnull().to_numpy()
    return plot_history(found["estimate"].sel(block).isel(source=slice(1, None)), lacking, remark)
