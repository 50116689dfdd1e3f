"""What each column of a table is: dates, labels, values, or none of the panel's business."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_cmar.data.date_text import looks_like_date
from bayes_cmar.data.files.headers import grid_levels, header_levels, merged_columns
from bayes_cmar.data.files.keys import (
    Filter,
    all_names,
    count_distinct,
    is_note_name,
    is_remark_name,
    keys_named,
    needed_keys,
)
from bayes_cmar.data.files.numbers import is_missing, is_number
from bayes_cmar.data.files.options import Options
from bayes_cmar.data.files.pieces import HEADERS, Key, Piece, level_keys
from bayes_cmar.data.files.tables import Table, warn_skipped
from bayes_cmar.data.files.times import MERGED_SHARE, key_cells, line_times
from bayes_cmar.data.files.values import read_values, warn_of_unused_columns
from bayes_cmar.data.labels import label_axis
from bayes_cmar.data.times import SERIALS, is_time_name
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data

_INDEX_NAME = re.compile(r"|unnamed: ?\d+.*|index|level_0|\.\.\.1", re.IGNORECASE)
_VALUE_NAME = re.compile(r"(obs_)?value|wert|valeur|valor", re.IGNORECASE)


def table_piece(table: Table, options: Options, where: Filter, room: int) -> Piece | None:
    """Lay out a table that may supply up to `room` of the panel's two dimensions, unless `where` keeps none of it."""
    warn_skipped(table)
    counters = _find_time(table, options)
    if options.where:
        _fill_merged(table)
        kept = where.keep(_column_keys(table), table.sheet.origin)[:, 0]
        if not kept.any():
            return None
        table = table.of_lines(np.broadcast_to(kept, len(table.body)))
    time, used = _times(table, counters, options)
    every = _column_keys(table)
    asked = [every.index(key) for key in keys_named(options.sides(all_names(every)), every, table.sheet.origin)]
    fixed = [every.index(key) for key in keys_named(options.where, every, table.sheet.origin)]
    kinds = {j: _kind(table, j, repeats=_dates_repeat(time)) for j in range(len(every)) if j not in used}
    kinds |= {j: "text" for j in asked + fixed if j in kinds}
    keys = _key_columns(table, time, every, kinds, [j for j in asked if j in kinds], options, room)
    if keys or fixed:
        kinds |= dict.fromkeys(_code_columns(table, kinds, keys, options), "code")
    rest = {j: kind for j, kind in kinds.items() if j not in keys}
    columns = _value_columns(table, rest, options, len(keys) >= room)
    _check_one_calendar(table, [j for j in rest if rest[j] == "time" and columns[0] < j < columns[-1]])
    expected = ("empty",) if options.value_column is None else ("empty", "number")
    _report_unused(table, [j for j in rest if j not in columns + fixed and rest[j] not in expected])

    french = False
    if levels := header_levels(table, columns, options):
        levels, order, french = grid_levels(table, levels, options, room - len(keys))
        columns = [columns[k] for k in order]
    # With both sides named, a further key only tells values apart, and may have blanks.
    labelling = asked if options.rows_from and options.cols_from else keys
    axes = [
        replace(every[j], labels=key_cells(table, j, "label")[:, None]) if j in labelling else every[j] for j in keys
    ]
    axes += level_keys(HEADERS, levels or [label_axis(None, len(columns), "r", "row")])
    others = [j for j in rest if j not in columns and (rest[j] != "number" or _has_few_values(table, j, time))]
    spare = [every[j] for j in dict.fromkeys(others + fixed) if j not in keys]
    return replace(read_values(table, time, columns, options, french=french), axes=axes, spare=spare)


def _column_keys(table: Table) -> list[Key]:
    """Every column as a key, which goes by any of the names above it."""
    names = map(table.names, range(table.cells.shape[1]))
    return [Key(name, table.cells[:, j : j + 1], tuple(aliases)) for j, (name, *aliases) in enumerate(names)]


def _fill_merged(table: Table) -> None:
    """Write out the dates and outer labels that stand only on their first line, which `where` may drop."""
    labels = [
        j for j in range(table.cells.shape[1]) if j == table.time or _kind(table, j, repeats=True) in ("text", "time")
    ]
    labels = [j for j in labels if not is_remark_name(table.names(j)[0])]
    blank = table.cells == ""
    inner = max((j for j in labels if not blank[:, j].any()), default=0)
    for j in labels:
        if j == table.time or (j < inner and not blank[0, j] and blank[:, j].mean() >= MERGED_SHARE):
            table.cells[:, j] = key_cells(table, j, "date" if j == table.time else "label")


def _find_time(table: Table, options: Options) -> list[int]:
    """Settle the table's column of dates, and return the columns of a stray index."""
    counters = [j for j in range(min(2, table.cells.shape[1] - 1)) if j != table.time and _is_counter(table, j)]
    counters = counters if 0 in counters else []
    if options.time_column is not None:
        table.time = table.column_named(options.time_column, "time_column")
    elif table.time is None and counters and table.cells[:, 0].astype(int).min() >= SERIALS[0]:
        table.time = 0
    return counters


