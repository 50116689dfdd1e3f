"""Impulse responses of fits and posteriors."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import xarray as xr

from bayes_cmar.bayes.noise.errors import Covariance
from bayes_cmar.core.simulation import check_finite
from bayes_cmar.data.vectors import Labels, shown_cells
from bayes_cmar.draws import BandLaw, Draws
from bayes_cmar.errors import SpecificationError
from bayes_cmar.structural import propagation
from bayes_cmar.structural.bands import bands_of, labelled_bands
from bayes_cmar.structural.choices import (
    Order,
    check_horizons,
    response_draws,
    shocked,
    shocks_of,
    signed_shocks,
    with_size,
)
from bayes_cmar.structural.shocks import ShockKind
from bayes_cmar.structural.signs import Signs
from bayes_cmar.support.arguments import check_count
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def impulse_response(
    record: Draws,
    steps: int,
    *,
    row: str | None = None,
    col: str | None = None,
    size: float | None = None,
    signs: Signs = None,
    horizons: int | Iterable[int] = 0,
    kind: ShockKind = "generalised",
    order: Order = None,
    covariance: Covariance = "auto",
    prob: float = 0.95,
    law: BandLaw = None,
) -> xr.Dataset:
    """Trace the response of every level to one shock.

    Say what is shocked with `row`, `col` or both, or else identify the shock by its `signs`.

    Parameters
    ----------
    steps : int
        The last horizon. Horizon 0 is the impact.
    row, col : str, optional
        The shocked row, or column. Both together name a cell.
    size : float, optional
        What the shock adds to that cell on impact, in the data's units, or on average to that row or column. By default
        the shock is of one standard deviation.
    signs : dict, optional
        The signs that the responses must have, such as ``{("r", "USA"): "+", ("Dp", "USA"): "-"}``. None in a cell
        stands for every row or column. A sign can have horizons of its own: ``("-", [2, 3])``. With signs, `row` and
        `col` only say where `size` is measured.
    horizons : int or iterable of int, default 0
        The horizons at which the `signs` hold, such as ``range(4)``.
    kind : {"generalised", "orthogonalised", "unit"}, default "generalised"
        What happens to the other errors.

        - "generalised" raises the cell's error by one standard deviation, and moves the other errors by their
          expectation given that. For a row or a column, it raises the mean of its standardised errors by that mean's
          standard deviation.
        - "orthogonalised" does the same, given that the earlier cells, rows or columns have no error. Cells are ordered
          row by row.
        - "unit" adds 1, in the data's units, to the chosen cells' errors and to no others.
    order : dict, optional
        The ordering of orthogonalised shocks, such as ``{"row": ["IR", "GDP"]}``. The default is the panel's.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        The errors' covariance. "kronecker" is the model's. "unrestricted" is the residuals', whose uncertainty comes
        from the Bayesian bootstrap. "auto" takes the first, unless the model has the paper's errors and the data reject
        their covariance. A posterior with a full covariance always uses that.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    xarray.Dataset
        The ``estimate`` (horizon, row, col) and its ``interval``, in the data's units. The estimate is a fit's own, or
        the posterior median. The interval is equal-tailed and pointwise, along ``bound``.

    Notes
    -----
    With `signs`, the estimate is the median over all the shocks that have those signs. So the bands do not close as the
    sample grows. ``attrs["accepted"]`` is the share of random shocks that had them.

    With heavy tails or changing volatility, a standard deviation is that of the whole sample.

    Examples
    --------
    Raise r in the USA by 0.25, and follow every series for eight periods.

    >>> import bayes_cmar as bc
    >>> truth = bc.random_parameters((3, 2), (1, 1), largest_root=0.5, seed=0)
    >>> X = bc.simulate(truth, 300, seed=1).assign_coords(row=["y", "r", "lr"], col=["USA", "DEU"])
    >>> fit = bc.CMAR(X, (1, 1)).fit_mle(seed=0)
    >>> response = fit.impulse_response(8, row="r", col="USA", size=0.25)
    >>> response["estimate"].shape
    (9, 3, 2)
    >>> round(response["estimate"].sel(horizon=0, row="r", col="USA").item(), 6)
    0.25
    """
    steps, problem = check_count("steps", steps, 0), record.problem
    check_horizons(signs, horizons)
    if signs is not None and (kind != "generalised" or order is not None or (size is None and (row or col))):
        raise SpecificationError(
            "signs identify the shock, so they go with no kind or order, and row and col need a size"
        )
    target, shock = shocked(problem, row, col) if signs is None or size is not None else ((None, None), "")
    with single_threaded():
        errors, name = response_draws(record, steps, prob, law)
        if signs is None:
            shocks, facts = shocks_of(record, errors, kind, order, covariance)
            parameters, impacts = errors.parameters, shocks.impact(target)
        else:
            found, _, facts = signed_shocks(record, errors, covariance, signs, horizons)
            parameters, impacts = errors.parameters[found.draws], found.impacts.reshape(-1, *problem.spec.dims)
        values = check_finite(propagation.response(parameters, with_size(impacts, target, size), steps))
    bands = bands_of(values, name if signs is None else "set", prob)
    if signs is not None and name == "plug-in":
        name = "shocks with these signs, at the estimate"
    responses = labelled_bands(problem, bands, ("horizon", "row", "col"), name, prob, len(values))
    return responses.assign_attrs(facts | ({} if size is None else {"size": size}), shock=shock)


def plot_impulse_response(
    record: Draws,
    steps: int,
    *,
    row: str | None = None,
    col: str | None = None,
    size: float | None = None,
    signs: Signs = None,
    horizons: int | Iterable[int] = 0,
    kind: ShockKind = "generalised",
    order: Order = None,
    covariance: Covariance = "auto",
    rows: Labels = None,
    cols: Labels = None,
    prob: float = 0.95,
    law: BandLaw = None,
) -> "Figure":
    """Plot an `impulse_response` with its bands.

    Parameters
    ----------
    steps : int
        The last horizon.
    row, col : str, optional
        The shocked row, column or cell, as in `impulse_response`.
    size : float, optional
        The shock's size, as in `impulse_response`.
    signs : dict, optional
        Signs that identify a shock, as in `impulse_response`.
    horizons : int or iterable of int, default 0
        The horizons at which the `signs` hold.
    kind : {"generalised", "orthogonalised", "unit"}, default "generalised"
        The kind of shock, as in `impulse_response`.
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
        A panel for each responding cell in `rows` and `cols`.
    """
    from bayes_cmar.structural.plots import plot_responses

    block, remark = shown_cells(record.problem, rows, cols)
    steps = check_count("steps", steps, 1)
    found = impulse_response(
        record,
        steps,
        row=row,
        col=col,
        size=size,
        signs=signs,
        horizons=horizons,
        kind=kind,
        order=order,
        covariance=covariance,
        prob=prob,
        law=law,
    )
    return plot_responses(found.sel(block), remark)
