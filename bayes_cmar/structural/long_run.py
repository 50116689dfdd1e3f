"""The long-run impact and the common trends, which exist only for an I(1) system.

Draws that are not I(1) are left out, so the bands are conditional on I(1).
"""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_cmar.bayes.noise.errors import Covariance, Errors
from bayes_cmar.core.granger import is_integrated
from bayes_cmar.core.thinning import batches
from bayes_cmar.data.vectors import Labels, shown_cells
from bayes_cmar.draws import BandLaw, Draws, roots_budget
from bayes_cmar.errors import EstimationError, StabilityWarning
from bayes_cmar.structural import permanent
from bayes_cmar.structural.bands import bands_of, labelled_bands, with_estimate
from bayes_cmar.structural.choices import Order, shocked, shocks_of
from bayes_cmar.structural.shocks import ShockKind
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_probability
from bayes_cmar.support.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each block of shocks or dates repeats the linear solves, so blocks are large.
_NUMBERS_IN_A_BLOCK = 5_000_000


def integrated_draws(record: Draws, law: BandLaw, prob: float) -> tuple[Errors, str, float]:
    """The I(1) draws, headed as by `with_estimate`; their law's name; and their share."""
    check_probability("prob", prob)
    if record.is_point and not is_integrated(root := record.roots[0]):
        raise EstimationError(
            f"the fitted system has a root of modulus {root:.4f}, so it is not I(1) and has no long run"
        )
    drawn = record.under(law)
    errors = drawn.errors.thinned(roots_budget(record.problem.spec))
    kept = is_integrated(errors.largest_roots())
    message = f"only {kept.sum()} of {len(kept)} draws are I(1)"
    if kept.mean() < 0.5:
        raise EstimationError(f"{message}, so the model has no long run to speak of. Try lower ranks")
    # Fewer than one tail's worth of draws cannot move a limit far.
    if 1 - kept.mean() > (1 - prob) / 2:
        warn([StabilityWarning(f"{message}. The others have no long run, and the bands leave them out")])
    return with_estimate(drawn, errors[kept]), drawn.source, float(kept.mean())


def long_run_impact(
    record: Draws,
    *,
    row: str | None = None,
    col: str | None = None,
    kind: ShockKind = "unit",
    order: Order = None,
    covariance: Covariance = "auto",
    prob: float = 0.95,
    law: BandLaw = None,
) -> xr.Dataset:
    """Find the permanent effect of a shock on every level.

    It is the limit of `impulse_response` as the horizon grows. Only the draws that are I(1) have one, so the others are
    left out.

    Parameters
    ----------
    row, col : str, optional
        The shocked row, column or cell. With neither, every cell (row_bis, col_bis) is shocked in turn.
    kind : {"generalised", "orthogonalised", "unit"}, default "unit"
        The kind of shock, as in `impulse_response`.
    order : dict, optional
        The ordering of orthogonalised shocks, as in `impulse_response`.
    covariance : {"auto", "kronecker", "unrestricted"}, default "auto"
        The errors' covariance, as in `impulse_response`.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    xarray.Dataset
        The ``estimate``, with dims (row, col) or (row, col, row_bis, col_bis), and its ``interval``.
        ``attrs["share_i1"]`` is the share of the draws that was kept.

    Notes
    -----
    With a unit shock to every cell in turn, this is Granger's matrix C = beta⊥ (alpha⊥' Gamma beta⊥)⁻¹ alpha⊥'.
    """
    design, whole = record.problem.design, row is None and col is None
    target, shock = ((None, None), "each cell") if whole else shocked(record.problem, row, col)
    targets = [(i, j) for i, j in np.ndindex(design.spec.dims)] if whole else [target]
    with single_threaded():
        errors, name, share = integrated_draws(record, law, prob)
        shocks, facts = shocks_of(record, errors, kind, order, covariance)
        blocks = []
        for part in batches(len(targets), len(errors) * design.spec.n_cells, _NUMBERS_IN_A_BLOCK):
            impacts = np.stack([shocks.impact(each) for each in targets[part]], axis=1)
            blocks.append(bands_of(permanent.permanent_effects(design, errors.states, impacts), name, prob))
    bands = np.moveaxis(np.concatenate(blocks, axis=1), 1, -1)
    bands = bands.reshape(bands.shape[:-1] + design.spec.dims) if whole else bands[..., 0]
    dims = ("row", "col", "row_bis", "col_bis") if whole else ("row", "col")
    found = labelled_bands(record.problem, bands, dims, name, prob, len(errors))
    return found.assign_attrs(facts, shock=shock, share_i1=share)


def common_trends(record: Draws, *, prob: float = 0.95, law: BandLaw = None) -> xr.Dataset:
    """Find each cell's permanent (Beveridge-Nelson) component.

    The data less this component are stationary with mean zero. Only the draws that are I(1) are used.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    xarray.Dataset
        The ``estimate`` (time, row, col) and its ``interval``, from the (k + 1)-th date on. ``attrs["share_i1"]`` is
        the share of the draws that was kept.

    Notes
    -----
    The component changes by the drift plus C vec(E_t), so the cells share d1·d2 - r1·r2 random walks. Unlike a basis of
    those walks, it needs no normalisation.
    """
    problem, design = record.problem, record.problem.design
    t = np.arange(design.spec.diff_lags, len(design.X))
    with single_threaded():
        errors, name, share = integrated_draws(record, law, prob)
        blocks = [
            bands_of(permanent.common_trends(errors.completed, errors.states, t[part]), name, prob)
            for part in batches(len(t), len(errors) * design.spec.n_cells, _NUMBERS_IN_A_BLOCK)
        ]
    bands, dims = np.concatenate(blocks, axis=1), ("time", "row", "col")
    found = labelled_bands(record.problem, bands, dims, name, prob, len(errors), time=problem.time[t])
    return found.assign_attrs(share_i1=share, n_trends=design.spec.n_cells - design.spec.n_relations)


def plot_common_trends(
    record: Draws, *, rows: Labels = None, cols: Labels = None, prob: float = 0.95, law: BandLaw = None
) -> "Figure":
    """Plot the series beside their `common_trends`.

    Parameters
    ----------
    rows, cols : str or list of str, optional
        The rows and columns to show. By default, as many as fit.
    prob : float, default 0.95
        The probability of the intervals.
    law : str, optional
        For a fit, the sampling law behind the bands, as in `Fit.interval`, or "plug-in" for no bands.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each cell, with its trend and the trend's band.
    """
    from bayes_cmar.structural.plots import plot_trends

    block, remark = shown_cells(record.problem, rows, cols)
    found = common_trends(record, prob=prob, law=law).sel(block)
    return plot_trends(found, record.problem.panel.sel(block | {"time": found["time"]}), remark)
