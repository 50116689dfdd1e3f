"""What a posterior says about the cointegration spaces. Angles are in degrees, in standardised units."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core import subspaces
from bayes_cmar.core.design import Design
from bayes_cmar.core.spec import Array
from bayes_cmar.core.state import orthonormalise, unpack
from bayes_cmar.core.subspaces import bases, largest_angles, principal_angles
from bayes_cmar.data import quantities
from bayes_cmar.data.problem import SideName, side_index
from bayes_cmar.data.vectors import normalisation
from bayes_cmar.draws import Draws
from bayes_cmar.errors import MultimodalityWarning, SpecificationError
from bayes_cmar.relations import intervals
from bayes_cmar.relations.equations import each_mode, gap_draws
from bayes_cmar.relations.solving import forms
from bayes_cmar.support.alerts import warn
from bayes_cmar.support.arguments import check_probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Mode:
    """One mode of the posterior, from `Posterior.modes`.

    A mode is a cluster of draws that agree on the relations. Angles are in degrees, in standardised units.

    Attributes
    ----------
    probability : float
        Its share of the draws.
    beta1 : xarray.DataArray
        An orthonormal basis of its mean row space, in the data's units.
    beta2 : xarray.DataArray
        An orthonormal basis of its mean column space, in the data's units.
    radius1 : float
        The angle from that row space within which the chosen share of its draws lie.
    radius2 : float
        The angle from that column space within which the chosen share of its draws lie.
    members : xarray.DataArray
        True for its draws, with dims (chain, draw).
    """

    probability: float
    beta1: xr.DataArray
    beta2: xr.DataArray
    radius1: float
    radius2: float
    members: xr.DataArray

    def __repr__(self) -> str:
        return f"<Mode with probability {self.probability:.2f}, radii {self.radius1:.3g}° and {self.radius2:.3g}°>"


def _in_data_units(design: Design, j: int, space: Array, reference: Array) -> Array:
    """An orthonormal basis, in the data's units, of a standardised `space`, turned like the `reference` state's."""
    U, _, Vh = np.linalg.svd(space.T @ bases(reference, design.spec, j))
    return orthonormalise(space @ U @ Vh / design.units.scales[j][:, None])[0]


def _basis(record: Draws, j: int, space: Array, states: Array) -> xr.DataArray:
    beta = _in_data_units(record.problem.design, j, space, states.mean(axis=0)) if space.size else space
    return record.problem.label(beta, quantities.DIMS[f"beta{j + 1}"], f"beta{j + 1}")


def _radius(record: Draws, j: int, space: Array, states: Array, prob: float) -> float:
    check_probability("prob", prob)
    if j not in record.problem.spec.open_sides:
        return 0.0
    return float(np.quantile(largest_angles(states, record.problem.spec, j, space), prob))


def modes(record: Draws, prob: float = 0.95) -> list[Mode]:
    """List the posterior's modes, which are rival answers to what the relations are.

    Parameters
    ----------
    prob : float, default 0.95
        The share of each mode's draws that its radii hold.

    Returns
    -------
    list of Mode
        The modes that hold at least 2% of the mass, most probable first.
    """
    found = []
    for mode, states in zip(record.modes, record.mode_states, strict=True):
        first, second = (_basis(record, j, space, states) for j, space in enumerate(mode.spaces))
        radius1, radius2 = (_radius(record, j, space, states, prob) for j, space in enumerate(mode.spaces))
        members = np.isin(np.arange(len(record.flat)), mode.members).reshape(record.states.shape[:2])
        labelled = record.problem.label(members, ("chain", "draw"))
        found.append(Mode(mode.probability, first, second, radius1, radius2, labelled))
    return found


def _need_relations(record: Draws) -> None:
    if not record.problem.spec.n_relations:
        raise SpecificationError("at ranks (0, 0) there is no cointegration space")


def _side(record: Draws, side: SideName) -> int:
    _need_relations(record)
    return side_index(side)


def _overall_mean(record: Draws, j: int) -> tuple[Array, Array]:
    if len(record.modes) > 1:
        message = f"this averages {len(record.modes)} modes, and may be near none of them. Use modes()"
        warn([MultimodalityWarning(message)])
    return subspaces.mean_space(bases(record.flat, record.problem.spec, j))


def mean_space(record: Draws, side: SideName) -> xr.DataArray:
    """Estimate the row or column relations by the space that is nearest to all the draws.

    With several modes this average may be near none of them, so use `modes` instead.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.

    Returns
    -------
    xarray.DataArray
        An orthonormal basis (d, r), in the data's units. ``attrs["eigenvalues"]`` are the mean projector's. The first r
        are near 1 if the space is well known.
    """
    j = _side(record, side)
    space, values = _overall_mean(record, j)
    return _basis(record, j, space, record.flat).assign_attrs(eigenvalues=values)


def credible_radius(record: Draws, side: SideName, prob: float = 0.95) -> float:
    """Measure the uncertainty about the row or column relations by one angle.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.
    prob : float, default 0.95
        The share of the draws that lie within the radius.

    Returns
    -------
    float
        The largest principal angle from `mean_space` within which that share lies. It is in degrees, in standardised
        units.
    """
    j = _side(record, side)
    return _radius(record, j, _overall_mean(record, j)[0], record.flat, prob)


def angles(record: Draws, side: SideName, to: object = None) -> xr.DataArray:
    """Measure how far each draw's relations are from a given space.

    Parameters
    ----------
    side : {"row", "col"}
        The side of the panel: its rows or its columns.
    to : dict, list of dict or array_like, optional
        Vectors (d, r) that span the space, in the data's units. The default is the MLE's space, which a panel with
        missing cells does not have.

    Returns
    -------
    xarray.DataArray
        The principal angles (chain, draw, angle), largest first. They are in degrees, in standardised units.
    """
    j, spec = _side(record, side), record.problem.spec
    target = unpack(record.estimate.state, spec).sides[j].beta
    if to is None:
        record.problem.need_complete("the MLE's space", "Give a space as `to`, such as mean_space(side)")
    else:
        basis = normalisation(record.problem, j, to, "to")
        if basis.shape != target.shape or np.linalg.matrix_rank(basis) < basis.shape[1]:
            raise SpecificationError(f"to must have shape {target.shape} and full rank")
        target = record.problem.design.standardised(basis, j)
    angles = np.degrees(principal_angles(bases(record.states, spec, j), target))
    return record.problem.label(angles, ("chain", "draw", "angle"), f"angles{j + 1}")


def mode_tables(record: Draws, prob: float) -> list[pd.DataFrame]:
    """Each mode's orthonormal vectors and their loadings."""
    spec, tables = record.problem.spec, []
    names = [f"beta{j + 1}" for j in spec.open_sides] + ["alpha1", "alpha2"]
    if "rho" in quantities.names(spec):
        names.append("rho")
    point = quantities.labelled(record.problem, record.estimate.state)
    for states in record.mode_states if spec.n_relations else ():
        dataset = quantities.draws_dataset(record.problem, states[None])
        table = pd.concat([intervals.describe_draws(dataset[name], prob) for name in names])
        if len(record.modes) == 1 and not record.problem.incomplete:
            table["MLE"] = np.concatenate([point[name].to_numpy().ravel() for name in names])
        tables.append(table)
    return tables