def _times(table: Table, counters: list[int], options: Options) -> tuple[pd.Index, list[int]]:
    """Return the time of each line, and the columns used up by it or by a stray index."""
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


def _is_note(table: Table, column: int) -> bool:
    return is_note_name(table.names(column)[0])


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
    if _is_note(table, column):
        return "text"
    if table.time is not None and all(map(looks_like_date, filled)) and not repeats:
        return "time"
    # Where nothing needs a label, "12 kg" is a value that cannot be read, not a remark.
    digits = sum(any(map(str.isdigit, cell)) for cell in set(filled))
    return "number" if table.time is not None and not repeats and digits > max(1, len(filled) / 2) else "text"


def _has_few_values(table: Table, column: int, time: pd.Index) -> bool:
    """Say whether a column has no more values than a date has lines, as one of labels has."""
    return len(pd.unique(table.cells[:, column])) <= time.value_counts().max()


def _key_columns(
    table: Table, time: pd.Index, every: list[Key], kinds: dict[int, str], asked: list[int], options: Options, room: int
) -> list[int]:
    """Return the label columns that the caller named, and those needed to tell apart lines of one date."""
    values = [] if options.value_column is None else table.columns_named(options.value_column, "value_column")
    texts = [j for j, kind in kinds.items() if kind == "text" and j not in values]
    numbers = [j for j, kind in kinds.items() if kind == "number"]
    lines = pd.DataFrame(table.cells[:, texts], columns=texts, dtype=object)
    labels = {j: cells.to_numpy() for j, cells in lines.mask(lines == "").ffill().items()}
    dates = time.factorize()[0]
    found = needed_keys(dates, {every[j]: labels[j] for j in texts}, [every[j] for j in asked if j in texts], room)
    keys = [every.index(key) for key in found]
    count = count_distinct([dates, *(labels[j] for j in keys)])
    for j in numbers:
        if j in values or len(time) < 1.2 * count or not set(numbers) - {*keys, j}:
            continue
        if _has_few_values(table, j, time) and not _VALUE_NAME.fullmatch(every[j].name):
            labels[j] = table.cells[:, j]
            if (more := count_distinct([dates, *(labels[k] for k in (*keys, j))])) > 1.2 * count:
                keys, count = [*keys, j], more
    # A long table of one row, or of one column, still has its two label columns.
    if len(texts) == room == 2 and len(numbers) == 1 and all(j in keys or len(set(labels[j])) == 1 for j in texts):
        return texts
    return sorted(keys)


def _code_columns(table: Table, kinds: dict[int, str], keys: list[int], options: Options) -> list[int]:
    """Return the columns of whole numbers that describe a series, as a country's code does, and were not asked for."""
    numbers = [j for j, kind in kinds.items() if kind == "number" and j not in keys]
    labels = [np.zeros(len(table.body)), *(pd.factorize(table.cells[:, j])[0] for j in keys)]
    series = count_distinct(labels)
    asked = {name.casefold() for name in options.labels(name for j in numbers for name in table.names(j))}

    def is_code(j: int) -> bool:
        if asked & set(map(str.casefold, table.names(j))):
            return False
        distinct = pd.unique(table.cells[:, j])
        if not all(cell.isdecimal() or is_missing(cell) for cell in distinct):
            return False
        constant = len(table.body) >= 3 * series and count_distinct([*labels, table.cells[:, j]]) == series
        return constant or (_is_note(table, j) and len(distinct) <= min(10, len(table.body) / 2))

    codes = list(filter(is_code, numbers))
    return codes if len(codes) < len(numbers) else []


def _value_columns(table: Table, kinds: dict[int, str], options: Options, long: bool) -> list[int]:
    if options.value_column is not None:
        return merged_columns(table, options.value_column, table.columns_named(options.value_column, "value_column"))
    numbers = [j for j, kind in kinds.items() if kind == "number"]
    if not numbers:
        raise DataError(f"{table.sheet.origin} has no column of numbers. Name it with value_column.")
    named = [j for j in numbers if _VALUE_NAME.fullmatch(table.names(j)[0])]
    # In SDMX, the standard of statistical offices, every other column describes OBS_VALUE.
    if len(named) == 1 and (long or table.names(named[0])[0].casefold() == "obs_value"):
        header_levels(table, numbers, options)
        return named
    if long or (named and len(numbers) == 1):
        return numbers
    # A named column without values is a missing series, which must not vanish.
    names = table.header_rows[-1] if table.header_rows else [""] * table.cells.shape[1]
    empty = [j for j, kind in kinds.items() if kind == "empty" and (names[j] or any(table.cells[:, j]))]
    return sorted(numbers + [j for j in empty if not _is_note(table, j)])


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
    warn_of_unused_columns(table, [table.names(j)[0] for j in columns])
