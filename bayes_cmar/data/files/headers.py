"""The labels of value columns: one header row, several, or a grid spelled out in one."""

import itertools
import re
from collections.abc import Sequence

from bayes_cmar.data.files.options import Options, split_names
from bayes_cmar.data.files.pieces import HEADERS
from bayes_cmar.data.files.sheets import Row
from bayes_cmar.data.files.tables import Table
from bayes_cmar.data.times import is_time_name
from bayes_cmar.errors import DataError
from bayes_cmar.support.alerts import warn_of_data

type Levels = list[list[str]]

_SEPARATORS = ("|", " - ", "__", ":", "/", "_", ".", ", ", " ", "-")
_SORT = re.compile(r"(?P<low>small|lo[a-z]+)|(?P<high>big|hi[a-z]+)|(?P<name>[a-z]+)(?P<rank>\d+)", re.IGNORECASE)


def header_levels(table: Table, columns: list[int], options: Options) -> Levels:
    """Return the fewest lists of labels that tell `columns` apart, or none if the table has no header.

    Rows of units, of group names and of titles are passed over. If nothing tells two columns apart, their
    labels repeat, which matters only if the panel needs them.
    """
    rows = table.header_rows
    under_one_name = options.value_column is not None and len(columns) > 1
    if under_one_name:
        # The label of a merged cell may stand over a column that was not asked for.
        rows = [_spread(row, range(len(row))) for row in rows[:-1]] + rows[-1:]
    rows = [row for row in rows if any(row[j] for j in columns)][-3:]
    if not rows or (table.time is None and len(columns) > 1 and not any(any(row[1:]) for row in rows)):
        return []

    def merit(row: Row) -> tuple[bool, bool, int]:
        names = [row[j] for j in columns]
        plain = sum(bool(cell) and cell[0] not in "([%" for cell in row)
        asked = bool(set(options.labels(names)) & set(names))
        return asked, table.time is not None and is_time_name(row[table.time]), plain

    if singles := [row for row in rows if _identify([[row[j] for j in columns]])]:
        best = singles[0] if under_one_name else max(reversed(singles), key=merit)
        names = [best[j] for j in columns]
        # One label written out over every column is a panel of one row.
        above = [row[j] for row in rows[: rows.index(best)][-1:] for j in columns]
        return [above, names] if len(above) > 1 and len(set(above)) == 1 and above[0] else [names]
    stacks = [
        [*(_spread(row, columns) for row in upper), [lower[j] for j in columns]]
        for size in (1, 2, 3)
        for *upper, lower in itertools.combinations(rows, size)
    ]
    if complete := [levels for levels in stacks if all(map(all, levels))]:
        best_stack = max(complete, key=lambda levels: len(set(zip(*levels, strict=True))))
        if _identify(best_stack) or all(rows[-1][j] for j in columns):
            return best_stack
    raise _nameless(table, next(j for j in columns if not rows[-1][j]))


def grid_levels(table: Table, levels: Levels, options: Options, room: int) -> tuple[Levels, list[int], bool]:
    """Read one level of names as a grid if there is `room` for it.

    Returns
    -------
    tuple
        The levels, the order of the columns that they label, and whether they are Kenneth French's.
    """
    names, order = levels[-1], list(range(len(levels[-1])))
    french = _french_grid(names)
    if len(levels) > 2 or (len(levels) == 2 and len(set(levels[0])) > 1):
        return levels, order, bool(french)
    whole_names = options.rows and set(split_names(options.rows, names)) <= set(names)
    if whole_names or (room < 2 and HEADERS[1] not in [*options.sides(HEADERS), *options.where]):
        return [names], order, bool(french)
    if french:
        order.sort(key=lambda k: [(len(side[k]), side[k]) for side in french])
        return [[side[k] for k in order] for side in french], order, True
    if found := _spelled_grid(names):
        grid, clear = found
        if clear or options.cols:
            return grid, order, False
        warn_of_data(
            f"The column names in {table.sheet.origin} form only part of a grid, so each became a row. For a "
            "grid, check their spelling, or choose its rows and cols. For a vector, list the names in rows."
        )
    return levels, order, False


