"""Impulse responses and variance decompositions of fits and posteriors.

Each result is a Dataset. Its ``estimate`` is a fit's own value or the posterior median, and its ``interval``, along
``bound``, is equal-tailed and pointwise. It rests on 500 evenly spaced draws up to 10 × 10, and on fewer beyond.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.errors import Covariance, Errors
from bayes_cmar.core.simulation import check_finite
from bayes_cmar.core.spec import SIDE_WORDS, Array
from bayes_cmar.core.thinning import check_size
from bayes_cmar.data.problem import SIDES, Problem, SideName
from bayes_cmar.data.vectors import Labels, positions, shown_cells
from bayes_cmar.draws import BandLaw, Draws, roots_budget
from bayes_cmar.errors import SpecificationError
from bayes_cmar.structural import propagation
from bayes_cmar.structural.bands import bands_of, labelled_bands, with_estimate
from bayes_cmar.structural.shocks import FullShocks, Grouping, KroneckerShocks, Orders, Shocked, ShockKind, Shocks
from bayes_cmar.structural.signs import Identified, Signs, identify_by_signs
from bayes_cmar.support.arguments import as_list, check_choice, check_count, check_probability
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Order = Mapping[SideName, Sequence[str]] | None
ShareKind = Literal["generalised", "orthogonalised"]
# With fewer residuals than this for each series, their covariance is too near singular to use.
_DATES_A_SERIES = 2


def orders_of(problem: Problem, kind: ShockKind, order: Order) -> Orders:
    if order is not None and kind != "orthogonalised":
        raise SpecificationError(f"{kind} shocks have no ordering; order needs kind='orthogonalised'")
    if order is not None and (not isinstance(order, Mapping) or set(order) - set(SIDES)):
        raise SpecificationError(f"order must be a dict with the key 'row', 'col' or both, not {order!r}")
    first, second = (positions(problem, j, (order or {}).get(side)) for j, side in enumerate(SIDES))
    for j, found in enumerate((first, second)):
        if missing := [label for i, label in enumerate(problem.labels(j)) if i not in found]:
            raise SpecificationError(f"order must name every {SIDE_WORDS[j]}, but lacks {missing}")
    return first, second


def shocks_of(
    record: Draws, errors: Errors, kind: ShockKind, order: Order, covariance: Covariance
) -> tuple[Shocks, dict[str, str]]:
    """The shocks that go with `errors`, of which a fit's first is its estimate, and their attrs."""
    check_choice("kind", kind, ShockKind)
    check_choice("covariance", covariance, Covariance)
    design, orders = record.problem.design, orders_of(record.problem, kind, order)
    Sigmas = (errors.parameters.Sigma1, errors.parameters.Sigma2 * errors.mean_size[:, None, None])
    if kind == "unit":
        return KroneckerShocks(Sigmas, kind, orders), {"kind": kind}
    full = errors.noise.covariance == "full"
    if not full and design.n < (needed := _DATES_A_SERIES * design.spec.n_cells):
        if covariance == "unrestricted":
            raise SpecificationError(f"an unrestricted covariance needs {needed} residuals, not {design.n}")
        covariance = "kronecker"
    errors = errors.as_chosen(covariance, record.estimate)
    facts = {"kind": kind, "covariance": errors.covariance_name}
    if full:
        return FullShocks(
            errors.full_covariance * errors.mean_size[:, None, None], design.spec.dims, kind, orders
        ), facts
    if errors.pool is None:
        return KroneckerShocks(Sigmas, kind, orders), facts
    # The Bayesian bootstrap: each draw weights the residuals at random.
    weights = np.random.default_rng([record.seed, 102]).dirichlet(np.ones(design.n), len(errors))
    if record.is_point:
        weights[0] = 1 / design.n
    flat = errors.pool.reshape(design.n, -1)
    return FullShocks(np.array([flat.T * own @ flat for own in weights]), design.spec.dims, kind, orders), facts


def response_draws(record: Draws, steps: int, prob: float, law: BandLaw) -> tuple[Errors, str]:
    """Thinned draws, headed as by `with_estimate`, and the name of their law."""
    check_probability("prob", prob)
    spec, drawn = record.problem.spec, record.under(law)
    errors = with_estimate(drawn, drawn.errors.thinned(roots_budget(spec)))
    check_size(len(errors), steps, spec.n_cells)
    return errors, drawn.source


def shocked(problem: Problem, row: str | None, col: str | None) -> tuple[Shocked, str]:
    """The shocked positions, and their description."""
    if row is None and col is None:
        raise SpecificationError("say what is shocked: row= for a row, col= for a column, or both for a cell")
    i, j = (None if label is None else problem.position(s, label) for s, label in enumerate((row, col)))
    words = f"row {row}" if col is None else f"column {col}" if row is None else f"cell ({row}, {col})"
    return (i, j), words


def with_size(impacts: Array, target: Shocked, size: float | None) -> Array:
    """`impacts` (n, d1, d2), scaled so that the shocked cells rise by `size` on average."""
    if size is None:
        return impacts
    if not isinstance(size, Real) or not 0 < abs(size) < np.inf:
        raise SpecificationError(f"size must be a number other than zero, in the data's units, not {size!r}")
    own = (
        impacts[(slice(None), *(slice(None) if i is None else i for i in target))]
        .reshape(len(impacts), -1)
        .mean(axis=1)
    )
    if (own > 0).any() and (own <= 0).any():
        raise SpecificationError("a shock can have a size only in a cell whose sign on impact is among its signs")
    return impacts * (size / own)[:, None, None]


def signed_shocks(
    record: Draws, errors: Errors, covariance: Covariance, signs: Signs, horizons: Any
) -> tuple[Identified, Array, dict]:
    """The shocks with these `signs` under `errors`, the covariance of each of those draws, and the attrs."""
    shocks, facts = shocks_of(record, errors, "generalised", None, covariance)
    rng, Sigma = np.random.default_rng([record.seed, 103]), shocks.dense.Sigma
    found = identify_by_signs(record.problem, errors.parameters, Sigma, signs, horizons, rng)
    return found, Sigma, facts | {"kind": "sign-identified", "accepted": found.accepted}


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
    if signs is None and as_list(horizons) != [0]:
        raise SpecificationError("horizons say when the signs hold, so they need signs")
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
