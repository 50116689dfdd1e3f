"""What a posterior says about the cells that were not observed."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.thinning import check_size, tails
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.panel import DIMS
from bayes_cmar.data.vectors import Labels, shown_cells
from bayes_cmar.draws import Draws
from bayes_cmar.errors import SpecificationError
from bayes_cmar.support.arguments import check_probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def imputed(record: Draws) -> xr.DataArray:
    """Get draws of the whole panel, with each draw's values in the missing cells.

    Observed cells are the same in every draw. At the last dates, the draws of a series that ends early are its nowcast.

    Returns
    -------
    xarray.DataArray
        The panels, with dims (chain, draw, time, row, col). A large panel keeps its missing cells for evenly spaced
        draws only, which ``draw`` numbers.

    Examples
    --------
    Nowcast a series whose last value is not yet published.

    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1)
    >>> X[-1, 0, 0] = float("nan")
    >>> post = bc.CMAR(X, (1, 1), missing="impute").sample(100, tune=100, chains=2, seed=0, progress=False)
    >>> filled = post.imputed().median(("chain", "draw"))
    >>> filled.shape, bool(filled.isnull().any())
    ((300, 3, 2), False)
    """
    problem, kept = record.problem, record.latent_draws
    if not problem.incomplete:
        raise SpecificationError("no cell of this panel is missing, so nothing was imputed. The panel is .data")
    check_size(len(record.errors), len(problem.time), problem.spec.n_cells, "draws when sampling")
    values = problem.design.completed(record.posterior_run.latent["imputed"]).X
    coords = {"chain": np.arange(len(values)), "draw": kept} | dict(problem.panel.coords)
    return xr.DataArray(values, coords, ("chain", "draw", *DIMS), "imputed")


def imputed_table(record: Draws, prob: float) -> pd.DataFrame:
    """The median and the interval of each missing value."""
    problem, drawn = record.problem, record.posterior_run.latent["imputed"]
    labels = [[date_label(date, problem.time) for date in problem.time], problem.labels(0), problem.labels(1)]
    index = pd.MultiIndex.from_product(labels, names=DIMS)[problem.design.missing]
    return pd.DataFrame(np.quantile(drawn, [0.5, *tails(prob)], axis=(0, 1)).T, index, ["median", "lower", "upper"])


def plot_data(record: Draws, *, rows: Labels = None, cols: Labels = None, prob: float = 0.95) -> "Figure":
    """Plot each series, with a median and a band wherever it was not observed.

    Parameters
    ----------
    rows, cols : str or list of str, optional
        The rows and columns to show. By default, as many as fit.
    prob : float, default 0.95
        The probability of the intervals.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell.
    """
    from bayes_cmar.checks.plots import plot_levels

    check_probability("prob", prob)
    block, remark = shown_cells(record.problem, rows, cols)
    return plot_levels(record.levels(record.problem).sel(block), prob, remark)