def merged_columns(table: Table, name: str, columns: list[int]) -> list[int]:
    """Add to the `columns` under `name` those that share its merged cell, unless they have names of their own."""
    found = set(columns)
    for upper, lower in itertools.pairwise(table.header_rows):
        if all(len(set(filter(None, row))) < len(list(filter(None, row))) for row in (lower, table.header_rows[-1])):
            spread = _spread(upper, range(len(upper)))
            found |= {j for j, label in enumerate(spread) if label.casefold() == name.casefold() and lower[j]}
    return sorted(found)


def _spread(row: Row, columns: Sequence[int]) -> list[str]:
    """Give each column the label of its merged cell, which is saved in its first column only."""
    spread = [row[columns[0]]]
    for j in columns[1:]:
        spread.append(row[j] or spread[-1])
    return spread


def _spelled_grid(names: list[str]) -> tuple[Levels, bool] | None:
    """Split names like GDP_USA into two levels if they suggest a grid, and say if they clearly are one."""
    grids = []
    for separator, split in itertools.product(_SEPARATORS, (str.partition, str.rpartition)):
        pairs = [[part.strip() for part in split(name, separator)[::2]] for name in names]
        whole = [pair for pair in pairs if all(pair)]
        d1, d2 = (len({pair[side] for pair in whole}) for side in (0, 1))
        if min(d1, d2) > 1 and len(whole) >= max(4, d1 * d2 / 2):
            filled = len(whole) / (d1 * d2)
            levels = [
                [pair[side] if all(pair) else name for pair, name in zip(pairs, names, strict=True)] for side in (0, 1)
            ]
            grids.append((len(whole) == len(names) and filled > 0.75, filled, levels))
    if not grids:
        return None
    clear, _, levels = max(grids, key=lambda grid: grid[:2])
    return levels, clear


def _french_grid(names: list[str]) -> Levels | None:
    """Read the two sorts from names like SMALL LoBM, ME1 BM2, ..., whose corners have no numbers."""
    pairs = [[_SORT.fullmatch(word) for word in name.split()] for name in names]
    if not all(len(pair) == 2 and all(pair) for pair in pairs):
        return None
    sorts = [[match for pair in pairs if (match := pair[side])] for side in (0, 1)]
    prefixes = [{match["name"] for match in sort} - {None} for sort in sorts]
    if any(len(prefix) != 1 for prefix in prefixes) or all(match["rank"] for match in sorts[0]):
        return None
    largest = [max(int(match["rank"] or 0) for match in sort) for sort in sorts]
    # In a 2 × 3 sort the third column occurs only in corners, so its number is never written.
    for extra in ((0, 0), (0, 1), (1, 0), (1, 1)):
        sizes = [size + more for size, more in zip(largest, extra, strict=True)]
        levels = [
            [f"{name}{match['rank'] or (1 if match['low'] else size)}" for match in sort]
            for sort, (name,), size in zip(sorts, prefixes, sizes, strict=True)
        ]
        numbered_corner = any(
            all(match["rank"] in ("1", str(size)) for match, size in zip(pair, sizes, strict=True))
            for pair in zip(*sorts, strict=True)
        )
        if _identify(levels) and not numbered_corner:
            return levels
    return None


def _identify(levels: Sequence[Sequence[str]]) -> bool:
    keys = list(zip(*levels, strict=True))
    return all(map(all, keys)) and len(set(keys)) == len(keys)


def _nameless(table: Table, column: int) -> DataError:
    line = int((table.cells[:, column] != "").argmax())
    return DataError(
        f"{table.cells[line, column]!r} ({table.place(line, column)}) is in a column without a name. Name the "
        "column, or check that line for an extra separator or an unquoted comma in a number."
    )
