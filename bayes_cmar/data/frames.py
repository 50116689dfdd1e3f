"""The panel inside a pandas DataFrame, long or wide."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.dates import date_label
from bayes_cmar.data.labels import as_dates, is_time_name, label_axis
from bayes_cmar.data.limits import check_panel_size
from bayes_cmar.errors import DataError


def as_floats(values: object, what: str = "The data") -> np.ndarray:
    """Copy real numbers into a float64 array, with NaN for masked and missing entries."""
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.filled(0), what))
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DataError(f"{what} must be rectangular, with the same shape at every date.") from error
    if array.dtype.kind == "O":
        array = np.where(pd.isna(array), np.nan, array)
        for value in array.flat:
            if isinstance(value, str | bytes | complex) or not hasattr(value, "__float__"):
                raise DataError(f"{what} must be real numbers, but hold {value!r:.60}.")
    elif array.dtype.kind not in "biuf":
        example = f" such as {array.flat[0].item()!r}" if array.size else ""
        raise DataError(f"{what} must be real numbers, but hold {array.dtype.name} values{example}.")
    return np.array(array, dtype=np.float64, order="C")


def with_time_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Move a column of dates into the index, unless the index has dates already."""
    if frame.index.nlevels > 1 or as_dates(frame.index) is not None:
        return frame
    position = _time_position(frame)
    if position is None:
        return frame
    rest = frame.iloc[:, [i for i in range(frame.shape[1]) if i != position]]
    return rest.set_axis(_column_as_index(frame, position))


def frame_to_array(frame: pd.DataFrame) -> xr.DataArray:
    """Arrange a DataFrame as (time, row, col). Cells that it does not have are NaN."""
    if frame.columns.nlevels > 2:
        raise DataError(f"The columns have {frame.columns.nlevels} levels, but a panel has at most two.")
    if frame.index.nlevels > 1:
        keys = frame.index.to_frame(index=False, allow_duplicates=True)
        position = _time_position(keys) or 0
        labels = [keys.iloc[:, i] for i in range(keys.shape[1]) if i != position]
        return _from_long(_column_as_index(keys, position), labels, frame)
    frame = with_time_index(frame)
    text = np.array([_holds_labels(column, frame.index) for _, column in frame.items()], dtype=bool)
    if frame.columns.nlevels == 1 and text.any() and frame.index.has_duplicates:
        return _from_long(frame.index, [c for _, c in frame.loc[:, text].items()], frame.loc[:, ~text])
    values = _frame_values(frame)
    if frame.columns.nlevels == 1:
        rows = label_axis(frame.columns, frame.shape[1], "r", "row")
        return xr.DataArray(values, coords=[("time", frame.index), ("row", rows)])
    if frame.columns.has_duplicates:
        raise DataError(f"The column {frame.columns[frame.columns.duplicated()][0]} appears twice.")
    (row, rows), (col, cols) = (_factorize(frame.columns.get_level_values(level)) for level in (0, 1))
    check_panel_size(len(frame), len(rows), len(cols))
    cube = np.full((len(frame), len(rows), len(cols)), np.nan)
    cube[:, row, col] = values
    return xr.DataArray(cube, coords=[("time", frame.index), ("row", rows), ("col", cols)])


def _from_long(time: pd.Index, labels: list[pd.Series], frame: pd.DataFrame) -> xr.DataArray:
    if frame.shape[1] == 0 or len(labels) > (2 if frame.shape[1] == 1 else 1):
        raise DataError(
            "A long table needs dates, two label columns and one column of values, or one label column and "
            f"several of values. This one has labels {[label.name for label in labels]} and values "
            f"{list(frame.columns)}."
        )
    dates = as_dates(time)
    if time.hasnans or (dates is None and not pd.api.types.is_numeric_dtype(time)):
        raise DataError(f"Every line of a long table needs a date, but {time.name!r} does not give one.")
    date, calendar = (time if dates is None else dates).factorize(sort=True)
    axes = [_factorize(pd.Index(label)) for label in labels]
    codes = (date, *(code for code, _ in axes))
    repeated = pd.MultiIndex.from_arrays(codes).duplicated()
    if repeated.any():
        at = int(repeated.argmax())
        key = ", ".join(repr(names[code[at]]) for code, names in axes)
        raise DataError(f"{key} has two values at {date_label(calendar[date[at]], calendar)}.")
    values, names = _frame_values(frame), [names for _, names in axes]
    if frame.shape[1] == 1:
        values = values[:, 0]
    else:
        names.append(label_axis(frame.columns, frame.shape[1], "c", "column"))
    shape = (len(calendar), *map(len, names))
    check_panel_size(*shape)
    cube = np.full(shape, np.nan)
    cube[codes] = values
    return xr.DataArray(cube, coords=list(zip(("time", "row", "col"), (calendar, *names), strict=False)))


def _time_position(frame: pd.DataFrame) -> int | None:
    for position in range(frame.shape[1]):
        column = _column_as_index(frame, position)
        if is_time_name(column.name):
            return position
        if not pd.api.types.is_numeric_dtype(column) and as_dates(column) is not None:
            return position
    return None


def _column_as_index(frame: pd.DataFrame, position: int) -> pd.Index:
    name = frame.columns[position]
    return pd.Index(frame.iloc[:, position]).rename(name[0] if isinstance(name, tuple) else name)


def _holds_labels(column: pd.Series, time: pd.Index) -> bool:
    kind = pd.api.types.infer_dtype(column)
    if kind == "integer" and time.nunique() > 1:
        # Numbers such as deciles are labels if every date has the same few.
        return 1 < column.nunique() <= round(len(time) / time.nunique()) and column.value_counts().min() > 1
    return kind in ("string", "categorical")


def _factorize(labels: pd.Index) -> tuple[np.ndarray, list[str]]:
    if labels.hasnans:
        raise DataError(f"The label at position {int(labels.isna().argmax())} of {labels.name!r} is missing.")
    codes, names = labels.factorize()
    return codes, [str(name) for name in names]


def _frame_values(frame: pd.DataFrame) -> np.ndarray:
    columns = [as_floats(column, f"The values in column {name!r}") for name, column in frame.items()]
    return np.column_stack(columns) if columns else np.empty((len(frame), 0))
