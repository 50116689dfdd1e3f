"""The labelled arrays that the rest of the package works with."""

import os
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.dates import PERIODS, date_label, month_step
from bayes_cmar.data.frames import as_floats, frame_to_array, with_time_index
from bayes_cmar.data.labels import label_axis, time_axis
from bayes_cmar.errors import DataError

DIMS = ("time", "row", "col")


def as_panel(X: object) -> xr.DataArray:
    """Copy data into a labelled panel.

    Parameters
    ----------
    X : array_like, xarray.DataArray or pandas.DataFrame
        An array has shape (T, d1, d2), or (T, d) for d2 = 1. Dimensions of a DataArray that are named
        time, row or col go to their places, and the others fill the rest in order. A DataFrame has
        two levels of columns (row, col), plain columns (d2 = 1), or long form.

    Returns
    -------
    xarray.DataArray
        float64 with dims (time, row, col). Labels are unique strings; time is increasing dates, or
        0, ..., T - 1. Missing values are NaN, and are left for `check_panel` to report.
    """
    if isinstance(X, str | os.PathLike):
        raise DataError(f"The data must be numbers, not a file's name. Use read({str(X)!r}).")
    if isinstance(X, pd.Series):
        X = X.to_frame()
    attrs = _storable(getattr(X, "attrs", {}))
    if isinstance(X, pd.DataFrame):
        X = frame_to_array(X)
    elif isinstance(X, xr.Dataset):
        raise DataError(f"Choose one variable of the Dataset ({list(X.data_vars)}), or use to_dataarray().")
    elif not isinstance(X, xr.DataArray):
        X = xr.DataArray(as_floats(X))
    if X.ndim not in (2, 3) or X.size == 0:
        raise DataError(f"The data must have shape (T, d1, d2) or (T, d), and not be empty, but have {X.shape}.")
    dims = _dimension_order(X.dims)
    time, rows, cols = (None if dim is None else X.indexes.get(dim) for dim in dims)
    shape = [1 if dim is None else X.sizes[dim] for dim in dims]
    values = as_floats(X.transpose(*(dim for dim in dims if dim is not None)).to_numpy()).reshape(shape)
    coords = {
        "time": time_axis(pd.RangeIndex(shape[0]) if time is None else time),
        "row": label_axis(rows, shape[1], "r", "row"),
        "col": label_axis(cols, shape[2], "c", "column"),
    }
    return xr.DataArray(values, dims=DIMS, coords=coords, attrs=attrs)


def as_exog(exog: object, time: pd.Index) -> xr.DataArray:
    """Copy exogenous regressors onto the dates of a panel.

    Parameters
    ----------
    exog : array_like, pandas.Series, pandas.DataFrame or xarray.DataArray
        Shape (T,) or (T, m). If both it and `time` have dates it may cover more of them, and monthly,
        quarterly and annual dates match anywhere in their period. Otherwise it is taken in order.
    time : pandas.Index
        The dates wanted.

    Returns
    -------
    xarray.DataArray
        float64 with dims (time, regressor). Unnamed regressors are x1, x2, ...
    """
    frame = with_time_index(_exog_frame(exog))
    names = label_axis(frame.columns, frame.shape[1], "x", "regressor")
    values = as_floats(frame, "The exogenous regressors")
    if isinstance(time, pd.DatetimeIndex) and isinstance(own := time_axis(frame.index), pd.DatetimeIndex):
        values = values[_positions(own, time)]
    elif len(values) != len(time):
        raise DataError(f"The exogenous regressors have {len(values)} observations, but {len(time)} are needed.")
    for date, regressor in np.argwhere(~np.isfinite(values))[:1]:
        raise DataError(
            f"The exogenous regressor {names[regressor]!r} is missing or infinite at {date_label(time[date], time)}."
        )
    return xr.DataArray(values, coords=[("time", time.to_numpy()), ("regressor", names)])


def _dimension_order(dims: tuple[Hashable, ...]) -> list[Hashable | None]:
    others = iter(dim for dim in dims if dim not in DIMS)
    order = [name if name in dims else next(others, None) for name in DIMS]
    if order[0] is None:
        raise DataError(f"The data have dimensions {dims}, and none for time.")
    return order


def _storable(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    """Keep the attributes that netCDF can store."""
    return {
        name: value
        for name, value in attrs.items()
        if isinstance(name, str)
        and isinstance(value, str | int | float | np.integer | np.floating)
        and not isinstance(value, bool)
    }


def _exog_frame(exog: object) -> pd.DataFrame:
    if isinstance(exog, pd.Series | pd.DataFrame):
        return pd.DataFrame(exog)
    if not isinstance(exog, xr.DataArray):
        exog = xr.DataArray(as_floats(exog, "The exogenous regressors"))
    if "time" in exog.dims:
        exog = exog.transpose("time", ...)
    if exog.ndim == 3 and exog.shape[2] == 1:
        exog = exog[:, :, 0]
    if exog.ndim not in (1, 2):
        raise DataError(f"The exogenous regressors must have shape (T,) or (T, m), but have {exog.shape}.")
    return pd.DataFrame(exog.to_pandas())


def _positions(own: pd.DatetimeIndex, time: pd.DatetimeIndex) -> np.ndarray:
    step = month_step(time)
    if step in PERIODS and month_step(own) == step:
        period = PERIODS[step]
        positions = own.to_period(period).get_indexer(time.to_period(period))
    elif step is not None and len(own) > 1 and month_step(own) != step:
        raise DataError(
            "The exogenous regressors have another frequency than the data. Resample them, by the mean or "
            "the last value of each period, say."
        )
    else:
        positions = own.get_indexer(time)
    if (absent := positions < 0).any():
        raise DataError(
            f"The exogenous regressors lack {absent.sum()} of the dates needed, first "
            f"{date_label(time[absent][0], time)}. They run from {date_label(own[0], own)} to "
            f"{date_label(own[-1], own)}."
        )
    return positions
