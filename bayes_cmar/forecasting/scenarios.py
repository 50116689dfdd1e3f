"""Future errors given that some future cells take stated values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from bayes_cmar.bayes.noise.choice import weighs_dates
from bayes_cmar.bayes.noise.errors import Errors
from bayes_cmar.core.moments import Rows
from bayes_cmar.core.spec import Array
from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.dates import span_in_words
from bayes_cmar.data.problem import SIDES, Problem
from bayes_cmar.errors import DataError, EstimationError, SpecificationError
from bayes_cmar.structural.propagation import sensitivities

# The paths of the errors' size among which each draw picks one, by how likely each makes the scenario.
_CANDIDATES = 32


class Scenario(NamedTuple):
    """The `values` (c,) of the levels at these `steps`, `rows` and `cols`."""

    steps: Array
    rows: Array
    cols: Array
    values: Array


def _by_cell(problem: Problem, given: Mapping, path: Array) -> None:
    for cell, values in given.items():
        if not isinstance(cell, tuple) or len(cell) != 2:
            raise SpecificationError(f"each key of given must be a cell, such as ('r', 'USA'), not {cell!r}")
        levels = np.atleast_1d(np.asarray(values, dtype=float))
        if levels.ndim > 1 or len(levels) > len(path):
            raise SpecificationError(
                f"given has shape {levels.shape} for {cell}, but the forecast has {len(path)} steps"
            )
        path[: len(levels), problem.position(0, cell[0]), problem.position(1, cell[1])] = levels


def _by_label(problem: Problem, given: xr.DataArray, dates: Calendar, path: Array) -> None:
    given = given.expand_dims([dim for dim in ("time", *SIDES) if dim in given.coords and dim not in given.dims])
    if set(given.dims) != {"time", *SIDES}:
        raise SpecificationError(f"given must have the dims time, row and col, not {given.dims}")
    given, own = (
        given.transpose("time", *SIDES),
        Calendar.of(given.get_index("time"), given["time"].attrs) if "time" in given.coords else None,
    )
    steps = np.arange(len(given))
    if own is not None and own.dated and dates.dated:
        steps = dates.positions(own)
    elif own is not None and not dates.dated and not np.array_equal(given["time"], steps):
        steps = dates.time.get_indexer(given.get_index("time"))
    if (steps < 0).any() or len(steps) > len(path):
        raise DataError(f"given has dates outside the forecast, which runs from {span_in_words(dates.time)}")
    places = []
    for j, side in enumerate(SIDES):
        if side not in given.coords and given.sizes[side] != path.shape[1 + j]:
            raise SpecificationError(f"given has no labels for {side}, so it needs all {path.shape[1 + j]} of them")
        labels = given[side].to_numpy() if side in given.coords else problem.labels(j)
        places.append([problem.position(j, label) for label in labels])
    path[np.ix_(steps, *places)] = given.to_numpy()


def scenario_of(problem: Problem, given: Any, dates: Calendar) -> Scenario:
    """From a DataArray, an array (steps, d1, d2) or levels by cell. NaN leaves a cell free."""
    path = np.full((len(dates.time), *problem.spec.dims), np.nan)
    try:
        if isinstance(given, Mapping):
            _by_cell(problem, given, path)
        else:
            array = (
                given
                if isinstance(given, xr.DataArray)
                else xr.DataArray(np.asarray(given, dtype=float), dims=("time", *SIDES))
            )
            _by_label(problem, array, dates, path)
    except (SpecificationError, DataError):
        raise
    except (TypeError, ValueError):
        raise SpecificationError(
            "given must be a DataArray (time, row, col) of levels, or levels by cell like {('r', 'USA'): [0.01, 0.02]}"
        ) from None
    if np.isinf(path).any() or np.isnan(path).all():
        raise DataError("given must fix at least one cell, and at a finite level")
    steps, rows, cols = np.nonzero(~np.isnan(path))
    return Scenario(steps, rows, cols, path[steps, rows, cols])


def conditioned_errors(
    errors: Errors,
    scenario: Scenario,
    means: Array,
    later: Rows | None,
    rng: np.random.Generator | None,
    sizes_rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Errors (n, steps, d1, d2) that lead from `means` into the scenario, and each draw's chance of one so far out.

    Free errors are drawn and then moved by their regression on the miss, which gives the exact conditional normal law.
    Without `rng` they are its mean.
    """
    (n, steps, *_), count, Sigma = means.shape, len(scenario.values), errors.dense_covariance
    effects = np.zeros((n, steps, count, Sigma.shape[-1]))
    for cell in set(zip(scenario.rows, scenario.cols, strict=True)):
        lagged = sensitivities(errors.parameters, cell, steps).reshape(n, steps, -1)
        for i in np.flatnonzero((scenario.rows == cell[0]) & (scenario.cols == cell[1])):
            effects[:, : scenario.steps[i] + 1, i] = lagged[:, scenario.steps[i] :: -1]
    moved, gap = effects @ Sigma[:, None], scenario.values - means[:, scenario.steps, scenario.rows, scenario.cols]
    parts = (moved @ effects.mT).reshape(n, steps, -1)
    candidates = errors.future_sizes(steps, _CANDIDATES if weighs_dates(errors.noise) else 1, sizes_rng, later)

    def variance(sizes: Array) -> Array:
        return (sizes[:, None] @ parts).reshape(n, count, count)

    squares, logs = np.empty((2, len(candidates), n))
    for number, sizes in enumerate(candidates):
        try:
            root = np.linalg.cholesky(variance(sizes))
        except np.linalg.LinAlgError:
            raise EstimationError(
                "the errors cannot move all the given cells independently. Fix fewer, or use covariance='kronecker'"
            ) from None
        squares[number] = (np.linalg.solve(root, gap[..., None]) ** 2).sum(axis=(1, 2))
        logs[number] = -np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1) - squares[number] / 2
    sizes = candidates[(logs + sizes_rng.gumbel(size=logs.shape)).argmax(axis=0), np.arange(n)]
    free = np.zeros((n, steps, Sigma.shape[-1]))
    if rng is not None:
        values, axes = np.linalg.eigh(Sigma)
        free = np.sqrt(sizes[..., None] * np.maximum(values, 0)[:, None]) * rng.standard_normal(free.shape) @ axes.mT
    pull = np.linalg.solve(variance(sizes), (gap - np.einsum("ntcp,ntp->nc", effects, free))[..., None])[..., 0]
    found = free + sizes[..., None] * np.einsum("ntcp,nc->ntp", moved, pull)
    return found.reshape(means.shape), chdtrc(count, squares).mean(axis=0)