def plot_spaces(record: Draws, prob: float = 0.95, *, row: Any = None, col: Any = None) -> "Figure":
    """Plot the weights of the `equations`, with their intervals.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the intervals.
    row, col : str or list of str, optional
        The labels to solve for, as in `equations`.

    Returns
    -------
    matplotlib.figure.Figure
        The weights in each mode.
    """
    from bayes_cmar.relations import plots

    _need_relations(record)
    names = [f"beta{j + 1}" for j in record.problem.spec.open_sides or (0,)]
    draws = [[found.draws(name) for name in names] for found in each_mode(record, prob, None, row, col)]
    return plots.plot_spaces(draws, [mode.probability for mode in record.modes], prob)


def plot_relations(record: Draws, prob: float = 0.95, *, row: Any = None, col: Any = None) -> "Figure":
    """Plot the gaps of the `equations` over time, with their bands.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the intervals.
    row, col : str or list of str, optional
        The labels to solve for, as in `equations`.

    Returns
    -------
    matplotlib.figure.Figure
        The gaps in each mode.
    """
    from bayes_cmar.relations import plots

    _need_relations(record)
    series = []
    for form, mode in zip(forms(record, row, col), record.modes, strict=True):
        gaps = gap_draws(form, record.errors_among(mode.members).thinned(300))
        lacking = np.isnan(record.problem.design.X)
        for j in {0, 1} - set(record.problem.spec.open_sides):
            # At full rank, a relation involves only its own label of that side.
            lacking = np.take(lacking, form.pivots[j], axis=1 + j)
        lacking = lacking.any(axis=tuple(1 + j for j in record.problem.spec.open_sides), keepdims=True)
        marks = np.broadcast_to(lacking, gaps.shape[1:])
        series.append(
            {form.relation_name(a, b): (gaps[..., a, b], marks[:, a, b]) for a, b in np.ndindex(gaps.shape[2:])}
        )
    return plots.plot_relations(
        series, record.problem.time.to_numpy(), [mode.probability for mode in record.modes], prob
    )


def plot_modes(record: Draws) -> "Figure":
    """Plot the draws' spaces on their two main axes, to show how far apart the modes are.

    Returns
    -------
    matplotlib.figure.Figure
        The draws, coloured by mode, with the likelihood's peaks.
    """
    from bayes_cmar.relations import plots

    spec = record.problem.spec
    spec.need_open_side()
    top = record.estimate.best.value
    peaks = np.array([peak.state for peak in record.estimate.peaks if peak.value > top - 10])

    def features(states: Array) -> Array:
        spaces = [bases(states, spec, j) for j in spec.open_sides]
        return np.hstack([(beta @ beta.mT).reshape(len(states), -1) for beta in spaces])

    return plots.plot_modes(
        features(record.flat),
        [mode.members for mode in record.modes],
        features(peaks)[: 0 if record.problem.incomplete else None],
    )
