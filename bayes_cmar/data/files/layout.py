"""What each column of a table is: dates, labels, values, or none of the panel's business."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_cmar.core.alerts import warn_of_data
from bayes_cmar.core.arguments import listing
from bayes_cmar.core.spec import SIDE_WORDS
from bayes_cmar.data.date_text import looks_like_date
from bayes_cmar.data.files.headers import Levels, french_grid, header_levels, split_names
from bayes_cmar.data.files.numbers import is_missing, is_number, parse_numbers
from bayes_cmar.data.files.options import Options
from bayes_cmar.data.files.tables import Table, warn_skipped
from bayes_cmar.data.files.times import key_cells, line_times
from bayes_cmar.data.frames import as_floats
from bayes_cmar.data.labels import label_axis
from bayes_cmar.data.times import SERIALS, as_dates, is_time_name
from bayes_cmar.errors import DataError

HEADERS = ("header", "header2")
MISSING_CODES = (-99.99, -999.0)
_INDEX_NAME = re.compile(r"|unnamed: ?\d+.*|index|level_0|\.\.\.1", re.IGNORECASE)
_VALUE_NAME = re.compile(r"(obs_)?value|wert|valeur|valor", re.IGNORECASE)


@dataclass(frozen=True)
class Axis:
    """Labels that can become the panel's rows or columns. They broadcast against the values (n, m)."""

    name: str
    labels: np.ndarray


@dataclass
class Piece:
    """The values (n, m) of one table or array, with the time of each line and the labels of each value.

    `place` says where a value stands, and `cells` holds its text, if it had any.
    """

    time: pd.Index
    axes: list[Axis]
    values: np.ndarray
    place: Callable[[int, int], str]
    cells: np.ndarray | None = None
    attrs: dict = field(default_factory=dict)


def table_piece(table: Table, options: Options, room: int) -> Piece:
    """Lay out a table that may supply up to `room` of the panel's two dimensions."""
    warn_skipped(table)
    time, used = _times(table, options)
    free = [j for j in range(table.cells.shape[1]) if j not in used]
    kinds = {j: _kind(table, j, repeats=_dates_repeat(time)) for j in free}
    keys = _key_columns(table, time, kinds, options, room)
    columns = _value_columns(table, {j: kinds[j] for j in free if j not in keys}, options, len(keys) >= room)
    _check_one_calendar(table, [j for j in free if kinds[j] == "time" and columns[0] < j < columns[-1]])
    expected = ("empty",) if options.value_column is None else ("empty", "number")
    _report_unused(table, [j for j in free if j not in keys + columns and kinds[j] not in expected])

    levels = header_levels(table, columns)
    french = french_grid(levels[-1]) if levels else None
    whole_names = levels and options.rows and set(options.rows) <= set(levels[-1])
    one_level = len(levels) == 1 or (len(levels) == 2 and len(set(levels[0])) == 1)
    if one_level and (room - len(keys) < 2 or whole_names):
        levels = levels[-1:]
    elif one_level and french:
        order = sorted(range(len(columns)), key=lambda k: [(len(side[k]), side[k]) for side in french])
        columns, levels = [columns[k] for k in order], [[side[k] for k in order] for side in french]
    elif one_level:
        levels = _grid_in_names(table, levels[-1], options) or levels

    def place(line: int, k: int) -> str:
        return table.place(line, columns[k])

    cells = table.cells[:, columns]
    values = parse_numbers(cells, place, options.decimal, table.sheet.delimiter)
    declared = any("-99.99" in cell for cell in table.sheet.notes())
    if french or declared or options.holds_returns:
        values[np.isin(values, MISSING_CODES)] = np.nan
    axes = [Axis(_name(table, j, options), key_cells(table, j, "label")[:, None]) for j in keys]
    axes += _header_axes(HEADERS, levels or [label_axis(None, len(columns), "r", "row")])
    return Piece(time, axes, values, place, cells)


