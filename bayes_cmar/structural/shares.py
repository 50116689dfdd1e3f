"""Variance decompositions: each source's share of a forecast's error."""

from itertools import product
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.errors import Covariance
from bayes_cmar.data.problem import SIDES, SideName
from bayes_cmar.data.vectors import Labels, positions, shown_cells
from bayes_cmar.draws import BandLaw, Draws
from bayes_cmar.structural import propagation
from bayes_cmar.structural.bands import bands_of, labelled_bands
from bayes_cmar.structural.choices import Order, response_draws, shocks_of
from bayes_cmar.structural.shocks import Grouping
from bayes_cmar.support.arguments import check_choice, check_count
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ShareKind = Literal["generalised", "orthogonalised"]


def variance_decomposition(
    record: Draws,
    steps: int,
    *,
    by: Grouping = "cell",
    kind: ShareKind = "orthogonalised",
    order: Order = None,
    covariance: Covariance = "auto",
    rows: Labels = None,
    cols: Labels = None,
    prob: float = 0.95,
    law: BandLaw = None,
) -> xr.Dataset:
    """Find the share of each cell's forecast-error variance that is due to each source of shocks.

    Parameters
    ----------
    steps : int
        The last horizon. The shares are for 1 to `steps` ahead.
    by : {"cell", "row", "col"}, default "cell"
        Whether a source is one cell's error, or all the errors of a row or of a column.
    kind : {"generalised", "orthogonalised"}, default "orthogonalised"
        The kind of share. "orthogonalised" shares sum to one, and depend on the `order`. A "generalised" share is the
        part that knowing the source's future errors would remove. These overlap, and are not rescaled.
    order : dict, optional
        The ordering of orthogonalised shocks, as in `impulse_response`.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        The errors' covariance, as in `impulse_response`.
    rows, cols : str or list of str, optional
        The cells whose variance is decomposed. The default is all.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    xarray.Dataset
        The ``estimate`` (horizon, row, col, row_bis and/or col_bis) and its ``interval``. The ``_bis`` dims name the
        source. A posterior's estimate is the mean, which keeps the sum.
    """
    steps, problem = check_count("steps", steps, 1), record.problem
    check_choice("by", by, Grouping)
    check_choice("kind", kind, ShareKind)
    first, second = positions(record.problem, 0, rows), positions(record.problem, 1, cols)
    with single_threaded():
        errors, name = response_draws(record, steps, prob, law)
        shocks, facts = shocks_of(record, errors, kind, order, covariance)
        shares = (
            propagation.variance_shares(errors.parameters, shocks, cell, steps, by) for cell in product(first, second)
        )
        cells = np.stack([bands_of(values, name, prob, np.mean) for values in shares], axis=2)
    bands = cells.reshape(*cells.shape[:2], len(first), len(second), *cells.shape[3:])
    sources = [f"{side}_bis" for side in SIDES if by in ("cell", side)]
    coords = {
        "horizon": np.arange(1, steps + 1),
        "row": [problem.labels(0)[i] for i in first],
        "col": [problem.labels(1)[j] for j in second],
    }
    found = labelled_bands(record.problem, bands, (*coords, *sources), name, prob, len(errors), **coords)
    return found.assign_attrs(facts)


def plot_variance_decomposition(
    record: Draws,
    steps: int,
    *,
    by: SideName = "row",
    kind: ShareKind = "orthogonalised",
    order: Order = None,
    covariance: Covariance = "auto",
    rows: Labels = None,
    cols: Labels = None,
    prob: float = 0.95,
    law: BandLaw = None,
) -> "Figure":
    """Plot a `variance_decomposition` against the horizon.

    Parameters
    ----------
    steps : int
        The last horizon, which is at least 2.
    by : {"row", "col"}, default "row"
        Whether a source is all the errors of a row or of a column.
    kind : {"generalised", "orthogonalised"}, default "orthogonalised"
        The kind of share, as in `variance_decomposition`.
    order : dict, optional
        The ordering of orthogonalised shocks, as in `impulse_response`.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        The errors' covariance, as in `impulse_response`.
    rows, cols : str or list of str, optional
        The rows and columns to show. By default, as many as fit.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell, with a line and a band for each source.
    """
    from bayes_cmar.structural.plots import plot_shares

    check_choice("by", by, SideName)
    block, remark = shown_cells(record.problem, rows, cols)
    steps = check_count("steps", steps, 2)
    found = variance_decomposition(
        record,
        steps,
        by=by,
        kind=kind,
        order=order,
        covariance=covariance,
        rows=block["row"],
        cols=block["col"],
        prob=prob,
        law=law,
    )
    return plot_shares(found, by, remark)
