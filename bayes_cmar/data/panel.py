"""The labelled arrays that the rest of the package works with."""

import os
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.frames import as_floats, as_pandas, frame_to_array, with_time_index
from bayes_cmar.data.labels import label_axis
from bayes_cmar.data.times import is_time_name
from bayes_cmar.errors import DataError

DIMS = ("time", "row", "col")


def as_panel(X: object) -> xr.DataArray:
    """Copy data into a labelled panel.

    Parameters
    ----------
    X : array_like, xarray.DataArray, or a pandas, Polars or Arrow table
        An array has shape (T, d1, d2), or (T, d) for d2 = 1. Dimensions of a DataArray that are named
        time, row or col go to their places, and the others fill the rest in order. A table has
        two levels of columns (row, col), plain columns (d2 = 1), or long form.

    Returns
    -------
    xarray.DataArray
        float64 with dims (time, row, col). Labels are unique strings; time is increasing dates, or
        0, ..., T - 1. Missing values are NaN, and are left for `check_panel` to report.
    """
    if isinstance(X, str | os.PathLike):
        raise DataError(f"The data must be numbers, not a file's name. Use read({str(X)!r}).")
    X = as_pandas(X)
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
    X = time_first(X)
    dims = [X.dims[0], *_dimension_order(X.dims[1:])]
    time, rows, cols = (None if dim is None else X.indexes.get(dim) for dim in dims)
    if isinstance(time, pd.MultiIndex):
        time = with_time_index(pd.DataFrame(index=time)).index
    shape = [1 if dim is None else X.sizes[dim] for dim in dims]
    values = as_floats(X.transpose(*(dim for dim in dims if dim is not None)).to_numpy()).reshape(shape)
    coords = {
        "time": Calendar.of(pd.RangeIndex(shape[0]) if time is None else time, X[dims[0]].attrs).coordinate,
        "row": label_axis(rows, shape[1], "r", "row"),
        "col": label_axis(cols, shape[2], "c", "column"),
    }
    return xr.DataArray(values, dims=DIMS, coords=coords, attrs=attrs)


def time_first(array: xr.DataArray) -> xr.DataArray:
    """`array` with its dimension of time first, and indexed by its dates if some coordinate holds them."""
    others = [dim for dim in array.dims if dim not in DIMS]
    if "time" not in array.dims and not others:
        raise DataError(f"The data have dimensions {array.dims}, and none for time.")
    dated = [dim for dim in others if array[dim].dtype.kind == "M" or is_time_name(dim)]
    time = "time" if "time" in array.dims else (dated or others)[0]
    index = array.indexes.get(time)
    if index is None or index.dtype.kind in "iu":
        for name, coordinate in array.coords.items():
            if coordinate.dims == (time,) and name != time and (coordinate.dtype.kind == "M" or is_time_name(name)):
                return array.swap_dims({time: name}).transpose(name, ...)
    return array.transpose(time, ...)


def _dimension_order(dims: tuple[Hashable, ...]) -> list[Hashable | None]:
    """The dimensions of the rows and of the columns, among those after time's."""
    others = iter(dim for dim in dims if dim not in DIMS)
    return [name if name in dims else next(others, None) for name in DIMS[1:]]


def _storable(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    """Keep the attributes that netCDF can store."""
    return {
        name: value
        for name, value in attrs.items()
        if isinstance(name, str)
        and isinstance(value, str | int | float | np.integer | np.floating)
        and not isinstance(value, bool)
    }