def array_piece(array: xr.DataArray, origin: str) -> Piece:
    """Lay out an array whose first dimension is time."""
    if array.ndim not in (1, 2, 3) or array.size == 0:
        raise DataError(f"{origin} must hold an array of shape (T, d1, d2) or (T, d), but has {array.shape}.")
    if {"row", "col"} <= set(array.dims):
        array = array.transpose(..., "row", "col")
    index, *sides = (pd.Index(array[d].to_numpy(), name=d) if d in array.coords else None for d in array.dims)
    time = None if index is None else as_dates(index)
    if time is None:
        time = index if index is not None and index.dtype.kind in "iuf" else pd.RangeIndex(len(array))
    if time.hasnans:
        raise DataError(f"The date at position {int(time.isna().argmax())} of {origin} is missing.")
    labels = [label_axis(*side) for side in zip(sides, array.shape[1:], "rc", SIDE_WORDS, strict=False)]
    grid = [list(side.ravel()) for side in np.meshgrid(*labels, indexing="ij")]
    axes = _header_axes(tuple(map(str, array.dims[1:])), grid) or _header_axes(HEADERS, [["r1"]])
    values = as_floats(array.to_numpy()).reshape(len(array), -1)
    return Piece(time, axes, values, lambda line, _: f"{origin}, position {line}", attrs=array.attrs)


def _grid_in_names(table: Table, names: list[str], options: Options) -> Levels | None:
    if (found := split_names(names)) is None:
        return None
    levels, clear = found
    if clear or options.cols:
        return levels
    warn_of_data(
        f"The column names in {table.sheet.origin} form only part of a grid, so each became a row. For a "
        "grid, check their spelling, or choose its rows and cols. For a vector, list the names in rows."
    )
    return None


def _header_axes(names: tuple[str, ...], levels: Levels) -> list[Axis]:
    return [Axis(name, np.array([level], dtype=object)) for name, level in zip(names, levels, strict=False)]


def _name(table: Table, column: int, options: Options | None = None) -> str:
    """Return the name that the caller used for a column, or else the one nearest above it."""
    names = [row[column] for row in reversed(table.header_rows) if row[column]]
    used = [name for name in _asked(options) if name.casefold() in map(str.casefold, names)] if options else []
    return next(iter(used + names), f"column {column + 1}")


def _asked(options: Options) -> list[str]:
    return [name for name in (options.rows_from, options.cols_from) if name is not None]


def _times(table: Table, options: Options) -> tuple[pd.Index, list[int]]:
    """Return the time of each line, and the columns used up by it or by a stray index."""
    counters = [j for j in range(min(2, table.cells.shape[1] - 1)) if j != table.time and _is_counter(table, j)]
    counters = counters if 0 in counters else []
    if options.time_column is not None:
        table.time = table.column_named(options.time_column, "time_column")
    elif table.time is None and counters and table.cells[:, 0].astype(int).min() >= SERIALS[0]:
        table.time = 0
    if table.time is not None:
        time, used = line_times(table, table.time, options.date_order)
        return time, used + counters
    spacing = np.diff([table.sheet.lines[i] for i in table.body])
    if not counters and len(set(spacing)) > 1:
        warn_of_data(
            f"A line above {table.place(int(spacing.argmax()) + 1)} has no values. Without dates, the lines "
            "around it were taken as consecutive."
        )
    count = pd.Index(table.cells[:, 0].astype(int)) if counters else pd.RangeIndex(len(table.cells))
    ordered = count.is_monotonic_increasing or count.is_monotonic_decreasing
    return count if ordered else pd.RangeIndex(len(count)), counters


def _is_counter(table: Table, column: int) -> bool:
    cells = table.cells[:, column]
    if not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    if table.header_rows and _INDEX_NAME.fullmatch(table.header_rows[-1][column]):
        return True
    numbers = cells.astype(int)
    return len(cells) > 2 and numbers.min() <= 1 and set(np.diff(numbers)) in ({1}, {-1})


def _dates_repeat(time: pd.Index) -> bool:
    return len(time) > 1.2 * time.nunique()


