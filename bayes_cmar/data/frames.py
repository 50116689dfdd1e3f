"""The panel inside a pandas DataFrame, long or wide."""

import re
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.data.calendars import Calendar
from bayes_cmar.data.date_text import looks_like_date, parse_dates
from bayes_cmar.data.dates import date_label
from bayes_cmar.data.labels import label_axis
from bayes_cmar.data.limits import check_panel_size
from bayes_cmar.data.times import as_dates, as_text, is_time_name, parts_of_year, with_parts
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data
from bayes_cmar.support.arguments import listing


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


def as_pandas(table: object) -> object:
    """An Arrow or Polars table or column as pandas holds it, and anything else as it is."""
    if isinstance(table, pd.DataFrame | pd.Series | xr.DataArray | xr.Dataset):
        return table
    if hasattr(table, "to_pandas"):
        return table.to_pandas()
    if hasattr(table, "__arrow_c_stream__"):
        import pyarrow

        return pyarrow.table(table).to_pandas()
    if hasattr(table, "collect"):
        raise DataError("The table has not been computed yet. Call collect() on it first.")
    return table


def with_time_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its times as the index, or as the first level of it, wherever they stood."""
    names = [str(name).casefold() for name in frame.index.names]
    if "year" in names or parts_of_year(names):
        # A date may be split between the index and the columns.
        frame = frame.set_index(_time_columns(frame), append=True) if _time_columns(frame) else frame
    if frame.index.nlevels > 1:
        keys = frame.index.to_frame(index=False, allow_duplicates=True)
        if (found := _find_times(keys)) is not None:
            time, rest = found
            labels = [column for _, column in _without_other_times(keys.iloc[:, rest].set_axis(time)).items()]
            return frame.set_axis(pd.MultiIndex.from_arrays([time, *labels]) if labels else time)
    elif is_time_name(frame.index.name) or _holds_dates(frame.index):
        return frame
    if (found := _find_times(frame)) is None:
        return frame
    time, rest = found
    labels = [] if frame.index.nlevels == 1 and frame.index.dtype.kind in "iu" else _levels(frame.index)
    if labels and time.has_duplicates:
        time = pd.MultiIndex.from_arrays([time, *labels])
    return frame.iloc[:, rest].set_axis(time)


def frame_to_array(frame: pd.DataFrame) -> xr.DataArray:
    """Arrange a DataFrame as (time, row, col). Cells that it does not have are NaN."""
    if frame.columns.nlevels > 2:
        raise DataError(f"The columns have {frame.columns.nlevels} levels, but a panel has at most two.")
    frame = _without_other_times(with_time_index(_upright(frame)))
    if frame.index.nlevels > 1:
        time, *labels = _levels(frame.index)
        return _from_long(time, [pd.Series(label) for label in labels], frame)
    text = np.array([_holds_labels(column, frame.index) for _, column in frame.items()], dtype=bool)
    if frame.columns.nlevels == 1 and text.any() and frame.index.has_duplicates:
        return _from_long(frame.index, [c for _, c in frame.loc[:, text].items()], frame.loc[:, ~text])
    values = _frame_values(frame)
    if frame.columns.nlevels == 1:
        rows = label_axis(frame.columns, frame.shape[1], "r", "row")
        return _array(values, frame.index, rows)
    if frame.columns.has_duplicates:
        raise DataError(f"The column {frame.columns[frame.columns.duplicated()][0]} appears twice.")
    (row, rows), (col, cols) = (_factorize(frame.columns.get_level_values(level)) for level in (0, 1))
    check_panel_size(len(frame), len(rows), len(cols))
    cube = np.full((len(frame), len(rows), len(cols)), np.nan)
    cube[:, row, col] = values
    return _array(cube, frame.index, rows, cols)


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
    return _array(cube, calendar if dates is not None else calendar.rename(None), *names)


def _array(values: np.ndarray, time: pd.Index, *labels: list[str]) -> xr.DataArray:
    coords = {"time": Calendar.of(time).coordinate} | dict(zip(("row", "col"), labels, strict=False))
    return xr.DataArray(values, dims=list(coords), coords=coords)


def _levels(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def _holds_dates(index: pd.Index) -> bool:
    """Whether an index holds dates. Numbers that may be years do not count, since a column may say better."""
    if pd.api.types.is_numeric_dtype(index):
        return len(index) > 0 and index.min() > 99_999 and _all_dates(index)
    return as_dates(index) is not None


def _all_dates(index: pd.Index) -> bool:
    return all(map(looks_like_date, as_text(index.unique())))


def _are_years(index: pd.Index) -> bool:
    """Whole numbers that go up one year at a time. No series does: it would be a straight line."""
    if index.dtype.kind not in "iu" or index.hasnans or not 1000 <= index.min() < index.max() < 2300:
        return False
    return bool(index.nunique() > 3 and (np.diff(index.unique()) == 1).all())


def _find_times(frame: pd.DataFrame) -> tuple[pd.Index, list[int]] | None:
    """The times in the columns of `frame`, and the positions of the columns that had no part in them."""
    columns = [_column_as_index(frame, position) for position in range(frame.shape[1])]
    parts = parts_of_year([str(column.name).casefold() for column in columns])

    def merit(column: pd.Index) -> int:
        if not pd.api.types.is_numeric_dtype(column) and _all_dates(column.dropna()[:1]) and _holds_dates(column):
            return 4
        if is_time_name(column.name):
            return 2 if str(column.name).casefold() in parts else 3
        return int(_are_years(column))

    merits = list(map(merit, columns))
    if not any(merits):
        return None
    position = int(np.argmax(merits))
    time, used = _completed(columns[position], frame)
    return time, [i for i in range(len(columns)) if i not in (position, *used)]


def _completed(time: pd.Index, frame: pd.DataFrame) -> tuple[pd.Index, list[int]]:
    """Years joined with the columns of `frame` that give quarters, months or days, and those columns."""
    names = [str(_column_as_index(frame, position).name).casefold() for position in range(frame.shape[1])]
    parts = parts_of_year(names)
    if not parts or not all(re.fullmatch(r"\d{4}", cell) for cell in as_text(time.unique())):
        return time, []
    dates = with_parts(as_text(time), parts, lambda part: as_text(frame.iloc[:, names.index(part)]))
    return parse_dates(list(dates), lambda i: f"position {i}").rename(time.name), [names.index(p) for p in parts]


def _time_columns(frame: pd.DataFrame) -> list[Hashable]:
    """Columns named like times. Measurements called "week" or "month" are series, such as rates by maturity."""
    return [name for name, column in frame.items() if is_time_name(name) and column.dtype.kind != "f"]


def _without_other_times(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out a column such as the year beside the date. It is neither a series nor a label."""
    spare = [name for name in _time_columns(frame) if frame[name].groupby(level=0).nunique().max() == 1]
    if spare:
        warn_of_data(f"Columns that only repeat the dates were left out: {listing(map(str, spare))}.")
    return frame.drop(columns=spare) if spare else frame


def _upright(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a table whose dates run across the top, beside labels, so that they run down."""
    if frame.columns.nlevels > 1 or any(is_time_name(name) for name in (*frame.index.names, *frame.columns)):
        return frame
    dated = np.array([looks_like_date(text) for text in as_text(frame.columns)], dtype=bool)
    if dated.sum() < 4 or any(pd.api.types.is_numeric_dtype(column) for _, column in frame.loc[:, ~dated].items()):
        return frame
    keys = [pd.Index(column) for _, column in frame.loc[:, ~dated].items()]
    if frame.index.nlevels > 1 or not pd.api.types.is_numeric_dtype(frame.index):
        keys = _levels(frame.index) + keys
    if not keys or any(as_dates(key) is not None for key in keys):
        return frame
    turned = frame.loc[:, dated].set_axis(pd.MultiIndex.from_arrays(keys) if len(keys) > 1 else keys[0]).T
    return turned.rename_axis("date")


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
