"""Checks that a panel can be modelled, with messages that name the cell, and doubts about one that can."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.missing import Steps
from bayes_cmar.data.dates import date_label, first_gap, jump_in_words
from bayes_cmar.errors import CMARWarning, DataError, DataWarning, NotLevelsWarning

# Rounding in a stored value, relative to its size, with room for a few operations.
ROUNDING = 64 * np.finfo(float).eps
# Standardised differences this close, beyond rounding, belong to one series.
SAME_SERIES = 1e-7
KEEP_OFFER = 'A posterior can also allow for missing values: read with missing="keep", and fit with missing="impute".'
OFFER = 'A posterior can also allow for missing values: give the model missing="impute".'


@contextmanager
def without_offers() -> Iterator[None]:
    """For data that can never have missing values, whose errors must not offer to impute them."""
    try:
        yield
    except DataError as error:
        raise DataError(str(error).replace(KEEP_OFFER, "").replace(OFFER, "").strip()) from None


def check_panel(panel: xr.DataArray, *, incomplete: bool = False) -> None:
    """Refuse an infinite value, a constant or straight series, or two equal up to scale and shift.

    A missing value is refused too, unless the panel may be `incomplete`.
    """
    _check_finite(panel, incomplete)
    # With fewer dates every series is a line, or a copy of another; the model asks for more.
    if len(panel) >= 4:
        levels = _scaled_levels(panel)
        changes = np.diff(levels, axis=0)
        _check_variation(panel, levels)
        _check_copies(panel, changes)


def panel_warnings(panel: xr.DataArray) -> list[CMARWarning]:
    """What is doubtful in a panel that `check_panel` has passed: a gap in its dates, or returns for levels."""
    found: list[CMARWarning] = []
    time = panel.indexes["time"]
    if panel.attrs.get("gaps") != "skip" and (at := first_gap(time)) is not None:
        found.append(DataWarning(f"{jump_in_words(time, at)}. The model treats the two as consecutive."))
    if len(panel) >= 20:
        # One minus half of von Neumann's ratio: near 1 for integrated series, and near 0 for returns.
        # Cointegrated levels may hold many stationary series, so the most persistent ones decide.
        levels = _scaled_levels(panel)
        changes, spread = np.diff(levels, axis=0), np.nanvar if np.isnan(levels).any() else np.var
        seen = ~np.isnan(changes)
        squares = np.sum(changes**2, axis=0, where=seen) / np.maximum(seen.sum(axis=0), 1)
        persistence = 1 - 0.5 * squares / spread(levels, axis=0)
        if np.median(persistence) < 0.3 and persistence.max() < 0.45:
            found.append(
                NotLevelsWarning(
                    f"The series look like returns or differences, not levels: their first autocorrelations are "
                    f"around {np.median(persistence):.2f}, where levels have nearly 1. Cointegration is a property "
                    'of levels: cumulate the series, or read the file with returns="percent" or "fraction".'
                )
            )
    return found


def cell_name(panel: xr.DataArray, cell: int) -> str:
    """Name the series and the date at a position of the flattened panel."""
    date, series = divmod(int(cell), panel.sizes["row"] * panel.sizes["col"])
    time = panel.indexes["time"]
    return f"{series_name(panel, series)} at {date_label(time[date], time)}"


def series_name(panel: xr.DataArray, index: int) -> str:
    row, col = divmod(index, panel.sizes["col"])
    name = f"row {panel.indexes['row'][row]!r}"
    column = panel.indexes["col"][col]
    return name if list(panel.indexes["col"]) == ["c1"] else f"{name}, column {column!r}"


def _scaled_levels(panel: xr.DataArray) -> np.ndarray:
    """(T, cells), each series over its largest size."""
    levels = panel.to_numpy().reshape(len(panel), -1)
    size = np.nanmax(np.abs(levels), axis=0)
    return levels / np.where(size > 0, size, 1)


def _check_finite(panel: xr.DataArray, incomplete: bool) -> None:
    values = panel.to_numpy()
    bad = np.isinf(values) if incomplete else ~np.isfinite(values)
    if bad.any():
        cell = int(bad.argmax())
        kind = "missing" if np.isnan(values.flat[cell]) else "infinite"
        others = f" In all, {bad.sum():,} values are missing or infinite." if bad.sum() > 1 else ""
        offer = f" {OFFER}" if kind == "missing" else ""
        raise DataError(
            f"The value of {cell_name(panel, cell)} is {kind}.{others} "
            f"Choose dates, rows or columns without any.{offer}"
        )


def _check_variation(panel: xr.DataArray, levels: np.ndarray) -> None:
    slopes = [steps.changes / np.diff(steps.dates) for steps in map(Steps.of, levels.T)]
    for ranges, fault in (
        (np.nanmax(levels, axis=0) - np.nanmin(levels, axis=0), "is constant"),
        (np.array([np.ptp(own) for own in slopes]), "changes by the same amount at every date (it is a straight line)"),
    ):
        flat = ranges <= ROUNDING
        if flat.any():
            raise DataError(
                f"The series in {series_name(panel, int(flat.argmax()))} {fault}, so it has no shocks to "
                "model. Leave out its row or column."
            )


def _check_copies(panel: xr.DataArray, changes: np.ndarray) -> None:
    # Each pair is compared on the dates that both have.
    frame = pd.DataFrame(changes, copy=False)
    correlation = frame.corr(min_periods=8).to_numpy() if np.isnan(changes).any() else np.corrcoef(changes.T)
    # A correlation has half the digits of a distance, so it only nominates pairs.
    for i, j in np.argwhere(np.triu(np.abs(np.atleast_2d(correlation)) > 1 - 1e-6, 1)):
        pair = frame[[i, j]].dropna().to_numpy()
        spread = pair.std(axis=0)
        distance = np.std(pair / spread @ [1, -np.sign(correlation[i, j])])
        if distance <= SAME_SERIES + ROUNDING / spread.min():
            raise DataError(
                f"The series in {series_name(panel, j)} duplicates the one in {series_name(panel, i)}, up "
                "to scale, shift and a linear trend. Leave out the row or column of one of them."
            )