def _kind(table: Table, column: int, *, repeats: bool) -> str:
    """Call a column "number", "text", "time" or "empty" by most of its cells."""
    cells = table.cells[:, column]
    filled = [cell for cell in cells[:: max(1, len(cells) // 40)] if not is_missing(cell)]
    filled = filled or [cell for cell in cells if not is_missing(cell)]
    if not filled:
        return "empty"
    if any(is_time_name(row[column]) for row in table.header_rows[-1:]):
        return "time"
    if 2 * sum(map(is_number, filled)) >= len(filled):
        return "number"
    if table.time is not None and all(map(looks_like_date, filled)) and not repeats:
        return "time"
    # Where nothing needs a label, "12 kg" is a value that cannot be read, not a remark.
    digits = sum(any(map(str.isdigit, cell)) for cell in set(filled))
    return "number" if table.time is not None and not repeats and digits > max(1, len(filled) / 2) else "text"


def _key_columns(table: Table, time: pd.Index, kinds: dict[int, str], options: Options, room: int) -> list[int]:
    """Return the label columns that the caller named, and those needed to tell apart lines of one date."""
    asked = {name.casefold() for name in _asked(options)}
    keys = [j for j in kinds if any(row[j].casefold() in asked for row in table.header_rows)]
    if len(keys) >= 2:
        return keys
    texts = [j for j, kind in kinds.items() if kind == "text"]
    numbers = [j for j, kind in kinds.items() if kind == "number"]
    lines = pd.DataFrame({j: table.cells[:, j] for j in keys + texts}, index=range(len(time)), dtype=object)
    lines = lines.mask(lines == "").ffill().assign(time=time)

    def distinct(columns: list[int]) -> int:
        return int((~lines.duplicated(["time", *columns])).sum())

    count = distinct(keys)
    for j in texts:
        if j not in keys and count < len(time) and (more := distinct([*keys, j])) > count:
            keys, count = [*keys, j], more
    for j in numbers:
        if j in keys or len(time) < 1.2 * count or not set(numbers) - {*keys, j}:
            continue
        codes = pd.unique(table.cells[:, j])
        if len(codes) <= time.value_counts().max() and all(map(str.isdecimal, codes)):
            lines[j] = table.cells[:, j]
            if (more := distinct([*keys, j])) > 1.2 * count:
                keys, count = [*keys, j], more
    # A long table of one row, or of one column, still has its two label columns.
    if len(texts) == room == 2 and len(numbers) == 1 and all(j in keys or lines[j].nunique() == 1 for j in texts):
        return texts
    return sorted(keys)


def _value_columns(table: Table, kinds: dict[int, str], options: Options, long: bool) -> list[int]:
    if options.value_column is not None:
        return [table.column_named(options.value_column, "value_column")]
    numbers = [j for j, kind in kinds.items() if kind == "number"]
    if not numbers:
        raise DataError(f"{table.sheet.origin} has no column of numbers. Name it with value_column.")
    named = [j for j in numbers if _VALUE_NAME.fullmatch(_name(table, j))]
    if len(named) == 1 and long:
        header_levels(table, numbers)
        return named
    if long or (named and len(numbers) == 1):
        return numbers
    # A named column without values is a missing series, which must not vanish.
    names = table.header_rows[-1] if table.header_rows else [""] * table.cells.shape[1]
    empty = [j for j, kind in kinds.items() if kind == "empty" and (names[j] or any(table.cells[:, j]))]
    return sorted(numbers + empty)


def _check_one_calendar(table: Table, others: list[int]) -> None:
    """Refuse tables pasted side by side, each with its own dates, unless their lines agree."""
    for j in others if table.time is not None else []:
        differs = table.cells[:, j] != table.cells[:, table.time]
        if differs.any():
            raise DataError(
                f"The date in {table.place(int(differs.argmax()), j)} is not the date of its line. Put "
                "tables that stand side by side in separate sheets or files, or delete that column."
            )


def _report_unused(table: Table, columns: list[int]) -> None:
    varying = [j for j in columns if len(set(table.cells[:, j])) > 1 and not is_number(table.cells[0, j])]
    if varying and table.time is None:
        j = varying[0]
        raise DataError(
            f"No column holds dates, and {table.cells[0, j]!r} ({table.place(0, j)}) is neither a date nor a "
            "number. Name the dates with time_column, and write them like 1991-03-31."
        )
    if columns:
        names = listing(_name(table, j) for j in columns)
        warn_of_data(f"In {table.sheet.origin}, columns that the panel does not need were left out: {names}.")
